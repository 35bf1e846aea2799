"""The outer loop of every solver: stopping, history and the best iterate."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from skblockcd._problem import Iterate, Point, Problem
from skblockcd._problem.problem import STATIONARY
from skblockcd._solvers.stopping import ROUNDING, criterion, final_criterion, gap_unit, is_within
from skblockcd._typing import Array

if TYPE_CHECKING:
    from skblockcd._solvers.base import Solver

HISTORY_KEYS = ("objective", "dual_gap", "kkt_violation", "time", "n_partial_gradients")
# However loose tol is, only a point this good ends a fit on a second look at its gap.
_SETTLED = 1e-4
# While a step leaves less than this share of the gap or the violation, another is the cheaper way.
_SLOWLY = 0.3


#: The values of `HISTORY_KEYS` after one iteration.
Record: TypeAlias = tuple[float, float, float, float, int]


def record(iterate: Iterate, elapsed: float, count: float) -> Record:
    return iterate.objective, iterate.dual_gap, iterate.kkt_violation, elapsed, int(count)


class Solution(NamedTuple):
    """The best iterate. ``reached`` is its stopping criterion, to compare with ``tol``."""

    iterate: Iterate
    reached: float
    converged: bool
    stalled: bool
    records: list[Record]

    @property
    def n_iter(self) -> int:
        return len(self.records)

    def history(self, least_loss: float) -> dict[str, Array]:
        columns = zip(*self.records, strict=True)
        history = dict(zip(HISTORY_KEYS, map(np.array, columns), strict=True))
        if least_loss:
            history["objective"] += least_loss
        return history

    def shortfall_message(self, tol: float) -> str:
        """How far an unconverged fit got, and what to change."""
        measure = "KKT violation" if math.isnan(self.iterate.dual_bound) else "duality gap"
        advice = (
            "It has stopped making progress: raise tol or alpha, or set standardize=True."
            if self.stalled
            else "Raise max_iter or tol, set standardize=True, or try another solver."
        )
        return (
            f"stopped after {self.n_iter} iterations with a relative {measure} of "
            f"{self.reached:.2e}, above tol={tol:g}. {advice}"
        )


def solve(
    problem: Problem,
    solver: "Solver",
    start: Point,
    *,
    tol: float,
    max_iter: int,
    on_iteration: Callable[[float], None] | None = None,
) -> Solution:
    """Step from ``start`` until the criterion is met, and pass it to ``on_iteration`` each time."""
    started = time.perf_counter()
    solver.n_partial_gradients, solver.dual_bound, solver.tol = 0, 0.0, tol
    solver.begin(problem)
    best = iterate = problem.assess(start, certify=False)
    reached = lowest_reached = criterion(problem, iterate, tol)
    lowest_violation, n_idle, next_look = iterate.violation, 0, 0.0
    records: list[Record] = []
    stalled, strict_tol = False, min(tol, _SETTLED)

    while len(records) < max_iter and not stalled:
        # Even a start within tol takes a step, or a fit just below alpha_max would stay at zero.
        settled = reached <= tol and iterate.kkt_violation <= STATIONARY
        point = None if settled else solver.step(iterate)
        stalled = point is None
        before, reached_before, violation_before = iterate.objective, reached, iterate.violation
        if point is not None or not (settled or records):
            known_bound = max(iterate.dual_bound, solver.dual_bound)
            iterate = problem.assess(point or iterate.point, known_bound)
            reached = criterion(problem, iterate, tol)
        stalled |= is_within(problem, iterate, ROUNDING)
        if reached > tol:
            # Where the objective has settled and the gap has not, the gap may be what lags.
            allowed = max(strict_tol * gap_unit(problem, before), problem.rounding(before))
            lags = before - iterate.objective <= allowed and reached > _SLOWLY * reached_before
            lags &= iterate.violation > _SLOWLY * violation_before
            if stalled or (lags and len(records) >= next_look):
                closer, next_look = problem.reassess(iterate, allowed), 1.2 * len(records) + 1
                if stalled or criterion(problem, closer, tol) <= strict_tol:
                    iterate, reached = closer, criterion(problem, closer, tol)
        records.append(record(iterate, time.perf_counter() - started, solver.n_partial_gradients))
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
    reached = final_criterion(problem, best, tol)
    return Solution(best, reached, reached <= tol, stalled, records)
