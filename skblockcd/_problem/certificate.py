"""A lower bound on the optimal objective, for any convex loss and penalty.

For any U with a value for each sample and output, and G = X^T (weights * U), weak duality gives

    F* >= -sum_i weights_i loss*(U_i) - penalty*(-G)

provided U has zero mean if there is an intercept, and G is zero on unpenalized features. At the
optimum the loss's derivatives are such a U and close the gap. Elsewhere they need repairs:

1. With unpenalized features, a least-squares correction makes their G zero.
2. U is centred, then mixed with the null model's derivatives just enough to return to the
   domain of loss*. The columns are centred, so G is the same mix of two known gradients.
3. Without a ridge part, U is scaled down until penalty*(-G) is zero.
"""

import numpy as np

from skblockcd._design import INTERCEPT
from skblockcd._penalty import Penalty
from skblockcd._problem.datafit import DataFit, Point
from skblockcd._typing import Array

# The correction for unpenalized coefficients solves a dense system of their number.
MOST_FREE_COEFFICIENTS = 4000
_ROUNDING = 1e-15


def dual_bound(
    datafit: DataFit, penalty: Penalty, alpha: float, point: Point, penalty_value: float
) -> float:
    """A number that the objective is never below. Zero always is one."""
    leftover = 0.0
    if len(penalty.free_groups):
        corrected = _without_free_gradient(datafit, penalty, point)
        if corrected is None:
            return 0.0
        point, leftover = corrected
    mix = _mix_for_domain(datafit, point)
    if mix and len(penalty.free_groups):
        return 0.0
    other = datafit.null.gradient if mix else point.gradient
    dual_norm, penalty_conjugate = penalty.dual_terms(alpha, point.gradient, other, mix)
    scale = alpha / dual_norm if dual_norm > alpha else 1.0

    bound = 0.0
    if penalty.has_ridge_part:
        bound = max(bound, leftover - datafit.conjugate(point, mix, 1.0) - penalty_conjugate)
        # Scaling leaves a gap of about this much, so it only helps beside a faint ridge part.
        scaled_gap = (1.0 - scale) * penalty_value
        if scale == 1.0 or point.loss + penalty_value - bound <= scaled_gap:
            return bound
    return max(bound, scale * leftover - datafit.conjugate(point, mix, scale))


def _mix_for_domain(datafit: DataFit, point: Point) -> float:
    if datafit.room is None:
        return 0.0
    mix = 0.0
    for imbalance, to_fall, to_rise in zip(
        point.intercept_gradient.tolist(), *datafit.room, strict=True
    ):
        # Below this the conjugate's own slack absorbs the imbalance.
        if abs(imbalance) > 10 * _ROUNDING:
            available = max(to_fall if imbalance > 0.0 else to_rise, 0.0)
            mix = max(mix, abs(imbalance) / (abs(imbalance) + available))
    return mix


def _without_free_gradient(
    datafit: DataFit, penalty: Penalty, point: Point
) -> tuple[Point, float] | None:
    """Correct the derivatives so that no unpenalized coefficient could lower their bound.

    Also returns what the rounding left in those gradients adds to the bound.
    """
    layout = penalty.layout(penalty.blocks_of(penalty.free_groups))
    coef, rms = point.coef.ravel()[layout.flat], datafit.scaling.rms[layout.features]
    tolerance = 1e-11 * np.sqrt(datafit.null.loss) * rms
    metric = datafit.dual_metric(point)
    # Under W >= 0 a positive gradient is allowed. Those that turn negative join in turn.
    held = coef > 0.0 if penalty.terms.positive else np.ones(len(coef), np.bool_)
    for _ in range(6):
        held |= point.gradient.ravel()[layout.flat] < 0.0
        point = _project(datafit, point, metric, layout.features[held], layout.outputs[held])
        gradient = point.gradient.ravel()[layout.flat]
        balanced = np.abs(point.intercept_gradient).max() <= 10 * _ROUNDING
        if (np.where(held, np.abs(gradient), -gradient) <= tolerance).all() and (
            balanced or datafit.loss.quadratic
        ):
            return point, float(gradient @ coef)
    return None


def _project(
    datafit: DataFit, point: Point, metric: object, features: Array, outputs: Array
) -> Point:
    n_intercepts = datafit.n_outputs if datafit.fit_intercept else 0
    if not n_intercepts + len(features):
        return point
    hessian = datafit.hessian(
        metric,
        np.concatenate([np.full(n_intercepts, INTERCEPT), features]),
        np.concatenate([np.arange(n_intercepts), outputs]),
        0,
        np.float64,
    )
    gradient = np.concatenate(
        [point.intercept_gradient[:n_intercepts], datafit.stored_gradient(point, features, outputs)]
    )
    units = np.concatenate([np.ones(n_intercepts), datafit.scaling.rms[features]])
    hessian /= np.outer(units, units)
    step = -np.linalg.lstsq(hessian, gradient / units, rcond=1e-14)[0] / units
    coef_step, intercept_step = np.zeros_like(point.coef), np.zeros(datafit.n_outputs)
    coef_step[features, outputs] = step[n_intercepts:]
    intercept_step[:n_intercepts] = step[:n_intercepts]
    intercept_step = datafit.centred_step(intercept_step, step[n_intercepts:], features, outputs)
    return datafit.corrected(point, metric, coef_step, intercept_step)
