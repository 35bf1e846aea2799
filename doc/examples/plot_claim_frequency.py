"""
Claim frequency with exposure
=============================

Policies are insured for different lengths of time, which ``exposure_column`` names.
With ``groups=1`` the search keeps or drops whole rating variables.

In these simulated data, claims depend on the region, the driver's age and the engine's power.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skblockcd import BlockPoissonRegressor, BlockPoissonRegressorCV
from skblockcd.plotting import CrossValidationDisplay

random, n_policies = np.random.default_rng(0), 40_000
policies = pd.DataFrame(
    {
        "region": random.choice(["city", "suburb", "town", "country"], n_policies),
        "age": random.choice(["18-25", "26-40", "41-65", "66+"], n_policies),
        "power": random.gamma(9, 9, n_policies),
        "colour": random.choice(["black", "blue", "grey", "red", "white"], n_policies),
        "price": random.lognormal(10, 0.4, n_policies),
    }
)
policies["years"] = years = random.uniform(0.05, 1, n_policies)
rate = (
    0.15
    * policies["region"].map({"city": 1.6, "suburb": 1.1, "town": 0.9, "country": 0.6})
    * policies["age"].map({"18-25": 2.0, "26-40": 1.0, "41-65": 0.8, "66+": 1.0})
    * np.exp(0.008 * (policies["power"] - 80))
)
claims = random.poisson(rate * years)

train, test = slice(30_000), slice(30_000, None)
model = BlockPoissonRegressorCV(groups=1, standardize=True, exposure_column="years")
model.fit(policies[train], claims[train])
print(model.summary())
CrossValidationDisplay.from_estimator(model)

# %%
# The best score rarely comes from the smallest model. At the one-standard-error alpha only the
# variables that matter are left, though their effects are shrunk too far to price with.

sparse = BlockPoissonRegressor(
    model.alpha_1se_, groups=1, standardize=True, exposure_column="years"
)
print(sparse.fit(policies[train], claims[train]).active_features_)

# %%
# The held-out policies, in ten bands of their predicted claims a year, show how well the model is
# calibrated.

held_out = pd.DataFrame({"observed": claims[test], "years": years[test]})
held_out["predicted"] = model.predict(policies[test])
bands = held_out.groupby(
    pd.qcut(held_out["predicted"] / held_out["years"], 10, labels=False) + 1
).sum()

_, axes = plt.subplots(layout="constrained")
observed, error = bands["observed"] / bands["years"], 2 * bands["observed"] ** 0.5 / bands["years"]
axes.errorbar(bands.index, observed, error, fmt="o", label="observed, with two standard errors")
axes.plot(bands["predicted"] / bands["years"], label="predicted")
axes.set(xlabel="tenth of the policies, by predicted frequency", ylabel="claims a year")
axes.legend(loc="upper left")
plt.show()
