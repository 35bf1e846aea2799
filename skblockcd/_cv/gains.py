"""What the training rows promise at alphas below the last one that was solved.

The held-out score can be flat, or even worsen, for decades before columns in small units or nearly
collinear ones enter. Their gradient g shows them beforehand: with H the Hessian, a step without the
penalty would gain g . H^-1 g / 2. Gains are shares of the training loss, and zero if noise would
gain as much.
"""

import math

import numpy as np

from skblockcd._data.setup import Setup
from skblockcd._problem import Point
from skblockcd._typing import Array

# Among columns in like units, the default grid leaves no gradient over a third of this share of
# the null model's largest.
_LARGE_GRADIENT = 0.03
# A training loss that falls by less than this share in a decade may be on a plateau.
_LEVEL = 0.1
# With more features than this, the Gram matrix costs too much, and its diagonal stands in for it.
_MOST_FEATURES = 1000
# Added to the correlations, so that exactly dependent columns promise nothing.
_RIDGE = 1e-12


def best_block_gain(setup: Setup, point: Point) -> float:
    problem, penalty, datafit = setup.problem, setup.problem.penalty, setup.problem.datafit
    gradient = penalty.inspect(0.0, point.coef, point.gradient, datafit.scaling.rms).violation
    if gradient <= _LARGE_GRADIENT * problem.gradient_unit or point.loss <= 0.0:
        return 0.0
    gain = gradient**2 / (2.0 * datafit.curvature_scale * point.loss)
    by_chance = 2.0 * math.log(penalty.n_blocks + 1) / setup.dataset.count_samples()
    return float(gain) if gain > by_chance else 0.0


def plateau_gain(setup: Setup, point: Point, alphas: Array, losses: Array) -> float:
    """That of all features together, if the training ``losses`` at these alphas have levelled.

    It ignores bounds, and so may promise too much.
    """
    if not (alphas[-1] > 0.0 and point.loss > 0.0):
        return 0.0
    if len(alphas) > 1:
        decades = np.log10(alphas[-2] / alphas[-1])
        if losses[-2] / point.loss > 1.0 + _LEVEL * decades:
            return 0.0
    datafit, penalty = setup.problem.datafit, setup.problem.penalty
    features = np.sort(penalty.terms.features)
    spreads = datafit.scaling.rms[features, None]
    gradient = step = point.gradient[features] / spreads
    if 0 < len(features) <= _MOST_FEATURES:
        correlations = datafit.gram(features) / spreads / spreads.T
        step = np.linalg.solve(correlations + _RIDGE * np.eye(len(features)), gradient)
    curvature = 1.0 if datafit.loss.quadratic else datafit.mean_curvature(point)
    gain = np.vdot(gradient, step) / (2.0 * curvature * point.loss + 1e-300)
    # Any new feature, even of noise, takes about one row's share off the loss.
    n_new = np.count_nonzero(~point.coef[features].any(axis=1))
    return max(float(gain - min(n_new / setup.dataset.count_samples(), 0.5)), 0.0)
