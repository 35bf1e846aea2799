"""Standard errors of a maximum-likelihood fit, as R's ``lm``, ``glm`` and ``coxph`` give them.

With H the expected Hessian of the mean loss and W the sum of the weights, the covariance is
dispersion * H^-1 / W. The sandwich is H^-1 M H^-1, where M sums the rows' squared gradients.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skblockcd._data.dataset import Dataset
from skblockcd._estimators.reports.estimate import (
    ALIASED,
    Estimate,
    NoEstimate,
    OfContrasts,
    check_objective,
    lone_directions,
    meets,
    to_data,
    weighted_gram,
    without_redundant_levels,
)
from skblockcd._estimators.reports.newton import (
    MOST_COORDINATES,
    Coordinates,
    Inverse,
    descend,
    free_mask,
    newton_step,
)
from skblockcd._estimators.reports.weights import count_weights
from skblockcd._losses import Curvature
from skblockcd._penalty.terms import REACHED
from skblockcd._problem import LocalDataFit, Point, Problem
from skblockcd._typing import Array

_SEPARATED = "separated, with no finite estimate"
# Counts that vary this much more than Poisson's have intervals that are a fifth too short.
_OVERDISPERSED = 1.5
# A loss under this share of the null model's is the rounding of y.
_EXACT = 1e-26
_MOST_STEPS = 30
# A step that moves no coefficient's scores by this much is the last one needed.
_SETTLED = 1e-7
# Steps that gain less than this share of the null loss and do not shrink lead to infinity.
_FLAT = 1e-7
_NOT_SHRINKING = 0.7
# On that way each step multiplies a variance by e. Elsewhere it leaves it as it is.
_DIVERGING = 1.5


def likelihood_estimate(
    model: Any, twin: Any, dataset: Dataset, robust: bool, frequency_weights: bool | None
) -> Estimate:
    """``twin`` is an unfitted single-fit estimator with the model's parameters."""
    setup = twin._set_up(dataset, 0.0)
    problem, datafit = setup.problem, setup.problem.datafit
    if (likelihood := datafit.loss.likelihood) is None:
        raise NoEstimate(f"the loss of {type(model).__name__} is no likelihood")
    intercept = np.atleast_1d(getattr(model, "intercept_", 0.0)).astype(np.float64)
    point = setup.pack(np.atleast_2d(model.coef_).T.astype(np.float64), intercept)
    check_objective(model, dataset, point.loss + datafit.least_loss, problem.null_objective)

    coordinates = _identified_coordinates(model, problem, point)
    point, is_separated = _maximize(problem, point, coordinates)
    at_point = point.coef, point.intercept
    if datafit.separable:
        hessian = sum_over_rows(datafit, functools.partial(_information, *at_point, coordinates))
    else:
        hessian = datafit.hessian(datafit.curvature(point), *coordinates, 0, np.float64)
    inverse = of_design = Inverse.of(hessian)
    if inverse.null.size and datafit.separable and not datafit.loss.quadratic:
        of_design = Inverse.of(_gram(datafit, coordinates))

    counts, notes = count_weights(dataset, dataset.sample_weight), []
    has_dispersion = likelihood.dispersion != "known"
    are_repeats = counts.are_repeats(frequency_weights) if robust or has_dispersion else False
    total, freedom = _total_weight(twin, dataset, counts.total), np.full(len(intercept), np.inf)
    if has_dispersion:
        ranks = np.bincount(coordinates.outputs[of_design.basis], minlength=len(intercept))
        freedom = counts.n_observations(are_repeats) - ranks
        if freedom.min() <= 0.0:
            raise NoEstimate("there are no more rows than coefficients")
        if point.loss <= _EXACT * problem.null_objective:
            raise NoEstimate("the fit is exact, so there is no noise to measure by")

    if robust:
        weight = 1.0 / total if are_repeats and dataset.sample_weight is not None else None
        meat = sum_over_rows(datafit, functools.partial(_meat, *at_point, coordinates, weight))
        variances = functools.partial(_sandwich, inverse, meat)
        notes.append("The standard errors are the HC0 sandwich's, which is too small on few rows.")
    else:
        dispersions = np.ones(len(intercept))
        if has_dispersion:
            pearson = sum_over_rows(datafit, functools.partial(mean_pearson, *at_point))
            dispersions = total * pearson / freedom
            if len(dispersions) == 1:
                notes.append(f"The dispersion is {dispersions[0]:.4g}, by Pearson's estimate.")
        scales = np.sqrt(dispersions / total)[coordinates.outputs, None]
        variances = functools.partial(_scaled, inverse, scales)
        notes += _doubts(twin, datafit, at_point, total / max(counts.n_rows - len(hessian), 1.0))

    is_flat = meets(inverse.null, datafit, coordinates)
    flaws = {
        ALIASED: meets(of_design.null, datafit, coordinates),
        _SEPARATED: lambda contrasts: is_flat(contrasts) | is_separated(contrasts),
    }
    coef, intercept = setup.unpack(point)
    return Estimate(
        np.vstack([intercept, coef]),
        coordinates,
        to_data(datafit, datafit.fit_intercept, setup.recombination),
        variances,
        flaws,
        freedom,
        notes,
        lone_directions(model, dataset, problem.penalty.terms.features) if robust else None,
    )


def sum_over_rows(datafit: Any, function: Callable[[LocalDataFit], Array]) -> Array:
    return function(datafit) if datafit.in_memory else datafit.over_chunks(function).total()


def mean_pearson(coef: Array, intercept: Array, rows: LocalDataFit) -> Array:
    """For each output, the weighted sum of these rows' squared Pearson residuals."""
    point = rows.at(coef, intercept)
    return rows.design.mean(rows.loss.pearson(rows.targets, point.scores, point.derivative))


def _identified_coordinates(model: Any, problem: Problem, point: Point) -> Coordinates:
    """Those that were fitted and are inside their bounds, less the redundant ones."""
    datafit, terms = problem.datafit, problem.penalty.terms
    is_free = np.zeros(point.coef.shape, np.bool_)
    is_free[terms.features] = True
    is_free &= (REACHED * terms.lower[:, None] < point.coef) & (
        point.coef < REACHED * terms.upper[:, None]
    )
    if model._support is not None:
        is_free &= model._support
    mask = without_redundant_levels(model, datafit, free_mask(datafit.fit_intercept, is_free))
    if datafit.loss.shift_invariant:
        mask[mask.all(axis=1), 0] = False
    if not mask.any():
        raise NoEstimate("no coefficient was fitted")
    if mask.sum() > MOST_COORDINATES:
        raise NoEstimate(f"they are computed for at most {MOST_COORDINATES} coefficients")
    return Coordinates.where(mask)


def _maximize(
    problem: Problem, point: Point, coordinates: Coordinates
) -> tuple[Point, OfContrasts]:
    """The optimum to all digits that are shown, and which contrasts have no finite one."""
    datafit = problem.datafit
    sizes = np.append(datafit.scaling.rms, 1.0)[coordinates.features]
    before = None
    for _ in range(_MOST_STEPS):
        step = newton_step(datafit, point, coordinates)
        is_moving = np.abs(step.direction) * sizes > _SETTLED
        if datafit.loss.quadratic or not is_moving.any():
            point = descend(problem, point, coordinates, step) or point
            return point, lambda contrasts: np.zeros(contrasts.shape[1], np.bool_)
        earlier, before = before or step, step
        keeps_going = np.abs(step.direction) > _NOT_SHRINKING * np.abs(earlier.direction)
        is_flat = step.decrement < _FLAT * problem.null_objective
        if earlier is not step and is_flat and keeps_going[is_moving].all():
            break
        point = descend(problem, point, coordinates, step) or point
    last, first = step.inverse, earlier.inverse
    return point, lambda c: last.variances(c) > _DIVERGING * first.variances(c)


def _information(
    coef: Array, intercept: Array, coordinates: Coordinates, rows: LocalDataFit
) -> Array:
    point = rows.at(coef, intercept)
    curvature = rows.loss.expected_curvature(rows.targets, point.scores, point.derivative)
    return rows.hessian(curvature, *coordinates, 0, np.float64)


def _gram(datafit: Any, coordinates: Coordinates) -> Array:
    """X^T S X for each output."""
    features, places = np.unique(coordinates.features, return_inverse=True)
    gram = datafit.hessian(Curvature(None), features, 0 * features, 0, np.float64)
    return gram[np.ix_(places, places)] * np.equal.outer(coordinates.outputs, coordinates.outputs)


def _meat(
    coef: Array, intercept: Array, coordinates: Coordinates, weight: float | None, rows: Any
) -> Array:
    """A row's squared gradient counts by its weight, times ``weight`` or else its own again."""
    point, again = rows.at(coef, intercept), rows.design.weights if weight is None else weight
    if not rows.separable:
        residuals = rows.score_residuals(point, coordinates.features)
        return residuals.T @ (residuals * (rows.design.weights * again)[:, None])
    features, places = np.unique(coordinates.features, return_inverse=True)
    meat, derivative = np.zeros((len(places), len(places))), point.derivative
    for k in range(rows.n_outputs):
        # No contrast mixes outputs that are fitted apart.
        for other in range(k + 1) if rows.loss.shift_invariant else [k]:
            a, b = (np.flatnonzero(coordinates.outputs == output) for output in (k, other))
            if len(a) and len(b):
                products = again * derivative[k] * derivative[other]
                block = weighted_gram(rows.design, features, products)[np.ix_(places[a], places[b])]
                meat[np.ix_(a, b)], meat[np.ix_(b, a)] = block, block.T
    return meat


def _sandwich(inverse: Inverse, meat: Array, contrasts: Array) -> Array:
    moves = inverse.times(contrasts)
    return np.einsum("cr,cr->r", moves, meat @ moves)


def _scaled(inverse: Inverse, scales: Array, contrasts: Array) -> Array:
    return inverse.variances(scales * contrasts)


def _total_weight(twin: Any, dataset: Dataset, of_samples: float) -> float:
    """Class weights multiply in, but "balanced" ones keep the sum, as in scikit-learn."""
    if not isinstance(getattr(twin, "class_weight", None), Mapping):
        return of_samples
    return count_weights(dataset, twin._effective_weights(dataset)).total


def _doubts(twin: Any, datafit: Any, at_point: tuple[Array, Array], per_row: float) -> list[str]:
    """Reasons to prefer the sandwich. ``per_row`` is the weight of one degree of freedom."""
    if getattr(twin, "class_weight", None) is not None:
        return ["These take class weights for repeated rows, which they are not: use robust=True."]
    if datafit.loss.likelihood.of_counts:
        dispersion = per_row * sum_over_rows(datafit, functools.partial(mean_pearson, *at_point))[0]
        if dispersion > _OVERDISPERSED:
            return [
                f"y varies {dispersion:.3g} times as much as Poisson counts, so the standard "
                "errors are too small: use robust=True."
            ]
    return []
