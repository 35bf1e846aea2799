"""Predicts the solution at an alpha from those at its neighbours."""

import math
from typing import NamedTuple

import numpy as np

from skblockcd._losses import Loss
from skblockcd._problem import DataFit, Point
from skblockcd._solvers.working_set.matrix_free.newton_cg import blend
from skblockcd._typing import Array

# A secant is extended by at most this multiple of the distance between its two points.
_FURTHEST = 16.0
# A power of alpha this small stands for its logarithm.
_LEAST_POWER = 1e-3


class Solved(NamedTuple):
    alpha: float
    point: Point


def secant_ratios(loss: Loss, earlier: Solved, last: Solved, alphas: Array) -> Array:
    """How far each alpha's solution lies beyond the last, in multiples of the step to that.

    Solutions are straight in a power of alpha. It is one while the curvature stays the same, and
    zero where the curvature falls in proportion to alpha. The loss falls about as that does.
    """
    power = 1.0
    if not (loss.quadratic or loss.clipped) and earlier.point.loss > last.point.loss > 0.0:
        fall = math.log(earlier.point.loss / last.point.loss) / math.log(earlier.alpha / last.alpha)
        power = max(1.0 - fall, _LEAST_POWER)
    places = np.expm1(power * np.log(np.append(earlier.alpha, alphas) / last.alpha))
    return np.minimum(-places[1:] / places[0], _FURTHEST)


def interpolate(datafit: DataFit, nodes: list[Solved], alpha: float) -> Point:
    """Lagrange's polynomial in log(alpha) through the nodes. Scores follow it too."""
    places = [math.log(node.alpha / alpha) for node in nodes]
    shares = [math.prod(b / (b - a) for b in places if b != a) for a in places]

    def mix(arrays: list[Array]) -> Array:
        total = shares[0] * arrays[0]
        for share, array in zip(shares[1:], arrays[1:], strict=True):
            blend(1.0, total.ravel(), share, array.ravel())
        return total

    points = [node.point for node in nodes]
    coef, intercept = mix([p.coef for p in points]), mix([p.intercept for p in points])
    if not datafit.in_memory:
        return datafit.at(coef, intercept)
    return datafit.local.with_scores(coef, intercept, mix([p.local.scores for p in points]))
