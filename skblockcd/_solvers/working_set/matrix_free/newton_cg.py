"""Newton's direction by conjugate gradients, for a ridge or no penalty at all."""

import math
from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._design.skinny import dot
from skblockcd._problem import Point, Problem
from skblockcd._solvers.working_set.costs import CALL
from skblockcd._solvers.working_set.explicit.cholesky import least_curvature
from skblockcd._solvers.working_set.line_search import Direction
from skblockcd._solvers.working_set.matrix_free.preconditioners import (
    DiagonalPreconditioner,
    OutputBlockPreconditioner,
)
from skblockcd._solvers.working_set.step import InnerSolver, StepContext
from skblockcd._typing import Array

# A Newton step is only an approximation, so no more products than this are spent on one.
_MOST_PRODUCTS = 250
# A fresh preconditioner needs about this many products an iteration.
_USUAL_PRODUCTS = 2
# The first one is expected to save this many.
_FIRST_SAVING = 6


@kernel
def blend(own: float, vector: Array, factor: float, other: Array) -> None:
    """vector = own * vector + factor * other."""
    a, b = vector.dtype.type(own), vector.dtype.type(factor)
    for i in range(len(vector)):
        vector[i] = a * vector[i] + b * other[i]


@kernel
def _add_ridge(direction: Array, ridge: Array, product: Array) -> float:
    """product += ridge * direction. Returns direction . product."""
    total = 0.0
    for j in range(len(ridge)):
        weight, subtotal = product.dtype.type(ridge[j]), product.dtype.type(0.0)
        for k in range(product.shape[1]):
            product[j, k] += weight * direction[j, k]
            subtotal += direction[j, k] * product[j, k]
        total += subtotal
    return total


class NewtonCG(InnerSolver):
    """Buys a better preconditioner whenever the products it would have saved have paid for it."""

    def begin(self, problem: Problem, same_data: bool) -> None:
        if not same_data:
            self._blocks: OutputBlockPreconditioner | None = None
            self._wasted = 0.0

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.smooth and problem.datafit.has_rows

    def step(self, context: StepContext) -> Point | None:
        return context.search(self._direction(context))

    def _direction(self, context: StepContext) -> Direction:
        """Run until the preconditioned residual has shrunk by the step's reduction."""
        problem, point, progress = context.problem, context.iterate.point, context.progress
        datafit, terms = problem.datafit, problem.penalty.terms
        costs = context.cost_model.of_output_blocks(len(terms.features))
        curvature, dtype = progress.curvature(point), progress.dtype(math.inf)
        damping, reduction = progress.damping(), context.reduction(True)
        fitted = np.append(np.zeros(len(point.coef), np.bool_), datafit.fit_intercept)
        fitted[terms.features] = True
        l2 = np.zeros(len(point.coef))
        l2[terms.features] = problem.alpha * terms.l2.repeat(np.diff(terms.starts))
        ridge = np.append(l2 + damping * datafit.scaling.rms**2, least_curvature(datafit))
        saved = self._wasted + (_FIRST_SAVING * costs.gradient if self._blocks is None else 0.0)
        if costs.hessian_fits and saved > 0.5 * costs.hessian:
            self._renew_blocks(problem, curvature, ridge, fitted, dtype)
        operator = datafit.rows.hessian_operator(curvature, dtype)
        preconditioner = self._blocks or DiagonalPreconditioner(
            datafit, operator.mean_curvature, ridge, fitted
        )

        vectors = [operator.zeros(len(ridge)) for _ in range(5)]
        change, residual, preconditioned, direction, product = vectors
        flat_change, flat_residual, flat_preconditioned, flat_direction, flat_product = (
            vector.ravel() for vector in vectors
        )
        n_outputs, shrinkage = datafit.n_outputs, l2[:, None] * point.coef
        gradient = point.gradient + shrinkage
        np.negative(gradient, out=residual[:-1, :n_outputs], casting="same_kind")
        residual[-1, :n_outputs] = -point.intercept_gradient
        size = first_size = 0.0
        n_products = 0
        one_product = operator.share * costs.gradient + (1.0 - operator.share) * CALL
        while n_products < costs.most_passes(one_product, _MOST_PRODUCTS):
            preconditioner.apply(residual, preconditioned)
            previous, size = size, dot(flat_residual, flat_preconditioned)
            first_size = first_size or size
            if size <= reduction**2 * first_size:
                break
            blend(size / previous if previous else 0.0, flat_direction, 1.0, flat_preconditioned)
            operator.times(direction, product)
            along, n_products = _add_ridge(direction, ridge, product), n_products + 1
            if not along > 0.0:
                break
            blend(1.0, flat_change, size / along, flat_direction)
            blend(1.0, flat_residual, -size / along, flat_product)
        context.count_passes(n_products, problem.penalty.n_groups)
        progress.newton_time += n_products * one_product
        self._wasted += max(n_products - _USUAL_PRODUCTS, 0) * one_product

        step = change[:-1, :n_outputs].astype(np.float64)
        if datafit.loss.shift_invariant:
            # The preconditioners leave out this direction, in which only the ridge has curvature.
            mean = np.einsum("jk->j", point.coef) + np.einsum("jk->j", step)
            step -= mean[:, None] / n_outputs
        intercept_step = change[-1, :n_outputs].astype(np.float64)
        linear = dot(shrinkage.ravel(), step.ravel())
        quadratic = 0.5 * float(np.einsum("j,j->", l2, np.einsum("jk,jk->j", step, step)))
        return Direction(
            lambda t: (point.coef + t * step, t * (linear + t * quadratic)),
            intercept_step,
            dot(gradient.ravel(), step.ravel()) + point.intercept_gradient @ intercept_step,
        )

    def _renew_blocks(
        self, problem: Problem, curvature: Any, ridge: Array, fitted: Array, dtype: Any
    ) -> None:
        self._wasted, self._blocks = 0.0, None
        for attempt in dict.fromkeys([dtype, np.float64]):
            try:
                self._blocks = OutputBlockPreconditioner(
                    problem.datafit, curvature, ridge, fitted, attempt
                )
                return
            except np.linalg.LinAlgError:
                continue
