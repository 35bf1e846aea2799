"""
Relativities for a tariff
=========================

A search chooses the rating variables, a refit frees them of shrinkage, and the summary and the
figure show each level against the most frequent one. The portfolio is simulated: the colour has no
effect, and each of sixty districts has a small one of its own.
"""

import numpy as np
import pandas as pd

from skblockcd import BlockPoissonRegressorCV
from skblockcd.plotting import EffectDisplay

random = np.random.default_rng(0)
n = 40_000
districts = np.minimum(random.geometric(0.05, n), 60)
policies = pd.DataFrame(
    {
        "fuel": random.choice(["diesel", "petrol"], n, p=[0.3, 0.7]),
        "cover": pd.Categorical.from_codes(
            random.choice(3, n, p=[0.5, 0.3, 0.2]), ["liability", "partial", "full"], ordered=True
        ),
        "colour": random.choice(["black", "red", "white"], n),
        "district": [f"D{number:02}" for number in districts],
        "malus": random.poisson(3, n),
        "years": random.uniform(0.1, 1, n),
    }
)
scores = 0.3 * (policies["fuel"] == "diesel") - 0.2 * policies["cover"].cat.codes
scores += 0.1 * policies["malus"] + random.normal(0, 0.4, 61)[districts]
claims = random.poisson(0.25 * policies["years"] * np.exp(scores))

# %%
# ``groups=1`` keeps or drops each variable whole. The shrunken ratios are those to predict with.

search = BlockPoissonRegressorCV(groups=1, standardize=True, exposure_column="years", rule="1se")
search.fit(policies, claims)
EffectDisplay.from_estimator(search, exponentiate=True)

# %%
# The refit has standard errors. They take no account of the search, which saw the same rows.

refit = search.refit_unpenalized(policies, claims)
summary = refit.summary(
    policies, claims, reference="most_frequent", exponentiate=True, confidence=0.95
)
table = summary.to_frame()
print(table.loc[table["variable"] != "district", ["ratio", "lower", "upper", "share"]].round(3))
