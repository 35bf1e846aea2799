"""The bounded loss at the scale of a start."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skblockcd._data.setup import Setup
from skblockcd._losses import Loss
from skblockcd._problem import Point, Problem
from skblockcd._robust.start import Start


class BiweightProblem(Problem):
    """A problem with the point to descend from, and the means to make its like at another alpha."""

    start: Point

    def __init__(self, plain: Problem, alpha: float, start: Start, series: "ProblemSeries") -> None:
        # Where the scale is tiny beside the spread of y, the null model rejects nearly every row,
        # and its gradient is too small to measure anything by.
        least_unit = start.spread if start.exact else max(1e-3 * start.scale, 1e-8 * start.spread)
        super().__init__(plain.datafit, plain.penalty, alpha, max(plain.gradient_unit, least_unit))
        self.scale, self.spread, self.series = start.scale, start.spread, series
        # The objective of an exact fit is nothing but the rounding of y.
        self._least_rounding = start.exact * (1e-14 * (start.spread + abs(start.location))) ** 2

    def rounding(self, objective: float) -> float:
        # Residuals are rounded in proportion to y, which a bounded null objective does not show.
        of_residuals = 1e-14 * self.spread * math.sqrt(objective) + self._least_rounding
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
