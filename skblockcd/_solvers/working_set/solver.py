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
from skblockcd._penalty import Layout
from skblockcd._problem import Iterate, LocalDataFit, Point, Problem
from skblockcd._solvers.base import Solver
from skblockcd._solvers.working_set.column_model import ColumnModel
from skblockcd._solvers.working_set.costs import NEGLIGIBLE, Costs, estimate_costs
from skblockcd._solvers.working_set.hessian_model import HessianModel
from skblockcd._solvers.working_set.product_model import ProductModel
from skblockcd._solvers.working_set.selection import Selection, select_blocks
from skblockcd._solvers.working_set.subproblem import Step, Subproblem
from skblockcd._typing import Array

_SUFFICIENT_DECREASE = 1e-4
_LEAST_DAMPING = 1e-14
# An old Hessian is kept while it predicts the change in the gradient to this relative error.
_STALE_ERROR = 0.2
# Columns of these magnitudes, and their products, are safe in float32.
_FLOAT32_RANGE = 1e-7, 1e7


class WorkingSetSolver(Solver):
    option_rules: ClassVar[Mapping[str, tuple[Any, Rule]]] = {
        "initial_size": (None, integer(1) | NONE),
    }
    patience = 6
    needs_local_data = False
    randomized = False

    def __init__(self, options: Mapping[str, Any], random: np.random.Generator | None) -> None:
        super().__init__(options, random)
        self._kept: tuple[HessianModel, Layout] | None = None
        self._layout: Layout | None = None
        self._damping = _LEAST_DAMPING
        self._expected_passes = 8.0
        self._needs_float64 = False
        self._n_entries = 0.0

    def begin(self, problem: Problem) -> None:
        if not self._n_entries or problem.datafit is not self.problem.datafit:
            self._n_entries = float(problem.datafit.counts.sum()) + 1.0
            self._kept = self._layout = None
        super().begin(problem)
        self._n_steps = 0

    def step(self, iterate: Iterate, shortfall: float) -> Point | None:
        problem = self.problem
        self._n_steps += 1
        self.n_partial_gradients += problem.datafit.n_samples * problem.penalty.n_groups
        initial_size = self.options["initial_size"] or self._initial_size()
        selection = select_blocks(problem, iterate, initial_size)
        reduction = self._reduction(iterate, shortfall, selection.complete)
        point = self._try_step(iterate, selection, reduction)
        if point is None and not (self._needs_float64 and self._damping > 1e-6):
            # The model misled us: try a fresh, precise and cautious one.
            self._kept, self._needs_float64, self._damping = None, True, 1e-3
            point = self._try_step(iterate, selection, reduction)
        return point

    def _initial_size(self) -> int:
        penalty = self.problem.penalty
        n_coefficients = len(penalty.terms.features) * penalty.n_outputs
        wanted = max(64.0, math.sqrt(n_coefficients))
        return max(10, int(wanted * penalty.n_blocks / max(n_coefficients, 1)))

    def _reduction(self, iterate: Iterate, shortfall: float, complete: bool) -> float:
        """The factor by which this step should lower the violation."""
        problem = self.problem
        if not complete:
            return 0.1
        # The gap falls with the violation, or with its square beside a ridge.
        squared = problem.has_gap and problem.smooth
        needed = 0.3 / max(math.sqrt(shortfall) if squared else shortfall, 1.0)
        if problem.datafit.loss.quadratic and problem.penalty.convex:
            return max(min(needed, 0.1), 1e-6)
        return min(0.1, max(needed, iterate.kkt_violation**0.5, 0.01))

    def _try_step(self, iterate: Iterate, selection: Selection, reduction: float) -> Point | None:
        datafit, point, blocks = self.problem.datafit, iterate.point, selection.blocks
        layout, costs = self._plan(blocks)
        sub = self._subproblem(point, layout, reduction * selection.violation)
        if self._kept is None:
            step = self._minimize_without_matrix(point, sub, costs, reduction)
        else:
            model = self._kept[0]
            if not model.size:
                model.curvature = datafit.curvature(point)
            self.n_partial_gradients += datafit.n_samples * len(blocks) * (model.size == 0)
            model.extend(layout)
            step = model.minimize(sub)
        trial, length = self._line_search(iterate, sub, step)
        self._adapt_damping(length)
        if self._kept is not None and not self._worth_keeping(trial, length, sub, costs):
            self._kept = None
        return trial

    def _plan(self, blocks: Array) -> tuple[Layout, Costs]:
        """The layout for this step. Leaves a Hessian model in ``_kept`` if it is to use one."""
        problem, datafit = self.problem, self.problem.datafit
        if self._kept is not None:
            model, layout = self._kept
            is_new = np.ones(problem.penalty.n_blocks, np.bool_)
            is_new[layout.blocks] = False
            added = blocks[is_new[blocks]]
            if len(layout.blocks) + len(added) <= 2 * len(blocks) + 32:
                if len(added):
                    layout = problem.penalty.layout(np.concatenate([layout.blocks, added]))
                costs = estimate_costs(datafit, layout, self._n_entries, problem.smooth)
                new_share = 1.0 - (model.size / max(len(layout.features), 1)) ** 2
                if self._prefers_matrix(costs, new_share):
                    self._kept = model, layout
                    return layout, costs
        if self._layout is None or not np.array_equal(self._layout.blocks, blocks):
            self._layout = problem.penalty.layout(blocks)
        layout = self._layout
        costs = estimate_costs(datafit, layout, self._n_entries, problem.smooth)
        self._kept = None
        if self._prefers_matrix(costs, 1.0):
            # A quadratic loss keeps its Hessian, and solves exactly with it.
            dtype = np.float64 if datafit.loss.quadratic else self._dtype(layout, costs.hessian)
            self._kept = HessianModel(datafit, None, dtype), layout
        return layout, costs

    def _prefers_matrix(self, costs: Costs, new_share: float) -> bool:
        datafit = self.problem.datafit
        if not costs.hessian_fits:
            return False
        if costs.hessian < NEGLIGIBLE or not isinstance(datafit, LocalDataFit):
            return True
        n_uses = 4.0 if datafit.loss.quadratic else 1.5
        return new_share * costs.hessian < n_uses * (self._expected_passes + 4.0) * costs.sweep

    def _dtype(self, layout: Layout, cost: float) -> Any:
        if self._needs_float64 or cost < NEGLIGIBLE or self._n_steps > 30:
            return np.float64
        rms = self.problem.datafit.scaling.rms[layout.features]
        magnitudes = (
            rms.min(initial=1.0),
            rms.max(initial=1.0),
            math.sqrt(self.problem.null_objective),
        )
        low, high = _FLOAT32_RANGE
        return np.float32 if low < min(magnitudes) and max(magnitudes) < high else np.float64

    def _subproblem(self, point: Point, layout: Layout, target: float) -> Subproblem:
        problem, datafit = self.problem, self.problem.datafit
        coef, rms = point.coef.ravel()[layout.flat], datafit.scaling.rms[layout.features]
        l1, l2, norm = problem.penalty.local_weights(problem.alpha, layout, coef)
        damping = max(self._damping, datafit.loss.least_damping)
        return Subproblem(
            layout=layout,
            coef=coef,
            gradient=datafit.stored_gradient(point, layout.features, layout.outputs),
            intercept_gradient=point.intercept_gradient,
            l1=l1,
            l2=l2,
            norm=norm,
            damping=(damping * datafit.loss.curvature_bound) * rms * rms,
            rms=rms,
            positive=problem.penalty.terms.positive,
            elementwise=problem.penalty.elementwise,
            smooth=problem.smooth,
            target=max(target, 1e-15 * problem.gradient_unit),
        )

    def _minimize_without_matrix(
        self, point: Point, sub: Subproblem, costs: Costs, reduction: float
    ) -> Step:
        datafit = self.problem.datafit
        curvature, dtype = datafit.curvature(point), self._dtype(sub.layout, 10 * costs.sweep)
        # Past the price of a Hessian, the next iteration had better buy one.
        affordable = costs.hessian / costs.sweep if costs.hessian_fits else math.inf
        most_passes = int(min(max(affordable, 10), 300))
        if sub.smooth:
            step = ProductModel(datafit, curvature, dtype, most_passes).minimize(sub, reduction)
        else:
            assert isinstance(datafit, LocalDataFit)
            step = ColumnModel(datafit, curvature, dtype, most_passes).minimize(sub)
        self._expected_passes = step.n_passes * (1.0 if step.reached_target else 3.0)
        self.n_partial_gradients += step.n_passes * datafit.n_samples * len(sub.layout.blocks)
        return step

    def _line_search(
        self, iterate: Iterate, sub: Subproblem, step: Step
    ) -> tuple[Point | None, float]:
        """The first point along the step that lowers the objective enough, and its length."""
        datafit, point, layout = self.problem.datafit, iterate.point, sub.layout
        change = step.coef - sub.coef
        intercept_change = datafit.centred_step(
            step.intercept_change, change, layout.features, layout.outputs
        )
        penalty_change = sub.penalty_change(step.coef)
        slope = penalty_change + float(
            (sub.gradient * change).sum() + sub.intercept_gradient @ step.intercept_change
        )
        rounding = self.problem.rounding(iterate.objective)
        length, values = 1.0, step.coef
        while length > 1e-8 and slope <= rounding:
            coef = point.coef.copy()
            coef.ravel()[layout.flat] = values
            trial = datafit.at(coef, point.intercept + length * intercept_change)
            gain = trial.loss - point.loss + penalty_change
            if gain <= _SUFFICIENT_DECREASE * length * slope + rounding:
                return trial, length
            # The minimum of the parabola through what is known, within safe bounds.
            vertex = -0.5 * slope * length / (gain - slope * length)
            length *= min(0.5, max(0.1, vertex)) if math.isfinite(gain) else 0.1
            values = sub.coef + length * change
            penalty_change = sub.penalty_change(values)
        return None, 0.0

    def _adapt_damping(self, length: float) -> None:
        """Damp the model after a step that was far too long, and relax after a full one."""
        if length == 1.0:
            self._damping = max(0.1 * self._damping, _LEAST_DAMPING)
        elif length < 0.3:
            self._damping = min(max(10.0 * self._damping, 1e-6), 1.0)

    def _worth_keeping(
        self, trial: Point | None, length: float, sub: Subproblem, costs: Costs
    ) -> bool:
        """Whether the next iteration should reuse this one's Hessian."""
        assert self._kept is not None
        datafit, layout = self.problem.datafit, sub.layout
        if datafit.loss.quadratic:
            return True
        if trial is None or length < 1.0 or costs.hessian < max(costs.gradient, NEGLIGIBLE):
            return False
        start, predicted = self._kept[0].gradients
        actual = datafit.stored_gradient(trial, layout.features, layout.outputs)
        error = np.linalg.norm((actual - predicted) / sub.rms)
        return bool(error <= _STALE_ERROR * np.linalg.norm((predicted - start) / sub.rms))
