"""The model that the user gets, rounded to its float type, and the certificate of that model."""

import warnings
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skblockcd._data.setup import Setup
from skblockcd._penalty.terms import REACHED
from skblockcd._problem import Iterate
from skblockcd._solvers import Solution
from skblockcd._solvers.stopping import gap_unit
from skblockcd._typing import Array

# float32 will do if its rounding of the scores costs this share of the objective: a tenth of the
# default tolerance. An exact fit counts as leaving the second share of the null objective.
_HARMLESS, _LEAST_UNEXPLAINED = 1e-4, 1e-6
# A tighter tol is no reason to leave float32, or to warn of the last bits of float64.
_TIGHTEST_TOL = 1e-9


class Returned(NamedTuple):
    """The nonzero features, their coefficients and the intercept; and the solution they are."""

    features: Array
    coef: Array
    intercept: Array
    solution: Solution


def returned_model(
    setup: Setup, solution: Solution, tol: float, bounds: tuple[Array, Array] | None
) -> Returned:
    """In the float type of X, unless that would spoil the model."""
    problem, iterate = setup.problem, solution.iterate
    features, coef, intercept = setup.answer(iterate)
    if setup.dataset.schema.factors:
        # Short of the optimum, shifting a factor may have lowered the penalty.
        objective = iterate.point.loss + _penalty_value(setup, iterate.alpha, features, coef)
        if objective < iterate.objective - problem.rounding(objective):
            iterate = iterate._replace(objective=objective)
            solution = _ending_at(solution, iterate)
    if bounds is not None:
        lower, upper = bounds[0][features, None], bounds[1][features, None]
        # The change of units rounds, and a coefficient at its bound must equal it.
        exact = np.where(
            coef <= REACHED * lower, lower, np.where(coef >= REACHED * upper, upper, coef)
        )
        intercept -= problem.datafit.scaling.offset[features] @ (exact - coef)
        coef = exact

    # What the objective would rise by, if every term of a score were off by its own size.
    terms = coef * setup.column_sizes(features)[:, None]
    price = 0.5 * problem.datafit.curvature_scale * (np.vdot(terms, terms) + intercept @ intercept)
    allowed = max(tol, _TIGHTEST_TOL) * gap_unit(problem, iterate.objective)
    allowed = max(allowed, iterate.dual_gap, _TIGHTEST_TOL**2 * problem.null_objective)
    if setup.dataset.schema.dtype == np.float32:
        if abs(np.append(coef, intercept)).max() > 3e38:
            raise ValueError("The coefficients overflow float32. Rescale X or y, or use float64 X.")
        unexplained = max(iterate.objective, _LEAST_UNEXPLAINED * problem.null_objective)
        if price * 2.0**-48 <= _HARMLESS * unexplained or not len(features) + unexplained:
            narrow = coef.astype(np.float32), intercept.astype(np.float32)
            if bounds is not None:
                is_beyond = (narrow[0] < lower) | (narrow[0] > upper)
                np.nextafter(narrow[0], np.float32(0.0), out=narrow[0], where=is_beyond)
            moved = _moved(setup, iterate, features, (coef, intercept), narrow, tol)
            if not moved.dual_gap > allowed + 2.0**-48 * min(price, 100 * problem.null_objective):
                return Returned(features, *narrow, _ending_at(solution, moved))

    lost = price * 2.0**-106
    if len(features) and lost > problem.rounding(iterate.objective):
        solution = _ending_at(solution, iterate._replace(dual_bound=iterate.dual_bound - lost))
        if solution.converged and lost > max(allowed, 1e-20 * problem.null_objective):
            solution = solution._replace(converged=False)
            warnings.warn(
                "float64 cannot hold this model to tol: X or y has a mean that dwarfs its spread. "
                "Subtract that mean before fitting.",
                ConvergenceWarning,
                stacklevel=2,
            )
    return Returned(features, coef, intercept, solution)


def _penalty_value(setup: Setup, alpha: float, features: Array, coef: Array) -> float:
    """Of these features' coefficients, in the units of X."""
    datafit = setup.problem.datafit
    scaled = np.zeros((len(datafit.counts), datafit.n_outputs))
    scaled[features] = coef / datafit.scaling.multiplier[features, None]
    return setup.problem.at_alpha(alpha).penalty_value(scaled)


def _moved(
    setup: Setup,
    iterate: Iterate,
    features: Array,
    old: tuple[Array, Array],
    new: tuple[Array, Array],
    tol: float,
) -> Iterate:
    """The iterate with the objective of the ``new`` coefficients, and the old dual bound."""
    datafit, point = setup.problem.datafit, iterate.point
    offset, multiplier, rms = datafit.scaling
    intercept_step = new[1] - old[1] + offset[features] @ (new[0] - old[0])
    step = (new[0] - old[0]) / multiplier[features, None]
    coef = point.coef.copy()
    coef[features] += step
    reach = rms[features] @ np.abs(step) + np.abs(intercept_step)
    # The gradient spares a path one pass over X at each alpha.
    if datafit.curvature_scale * (reach @ reach) <= min(1e-10, tol) * iterate.objective:
        loss = point.loss + np.vdot(point.gradient[features], step)
        loss += point.intercept_gradient @ intercept_step
    else:
        loss = datafit.at(coef, point.intercept + intercept_step).loss
    penalty_value = _penalty_value(setup, iterate.alpha, features, new[0])
    return iterate._replace(objective=float(loss) + penalty_value)


def _ending_at(solution: Solution, iterate: Iterate) -> Solution:
    *earlier, last = solution.records
    if last[0] == solution.iterate.objective:
        last = iterate.objective, iterate.dual_gap, *last[2:]
    return solution._replace(iterate=iterate, records=[*earlier, last])
