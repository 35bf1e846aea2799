"""Kernels of a penalty with a norm term. A block is a group's rows, for all outputs."""

import numpy as np

from skblockcd._compiled.jit import inlined, kernel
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
        start, stop = np.uintp(terms.starts[g]), np.uintp(terms.starts[g + 1])
        l1, norm, l2 = alpha * terms.l1[g], alpha * terms.norm[g], alpha * terms.l2[g]
        square = excess = 0.0
        for member in range(start, stop):
            j = np.uintp(terms.features[member])
            for k in range(coef.shape[1]):
                square += coef[j, k] * coef[j, k]
                over = pull(-gradient[j, k], terms.lower[j], terms.upper[j]) - l1
                excess += over * over if over > 0.0 else 0.0
        if square == 0.0 and excess <= norm * norm:
            unit = 1.0 / rms[np.uintp(terms.features[start])]
            size = float(stop - start) * coef.shape[1]
            priority[g] = entry_priority(np.sqrt(excess), norm, size) * unit
            continue
        length, norm_knee = np.sqrt(square), alpha * terms.norm_knee[g]
        value += norm * fold(length, norm_knee, gamma, linear_until) + 0.5 * l2 * square
        slope = norm * fold_slope(length, norm_knee, gamma, linear_until)
        shrinkage, unitless = l2 + slope / length if square > 0.0 else 0.0, 0.0
        for member in range(start, stop):
            j = terms.features[member]
            for k in range(coef.shape[1]):
                w = coef[j, k]
                value += l1 * fold(abs(w), l1_knee, gamma, linear_until)
                slope = l1 * fold_slope(abs(w), l1_knee, gamma, linear_until)
                total = gradient[j, k] + shrinkage * w
                violation = coordinate_violation(w, total, slope, terms.lower[j], terms.upper[j])
                unitless += (violation / rms[j]) * (violation / rms[j])
        # At zero the nearest subgradient leaves the excess over l1, shortened by the norm's weight.
        violation = np.sqrt(unitless) * (1.0 if square > 0.0 else 1.0 - norm / np.sqrt(excess))
        worst = max(worst, violation)
        priority[g] = np.inf if square > 0.0 else violation
        n_nonzero += square > 0.0
    return value, worst, n_nonzero


@inlined
def _excess(
    terms: PenaltyTerms, g: int, gradient: Array, other: Array, mix: float, l1: float
) -> tuple[float, float]:
    """The 2-norm and the 1-norm of what soft-thresholding leaves of a group's gradient."""
    square = total = 0.0
    for member in range(np.uintp(terms.starts[g]), np.uintp(terms.starts[g + 1])):
        j = np.uintp(terms.features[member])
        for k in range(gradient.shape[1]):
            descent = (mix - 1.0) * gradient[j, k] - mix * other[j, k]
            over = pull(descent, terms.lower[j], terms.upper[j]) - l1
            over = over if over > 0.0 else 0.0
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
        l1, norm = terms.l1[g], terms.norm[g]
        if terms.l2[g] > 0.0:
            length, _ = _excess(terms, g, gradient, other, mix, alpha * l1)
            over = max(length - alpha * norm, 0.0)
            conjugate += over * over / (2.0 * alpha * terms.l2[g])
        # excess(a * l1) - a * norm is convex and falls in a, so Newton's method rises to its root.
        for _ in range(100 if norm > 0.0 else 0):
            length, total = _excess(terms, g, gradient, other, mix, dual_norm * l1)
            if length <= dual_norm * norm:
                break
            step = (length - dual_norm * norm) / (norm + l1 * total / length)
            dual_norm += step
            if step <= 1e-15 * dual_norm:
                break
    return dual_norm, conjugate
