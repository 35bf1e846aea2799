"""Problems too large for cvxpy, and a check of optimality that serves for them.

Only the optimum is a fixed point of a proximal-gradient step.
"""

import functools

import numpy as np
from scipy.special import expit, softmax

from skblockcd import BlockLasso, GroupLassoSquaredHinge
from tests.oracles import TASKS


@functools.cache
def make_large(task, n_samples, n_features, density=1.0):
    random = np.random.default_rng(0)
    X = random.normal(0.5, 1.0, (n_samples, n_features)) + random.normal(size=(n_samples, 1)) / 2
    X *= (random.random(X.shape) < density) * random.uniform(0.5, 2.0, n_features)
    estimator, size = TASKS[task]
    scores = X[:, :30] @ random.normal(size=(30, size)) + random.normal(size=(n_samples, size))
    if estimator is BlockLasso:
        y = scores[:, 0] if size == 1 else scores
    else:
        y = (scores - scores.mean(axis=0)).argmax(axis=1)
    return X, y, random.integers(0, 4, n_samples).astype(float)


def distance_from_fixed_point(model, X, y, weights):
    """The largest move of a unit proximal-gradient step, for no groups or groups of one."""
    coef = np.atleast_2d(model.coef_).T.astype(float)
    scores = X @ coef + model.intercept_
    if isinstance(model, BlockLasso):
        derivative = scores - y.reshape(scores.shape)
    else:
        members = (y[:, None] == np.unique(y))[:, -scores.shape[1] :]
        if isinstance(model, GroupLassoSquaredHinge):
            signs = 2 * members - 1
            derivative = -2 * signs * np.maximum(1 - signs * scores, 0)
        else:
            derivative = (softmax(scores, 1) if scores.shape[1] > 1 else expit(scores)) - members
    derivative *= weights[:, None] / weights.sum()
    moved = coef - X.T @ derivative - model.alpha * (1 - model.l1_ratio) * coef
    size = np.abs(moved) if model.groups is None else np.linalg.norm(moved, axis=1, keepdims=True)
    moved *= np.maximum(1 - model.alpha * model.l1_ratio / np.maximum(size, 1e-300), 0)
    return max(np.abs(moved - coef).max(), np.abs(derivative.sum(axis=0)).max())
