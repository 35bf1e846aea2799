"""The penalty as arrays, and the scalar pieces that its kernels are made of."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined
from skblockcd._typing import Array

# A zero block whose gradient reaches this share of its threshold is likely to enter soon.
_NEAR_THRESHOLD = 0.9


class PenaltyTerms(NamedTuple):
    """Group g holds the rows ``features[starts[g]:starts[g + 1]]`` of W, and costs::

        alpha * (l1[g] * sum(fold(|w|)) + norm[g] * fold(||W_g||) + l2[g] / 2 * ||W_g||^2)

    ``fold`` is the identity if ``gamma`` is zero. Otherwise, in units of alpha times the knee,
    its slope is 1 up to ``linear_until`` (0 for MCP, 1 for SCAD) and falls to 0 at ``gamma``.
    A feature in no group stays at zero.
    """

    starts: Array
    features: Array
    l1: Array
    norm: Array
    l2: Array
    positive: bool
    gamma: float
    linear_until: float
    l1_knee: float
    norm_knee: Array


@inlined
def fold(size: float, knee: float, gamma: float, linear_until: float) -> float:
    if gamma == 0.0 or knee == 0.0:
        return size
    reached = min(size, gamma * knee)
    bent = max(reached - linear_until * knee, 0.0)
    return reached - bent * bent / (2.0 * knee * (gamma - linear_until))


@inlined
def fold_slope(size: float, knee: float, gamma: float, linear_until: float) -> float:
    if gamma == 0.0 or knee == 0.0:
        return 1.0
    return min(1.0, max(0.0, (gamma - size / knee) / (gamma - linear_until)))


@inlined
def pull(descent: float, positive: bool) -> float:
    """How hard a negative gradient pulls a zero coefficient in a direction it may take."""
    return descent if positive else abs(descent)


@inlined
def entry_priority(force: float, threshold: float) -> float:
    """Positive if a zero block is pulled hard enough to enter, or nearly so.

    Those that fall short rank below all that do not, however large their thresholds are.
    """
    return force - threshold if force > threshold else 1e-20 * (force - _NEAR_THRESHOLD * threshold)


@inlined
def soft_threshold(value: float, threshold: float, positive: bool) -> float:
    excess = pull(value, positive) - threshold
    return np.copysign(excess, value) if excess > 0.0 else 0.0


@inlined
def coordinate_violation(coef: float, gradient: float, l1: float, positive: bool) -> float:
    """The distance from -gradient to the subdifferential of l1 * |coef|."""
    if coef == 0.0:
        return max(pull(-gradient, positive) - l1, 0.0)
    return abs(gradient + np.copysign(l1, coef))
