"""The outer loop of every solver: stopping, history and the best iterate."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skblockcd._problem import Iterate, Point, Problem
from skblockcd._solvers.base import Solver
from skblockcd._typing import Array

HISTORY_KEYS = ("objective", "dual_gap", "kkt_violation", "time", "n_partial_gradients")
# A start this close to stationary is returned as it is.
_STATIONARY = 1e-13


class Solution(NamedTuple):
    """The best iterate. ``reached`` is its stopping criterion, to compare with ``tol``."""

    iterate: Iterate
    reached: float
    converged: bool
    stalled: bool
    records: list[tuple[float, float, float, float, int]]

    @property
    def n_iter(self) -> int:
        return len(self.records)

    def history(self) -> dict[str, Array]:
        columns = zip(*self.records, strict=True)
        return dict(zip(HISTORY_KEYS, map(np.array, columns), strict=True))

    def shortfall_message(self, tol: float) -> str:
        """How far an unconverged fit got, and what to change."""
        criterion = (
            "a KKT violation"
            if math.isnan(self.iterate.dual_bound)
            else "a duality gap, relative to the null model's objective,"
        )
        advice = (
            "It has stopped making progress: raise tol or alpha, or set standardize=True."
            if self.stalled
            else "Raise max_iter or tol, set standardize=True, or try another solver."
        )
        return (
            f"stopped after {self.n_iter} iterations with {criterion} of {self.reached:.2e}, "
            f"above tol={tol:g}. {advice}"
        )


def criterion(problem: Problem, iterate: Iterate) -> float:
    """The number that must fall to ``tol``."""
    if not problem.has_gap:
        return iterate.kkt_violation
    if iterate.dual_gap == 0.0:
        return 0.0
    return iterate.dual_gap / problem.null_objective if problem.null_objective else math.inf


def solve(
    problem: Problem,
    solver: Solver,
    start: Point,
    *,
    tol: float,
    max_iter: int,
    on_iteration: Callable[[float], None] | None = None,
) -> Solution:
    """Step from ``start`` until the criterion is met, and pass it to ``on_iteration`` each time."""
    started = time.perf_counter()
    solver.n_partial_gradients, solver.dual_bound = 0, 0.0
    solver.begin(problem)
    best = iterate = problem.assess(start)
    reached = lowest_reached = criterion(problem, iterate)
    lowest_violation, n_idle = iterate.violation, 0
    records: list[tuple[float, float, float, float, int]] = []
    stalled = False

    while len(records) < max_iter and not stalled:
        # Even a start within tol takes a step, or a fit just below alpha_max would stay at zero.
        settled = reached <= tol and iterate.kkt_violation <= _STATIONARY
        point = None if settled else solver.step(iterate, reached / max(tol, 1e-16))
        stalled = point is None
        if point is not None:
            iterate = problem.assess(point, max(iterate.dual_bound, solver.dual_bound))
            reached = criterion(problem, iterate)
        elapsed = time.perf_counter() - started
        count = int(solver.n_partial_gradients)
        records.append((iterate.objective, iterate.dual_gap, iterate.kkt_violation, elapsed, count))
        if on_iteration is not None:
            on_iteration(reached)
        if reached <= tol:
            return Solution(iterate, reached, True, False, records)

        rounding = problem.rounding(best.objective)
        improved = (
            iterate.objective < best.objective - rounding
            or reached < 0.99 * lowest_reached
            or iterate.violation < 0.99 * lowest_violation
        )
        if improved:
            lowest_reached = min(lowest_reached, reached)
            lowest_violation = min(lowest_violation, iterate.violation)
        n_idle = 0 if improved else n_idle + 1
        stalled |= n_idle >= solver.patience
        if iterate.objective <= best.objective + rounding:
            best = iterate

    best = best._replace(dual_bound=iterate.dual_bound)
    reached = criterion(problem, best)
    return Solution(best, reached, reached <= tol, stalled, records)
