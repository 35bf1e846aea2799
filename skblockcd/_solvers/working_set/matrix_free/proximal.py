"""The quadratic model through products alone, for a penalty that is not smooth.

It is minimized by accelerated proximal gradient steps (Beck and Teboulle's FISTA) in the metric of
a diagonal matrix, with backtracking, and with a restart whenever the momentum overshoots.
"""

import math

import numpy as np

from skblockcd._problem import Problem
from skblockcd._solvers.working_set.costs import Costs
from skblockcd._solvers.working_set.explicit.cholesky import least_curvature
from skblockcd._solvers.working_set.progress import Progress
from skblockcd._solvers.working_set.step import QuadraticSolver
from skblockcd._solvers.working_set.subproblem import Step, Subproblem
from skblockcd._solvers.working_set.terms import Terms, penalty_change
from skblockcd._typing import Array

# A step need not solve a hard model to the end.
_MOST_PRODUCTS = 300
# The assumed curvature falls by this factor after each step, so that steps can lengthen again.
_EASING = 0.9


class AcceleratedGradient(QuadraticSolver):
    """A vector holds the change in the layout's centred coordinates, then in the intercept."""

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.datafit.has_rows

    def minimize(self, sub: Subproblem, progress: Progress, costs: Costs) -> Step:
        """For one alpha, since it serves only where a run cannot be taken."""
        datafit, layout, (point,) = sub.problem.datafit, sub.layout, sub.points
        coef, terms, intercept_gradient = sub.coef[0], sub.terms.at(0), sub.intercept_gradient[0]
        curvature, dtype = progress.curvature(point), progress.dtype(costs.gradient)
        operator = datafit.rows.hessian_operator(curvature, dtype)
        most_products = costs.most_passes(costs.sweep, _MOST_PRODUCTS)
        n_outputs, n_features, size = datafit.n_outputs, len(datafit.counts), len(coef)
        rows = np.append(layout.features, np.full(n_outputs, n_features))
        outputs = np.append(layout.outputs, np.arange(n_outputs))
        damping = np.pad(sub.damping, (0, n_outputs), constant_values=least_curvature(datafit))
        units = np.append(sub.units, np.ones(n_outputs))

        def times(change: Array) -> Array:
            vector, product = operator.zeros(n_features + 1), operator.zeros(n_features + 1)
            vector[rows, outputs] = change
            operator.times(vector, product)
            return product[rows, outputs] + damping * change

        metric = operator.mean_curvature[outputs] * units**2 + damping
        if len(layout.blocks) < size:
            # A block's prox has a closed form only if the metric is the same all over it.
            starts = sub.layout.starts
            metric[:size] = np.maximum.reduceat(metric[:size], starts[:-1]).repeat(np.diff(starts))
        # The subproblem is stated for the stored columns, and the products for the centred ones.
        shift = 0.0 if datafit.shift is None else datafit.shift[layout.features]
        centred = sub.gradient[0] - shift * intercept_gradient[layout.outputs]
        gradient = np.append(centred, intercept_gradient)
        free = np.arange(len(units)) < size + n_outputs * datafit.fit_intercept

        # Products are linear, so that of the extrapolated point needs no pass of its own.
        change = product = ahead = ahead_product = np.zeros(len(units))
        value, lipschitz, weight, n_products, reached = 0.0, 1.0, 1.0, 0, False
        while not reached and n_products < most_products:
            stiffness = lipschitz * metric
            trial = free * (ahead - (gradient + ahead_product) / stiffness)
            trial[:size] = _prox(terms, coef + trial[:size], stiffness[:size]) - coef
            trial_product = times(trial)
            n_products += 1
            move, move_product = trial - ahead, trial_product - ahead_product
            seen = (move @ move_product) / ((metric * move) @ move + 1e-300)
            if seen > lipschitz:
                lipschitz = max(2.0 * lipschitz, seen)
                continue
            trial_value = (gradient + 0.5 * trial_product) @ trial
            trial_value += penalty_change(terms, coef, coef + trial[:size])
            if trial_value > value and weight > 1.0:
                ahead, ahead_product, weight = change, product, 1.0
                continue
            # This is a subgradient of the model at the trial.
            subgradient = free * (move_product - stiffness * move)
            reached = np.abs(subgradient / units).max() <= sub.targets[0]
            next_weight = 0.5 + math.sqrt(0.25 + weight * weight)
            momentum = (weight - 1.0) / next_weight
            ahead = trial + momentum * (trial - change)
            ahead_product = trial_product + momentum * (trial_product - product)
            change, product, value, weight = trial, trial_product, trial_value, next_weight
            lipschitz *= _EASING
        intercept = change[size:] - np.bincount(layout.outputs, shift * change[:size], n_outputs)
        return Step(sub.coef + change[:size], intercept[None], n_products, bool(reached))


def _prox(terms: Terms, values: Array, stiffness: Array) -> Array:
    """The minimizer of the penalty plus ``stiffness / 2`` times the squared distance to values."""
    starts, l1, ridge, norm, lower, upper = terms
    may_move = np.where(values > 0.0, upper, lower) != 0.0
    sizes = np.maximum(may_move * np.abs(values) - l1 / stiffness, 0.0)
    if norm.any():
        threshold = norm / stiffness[starts[:-1]]
        lengths = np.sqrt(np.add.reduceat(sizes * sizes, starts[:-1]))
        kept = np.maximum(1.0 - threshold / np.maximum(lengths, 1e-150), 0.0)
        sizes *= kept.repeat(np.diff(starts))
    return (np.sign(values) * sizes / (1.0 + ridge / stiffness)).clip(lower, upper)
