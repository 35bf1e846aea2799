"""A clipped loss with a ridge, by coordinate ascent on its dual: one sparse row at a time.

It is the method of Hsieh et al., "A Dual Coordinate Descent Method for Large-scale Linear SVM".
The dual has a variable for each sample and output, which at the optimum is the loss's derivative.
Most samples are clipped, stay so, and are left out of the sweeps. An intercept needs the dual to
have zero mean, and is the multiplier of that constraint in an augmented Lagrangian.
"""

import math

from skblockcd._design.sparse import SparseDesign
from skblockcd._problem import Point, Problem
from skblockcd._solvers.stopping import gap_unit
from skblockcd._solvers.working_set.piecewise.dual import Dual
from skblockcd._solvers.working_set.step import InnerSolver, StepContext

# It aims at this share of what the stopping rule allows.
_AIM = 0.5
# All rows are looked at again whenever the gap has fallen by this factor.
_ROUND = 1e-3
# It hands back for good after this many passes, and so many more for each halving of the gap.
_FIRST_PASSES = 30
_PASSES_TO_HALVE = 20
# One step should finish the job. After this many, only rounding is left, for Newton's method.
_MOST_STEPS = 2


class DualAscent(InnerSolver):
    def begin(self, problem: Problem, same_data: bool) -> None:
        if not same_data:
            self._dual: Dual | None = None
        self._n_steps = 0

    @staticmethod
    def applies(problem: Problem) -> bool:
        datafit, penalty = problem.datafit, problem.penalty
        is_ridge = problem.smooth and problem.has_gap and penalty.has_ridge_part
        has_sparse_rows = datafit.in_memory and isinstance(datafit.local.design, SparseDesign)
        is_plain = is_ridge and not len(penalty.free_groups)
        return bool(datafit.loss.clipped and has_sparse_rows and is_plain)

    def step(self, context: StepContext) -> Point | None:
        """Finish the job, unless that proves slow."""
        problem = context.problem
        best, lowest = context.iterate.point.local, context.iterate.objective
        dual = self._dual = self._dual or Dual(problem)
        dual.start(problem, best)
        gap = least_gap = first_gap = lowest
        self._n_steps, n_passes, is_slow = self._n_steps + 1, 0.0, False

        def goal() -> float:
            return max(
                _AIM * context.solver.tol * gap_unit(problem, lowest), problem.rounding(lowest)
            )

        while not n_passes or (gap > goal() and not is_slow):
            n_passes += 1.0 + dual.sweep(max(0.5 * goal(), _ROUND * least_gap))
            point, gap = dual.check()
            if (objective := problem.objective(point)) <= lowest + problem.rounding(lowest):
                best, lowest = point, objective
            least_gap = min(least_gap, gap)
            n_halvings = math.log2(first_gap / least_gap) if least_gap > 0.0 else math.inf
            is_slow = n_passes > _FIRST_PASSES + _PASSES_TO_HALVE * n_halvings
        context.count_passes(round(n_passes), problem.penalty.n_groups)
        context.solver.dual_bound = max(context.solver.dual_bound, dual.bound(point))
        dual.solved = best
        if is_slow:
            self._dual = None
            context.progress.ruled_out.add(DualAscent)
        if self._n_steps == _MOST_STEPS:
            context.progress.finished.add(DualAscent)
        return best
