"""Coordinate ascent on one output's dual, for a clipped loss with a ridge; see `DualAscent`.

With ``inverse`` the reciprocal of the ridge on X as it is stored, the coefficients there are
``raw + imbalance * inverse * centre``, where ``raw = -inverse * X^T (weights * dual)`` and the
imbalance is the dual's weighted sum. So a step touches only its own row's entries.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from skblockcd._compiled.elementary import clip
from skblockcd._compiled.jit import inlined, kernel
from skblockcd._compiled.shuffle import shuffle
from skblockcd._design.compressed import Lines
from skblockcd._typing import Array

#: A clipped row is swept while it is within this share of the largest violation from moving.
NEAR = 0.2
#: Visiting a row takes as long as reading this many of its entries.
ROW_OVERHEAD = 30
# Past this many entries of a row, the processor fetches the rest by itself.
_MOST_FETCHED = 256


class Rows(NamedTuple):
    """X's rows, and their products under ``inverse``."""

    X: Lines
    weights: Array
    inverse: Array
    #: Its value, if all columns with entries share one; else zero.
    uniform: float
    #: Each centred row's product with itself, and each stored row's with the centre.
    squares: Array
    with_centre: Array
    centre_square: float
    #: The augmented Lagrangian's weight, which is zero without an intercept.
    stiffness: float
    curvature: float


class Output(NamedTuple):
    """The loss's derivative is ``curvature * (score - targets)``, clipped to the two bounds."""

    targets: Array
    lower: Array
    upper: Array
    dual: Array
    raw: Array
    #: The rows that are swept come first.
    order: Array


class Running(NamedTuple):
    """What one output carries from sweep to sweep."""

    imbalance: float
    #: The product of ``raw`` with the centre.
    centre_score: float
    intercept: float
    #: A clipped row that is further than this from moving is no longer swept.
    slack: float
    n_active: int
    seed: int


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to load an entry of a contiguous vector into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        address = builder.bitcast(builder.gep(data, [values[1]]), byte)
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, index), generate


@inlined
def _fetch(X: Lines, i: int) -> None:
    """Start to load row i. In a random order, waiting for short rows takes much of the time."""
    for t in range(X.starts[i], min(X.stops[i], X.starts[i] + _MOST_FETCHED), 8):
        _prefetch(X.values, t)
        _prefetch(X.indices, t)


@kernel
def measure_rows(
    X: Lines, inverse: Array, scaled_centre: Array, squares: Array, products: Array
) -> None:
    """Each row's product with itself under ``inverse``, and with ``scaled_centre``."""
    for i in range(len(squares)):
        square = product = 0.0
        start, stop = np.uintp(X.starts[i]), np.uintp(X.stops[i])
        for t in range(start, stop):
            j, value = X.indices[t], X.values[t]
            square += inverse[j] * value * value
            product += scaled_centre[j] * value
        squares[i], products[i] = square, product


@kernel
def sweep_rows(rows: Rows, output: Output, running: Running, goal: float, most_work: float) -> Any:
    """Sweep until the active rows' share of the duality gap, as they are met, is under ``goal``.

    Returns the fields of `Running`, and the work done.
    """
    X, inverse, curvature, stiffness = rows.X, rows.inverse, rows.curvature, rows.stiffness
    imbalance, centre_score, intercept, slack, n_active, seed = running
    raw, order, work, gap = output.raw, output.order, 0.0, np.inf
    while gap > goal and work < most_work:
        seed = shuffle(order, n_active, seed)
        n_kept, gap, largest = 0, 0.0, 0.0
        for place in range(n_active):
            i = order[place]
            _fetch(X, order[min(place + 2, n_active - 1)])
            start, stop = np.uintp(X.starts[i]), np.uintp(X.stops[i])
            score = 0.0
            for t in range(start, stop):
                j, value = X.indices[t], X.values[t]
                score += value * raw[j]
            score += imbalance * (rows.with_centre[i] - rows.centre_square - stiffness)
            score += intercept - centre_score
            old, weight = output.dual[i], rows.weights[i]
            lower, upper = output.lower[i], output.upper[i]
            unclipped = curvature * (score - output.targets[i])
            derivative = clip(unclipped, lower, upper)
            work += stop - start + ROW_OVERHEAD
            if derivative != old:
                gap += weight * (derivative - old) * (unclipped - 0.5 * (derivative + old))
                largest = max(largest, abs(derivative - old))
                shrinkage = 1.0 + curvature * weight * (rows.squares[i] + stiffness)
                output.dual[i] = clip(old + (unclipped - old) / shrinkage, lower, upper)
                change = weight * (output.dual[i] - old)
                imbalance += change
                centre_score -= change * rows.with_centre[i]
                if rows.uniform:
                    change *= rows.uniform
                    for t in range(start, stop):
                        j, value = X.indices[t], X.values[t]
                        raw[j] -= change * value
                else:
                    for t in range(start, stop):
                        j, value = X.indices[t], X.values[t]
                        raw[j] -= change * value * inverse[j]
                work += stop - start
            elif abs(unclipped - old) > slack:
                continue
            order[n_kept] = i
            n_kept += 1
        n_active, slack = n_kept, NEAR * largest
        intercept -= stiffness * imbalance
        gap = gap / curvature + stiffness * imbalance * imbalance
        work += ROW_OVERHEAD
    return (imbalance, centre_score, intercept, slack, n_active, seed), work
