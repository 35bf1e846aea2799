"""A clipped loss itself in place of a quadratic, where most samples are clipped.

There many samples change sides at every step, so a quadratic holds for only a sliver of Newton's
step. Mehrotra's primal-dual interior-point method rounds off those kinks and the penalty's, and
sharpens them as it goes. It takes a few dozen steps, however small alpha is.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from skblockcd._problem import Iterate, Point, Problem
from skblockcd._solvers.stopping import gap_unit
from skblockcd._solvers.working_set.piecewise.mehrotra import Mehrotra, sides_of
from skblockcd._solvers.working_set.step import InnerSolver, StepContext

_MOST_STEPS = 80
# A step under this share of its length shows that rounding has taken over.
_STUCK = 1e-3
# While its gap is above this share of the objective, float32 serves for the matrices.
_ROUGH = 0.05
# It ends at this share of the allowed gap, or once its own gap is so far below it that only
# rounding can be holding up the certificate.
_AIM = 0.9
_FAR_BELOW = 0.01
# It holds one matrix an output. Together they may have this many entries, or as many as X.
_ALWAYS_FITS = 10_000_000


class InteriorPoint(InnerSolver):
    @staticmethod
    def applies(problem: Problem) -> bool:
        datafit, penalty = problem.datafit, problem.penalty
        if not (datafit.loss.clipped and datafit.in_memory and problem.has_gap) or penalty.bounded:
            return False
        n_entries = datafit.n_outputs * len(penalty.terms.features) ** 2
        return bool(0 < n_entries <= max(_ALWAYS_FITS, datafit.counts.sum()))

    def step(self, context: StepContext) -> Point | None:
        context.progress.finished.add(InteriorPoint)
        best = context.iterate
        if sides_of(context.problem.datafit.local) is None:
            context.progress.ruled_out.add(InteriorPoint)
            return context.solver.step(best)
        # Rounding may end it early. Newton's steps then go on from where it got to.
        with (
            contextlib.suppress(np.linalg.LinAlgError, FloatingPointError),
            np.errstate(all="raise", under="ignore"),
        ):
            for iterate in _iterates(context):
                best = iterate
        context.solver.dual_bound = max(context.solver.dual_bound, best.dual_bound)
        return best.point


def _iterates(context: StepContext) -> Iterator[Iterate]:
    """The best point and bound so far, after each step that comes near the goal."""
    problem, best = context.problem, context.iterate
    method, tol = Mehrotra(problem, best.point, best.dual_gap), max(context.solver.tol, 1e-12)
    for _ in range(_MOST_STEPS):
        is_rough = method.gap() > _ROUGH * best.objective
        is_stuck = method.step(context.progress.dtype(math.inf if is_rough else 0.0)) <= _STUCK
        context.count_passes(1, problem.penalty.n_blocks)
        if method.gap() > 2.0 * tol * gap_unit(problem, best.objective) and not is_stuck:
            continue
        point, dual_point = method.points()
        bound = max(problem.assess(dual_point).dual_bound, best.dual_bound)
        trial = problem.assess(point, bound)
        yield (
            best := trial if trial.objective < best.objective else best._replace(dual_bound=bound)
        )
        # The allowed gap falls with the objective, which this step may have lowered many times.
        allowed = tol * gap_unit(problem, best.objective)
        if is_stuck or best.dual_gap <= _AIM * allowed or method.gap() < _FAR_BELOW * allowed:
            return
