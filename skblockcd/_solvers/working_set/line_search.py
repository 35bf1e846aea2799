"""Finds how far to go along a direction."""

import math
from collections.abc import Callable
from typing import NamedTuple

from skblockcd._problem import Point, Problem
from skblockcd._typing import Array

#: Armijo's share of the slope that a step must gain.
SUFFICIENT_DECREASE = 1e-4
# A full step gains half its slope on a parabola. More than this, and the loss is flattening out.
_FLATTENING = 0.58
# Each try is at least this share of the one before, since a parabola can be far off.
_DEEPEST_CUT = 0.1
# A direction that needs a shorter step than this is of no use.
_SHORTEST = 1e-8


class Direction(NamedTuple):
    """``at(t)`` gives new coefficients and the penalty's change, t full steps along.

    ``slope`` is the objective's derivative in t at zero, or a bound on it from above.
    """

    at: Callable[[float], tuple[Array, float]]
    intercept_step: Array
    slope: float


def line_search(
    problem: Problem,
    point: Point,
    objective: float,
    direction: Direction,
    full_step: tuple[Point, float] | None = None,
    may_extend: bool = True,
) -> tuple[Point | None, float]:
    """The first point that lowers the objective enough, and its length in full steps.

    A full step that does better than expected is also tried doubled, if no basin can be left so.
    ``full_step`` is that point and the penalty's change there, if they are known.
    """
    slope, loss = direction.slope, problem.datafit.loss
    extend = loss.convex and problem.penalty.convex and not loss.quadratic and may_extend
    rounding = problem.rounding(objective)

    def attempt(length: float) -> tuple[Point, float]:
        if length == 1.0 and full_step is not None:
            trial, penalty_change = full_step
        else:
            coef, penalty_change = direction.at(length)
            trial = problem.datafit.at(coef, point.intercept + length * direction.intercept_step)
        return trial, trial.loss - point.loss + penalty_change

    length = 1.0
    while length > _SHORTEST and slope <= rounding:
        trial, change = attempt(length)
        if change <= SUFFICIENT_DECREASE * length * slope + rounding:
            if extend and length == 1.0 and change < _FLATTENING * slope - rounding:
                further, further_change = attempt(2.0)
                if further_change < change:
                    return further, 2.0
            return trial, length
        # The minimum of the parabola through what is known, within safe bounds.
        vertex = -0.5 * slope * length / (change - slope * length)
        length *= min(0.5, max(_DEEPEST_CUT, vertex)) if math.isfinite(change) else _DEEPEST_CUT
    return None, 0.0
