"""
Bands for a tariff
==================

With a coefficient for each level, the effect of an ordered variable jumps about. Coded in steps,
the lasso merges neighbouring levels into bands, and a sign bound makes the effect monotone.

In these simulated policies, claims fall with age in three bands, and rise with the class.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skblockcd import BlockPoissonRegressorCV
from skblockcd.plotting import EffectDisplay

random, n_policies = np.random.default_rng(0), 40_000
policies = pd.DataFrame(
    {
        "age": random.triangular(18, 40, 85, n_policies).astype(int),
        "bonus_malus": random.geometric(0.2, n_policies).clip(max=20),
        "years": random.uniform(0.05, 1, n_policies),
    }
)
by_age = np.select([policies["age"] < 27, policies["age"] < 55], [2.0, 1.0], 0.7)
claims = random.poisson(0.15 * policies["years"] * by_age * 1.06 ** policies["bonus_malus"])
variables = ["age", "bonus_malus"]

levels = BlockPoissonRegressorCV(categorical_features=variables, exposure_column="years")
EffectDisplay.from_estimator(levels.fit(policies, claims), exponentiate=True)

# %%
# The steps give a table that can be published, and a better held-out score.

bands = BlockPoissonRegressorCV(
    ordered_features=variables,
    lower_bounds={"bonus_malus": 0},
    upper_bounds={"age": 0},
    exposure_column="years",
)
print(bands.fit(policies, claims).summary(reference="most_frequent", exponentiate=True))
print(f"Held-out deviance: levels {-levels.best_score_:.4f}, steps {-bands.best_score_:.4f}")
EffectDisplay.from_estimator(bands, exponentiate=True)
plt.show()
