"""Approaches a tiny alpha through larger ones, on data that the model can fit almost exactly.

There a cold Newton step fits every sample with far too many features, and only the faint penalty
leads back. The solutions at falling alphas stay sparse, and soon lie on a straight line.
"""

import math

import numpy as np

from skblockcd._problem import Point, Problem
from skblockcd._solvers.loop import solve
from skblockcd._solvers.working_set.step import InnerSolver, StepContext

# Each alpha is this much below the last. A longer stride saves alphas, but each takes more steps.
_STRIDE = 3.0
# After an alpha that took no more steps than this, the stride is squared.
_FEW_STEPS = 2
# Each alpha must find the right features, which is far dearer at the next one.
_TOL = 1e-4
# Sweeps have nearly found them long before the gap shows it.
_TOL_IF_SWEPT = 0.03
_MOST_STEPS = 20


class Continuation(InnerSolver):
    @staticmethod
    def applies(problem: Problem) -> bool:
        # Without kinks there are no wrong features or samples to be caught on.
        return problem.has_gap and (not problem.smooth or problem.datafit.loss.clipped)

    def begin(self, problem: Problem, same_data: bool) -> None:
        self._point: Point | None = None
        #: The alpha that ``_point`` solves, once the way has begun.
        self._alpha: float | None = None

    def step(self, context: StepContext) -> Point | None:
        """The next solution on the way that is lower than the iterate, or else a plain step."""
        problem, point = context.problem, self._point or context.progress.start
        assert point is not None
        if self._alpha is None:
            self._alpha, self._stride = alpha_solved_by(problem, point), _STRIDE
            self._solver = context.solver.without(Continuation)
        while self._alpha > _STRIDE * problem.alpha:
            self._alpha = max(self._alpha / self._stride, math.sqrt(_STRIDE) * problem.alpha)
            easier = problem.at_alpha(self._alpha)
            tol = _TOL_IF_SWEPT if self._solver.progress.n_sweeps else _TOL
            solution = solve(easier, self._solver, point, tol=tol, max_iter=_MOST_STEPS)
            self._point = point = solution.iterate.point
            self._stride = _STRIDE**2 if solution.n_iter <= _FEW_STEPS else _STRIDE
            context.solver.n_partial_gradients += self._solver.n_partial_gradients
            if problem.objective(point) < context.iterate.objective:
                context.progress.restart()
                if self._alpha <= _STRIDE * problem.alpha:
                    context.progress.finished.add(Continuation)
                return point
        context.progress.finished.add(Continuation)
        # A step that gained nothing would pass for a sign that the fit has settled.
        plain = solve(
            problem, self._solver, context.iterate.point, tol=context.solver.tol, max_iter=1
        )
        context.solver.n_partial_gradients += self._solver.n_partial_gradients
        return plain.iterate.point


def alpha_solved_by(problem: Problem, point: Point) -> float:
    """Roughly the alpha at which this point is the solution."""
    penalty, terms = problem.penalty, problem.penalty.terms
    if penalty.has_sparse_part:
        return penalty.dual_terms(1.0, point.gradient, point.gradient)[0]
    features = terms.features[terms.l2 > 0.0]
    ridge = terms.l2[terms.l2 > 0.0, None]
    if size := np.linalg.norm(ridge * point.coef[features]):
        return float(np.linalg.norm(point.gradient[features]) / size)
    return float((problem.datafit.scaling.rms[features, None] ** 2 / ridge).max(initial=0.0))
