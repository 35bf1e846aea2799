"""
Solvers compared
================

All solvers minimize the same objective and stop on the same certificate, so their histories can be
compared directly. This is a group lasso on correlated features.
:doc:`/solvers` says which to choose.
"""

import matplotlib.pyplot as plt
import numpy as np

from skblockcd import BlockLasso, alpha_max
from skblockcd.plotting import ConvergenceDisplay

random = np.random.default_rng(0)
X = random.normal(size=(1000, 300)) + random.normal(size=(1000, 1))
y = X[:, :20] @ random.normal(size=20) + random.normal(size=1000)
alpha = alpha_max(BlockLasso(groups=5), X, y) / 20

fits = []
for solver in ["working-set", "cbpg", "rbpg", "mrbcd2", "mrbcd3", "vm-bcd"]:
    model = BlockLasso(alpha, groups=5, solver=solver, tol=1e-7, random_state=0)
    # The first fit may include compilation, so the second is the one shown.
    fits.append(model.fit(X, y).fit(X, y))

_, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(10, 4.2), layout="constrained")
ConvergenceDisplay.from_estimator(fits, against="time", ax=left)
ConvergenceDisplay.from_estimator(fits, against="n_partial_gradients", ax=right)
left.get_legend().remove()
right.label_outer()
plt.show()
