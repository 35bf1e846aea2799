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

#: The places in an output's array of running numbers.
IMBALANCE, CENTRE_SCORE, MULTIPLIER, SLACK, WORK, N_ACTIVE, SEED, N_NUMBERS = range(8)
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
    numbers: Array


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
def measure_rows(X: Lines, inverse: Array, pull: Array, squares: Array, products: Array) -> None:
    """Each row's product with itself under ``inverse``, and with ``pull``."""
    for i in range(len(squares)):
        square = product = 0.0
        start, stop = np.uintp(X.starts[i]), np.uintp(X.stops[i])
        for t in range(start, stop):
            j, value = X.indices[t], X.values[t]
            square += inverse[j] * value * value
            product += pull[j] * value
        squares[i], products[i] = square, product


@kernel
def sweep_rows(rows: Rows, output: Output, goal: float, most_work: float) -> None:
    """Sweep until the active rows' share of the duality gap, as they are met, is under ``goal``."""
    X, inverse, curvature, stiffness = rows.X, rows.inverse, rows.curvature, rows.stiffness
    raw, order, numbers = output.raw, output.order, output.numbers
    imbalance, centre_score = numbers[IMBALANCE], numbers[CENTRE_SCORE]
    n_active, seed, work, gap = int(numbers[N_ACTIVE]), int(numbers[SEED]), 0.0, np.inf
    while gap > goal and work < most_work:
        seed = shuffle(order, n_active, seed)
        n_kept, gap, largest, slack = 0, 0.0, 0.0, numbers[SLACK]
        for place in range(n_active):
            i = order[place]
            _fetch(X, order[min(place + 2, n_active - 1)])
            start, stop = np.uintp(X.starts[i]), np.uintp(X.stops[i])
            score = 0.0
            for t in range(start, stop):
                j, value = X.indices[t], X.values[t]
                score += value * raw[j]
            score += imbalance * (rows.with_centre[i] - rows.centre_square - stiffness)
            score += numbers[MULTIPLIER] - centre_score
            old, weight = output.dual[i], rows.weights[i]
            lower, upper = output.lower[i], output.upper[i]
            unclipped = curvature * (score - output.targets[i])
            derivative = clip(unclipped, lower, upper)
            work += stop - start + ROW_OVERHEAD
            if derivative != old:
                gap += weight * (derivative - old) * (unclipped - 0.5 * (derivative + old))
                largest = max(largest, abs(derivative - old))
                bend = 1.0 + curvature * weight * (rows.squares[i] + stiffness)
                output.dual[i] = clip(old + (unclipped - old) / bend, lower, upper)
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
        n_active, numbers[SLACK] = n_kept, NEAR * largest
        numbers[MULTIPLIER] -= stiffness * imbalance
        gap = gap / curvature + stiffness * imbalance * imbalance
        work += ROW_OVERHEAD
    numbers[IMBALANCE], numbers[CENTRE_SCORE] = imbalance, centre_score
    numbers[N_ACTIVE], numbers[SEED], numbers[WORK] = n_active, seed, work
