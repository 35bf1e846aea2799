"""The penalized quadratic model of a proximal Newton step, at one alpha or at several."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skblockcd._penalty import Layout
from skblockcd._problem import Point, Problem
from skblockcd._solvers.working_set.line_search import Direction, line_search
from skblockcd._solvers.working_set.terms import Terms, penalty_change
from skblockcd._typing import Array


class Step(NamedTuple):
    """A model's minimizers, a row for each alpha. ``n_passes`` counts sweeps over its columns."""

    coef: Array
    intercept_change: Array
    n_passes: int = 0
    reached_target: bool = True


class Accuracy(NamedTuple):
    """How near to stationarity a step should come: a target for each alpha.

    A feature's violation is divided by its unit before it is compared with the target.
    """

    targets: Array
    units: Array
    intercept_unit: float = 1.0


class Subproblem(NamedTuple):
    """Over the layout's coordinates x and the intercept, with d their change, minimize::

        gradient . d + d^T H d / 2 + damping . d^2 / 2 + penalty(x)

    The coefficients, the gradients and the penalty's weights have a row for each alpha.
    """

    problem: Problem
    points: Sequence[Point]
    layout: Layout
    coef: Array
    gradient: Array
    intercept_gradient: Array
    terms: Terms
    damping: Array
    # These are as in `Accuracy`, with a unit for each coordinate.
    targets: Array
    units: Array
    intercept_unit: float
    #: See `Blocks`.
    centred_run: int

    @classmethod
    def at(
        cls,
        problem: Problem,
        alphas: Array,
        points: Sequence[Point],
        layout: Layout,
        damping: float,
        accuracy: Accuracy,
    ) -> "Subproblem":
        """A concave penalty enters as its tangent, and only at one alpha."""
        datafit, penalty, features = problem.datafit, problem.penalty, layout.features
        coef = np.array([point.coef.ravel()[layout.flat] for point in points])
        gradient = np.array([point.gradient.ravel()[layout.flat] for point in points])
        intercept_gradient = np.array([point.intercept_gradient for point in points])
        if datafit.shift is not None:
            # Hessians and sweeps work on the stored columns, which are not centred.
            gradient += datafit.shift[features] * intercept_gradient[:, layout.outputs]
        first = float(alphas[0])
        factors = alphas[:, None] / first if first else np.ones((1, 1))
        l1, ridge, norm = (factors * row for row in penalty.local_weights(first, layout, coef[0]))
        bounds = penalty.terms.lower[features], penalty.terms.upper[features]
        may_centre = datafit.loss.shift_invariant and not (penalty.elementwise or penalty.bounded)
        return cls(
            problem,
            points,
            layout,
            coef,
            gradient,
            intercept_gradient,
            terms=Terms(layout.starts, l1, ridge, norm, *bounds),
            damping=damping * datafit.scaling.rms[features] ** 2,
            targets=accuracy.targets,
            units=accuracy.units[features],
            intercept_unit=accuracy.intercept_unit,
            centred_run=datafit.n_outputs if may_centre and not l1.any() else 1,
        )

    def damped(self) -> tuple[Array, Terms]:
        """The gradient and the terms, with the damping as a ridge around ``coef``."""
        terms = self.terms._replace(ridge=self.terms.ridge + self.damping)
        return self.gradient - self.damping * self.coef, terms

    def search(self, step: Step, objectives: list[float]) -> list[tuple[Point | None, float]]:
        """Each alpha's `line_search` to its minimizer. One pass over X tries all full steps."""
        datafit, layout, change = self.problem.datafit, self.layout, step.coef - self.coef
        slopes = (self.gradient * change).sum(axis=1)
        slopes += (self.intercept_gradient * step.intercept_change).sum(axis=1)
        intercept_steps = step.intercept_change
        if datafit.shift is not None:
            pairs = zip(intercept_steps, change, strict=True)
            coordinates = layout.features, layout.outputs
            intercept_steps = np.array(
                [datafit.centred_step(*pair, *coordinates) for pair in pairs]
            )
        coefs = np.array([point.coef for point in self.points])
        coefs.reshape(len(coefs), -1)[:, layout.flat] = step.coef
        intercepts = intercept_steps + [point.intercept for point in self.points]
        found = []
        for index, full_step in enumerate(datafit.at_each(coefs, intercepts)):
            change = penalty_change(self.terms.at(index), self.coef[index], step.coef[index])
            along = functools.partial(self._along, index, step.coef[index])
            direction = Direction(along, intercept_steps[index], float(slopes[index]) + change)
            start = self.points[index], objectives[index]
            # In a run, a longer step is not worth a pass over X of its own.
            tried, is_alone = (full_step, change), len(coefs) == 1
            found.append(line_search(self.problem, *start, direction, tried, is_alone))
        return found

    def _along(self, index: int, goal: Array, length: float) -> tuple[Array, float]:
        """See `Direction`. Beyond the goal, coefficients stop at kinks and bounds."""
        start, terms = self.coef[index], self.terms.at(index)
        values = start + length * (goal - start)
        if length > 1.0 and not self.problem.smooth:
            values[values * goal <= 0.0] = 0.0
            values.clip(terms.lower, terms.upper, out=values)
        coef = self.points[index].coef.copy()
        coef.ravel()[self.layout.flat] = values
        return coef, penalty_change(terms, start, values)
