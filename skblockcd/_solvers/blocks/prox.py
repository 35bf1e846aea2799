"""The penalty on one block: its proximal step and its change.

MCP and SCAD are replaced by their tangent at the block's current value. It lies above them and
touches them there, so a step that descends on it descends on them, with the same fixed points.
"""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined, nested
from skblockcd._penalty.prox import block_prox
from skblockcd._penalty.terms import fold_slope, shrink
from skblockcd._typing import Array


class BlockPenalty(NamedTuple):
    """`PenaltyTerms` times alpha, with ``l1``, ``l2`` and the bounds for each feature.

    Block b holds the groups ``first_groups[b]:first_groups[b + 1]``; the intercept's has none.
    """

    starts: Array
    first_groups: Array
    group_starts: Array
    l1: Array
    l2: Array
    norm: Array
    norm_knee: Array
    l1_knee: float
    gamma: float
    linear_until: float
    lower: Array
    upper: Array
    elementwise: bool
    scratch: Array


@inlined
def _slope(penalty: BlockPenalty, size: float, knee: float) -> float:
    return fold_slope(size, knee, penalty.gamma, penalty.linear_until)


@inlined
def span(starts: Array, index: int) -> range:
    """The members of a run, unsigned so that indexing with them vectorizes."""
    return range(np.uintp(starts[index]), np.uintp(starts[index + 1]))


@inlined
def _is_intercept(penalty: BlockPenalty, block: int) -> bool:
    return block + 1 == len(penalty.first_groups)


@nested
def proximal_step(
    penalty: BlockPenalty,
    block: int,
    coef: Array,
    gradient: Array,
    metric: Array,
    scale: float,
    step: Array,
) -> bool:
    """Write to ``step`` the block's d that minimizes this, and tell if it is nonzero::

    gradient . d + scale / 2 * sum(metric * d^2) + penalty(coef + d)
    """
    moved = False
    if penalty.elementwise or _is_intercept(penalty, block):
        for k in range(len(coef)):
            for j in span(penalty.starts, block):
                old, curvature = coef[k, j], scale * metric[k, j]
                l1 = penalty.l1[j] * _slope(penalty, abs(old), penalty.l1_knee)
                linear, quadratic = curvature * old - gradient[k, j], curvature + penalty.l2[j]
                step[k, j] = shrink(linear, quadratic, l1, penalty.lower[j], penalty.upper[j]) - old
                moved |= step[k, j] != 0.0
        return moved

    linears, quadratics, l1s = penalty.scratch[0], penalty.scratch[1], penalty.scratch[2]
    lower, upper = penalty.scratch[3], penalty.scratch[4]
    for group in range(penalty.first_groups[block], penalty.first_groups[block + 1]):
        size, square = 0, 0.0
        for j in span(penalty.group_starts, group):
            for k in range(len(coef)):
                old, curvature = coef[k, j], scale * metric[k, j]
                linears[size] = curvature * old - gradient[k, j]
                quadratics[size] = curvature + penalty.l2[j]
                l1s[size] = penalty.l1[j] * _slope(penalty, abs(old), penalty.l1_knee)
                lower[size], upper[size] = penalty.lower[j], penalty.upper[j]
                size, square = size + 1, square + old * old
        norm = penalty.norm[group] * _slope(penalty, np.sqrt(square), penalty.norm_knee[group])
        block_prox(linears, quadratics, l1s, norm, lower, upper, size)
        size = 0
        for j in span(penalty.group_starts, group):
            for k in range(len(coef)):
                step[k, j] = linears[size] - coef[k, j]
                moved |= step[k, j] != 0.0
                size += 1
    return moved


@inlined
def advance(starts: Array, block: int, coef: Array, length: float, step: Array) -> None:
    """Add ``length * step`` to one block of ``coef``."""
    for k in range(len(coef)):
        for j in span(starts, block):
            coef[k, j] += length * step[k, j]


@inlined
def block_dot(starts: Array, block: int, left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        for j in span(starts, block):
            total += left[k, j] * right[k, j]
    return total


@nested
def penalty_change(
    penalty: BlockPenalty, block: int, coef: Array, length: float, step: Array
) -> float:
    """penalty(coef + length * step) - penalty(coef), with its digits however small the step."""
    total = 0.0
    if _is_intercept(penalty, block):
        return total
    for group in range(penalty.first_groups[block], penalty.first_groups[block + 1]):
        square = growth = 0.0
        for j in span(penalty.group_starts, group):
            for k in range(len(coef)):
                old, change = coef[k, j], length * step[k, j]
                grown = change * (2.0 * old + change)
                if change != 0.0:
                    l1 = penalty.l1[j] * _slope(penalty, abs(old), penalty.l1_knee)
                    total += grown * (l1 / (abs(old + change) + abs(old)) + 0.5 * penalty.l2[j])
                square, growth = square + old * old, growth + grown
        if growth != 0.0:
            norm = penalty.norm[group] * _slope(penalty, np.sqrt(square), penalty.norm_knee[group])
            total += norm * growth / (np.sqrt(max(square + growth, 0.0)) + np.sqrt(square))
    return total
