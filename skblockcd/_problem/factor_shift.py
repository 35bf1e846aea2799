"""Chooses among equal optima where a constant can move between a factor and the intercept.

The choice rests on the levels' coefficients and shares of the rows, and never on their order.
"""

import numpy as np

from skblockcd._problem.problem import Problem
from skblockcd._typing import Array

# Shares of the rows, or coefficients beside their largest, that are this close count as equal.
_EQUAL = 1e-9


def shift_factors(
    problem: Problem, alpha: float, factors: list[Array], coef: Array, intercept: Array
) -> None:
    """Shift the levels of each factor, in place and in the units of X. No score changes.

    An unpenalized factor gets a weighted mean of zero. One under the lasso gets a median of zero,
    which is where its penalty is least. Any other penalty has one optimum.
    """
    penalty, terms = problem.penalty, problem.penalty.terms
    means, multiplier, rms = problem.datafit.scaling
    for levels in factors:
        # A level without weight in these rows stays at zero.
        levels = levels[rms[levels] > 0.0]
        shares, values = means[levels], coef[levels]
        # Without an intercept the columns are not centred, and their means are not kept.
        if not (values.any() and abs(shares.sum() - 1.0) <= _EQUAL):
            continue
        # A factor cannot move if a refit holds some of its levels at zero.
        if not np.isin(levels, terms.features).all():
            continue
        # The levels share their bounds, their scale and their terms of the penalty.
        first = levels[0]
        group = np.searchsorted(terms.starts, np.argmax(terms.features == first), "right") - 1
        least = values.max(axis=0) - terms.upper[first] * multiplier[first]
        most = values.min(axis=0) - terms.lower[first] * multiplier[first]
        # A concave penalty is least at a median only if there are two levels.
        is_lasso = penalty.elementwise and not terms.l2[group]
        if not alpha or group in penalty.free_groups:
            shift = np.clip(shares @ values / shares.sum(), least, most)
        elif is_lasso and (penalty.convex or len(levels) == 2):
            shift = _heavier_median(values, shares, least, most)
        else:
            continue
        shifted = values - shift
        shifted[np.abs(shifted) <= _EQUAL * np.abs(shift)] = 0.0
        coef[levels] = shifted
        intercept += shift


def _heavier_median(values: Array, shares: Array, least: Array, most: Array) -> Array:
    """For each output, the end of the range of medians that holds more rows; else the lower."""
    ordered = np.sort(values, axis=0)
    lower = np.clip(ordered[(len(values) - 1) // 2], least, most)
    upper = np.clip(ordered[len(values) // 2], least, most)
    at_lower = shares @ (np.abs(values - lower) <= _EQUAL * np.abs(lower))
    at_upper = shares @ (np.abs(values - upper) <= _EQUAL * np.abs(upper))
    return np.where(at_upper > at_lower + _EQUAL, upper, lower)
