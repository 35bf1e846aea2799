"""The penalty as arrays, and the scalar pieces that its kernels are made of."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.elementary import clip
from skblockcd._compiled.jit import inlined
from skblockcd._typing import Array

# A zero block whose gradient is within this share of its threshold is likely to enter soon.
_NEAR_THRESHOLD = 0.1
# For larger blocks than this, that share falls as their norms vary less: with the root of the size.
_SMALL_BLOCK = 9.0
# A coefficient at this share of its bound has reached it, since a step there may round short.
REACHED = 1.0 - 1e-12


class PenaltyTerms(NamedTuple):
    """Group g holds the rows ``features[starts[g]:starts[g + 1]]`` of W, and costs::

        alpha * (l1[g] * sum(fold(|w|)) + norm[g] * fold(||W_g||) + l2[g] / 2 * ||W_g||^2)

    ``fold`` is the identity if ``gamma`` is zero. Otherwise, in units of alpha times the knee,
    its slope is 1 up to ``linear_until`` (0 for MCP, 1 for SCAD) and falls to 0 at ``gamma``.
    A feature in no group stays at zero. Row j of W lies within ``lower[j] <= 0 <= upper[j]``,
    which under a norm are zero or infinite.
    """

    starts: Array
    features: Array
    l1: Array
    norm: Array
    l2: Array
    lower: Array
    upper: Array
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
def pull(descent: float, lower: float, upper: float) -> float:
    """How hard a negative gradient pulls a zero coefficient in a direction it may take."""
    return abs(descent) if (upper if descent > 0.0 else lower) != 0.0 else 0.0


@inlined
def entry_priority(force: float, threshold: float, size: float) -> float:
    """Positive if a zero block is pulled hard enough to enter, or nearly so.

    Those that fall short rank below all that do not, however large their thresholds are.
    """
    margin = _NEAR_THRESHOLD * np.sqrt(_SMALL_BLOCK / max(size, _SMALL_BLOCK))
    return force - threshold if force > threshold else 1e-20 * (force - (1.0 - margin) * threshold)


@inlined
def shrink(linear: float, quadratic: float, l1: float, lower: float, upper: float) -> float:
    """The x within the bounds that minimizes quadratic / 2 * x^2 - linear * x + l1 * |x|."""
    excess = abs(linear) - l1
    return clip(np.copysign(excess, linear) / quadratic, lower, upper) if excess > 0.0 else 0.0


@inlined
def is_inside(coef: float, lower: float, upper: float) -> bool:
    """Whether the penalty is smooth around this coefficient."""
    return coef != 0.0 and REACHED * lower < coef < REACHED * upper


@inlined
def coordinate_violation(
    coef: float, gradient: float, l1: float, lower: float, upper: float
) -> float:
    """The distance from -gradient to the subdifferential of l1 * |coef| within the bounds."""
    if coef == 0.0:
        return max(pull(-gradient, lower, upper) - l1, 0.0)
    inward = l1 + (gradient if coef > 0.0 else -gradient)
    return abs(inward) if is_inside(coef, lower, upper) else max(inward, 0.0)
