"""The outer iteration of the working-set solver.

It is Algorithm 1 of Lee and Wright, "Inexact Variable Metric Stochastic Block-Coordinate Descent
for Regularized Optimization", with one large block that is chosen greedily:

1. The blocks that most violate optimality join the nonzero ones.
2. A quadratic model of the loss on that set is minimized, inexactly, with the penalty.
3. A backtracking line search makes sure that the objective falls.

A concave penalty enters the model as its tangent, which lies above it.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from skblockcd._checks import NONE, Rule, integer
from skblockcd._losses import SquaredHingeLoss
from skblockcd._penalty import Layout
from skblockcd._problem import Iterate, LocalDataFit, LocalPoint, Point, Problem
from skblockcd._solvers.base import Solver
from skblockcd._solvers.loop import criterion, solve
from skblockcd._solvers.working_set.column_model import ColumnModel
from skblockcd._solvers.working_set.costs import NEGLIGIBLE, CostModel, Costs
from skblockcd._solvers.working_set.hessian_model import HessianModel
from skblockcd._solvers.working_set.line_search import line_search
from skblockcd._solvers.working_set.margin_model import minimize_hinge
from skblockcd._solvers.working_set.newton_cg import NewtonCG
from skblockcd._solvers.working_set.proximal_model import ProximalModel
from skblockcd._solvers.working_set.row_space import RowSpace, suits_row_space
from skblockcd._solvers.working_set.selection import (
    Selection,
    free_blocks_alone,
    initial_size,
    select_blocks,
)
from skblockcd._solvers.working_set.subproblem import Step, Subproblem

_LEAST_DAMPING = 1e-14
# Columns of these magnitudes, and their products, are safe in float32.
_FLOAT32_RANGE = 1e-7, 1e7
# A fit that has taken this many steps may be held up by float32's rounding.
_MOST_FLOAT32_STEPS = 30
_MOST_FREE_STEPS = 20


class WorkingSetSolver(Solver):
    option_rules: ClassVar[Mapping[str, tuple[Any, Rule]]] = {
        "initial_size": (None, integer(1) | NONE),
    }
    patience = 6
    needs_local_data = False
    randomized = False

    def __init__(self, options: Mapping[str, Any], random: np.random.Generator | None) -> None:
        super().__init__(options, random)
        self._model: HessianModel | None = None
        self._damping = _LEAST_DAMPING
        self._expected_passes = 5.0
        self._misled = False
        self._last_size = 0

    def begin(self, problem: Problem) -> None:
        previous = getattr(self, "problem", None)
        super().begin(problem)
        self._n_steps, self._n_short_steps, self._cautious = 0, 0, False
        if previous is None or problem.datafit is not previous.datafit:
            self._costs, self._newton_cg = CostModel(problem.datafit), NewtonCG()
            if self._model is not None and problem.datafit.lineage is self._model.datafit.lineage:
                self._model.datafit = problem.datafit
            else:
                self._model = None
            self._row_space: tuple[RowSpace, WorkingSetSolver] | None = None

    def step(self, iterate: Iterate, shortfall: float) -> Point | None:
        problem = self.problem
        self._n_steps += 1
        self._cautious |= iterate.kkt_violation > 0.2
        self.n_partial_gradients += problem.datafit.n_samples * problem.penalty.n_groups
        if self._n_steps == 1 and suits_row_space(problem):
            solved = self._solve_in_row_space(iterate, shortfall)
            if problem.objective(solved) < iterate.objective:
                return solved
        start = iterate
        for _ in range(_MOST_FREE_STEPS):
            free = free_blocks_alone(problem, iterate)
            if free is None or (point := self._try_step(iterate, free, 0.01)) is None:
                break
            iterate = problem.assess(point, iterate.dual_bound)
        at_least = self.options["initial_size"] or initial_size(problem)
        selection = select_blocks(problem, iterate, at_least, self._last_size)
        self._last_size = 0 if selection.complete else len(selection.blocks)
        reduction = self._reduction(iterate, shortfall, selection.complete)
        point = self._try_step(iterate, selection, reduction)
        if point is None:
            # Once more, with a fresh, precise and damped model.
            self._model, self._misled, self._damping = None, True, 1e-3
            point = self._try_step(iterate, selection, reduction)
        return iterate.point if point is None and iterate is not start else point

    def _solve_in_row_space(self, iterate: Iterate, shortfall: float) -> Point:
        """Take the span of the rows as this step's working set, and finish the job on it."""
        if self._row_space is None:
            self._row_space = RowSpace(self.problem), WorkingSetSolver(self.options, None)
        space, solver = self._row_space
        tol = 0.5 * criterion(self.problem, iterate) / max(shortfall, 1.0)
        small = space.problem.at_alpha(self.problem.alpha)
        solution = solve(small, solver, space.lower(iterate.point), tol=tol, max_iter=100)
        self.n_partial_gradients += solver.n_partial_gradients
        return space.lift(solution.iterate.point)

    def _reduction(self, iterate: Iterate, shortfall: float, complete: bool) -> float:
        """The factor by which this step should lower the violation."""
        problem = self.problem
        if not complete:
            return 0.1
        # The gap falls with the violation, or with its square beside a ridge.
        squared = problem.has_gap and problem.penalty.has_ridge_part
        needed = 0.3 / max(math.sqrt(shortfall) if squared else shortfall, 1.0)
        if problem.datafit.loss.quadratic and problem.penalty.convex:
            return max(min(needed, 0.1), 1e-6)
        return min(0.1, max(needed, iterate.kkt_violation**0.5, 0.01))

    def _try_step(self, iterate: Iterate, selection: Selection, reduction: float) -> Point | None:
        problem, datafit, point = self.problem, self.problem.datafit, iterate.point
        damping = max(self._damping, datafit.loss.least_damping) * datafit.loss.curvature_bound
        extend = not datafit.loss.quadratic and datafit.loss.convex and problem.penalty.convex
        if problem.smooth and not self._prefers_whole_hessian(selection):
            costs = self._costs.of_output_blocks(len(problem.penalty.terms.features))
            curvature, dtype = self._curvature(iterate), self._dtype(math.inf)
            direction = self._newton_cg.direction(
                problem, point, curvature, damping, reduction, costs, dtype
            )
            n_passes = self._newton_cg.n_products
            self.n_partial_gradients += n_passes * datafit.n_samples * problem.penalty.n_groups
            trial, length = line_search(problem, iterate, direction, extend)
        else:
            layout, costs = self._plan(iterate, selection)
            sub = Subproblem.at(problem, point, layout, damping, reduction * selection.violation)
            if self._hinge_is_stuck(costs):
                self._model, extend = None, False
                step = self._minimize_hinge(point, sub)
            elif self._model is None:
                step = self._minimize_without_matrix(iterate, sub, costs)
            else:
                step = self._model.minimize(sub)
            self.n_partial_gradients += step.n_passes * datafit.n_samples * len(layout.blocks)
            trial, length = line_search(
                problem, iterate, sub.direction(datafit, point, step), extend
            )
            if self._model is not None and not self._worth_keeping(trial, length, sub, costs):
                self._model = None
        self._learn_from(length)
        return trial

    def _prefers_whole_hessian(self, selection: Selection) -> bool:
        if len(selection.blocks) > 2500:
            return False
        costs = self._costs.of_working_set(self.problem.penalty.layout(selection.blocks))
        one_block = self.problem.datafit.loss.quadratic and self.problem.datafit.n_outputs == 1
        if one_block or not isinstance(self.problem.datafit, LocalDataFit):
            return self._prefers_matrix(
                costs._replace(sweep=costs.gradient, copy_is_large=False), 1.0
            )
        return self._prefers_matrix(
            costs._replace(sweep=0.1 * costs.gradient, copy_is_large=False), 1.0
        )

    def _plan(self, iterate: Iterate, selection: Selection) -> tuple[Layout, Costs]:
        """The layout for this step. Leaves a Hessian in ``_model`` if it is to use one."""
        problem, model = self.problem, self._model
        if model is None:
            layout, new_share = problem.penalty.layout(selection.blocks), 1.0
        else:
            layout = model.layout_with(problem.penalty, selection, iterate.inspection.priority)
            new_share = 1.0 - (model.size / max(len(layout.features), 1)) ** 2
        costs = self._costs.of_working_set(layout)
        if self._hinge_is_stuck(costs) or not self._prefers_matrix(costs, new_share):
            self._model = None
            return (layout if model is None else problem.penalty.layout(selection.blocks)), costs
        if model is None:
            # A quadratic loss keeps its Hessian, and solves exactly with it.
            dtype = self._dtype(0.0 if problem.datafit.loss.quadratic else costs.hessian)
            model = self._model = HessianModel(problem.datafit, self._curvature(iterate), dtype)
        model.extend(layout)
        return layout, costs

    def _prefers_matrix(self, costs: Costs, new_share: float) -> bool:
        datafit = self.problem.datafit
        if not costs.hessian_fits:
            return False
        if (
            costs.hessian < NEGLIGIBLE
            or costs.copy_is_large
            or not isinstance(datafit, LocalDataFit)
        ):
            return True
        n_uses = 2.5 if datafit.loss.quadratic and not datafit.sparse else 1.0
        return new_share * costs.hessian < n_uses * (self._expected_passes + 4.0) * costs.sweep

    def _minimize_without_matrix(self, iterate: Iterate, sub: Subproblem, costs: Costs) -> Step:
        datafit = self.problem.datafit
        curvature, dtype = self._curvature(iterate), self._dtype(10 * costs.sweep)
        # Past the price of a Hessian, the next iteration had better buy one.
        affordable = costs.hessian / costs.sweep if costs.hessian_fits else math.inf
        most_passes = int(min(max(affordable, 10), 300))
        if not isinstance(datafit, LocalDataFit):
            return ProximalModel(datafit, curvature, dtype).minimize(sub, most_passes)
        step = ColumnModel(datafit, curvature, dtype).minimize(sub, most_passes, not self._misled)
        self._expected_passes = step.n_passes * (1.3 if step.reached_target else 3.0)
        return step

    def _hinge_is_stuck(self, costs: Costs) -> bool:
        """Whether Newton's steps keep falling short, and are dear. A few still get their turn."""
        datafit = self.problem.datafit
        if not (isinstance(datafit.loss, SquaredHingeLoss) and isinstance(datafit, LocalDataFit)):
            return False
        newton_is_next = costs.hessian_fits and self._n_steps % 4 == 0
        wasted = self._n_short_steps * min(costs.hessian, 100 * costs.sweep)
        dear = costs.hessian > NEGLIGIBLE and wasted > 400 * costs.sweep
        return dear and not (newton_is_next or datafit.sparse)

    def _minimize_hinge(self, point: Point, sub: Subproblem) -> Step:
        datafit = self.problem.datafit
        assert isinstance(datafit, LocalDataFit) and isinstance(point, LocalPoint)
        tight = sub._replace(target=1e-3 * sub.target)
        step, averaged = minimize_hinge(datafit, point, tight)
        if self.problem.has_gap:
            self.dual_bound = max(self.dual_bound, self.problem.assess(averaged).dual_bound)
        return step

    def _curvature(self, iterate: Iterate) -> Any:
        """Cautious far from the solution, and less so as it nears, to converge superlinearly."""
        caution = 0.5 * math.sqrt(min(iterate.kkt_violation, 1.0)) if self._cautious else 0.0
        return self.problem.datafit.curvature(iterate.point, caution)

    def _dtype(self, cost: float) -> Any:
        """The float type for work that would take ``cost``. Certificates never depend on it."""
        if self._misled or cost < NEGLIGIBLE or self._n_steps > _MOST_FLOAT32_STEPS:
            return np.float64
        rms, (low, high) = self.problem.datafit.scaling.rms, _FLOAT32_RANGE
        outside = (rms > high) | ((rms < low) & (rms > 0.0))
        safe = low < math.sqrt(self.problem.null_objective) < high and not outside.any()
        return np.float32 if safe else np.float64

    def _learn_from(self, length: float) -> None:
        """Damp the model after a step that was far too long, and relax after a full one."""
        self._cautious |= length < 1.0
        self._n_short_steps += length < 0.5
        if length >= 1.0:
            self._damping = max(0.1 * self._damping, _LEAST_DAMPING)
        elif length < 0.3:
            self._damping = min(max(10.0 * self._damping, 1e-6), 1.0)

    def _worth_keeping(
        self, trial: Point | None, length: float, sub: Subproblem, costs: Costs
    ) -> bool:
        """Whether the next iteration should reuse this one's Hessian."""
        assert self._model is not None
        if self.problem.datafit.loss.quadratic:
            return True
        if trial is None or length != 1.0 or costs.hessian < max(costs.gradient, NEGLIGIBLE):
            return False
        return self._model.predicted(trial, sub)
