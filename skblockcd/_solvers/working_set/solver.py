"""The outer iteration of the working-set solver.

It is Algorithm 1 of Lee and Wright, "Inexact Variable Metric Stochastic Block-Coordinate Descent
for Regularized Optimization", with one large block that is chosen greedily:

1. The blocks that most violate optimality join the nonzero ones.
2. An inner solver minimizes a model of the loss on that set, inexactly, with the penalty.
3. A backtracking line search makes sure that the objective falls.

A concave penalty enters the model as its tangent, which lies above it.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, TypeVar

from skblockcd._checks import NONE, Rule, integer
from skblockcd._problem import Iterate, Point, Problem
from skblockcd._solvers.base import Solver
from skblockcd._solvers.loop import Solution
from skblockcd._solvers.stopping import gap_unit
from skblockcd._solvers.working_set import dispatch
from skblockcd._solvers.working_set.costs import CostModel
from skblockcd._solvers.working_set.explicit.solver import HessianSolver
from skblockcd._solvers.working_set.path import walk
from skblockcd._solvers.working_set.progress import Progress
from skblockcd._solvers.working_set.repair import projected_bound
from skblockcd._solvers.working_set.selection import free_blocks_alone, has_thresholds
from skblockcd._solvers.working_set.step import InnerSolver, StepContext

Method = TypeVar("Method", bound=InnerSolver)

# Separable data has no best unpenalized coefficients to wait for.
_MOST_FREE_STEPS = 20
# Each time this many sweeps pay for one try at a better dual point.
_MANY_SWEEPS = 60
# It is made once a step has gained less than this multiple of the gap that is allowed.
_SETTLING = 10.0


class WorkingSetSolver(Solver):
    option_rules: ClassVar[Mapping[str, tuple[Any, Rule]]] = {
        "initial_size": (None, integer(1) | NONE),
    }
    patience = 6
    needs_local_data = False
    randomized = False

    def __init__(self, options: Mapping[str, Any], random: Any) -> None:
        super().__init__(options, random)
        self.progress = Progress()
        self._inner: dict[type, Any] = {method: method() for method in dispatch.INNER_SOLVERS}
        self.hessian: HessianSolver = self._inner[HessianSolver]
        self._in_use: InnerSolver | None = None

    def without(self, *methods: type[InnerSolver]) -> "WorkingSetSolver":
        """A new solver, to which an inner solver can hand on an easier problem."""
        solver = WorkingSetSolver(self.options, None)
        solver.progress.ruled_out.update(self.progress.ruled_out, methods)
        return solver

    def solve_path(
        self, problem: Problem, alphas: list[float], start: Point, tol: float, max_iter: int
    ) -> Iterator[Solution]:
        return walk(self, problem, alphas, start, tol, max_iter)

    def begin(self, problem: Problem) -> None:
        same_data = hasattr(self, "problem") and problem.datafit is self.problem.datafit
        super().begin(problem)
        if not same_data:
            self.cost_model = CostModel(problem)
        self.progress.begin(problem)
        self._unspent_sweeps = 0.0
        for inner in self._inner.values():
            inner.begin(problem, same_data)

    def use(self, method: type[Method]) -> Method:
        """The inner solver of this kind. The one before it lets go of what it holds."""
        inner = self._inner[method]
        if self._in_use is not None and self._in_use is not inner:
            self._in_use.release()
        self._in_use, self.progress.last_method = inner, method
        return inner

    def step(self, iterate: Iterate) -> Point | None:
        problem, progress, start = self.problem, self.progress, iterate
        self.n_partial_gradients += problem.datafit.n_samples * problem.penalty.n_groups
        progress.start = progress.start or iterate.point
        progress.begin_step(iterate.kkt_violation)
        for _ in range(_MOST_FREE_STEPS):
            free = free_blocks_alone(problem, iterate)
            point = free and self._inner_step(StepContext(self, iterate, free))
            if point is None:
                break
            iterate = problem.assess(point, iterate.dual_bound)
        point = self._inner_step(StepContext(self, iterate))
        self._unspent_sweeps += progress.n_sweeps
        if point is not None and self._unspent_sweeps >= _MANY_SWEEPS and has_thresholds(problem):
            self._seek_better_bound(iterate, problem.assess(point, iterate.dual_bound))
        return iterate.point if point is None and iterate is not start else point

    def _inner_step(self, context: StepContext) -> Point | None:
        """After a failure there is a second try, which is fresh, precise and damped."""
        if not self.problem.datafit.loss.quadratic:
            self.hessian.release()
        for _ in range(2):
            method = dispatch.choose(context, self.hessian.size)
            inner = self.use(method)
            if (point := inner.step(context)) is not None:
                return point
            inner.release()
            self.progress.finished.add(method)
            self.progress.learn_from_failure()
        return None

    def _seek_better_bound(self, before: Iterate, after: Iterate) -> None:
        """If the objective has nearly settled, the gap may be all that lags."""
        allowed = self.tol * gap_unit(self.problem, after.objective)
        self.dual_bound = max(self.dual_bound, after.dual_bound)
        if after.dual_gap > allowed and before.objective - after.objective < _SETTLING * allowed:
            self._unspent_sweeps -= _MANY_SWEEPS
            bound = projected_bound(self.problem, after, self.progress.dtype(math.inf))
            self.dual_bound = max(self.dual_bound, bound)
