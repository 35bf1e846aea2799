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


def weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    middle = np.searchsorted(weights[order].cumsum(), [0.5 - 1e-10, 0.5 + 1e-10])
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
    weights = np.square(residuals / cutoff)
    np.subtract(1.0, weights, out=weights)
    np.maximum(weights, 0.0, out=weights)
    return np.square(weights, out=weights)


@kernel
def _solve_scales(
    residuals: Array, weights: Array, breakdown: float, floor: float, scales: Array
) -> None:
    """Newton's method on the logarithm of each scale, inside a shrinking bracket."""
    for k in range(len(scales)):
        scale, low, high = max(scales[k], floor), 0.0, np.inf
        for _ in range(200):
            inverse = 1.0 / (HIGH_BREAKDOWN_TUNING * scale)
            mean = slope = 0.0
            for i in range(len(weights)):
                square = (residuals[k, i] * inverse) * (residuals[k, i] * inverse)
                square = 1.0 if square > 1.0 else square
                mean += weights[i] * square * (3.0 - square * (3.0 - square))
                slope += weights[i] * square * (1.0 - square) * (1.0 - square)
            # Where the mean stays at the target over a range of scales, the smallest counts.
            excess = mean - breakdown - 1e-12
            if excess > 0.0:
                low = scale
            elif scale == floor:
                break
            else:
                high = scale
            step = max(-2.0, min(2.0, excess / (6.0 * slope + 1e-300)))
            scale = max(scale * np.exp(step), floor)
            if abs(step) < 1e-7 or high < low * (1.0 + 1e-12):
                break
            if not low < scale < high:
                scale = np.sqrt(low * high)
        scales[k] = scale


def m_scales(
    residuals: Array, weights: Array, breakdown: float, floor: float, guess: Array | float
) -> Array:
    """For each row of residuals, the scale at which Tukey's loss averages ``breakdown`` of its top.

    That share, at most one half, is the breakdown point of the scale. No scale is below ``floor``.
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
    for _ in range(100):
        if abs(slope) <= 1e-14 * (loss.parameter + abs(location)):
            break
        step = -slope / max(curvature, 2.0 * abs(slope) / loss.parameter)
        new_value, new_slope = evaluate(location + step)
        if new_value > value * (1.0 + 1e-12):
            curvature = 4.0 * abs(slope / step)
            continue
        # The secant method, which speeds up by a bounded factor where the loss is concave.
        curvature = max((new_slope - slope) / step, 0.1 * abs(slope / step))
        location, value, slope = location + step, new_value, new_slope
    return location
