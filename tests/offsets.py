"""Classification data with an offset, and its optimum by cvxpy."""

import functools

import cvxpy as cp
import numpy as np

from tests.oracles import make_data, make_estimator, penalty_groups


@functools.cache
def data(task, *shape):
    X, y, weights = make_data(task, *shape)
    offset = np.random.default_rng(1).normal(3.0, 1.5, (len(y), 4) if y.max() > 1 else len(y))
    offset.flags.writeable = False
    return X, y, weights, offset


@functools.cache
def optimum(task, penalty, *shape):
    X, y, weights, offset = data(task, *shape)
    model, shares = make_estimator(task, penalty), weights / weights.sum()
    Y = np.eye(4)[y] if task == "softmax" else y[:, None]
    coef, intercept = cp.Variable((X.shape[1], Y.shape[1])), cp.Variable((1, Y.shape[1]))
    z = X @ coef + offset.reshape(Y.shape) + np.ones((len(y), 1)) @ intercept * model.fit_intercept
    normalizer = cp.log_sum_exp(z, axis=1) if task == "softmax" else cp.logistic(z[:, 0])
    total, constraints = shares @ (normalizer - cp.sum(cp.multiply(Y, z), axis=1)), []
    for members, scales, l1, norm, l2 in penalty_groups(model, X, shares):
        block = cp.multiply(coef[members], scales)
        if np.isinf(l1):
            constraints.append(block == 0)
        else:
            terms = cp.sum(cp.abs(block)), cp.norm(block, "fro"), cp.sum_squares(block) / 2
            total += sum(w * term for w, term in zip((l1, norm, l2), terms, strict=True) if w)
    return cp.Problem(cp.Minimize(total), constraints).solve(cp.CLARABEL)
