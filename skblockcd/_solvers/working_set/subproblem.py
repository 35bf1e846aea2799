"""The penalized quadratic model that an outer iteration minimizes."""

from typing import NamedTuple

from skblockcd._penalty import Layout
from skblockcd._problem import DataFit, Point, Problem
from skblockcd._solvers.working_set.line_search import Direction
from skblockcd._solvers.working_set.terms import Terms, penalty_change
from skblockcd._typing import Array


class Step(NamedTuple):
    """A model's minimizer. ``n_passes`` counts its sweeps over the working set's columns."""

    coef: Array
    intercept_change: Array
    n_passes: int = 0
    reached_target: bool = True


class Subproblem(NamedTuple):
    """Over the layout's coordinates x and the intercept, with d their change, minimize::

        gradient . d + d^T H d / 2 + damping . d^2 / 2 + penalty(x)

    until no block is further than ``target`` from stationarity, in units of ``rms``.
    """

    layout: Layout
    coef: Array
    gradient: Array
    intercept_gradient: Array
    l1: Array
    l2: Array
    norm: Array
    damping: Array
    rms: Array
    positive: bool
    elementwise: bool
    smooth: bool
    target: float

    @classmethod
    def at(
        cls, problem: Problem, point: Point, layout: Layout, damping: float, target: float
    ) -> "Subproblem":
        datafit, penalty = problem.datafit, problem.penalty
        coef, rms = point.coef.ravel()[layout.flat], datafit.scaling.rms[layout.features]
        l1, l2, norm = penalty.local_weights(problem.alpha, layout, coef)
        return cls(
            layout=layout,
            coef=coef,
            gradient=datafit.stored_gradient(point, layout.features, layout.outputs),
            intercept_gradient=point.intercept_gradient,
            l1=l1,
            l2=l2,
            norm=norm,
            damping=damping * rms * rms,
            rms=rms,
            positive=penalty.terms.positive,
            elementwise=penalty.elementwise,
            smooth=problem.smooth,
            target=max(target, 1e-15 * problem.gradient_unit),
        )

    def terms(self, ridge: Array) -> Terms:
        return Terms(self.layout.starts, self.l1, ridge, self.norm, self.positive)

    def penalty_change(self, coef: Array) -> float:
        """penalty(coef) - penalty(self.coef)."""
        return penalty_change(self.terms(self.l2), self.coef, coef)

    def direction(self, datafit: DataFit, point: Point, step: Step) -> Direction:
        """The way from ``point`` to the model's minimizer, and beyond it."""
        layout, change = self.layout, step.coef - self.coef
        full_change = self.penalty_change(step.coef)

        def at(length: float) -> tuple[Array, float]:
            values = step.coef if length == 1.0 else self.coef + length * change
            if length > 1.0 and not self.smooth:
                values[values * step.coef <= 0.0] = 0.0
            coef = point.coef.copy()
            coef.ravel()[layout.flat] = values
            return coef, full_change if length == 1.0 else self.penalty_change(values)

        slope = (self.gradient * change).sum() + self.intercept_gradient @ step.intercept_change
        intercept_step = datafit.centred_step(
            step.intercept_change, change, layout.features, layout.outputs
        )
        return Direction(at, intercept_step, float(slope) + full_change)
