"""
Regression that resists outliers
================================

A cluster of wrong rows that lies far out in X drags least squares to itself, and Huber's loss too.
:class:`~skblockcd.RobustBiweightRegressor` starts from a fit of the majority, and ignores it.
"""

# %%
# A fifth of the rows are wrong
# -----------------------------
import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import HuberRegressor, LinearRegression

from skblockcd import BlockLassoCV, RobustBiweightRegressor, RobustBiweightRegressorCV
from skblockcd.plotting import OutlierDisplay

rng = np.random.default_rng(0)
X = rng.normal(size=(100, 1))
y = 2 * X[:, 0] + 0.6 * rng.normal(size=100)
X[:20, 0], y[:20] = rng.normal(6, 0.5, 20), rng.normal(-3, 1, 20)

figure, ax = plt.subplots(layout="constrained")
ax.scatter(X[:, 0], y, s=14, color="0.5")
ends = np.array([[-3.0], [7.0]])
for model in LinearRegression(), HuberRegressor(), RobustBiweightRegressor():
    ax.plot(ends, model.fit(X, y).predict(ends), label=type(model).__name__)
ax.set(xlabel="x", ylabel="y", ylim=(-7, 7))
ax.legend()

# %%
# More features than samples
# --------------------------
# Five of 200 features matter, and 15 of 100 rows are wrong in those five. Their ``y`` looks
# ordinary. Cross-validation on a bounded loss chooses alpha without listening to them.
coef = np.pad([3.0, -2.0, 2.0, -1.5, 1.0], (0, 195))
X = rng.normal(size=(100, 200))
y = X @ coef + 0.5 * rng.normal(size=100)
X[:15] += 4 * np.sign(coef)

robust = RobustBiweightRegressorCV(alphas=20).fit(X, y)
lasso = BlockLassoCV(alphas=20).fit(X, y)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for shift, (label, values) in enumerate(
    {"true": coef, "robust": robust.coef_, "lasso": lasso.coef_}.items(), start=-1
):
    left.bar(np.arange(8) + 0.27 * shift, values[:8], width=0.27, label=label)
left.set(xlabel="feature (the first 8)", ylabel="coefficient")
left.legend()
OutlierDisplay.from_estimator(robust, X, y, ax=right)
plt.show()
