"""What an inner solver is given for one step, and what it must offer."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from skblockcd._cached import cached_property
from skblockcd._penalty import Layout, Penalty
from skblockcd._problem import Iterate, Point, Problem
from skblockcd._solvers.stopping import ROUNDING, criterion
from skblockcd._solvers.working_set.costs import NEGLIGIBLE, Costs
from skblockcd._solvers.working_set.line_search import Direction, line_search
from skblockcd._solvers.working_set.progress import Progress
from skblockcd._solvers.working_set.selection import Selection, select_blocks
from skblockcd._solvers.working_set.subproblem import Accuracy, Step, Subproblem

if TYPE_CHECKING:
    from skblockcd._solvers.working_set.solver import WorkingSetSolver

# A step lowers the violation at least this much; a working set that is still growing needs no more.
_LEAST_REDUCTION = 0.1
# It lowers it at most this much where the quadratic model is exact.
_MOST_REDUCTION_IF_EXACT = 1e-6
# Elsewhere the model's own error would undo any more than this.
MOST_REDUCTION = 0.01
# It aims at this share of what the stopping rule asks for, since a second step costs more.
_AIM = 0.3
# So few coordinates are solved to the end. Where a rough solve stops can turn on rounding.
_TINY = 40
# A hard step takes about this many sweeps.
_MANY_SWEEPS = 100


class StepContext:
    """One step from an iterate. What not every inner solver needs is worked out when asked."""

    def __init__(
        self, solver: "WorkingSetSolver", iterate: Iterate, selection: Selection | None = None
    ) -> None:
        self.solver, self.iterate, self.problem = solver, iterate, solver.problem
        self.progress, self.cost_model = solver.progress, solver.cost_model
        self._given_selection = selection

    @cached_property
    def selection(self) -> Selection:
        is_first = self.progress.n_alphas == self.progress.n_steps == 1
        asked, last_size = self.solver.options["initial_size"], self.progress.last_size
        return self._given_selection or select_blocks(
            self.problem, self.iterate, self.cost_model, asked, is_first, last_size
        )

    @cached_property
    def layout(self) -> Layout:
        return self.problem.penalty.layout(self.selection.blocks)

    @cached_property
    def costs(self) -> Costs:
        return self.cost_model.of_working_set(self.layout, self.iterate.point)

    def shortfall(self) -> float:
        """The factor by which the stopping criterion has yet to fall."""
        problem, iterate, tol = self.problem, self.iterate, self.solver.tol
        if iterate.dual_bound == 0.0:
            iterate = problem.assess(iterate.point)
        return criterion(problem, iterate, tol) / max(tol, 1e-16)

    def reduction(self, complete: bool) -> float:
        """The factor by which this step should lower the violation."""
        problem = self.problem
        if not complete:
            return _LEAST_REDUCTION
        if self._given_selection is not None:
            return MOST_REDUCTION
        most = max(self.iterate.kkt_violation**0.5, MOST_REDUCTION)
        if problem.datafit.loss.quadratic and problem.penalty.convex:
            most = _MOST_REDUCTION_IF_EXACT
        if most >= _LEAST_REDUCTION:
            return _LEAST_REDUCTION
        # The gap falls with the violation, or with its square beside a ridge.
        power = 0.5 if problem.has_gap and problem.penalty.has_ridge_part else 1.0
        needed = _AIM / max(self.shortfall() ** power, 1.0)
        return min(_LEAST_REDUCTION, max(needed, most))

    def subproblem(self, layout: Layout) -> Subproblem:
        problem = self.problem
        is_tiny = len(layout.flat) <= _TINY and self.costs.hessian < NEGLIGIBLE
        reduction = _MOST_REDUCTION_IF_EXACT if is_tiny else self.reduction(self.selection.complete)
        target = reduction * self.selection.violation
        targets = np.array([max(target, ROUNDING * problem.gradient_unit)])
        accuracy = Accuracy(targets, problem.datafit.scaling.rms)
        alphas, points = np.array([problem.alpha]), [self.iterate.point]
        return Subproblem.at(problem, alphas, points, layout, self.progress.damping(), accuracy)

    def count_passes(self, n_passes: int, n_blocks: int) -> None:
        self.solver.n_partial_gradients += n_passes * self.problem.datafit.n_samples * n_blocks

    def search(self, direction: Direction) -> Point | None:
        iterate = self.iterate
        point, length = line_search(self.problem, iterate.point, iterate.objective, direction)
        self.progress.learn_from_length(length)
        return point


class InnerSolver(ABC):
    """One way to take a step. It may keep things from one step or alpha to the next."""

    @staticmethod
    @abstractmethod
    def applies(problem: Problem) -> bool:
        """Whether it can take a step on this problem at all. `dispatch` says when it should."""

    @abstractmethod
    def step(self, context: StepContext) -> Point | None:
        """A point with a lower objective, or None."""

    def begin(self, problem: Problem, same_data: bool) -> None:  # noqa: B027
        """A new alpha, perhaps on the same data fit as the last."""

    def release(self) -> None:  # noqa: B027
        """Let go of what is kept, since another inner solver takes over or this one has failed."""


class QuadraticSolver(InnerSolver):
    """A proximal Newton step: it minimizes a `Subproblem`, and searches along the way there."""

    @abstractmethod
    def minimize(self, sub: Subproblem, progress: Progress, costs: Costs) -> Step:
        """Each alpha's minimizer, as far as its target asks for."""

    def layout_with(self, penalty: Penalty, wanted: Layout) -> Layout:
        """The layout that it prefers, which has at least the wanted blocks."""
        return wanted

    def step(self, context: StepContext) -> Point | None:
        progress, costs = context.progress, context.costs
        sub = context.subproblem(self.layout_with(context.problem.penalty, context.layout))
        step = self.minimize(sub, progress, costs)
        ((point, length),) = sub.search(step, [context.iterate.objective])
        context.count_passes(step.n_passes, len(sub.layout.blocks))
        progress.learn_from_length(length)
        progress.last_size = len(context.selection.blocks)
        progress.newton_time += min(costs.hessian, _MANY_SWEEPS * costs.sweep)
        return point
