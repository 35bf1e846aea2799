"""Kernels of a penalty without a norm term. Block ``g * n_outputs + k`` is one coefficient."""

import numpy as np

from skblockcd._compiled.jit import keep_loops_rolled, kernel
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
    n_outputs = coef.shape[1]
    knee = alpha * terms.l1_knee
    value = worst = 0.0
    n_nonzero = 0
    for g in range(len(terms.l1)):
        j = np.uintp(terms.features[g])
        l1, l2, unit = alpha * terms.l1[g], alpha * terms.l2[g], 1.0 / rms[j]
        lower, upper = terms.lower[j], terms.upper[j]
        for k in range(n_outputs):
            w = coef[j, k]
            if w == 0.0:
                force = pull(-gradient[j, k], lower, upper)
                if force > l1:
                    worst = max(worst, (force - l1) * unit)
                priority[g * n_outputs + k] = entry_priority(force, l1, 1.0) * unit
                continue
            value += l1 * fold(abs(w), knee, terms.gamma, terms.linear_until) + 0.5 * l2 * w * w
            slope = l1 * fold_slope(abs(w), knee, terms.gamma, terms.linear_until)
            violation = coordinate_violation(w, gradient[j, k] + l2 * w, slope, lower, upper)
            worst = max(worst, violation * unit)
            priority[g * n_outputs + k] = np.inf
            n_nonzero += 1
    return value, worst, n_nonzero


@kernel
def dual_terms(
    terms: PenaltyTerms, alpha: float, gradient: Array, other: Array, mix: float
) -> tuple[float, float]:
    """See `Penalty.dual_terms`."""
    keep_loops_rolled()
    dual_norm = conjugate = cutoff = 0.0
    for g in range(len(terms.l1)):
        j, l1 = np.uintp(terms.features[g]), terms.l1[g]
        for k in range(gradient.shape[1]):
            descent = (mix - 1.0) * gradient[j, k] - mix * other[j, k]
            # Nearly all are neither the largest so far, nor over their threshold.
            if not abs(descent) > cutoff * l1:
                continue
            force = pull(descent, terms.lower[j], terms.upper[j])
            if force > dual_norm * l1 and l1 > 0.0:
                dual_norm = force / l1
                cutoff = min(dual_norm, alpha)
            if force > alpha * l1 and terms.l2[g] > 0.0:
                over = force - alpha * l1
                conjugate += over * over / (2.0 * alpha * terms.l2[g])
    return dual_norm, conjugate
