"""Kernels of a penalty with a norm term. A block is a group's rows, for all outputs."""

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._penalty.terms import (
    PenaltyTerms,
    coordinate_violation,
    entry_priority,
    fold,
    fold_slope,
    pull,
)
from skblockcd._typing import Array


@kernel
def inspect(
    terms: PenaltyTerms, alpha: float, coef: Array, gradient: Array, rms: Array, priority: Array
) -> tuple[float, float, int]:
    """See `Penalty.inspect`."""
    gamma, linear_until, l1_knee = terms.gamma, terms.linear_until, alpha * terms.l1_knee
    value = worst = 0.0
    n_nonzero = 0
    for g in range(len(terms.l1)):
        members = terms.features[terms.starts[g] : terms.starts[g + 1]]
        l1, norm, l2 = alpha * terms.l1[g], alpha * terms.norm[g], alpha * terms.l2[g]
        square = excess = unitless = 0.0
        for j in members:
            row_excess = 0.0
            for k in range(coef.shape[1]):
                square += coef[j, k] * coef[j, k]
                over = max(pull(-gradient[j, k], terms.positive) - l1, 0.0)
                row_excess += over * over
            excess += row_excess
            unitless += row_excess / (rms[j] * rms[j])
        if square == 0.0:
            # The nearest subgradient leaves the excess over l1, shortened by the norm's weight.
            unit = np.sqrt(unitless / excess) if excess > 0.0 else 0.0
            worst = max(worst, (np.sqrt(excess) - norm) * unit)
            priority[g] = entry_priority(np.sqrt(excess), norm) * unit
            continue
        length, norm_knee = np.sqrt(square), alpha * terms.norm_knee[g]
        value += norm * fold(length, norm_knee, gamma, linear_until) + 0.5 * l2 * square
        shrinkage = l2 + norm * fold_slope(length, norm_knee, gamma, linear_until) / length
        unitless = 0.0
        for j in members:
            for k in range(coef.shape[1]):
                w = coef[j, k]
                value += l1 * fold(abs(w), l1_knee, gamma, linear_until)
                slope = l1 * fold_slope(abs(w), l1_knee, gamma, linear_until)
                total = gradient[j, k] + shrinkage * w
                violation = coordinate_violation(w, total, slope, terms.positive) / rms[j]
                unitless += violation * violation
        worst = max(worst, np.sqrt(unitless))
        priority[g] = np.inf
        n_nonzero += 1
    return value, worst, n_nonzero


@kernel
def _excess(
    members: Array, gradient: Array, other: Array, mix: float, l1: float, positive: bool
) -> tuple[float, float]:
    """The 2-norm and the 1-norm of what soft-thresholding leaves of a group's gradient."""
    square = total = 0.0
    for j in members:
        for k in range(gradient.shape[1]):
            force = pull((mix - 1.0) * gradient[j, k] - mix * other[j, k], positive)
            over = max(force - l1, 0.0)
            square += over * over
            total += over
    return np.sqrt(square), total


@kernel
def dual_terms(
    terms: PenaltyTerms, alpha: float, gradient: Array, other: Array, mix: float
) -> tuple[float, float]:
    """See `Penalty.dual_terms`."""
    dual_norm = conjugate = 0.0
    for g in range(len(terms.l1)):
        members = terms.features[terms.starts[g] : terms.starts[g + 1]]
        l1, norm = terms.l1[g], terms.norm[g]
        if terms.l2[g] > 0.0:
            length, _ = _excess(members, gradient, other, mix, alpha * l1, terms.positive)
            over = max(length - alpha * norm, 0.0)
            conjugate += over * over / (2.0 * alpha * terms.l2[g])
        # excess(a * l1) - a * norm is convex and falls in a, so Newton's method rises to its root.
        for _ in range(100 if norm > 0.0 else 0):
            length, total = _excess(members, gradient, other, mix, dual_norm * l1, terms.positive)
            if length <= dual_norm * norm:
                break
            step = (length - dual_norm * norm) / (norm + l1 * total / length)
            dual_norm += step
            if step <= 1e-15 * dual_norm:
                break
    return dual_norm, conjugate
