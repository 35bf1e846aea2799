"""Standard errors of an unpenalized MM-estimate, as R's ``lmrob`` reports them.

With u the residuals over the scale s, psi the loss's derivative and chi the M-scale's loss, row i
moves the estimate by

    H^-1 (x_i psi(u_i) - d (chi(u0_i) - 1/2)) s,

where H = sum psi'(u) x x^T, d = mean(psi'(u) u x) / mean(chi'(u0) u0), and u0 belongs to the start,
from which s was estimated. The variance is the sum of the squares of these moves. Without d it is
the plain sandwich, which holds only for a known scale or symmetric noise.
"""

from typing import Any

import numpy as np

from skblockcd._data.dataset import Dataset
from skblockcd._data.inputs import normalized_weights
from skblockcd._design import INTERCEPT
from skblockcd._estimators.reports.estimate import (
    ALIASED,
    Estimate,
    NoEstimate,
    check_objective,
    lone_directions,
    meets,
    to_data,
    weighted_gram,
    without_redundant_levels,
)
from skblockcd._estimators.reports.newton import MOST_COORDINATES, Coordinates, Inverse, free_mask
from skblockcd._estimators.reports.weights import count_weights
from skblockcd._robust.problem import problem_of
from skblockcd._robust.scale import HIGH_BREAKDOWN_TUNING, loss_and_slope
from skblockcd._typing import Array

# A residual that no loss gives any weight, for the rows that the start left out.
_FAR = 1e30


def biweight_estimate(
    model: Any, twin: Any, dataset: Dataset, robust: bool, frequency_weights: bool | None
) -> Estimate:
    """It is a sandwich whatever ``robust`` says."""
    if not dataset.in_memory:
        raise ValueError("A robust fit's standard errors need X and y in memory. Pass X.compute().")
    problem = problem_of(twin._set_up(dataset, 0.0))
    start, scale = problem.series.starts.at(0.0), model.scale_
    loss = type(start.loss)(start.loss.parameter / start.scale)
    coef = np.append(model.intercept_, model.coef_).astype(np.float64)
    u = (dataset.y - dataset.X @ coef[1:] - coef[0]) / scale
    shares = normalized_weights(dataset.sample_weight, len(u))
    if start.exact:
        raise NoEstimate("most rows are fitted exactly, so there is no noise to measure by")
    check_objective(model, dataset, scale**2 * loss_and_slope(u, shares, loss, 0.0)[0], 0.0)
    if problem.penalty.bounded:
        raise NoEstimate("they do not hold for coefficients that have bounds")
    if (left_out := problem.series.starts.left_out()) is not None:
        u[left_out > 0.0] = _FAR

    # The columns are centred on the trusted rows, so that no outlier in X costs digits.
    trust = loss.robust_weights(u)
    trusted = dataset._replace(sample_weight=shares * (trust > 0.0))
    design = trusted.design(trusted.sample_weight, center=model.fit_intercept, standardize=False)
    is_fitted = np.isin(np.arange(len(model.coef_)), problem.penalty.terms.features)
    mask = free_mask(model.fit_intercept, is_fitted[:, None])
    coordinates = Coordinates.where(without_redundant_levels(model, design, mask))
    features, trusted_share = coordinates.features, shares @ (trust > 0.0)
    if not 0 < len(features) <= MOST_COORDINATES:
        raise NoEstimate(f"they are computed for 1 to {MOST_COORDINATES} coefficients")

    def mean_outer(values: Array) -> Array:
        return trusted_share * weighted_gram(design, features, values)

    def mean_column(values: Array) -> Array:
        mean, sums = design.mean(values[None]), design.gradient(values[None])[:, 0]
        stored = sums if design.shift is None else sums + design.shift * mean
        return trusted_share * np.where(features == INTERCEPT, mean, stored[features])

    counts = count_weights(dataset, dataset.sample_weight)
    are_repeats = counts.are_repeats(frequency_weights)
    # A row's squared move counts by its share, times this.
    again = np.full(len(u), 1.0 / counts.total) if are_repeats else shares
    of_design = Inverse.of(mean_outer(trust))
    basis, freedom = of_design.basis, counts.n_observations(are_repeats) - len(of_design.basis)
    if freedom <= 0.0:
        raise NoEstimate("there are no more rows than coefficients")

    psi = trust * u
    slope = np.vectorize(loss.second_derivative, otypes=[float])(0.0, u, None, loss.parameter)
    hessian, meat = mean_outer(slope)[np.ix_(basis, basis)], mean_outer(again * psi**2)
    of_start = (dataset.y - dataset.X @ start.coef[:, 0] - start.intercept) / scale
    square = np.minimum(np.abs(of_start) / HIGH_BREAKDOWN_TUNING, 1.0) ** 2
    chi, chi_slope = 1.0 - (1.0 - square) ** 3, shares @ (6.0 * square * (1.0 - square) ** 2)

    def variances(contrasts: Array) -> Array:
        moves = np.zeros(contrasts.shape)
        moves[basis] = scale * np.linalg.solve(hessian, contrasts[basis])
        variance = np.einsum("cr,cr->r", moves, meat @ moves)
        if model.scale != "auto":
            return variance
        d = mean_column(slope * u) @ moves / chi_slope
        variance -= 2.0 * d * (mean_column(again * psi * (chi - 0.5)) @ moves)
        # lmrob takes chi's mean for 1/2. In small samples it is less, which can leave nothing.
        like_lmrob = variance + d**2 * (shares * again @ (chi**2 - 0.25))
        safe = variance + d**2 * (shares * again @ (chi - 0.5) ** 2)
        return np.where(like_lmrob > 0.0, like_lmrob, safe)

    return Estimate(
        coef[:, None],
        coordinates,
        to_data(design, model.fit_intercept),
        variances,
        {f"{ALIASED} on the trusted rows": meets(of_design.null, design, coordinates)},
        np.array([freedom]),
        [],
        lone_directions(model, trusted, problem.penalty.terms.features),
    )
