"""The bounded loss at the scale of a start."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skblockcd._data.setup import Setup
from skblockcd._losses import Loss
from skblockcd._problem import Point, Problem
from skblockcd._robust.scale import RELATIVE_ROUNDING
from skblockcd._robust.start import Start

# The stopping rule's unit is at least this share of the scale: enough to be reachable, and too
# little to loosen an ordinary fit.
_LEAST_UNIT_IN_SCALES = 1e-3
# It is also at least this share of the spread of y, since residuals are rounded relative to y.
_LEAST_UNIT_IN_SPREADS = 1e-8


class BiweightProblem(Problem):
    """A problem with its start, and the series that gives the problem at any other alpha."""

    start: Point

    def __init__(self, plain: Problem, alpha: float, start: Start, series: "ProblemSeries") -> None:
        # Where the scale is tiny beside the spread of y, the null model rejects nearly every row,
        # and its gradient is too small to be the unit of the stopping rule.
        if start.exact:
            least_unit = start.spread
        else:
            least_unit = max(
                _LEAST_UNIT_IN_SCALES * start.scale, _LEAST_UNIT_IN_SPREADS * start.spread
            )
        super().__init__(plain.datafit, plain.penalty, alpha, max(plain.gradient_unit, least_unit))
        self.scale, self.spread, self.series = start.scale, start.spread, series
        # The objective of an exact fit is nothing but the rounding of y.
        squared_rounding = (RELATIVE_ROUNDING * (start.spread + abs(start.location))) ** 2
        self._least_rounding = squared_rounding if start.exact else 0.0

    def rounding(self, objective: float) -> float:
        # Residuals are rounded in proportion to y, which a bounded null objective does not show.
        of_residuals = RELATIVE_ROUNDING * self.spread * math.sqrt(objective) + self._least_rounding
        return super().rounding(objective) + of_residuals


class ProblemSeries:
    """One estimator's problems on one data set, which differ in alpha and so in scale."""

    def __init__(
        self, starts: Any, set_up: Callable[[Loss, float], Setup], n_samples: float
    ) -> None:
        """``starts`` acts as a `NullStart`; ``set_up`` takes a loss and its location."""
        self.starts, self._set_up, self.n_samples = starts, set_up, n_samples

    def at(self, alpha: float) -> Setup:
        return self._set_up_at(alpha, self.starts.at(alpha))

    def along(self, alphas: list[float]) -> Iterator[Setup]:
        """`at` each of these descending alphas."""
        return map(self._set_up_at, alphas, self.starts.along(alphas))

    def _set_up_at(self, alpha: float, start: Start) -> Setup:
        setup = self._set_up(start.loss, start.location)
        problem = BiweightProblem(setup.problem, alpha, start, self)
        is_null = not start.coef.any()
        problem.start = (
            problem.datafit.null if is_null else setup.pack(start.coef, np.array([start.intercept]))
        )
        return setup._replace(problem=problem)


def problem_of(setup: Setup) -> BiweightProblem:
    assert isinstance(setup.problem, BiweightProblem)
    return setup.problem
