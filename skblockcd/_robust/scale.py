"""Robust measures of location and scale. All weights here sum to one."""

import functools
from collections.abc import Callable

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._losses import Loss
from skblockcd._typing import Array

# With this cutoff Tukey's loss has half its largest value as its mean at the standard normal.
HIGH_BREAKDOWN_TUNING = 1.54764
# The standard deviation of a normal distribution over its median absolute deviation.
MAD_TO_SIGMA = 1.4826
# Sums of weights are rounded, so shares of the total weight that are this close count as equal.
WEIGHT_SLACK = 1e-9
# The same allowance at the weighted median, so that an even split averages the two middle values.
MEDIAN_SLACK = 1e-10
# The relative rounding error of a computed residual or location: some dozens of float64 epsilons.
RELATIVE_ROUNDING = 1e-14
# The rounding error allowed in a mean loss, which sums over all rows.
_LOSS_SLACK = 1e-12

# A safeguard: bisection alone would close the bracket of a scale in far fewer steps.
_MOST_SCALE_STEPS = 200
# The longest step in log(scale). Where the mean loss is flat, Newton's step would be unbounded.
_MOST_LOG_STEP = 2.0
# Newton's method converges quadratically, so a step this short leaves an error near rounding.
_LOG_STEP_TOLERANCE = 1e-7
# Where the slope vanishes the steps stay long, so a bracket of this relative width also ends them.
_BRACKET_TOLERANCE = 1e-12

# A safeguard: the secant method for a location converges in far fewer steps.
_MOST_LOCATION_STEPS = 100
# A location takes at least this many steps to move by one cutoff, so as not to jump a minimum.
_STEPS_PER_CUTOFF = 2.0
# A step that raises the loss is tried again, this many times shorter.
_BACKTRACKING = 4.0
# The curvature keeps at least this share of its last value, as a secant's may be negative.
_LEAST_CURVATURE_RATIO = 0.1


def weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    middle = np.searchsorted(weights[order].cumsum(), [0.5 - MEDIAN_SLACK, 0.5 + MEDIAN_SLACK])
    return float(values[order[middle]].mean())


def has_majority(values: Array, weights: Array | None) -> bool:
    """Whether one value has over half of the weight, which need not sum to one here."""
    if weights is None:
        return bool(2 * np.count_nonzero(values == np.median(values)) > len(values))
    total = weights.sum()
    return bool(
        total and 2 * weights @ (values == weighted_median(values, weights / total)) > total
    )


def tukey_weights(residuals: Array, cutoff: Array | float) -> Array:
    """``max(1 - (residuals / cutoff)**2, 0)**2``."""
    weights = np.square(residuals / cutoff)
    np.subtract(1.0, weights, out=weights)
    np.maximum(weights, 0.0, out=weights)
    return np.square(weights, out=weights)


@kernel
def _solve_scales(
    residuals: Array, weights: Array, breakdown: float, floor: float, scales: Array
) -> None:
    """Solve for the M-scale s of each row of residuals, starting from ``scales``, in place.

    With u_i = min(|r_i| / (HIGH_BREAKDOWN_TUNING * s), 1), the equation is

        mean_loss(s) = sum_i w_i (1 - (1 - u_i^2)^3) = breakdown,
        -d mean_loss / d log(s) = 6 sum_i w_i u_i^2 (1 - u_i^2)^2 = 6 slope.

    Newton's method runs on log(s), and bisects when a step leaves the bracket (low, high).
    """
    for k in range(len(scales)):
        scale, low, high = max(scales[k], floor), 0.0, np.inf
        for _ in range(_MOST_SCALE_STEPS):
            inverse_cutoff = 1.0 / (HIGH_BREAKDOWN_TUNING * scale)
            mean_loss = slope = 0.0
            for i in range(len(weights)):
                square = (residuals[k, i] * inverse_cutoff) * (residuals[k, i] * inverse_cutoff)
                square = 1.0 if square > 1.0 else square
                mean_loss += weights[i] * square * (3.0 - square * (3.0 - square))
                slope += weights[i] * square * (1.0 - square) * (1.0 - square)
            # If a whole range of scales solves the equation, the slack selects the smallest.
            excess = mean_loss - breakdown - _LOSS_SLACK
            if excess > 0.0:
                low = scale
            elif scale == floor:
                break
            else:
                high = scale
            step = max(-_MOST_LOG_STEP, min(_MOST_LOG_STEP, excess / (6.0 * slope + 1e-300)))
            scale = max(scale * np.exp(step), floor)
            if abs(step) < _LOG_STEP_TOLERANCE or high < low * (1.0 + _BRACKET_TOLERANCE):
                break
            if not low < scale < high:
                scale = np.sqrt(low * high)
        scales[k] = scale


def m_scales(
    residuals: Array, weights: Array, breakdown: float, floor: float, guess: Array | float
) -> Array:
    """The M-scale of each row of residuals, or ``floor`` if that is larger.

    It is the scale at which Tukey's loss, normalized to a maximum of one, has the mean
    ``breakdown``. That mean, at most one half, is the scale's breakdown point.
    """
    scales = np.full(len(residuals), guess, np.float64)
    _solve_scales(np.ascontiguousarray(residuals), weights, breakdown, floor, scales)
    return scales


def m_scale(
    residuals: Array, weights: Array, breakdown: float, floor: float, guess: float
) -> float:
    return float(m_scales(residuals[None], weights, breakdown, floor, guess)[0])


def loss_and_slope(
    values: Array, weights: Array, loss: Loss, location: float
) -> tuple[float, float]:
    value, derivative = loss.evaluate(values[None], np.full((1, len(values)), location), weights)
    return value, float(derivative[0] @ weights)


def m_location(values: Array, weights: Array, loss: Loss) -> float:
    """The minimum of the loss that is reached by descent from zero."""
    return descend_location(functools.partial(loss_and_slope, values, weights, loss), loss)


def descend_location(evaluate: Callable[[float], tuple[float, float]], loss: Loss) -> float:
    """`m_location`, given `loss_and_slope` as a function of the location."""
    location, curvature = 0.0, loss.curvature_bound
    value, slope = evaluate(location)
    for _ in range(_MOST_LOCATION_STEPS):
        if abs(slope) <= RELATIVE_ROUNDING * (loss.parameter + abs(location)):
            break
        step = -slope / max(curvature, _STEPS_PER_CUTOFF * abs(slope) / loss.parameter)
        new_value, new_slope = evaluate(location + step)
        if new_value > value * (1.0 + _LOSS_SLACK):
            curvature = _BACKTRACKING * abs(slope / step)
            continue
        # The secant estimate of the curvature.
        curvature = max((new_slope - slope) / step, _LEAST_CURVATURE_RATIO * abs(slope / step))
        location, value, slope = location + step, new_value, new_slope
    return location
