"""
A path and the one-standard-error rule
======================================

Near its best value, the cross-validated error is flat, so noise decides which alpha wins. The
one-standard-error rule takes the largest alpha whose error is within one standard error of the
best. That gives a smaller model which the folds cannot tell from the best one.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold

from skblockcd import BlockLasso, BlockLassoCV, regularization_path
from skblockcd.plotting import CrossValidationDisplay, PathDisplay

X, y = load_diabetes(return_X_y=True, as_frame=True)
search = BlockLassoCV(cv=KFold(10, shuffle=True, random_state=0)).fit(X, y)
path = regularization_path(BlockLasso(), X, y, alphas=search.alphas_)

for rule, alpha in {"best": search.alpha_, "1se": search.alpha_1se_}.items():
    print(f"{rule}: alpha={alpha:.3f} keeps {path.estimator_at(alpha).active_groups_.tolist()}")

# %%
# ``BlockLassoCV(rule="1se")`` makes the smaller model the fitted one.

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 7.5), layout="constrained")
CrossValidationDisplay.from_estimator(search, ax=top)
PathDisplay.from_path(path, ax=bottom)
for alpha, dashes in (search.alpha_, "--"), (search.alpha_1se_, ":"):
    bottom.axvline(alpha, color="0.25", linewidth=1, linestyle=dashes)
top.label_outer()
plt.show()
