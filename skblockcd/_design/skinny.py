"""Products of a C-ordered array's rows, its *lines*, with a few vectors, in their float type.

BLAS first copies the large operand into panels, which with few vectors takes longer than the
product. These kernels read it once, in place, in either float type. They take four lines at a
time, a quarter of the array apart, since memory serves four streams faster than one.
"""

from typing import Any

import numpy as np

from skblockcd._compiled.jit import inlined, keep_loops_rolled, kernel
from skblockcd._compiled.lanes import VECTOR_BYTES, lane_count, load, load_as, splat, store
from skblockcd._compiled.threads import run_parts, split_evenly
from skblockcd._design.products import add_scaled
from skblockcd._typing import Array

# Runs of this many entries keep the vectors in cache while the lines stream past.
_RUN = 2048
# So many vectors at a time share a run's lines. More would crowd each other out of the cache.
_TOGETHER = 10
# More vectors get shorter runs, down to this length, below which loops end too soon.
_SHORTEST_RUN = 256
# A run is a whole number of the processor's vectors, which hold at most this many entries.
_MOST_LANES = VECTOR_BYTES // 4


@inlined
def _run_for(n_vectors: int) -> int:
    run = _RUN // (1 + n_vectors // (_TOGETHER + 1))
    return max(run - run % _MOST_LANES, _SHORTEST_RUN)


@inlined
def four_apart(j: int, count: int) -> tuple[int, int, int, int]:
    """For j up to ``(count + 3) // 4`` these cover ``range(count)``. The last may be repeated."""
    quarter, last = (count + 3) // 4, count - 1
    return j, min(j + quarter, last), min(j + 2 * quarter, last), min(j + 3 * quarter, last)


@inlined
def four_factors(factors: Array, j: int, count: int) -> tuple[float, float, float, float]:
    """The factors at `four_apart`, with zero for a repeat."""
    quarter, zero = (count + 3) // 4, factors.dtype.type(0.0)
    b, c, d = j + quarter, j + 2 * quarter, j + 3 * quarter
    return (
        factors[j],
        factors[b] if b < count else zero,
        factors[c] if c < count else zero,
        factors[d] if d < count else zero,
    )


@kernel
def dot(left: Array, right: Array) -> float:
    """left . right, summed in float64 and without BLAS's threads."""
    total = 0.0
    for i in range(len(left)):
        total += np.float64(left[i]) * right[i]
    return total


@kernel
def _dot_one(lines: Array, vectors: Array, out: Array) -> None:
    for j in range((len(lines) + 3) // 4):
        a, b, c, d = four_apart(j, len(lines))
        totals = 0.0, 0.0, 0.0, 0.0
        for i in range(lines.shape[1]):
            values = lines[a, i], lines[b, i], lines[c, i], lines[d, i]
            totals = add_scaled(totals, vectors[0, i], values)
        out[a, 0], out[b, 0], out[c, 0], out[d, 0] = totals


@kernel
def _dot_several(lines: Array, vectors: Array, out: Array) -> None:
    n_lines, last_vector, zero = len(lines), len(vectors) - 1, out.dtype.type(0.0)
    quarter, run = (n_lines + 3) // 4, _run_for(len(vectors))
    for start in range(0, lines.shape[1], run):
        # Four lines by four vectors fill the registers.
        for j in range(quarter):
            four = four_apart(j, n_lines)
            a, b = lines[j, start : start + run], lines[four[1], start:]
            c, d = lines[four[2], start:], lines[four[3], start:]
            for k in range(0, last_vector + 1, 4):
                s, t = vectors[k, start:], vectors[min(k + 1, last_vector), start:]
                u = vectors[min(k + 2, last_vector), start:]
                v = vectors[min(k + 3, last_vector), start:]
                of_a = of_b = of_c = of_d = (zero, zero, zero, zero)
                for i in range(len(a)):
                    values = s[i], t[i], u[i], v[i]
                    of_a, of_b = add_scaled(of_a, a[i], values), add_scaled(of_b, b[i], values)
                    of_c, of_d = add_scaled(of_c, c[i], values), add_scaled(of_d, d[i], values)
                line = j
                for totals in of_a, of_b, of_c, of_d:
                    for column in range(min(4, last_vector + 1 - k) if line < n_lines else 0):
                        out[line, k + column] += totals[column]
                    line += quarter


@kernel
def _combine_one(lines: Array, picked: Array, factors: Array, out: Array) -> None:
    # The sum stays in the second cache, and long runs stream best.
    for start in range(0, lines.shape[1], 16 * _RUN):
        total = out[0, start : start + 16 * _RUN]
        for j in range((len(picked) + 3) // 4):
            four = four_apart(j, len(picked))
            s, t, u, v = four_factors(factors[0], j, len(picked))
            a, b = lines[picked[j], start:], lines[picked[four[1]], start:]
            c, d = lines[picked[four[2]], start:], lines[picked[four[3]], start:]
            for i in range(len(total)):
                total[i] += s * a[i] + t * b[i] + u * c[i] + v * d[i]


@inlined
def _load_lines(like: Array, lines: Array, four: Any, i: int) -> Any:
    a, b = load_as(like, lines, (four[0], i)), load_as(like, lines, (four[1], i))
    return a, b, load_as(like, lines, (four[2], i)), load_as(like, lines, (four[3], i))


@inlined
def _weighted_sum(factors: Array, k: int, j: int, four: Any) -> Any:
    a, b = splat(factors, factors[k, np.uintp(j)]), splat(factors, factors[k, np.uintp(j + 1)])
    c, d = splat(factors, factors[k, np.uintp(j + 2)]), splat(factors, factors[k, np.uintp(j + 3)])
    return a * four[0] + b * four[1] + c * four[2] + d * four[3]


@kernel
def _combine_several(lines: Array, picked: Array, factors: Array, last: Array, out: Array) -> None:
    """For a multiple of eight lines. A vector of each is loaded once, and serves every sum.

    A line's last vector may overlap the one before. ``last`` is one in its lanes that are new.
    """
    keep_loops_rolled()
    lanes, length, run = lane_count(out), lines.shape[1], _run_for(len(out))
    for start in range(0, length, run):
        for j in range(0, len(picked), 8):
            low = picked[j], picked[j + 1], picked[j + 2], picked[j + 3]
            high = picked[j + 4], picked[j + 5], picked[j + 6], picked[j + 7]
            for first in range(0, len(out), _TOGETHER):
                for place in range(start, min(start + run, length), lanes):
                    i = min(place, length - lanes)
                    is_new = splat(out, 1.0) if i == place else load(last, 0, 0)
                    of_low = _load_lines(out, lines, low, i)
                    of_high = _load_lines(out, lines, high, i)
                    for k in range(first, min(first + _TOGETHER, len(out))):
                        added = _weighted_sum(factors, k, j, of_low)
                        added = added + _weighted_sum(factors, k, j + 4, of_high)
                        store(out, k, i, load(out, k, i) + is_new * added)


def dot_lines(lines: Array, vectors: Array) -> Array:
    """lines @ vectors^T."""
    out = np.zeros((len(lines), len(vectors)), vectors.dtype)
    multiply = _dot_one if len(vectors) == 1 else _dot_several
    parts = split_evenly(len(lines), lines.size * (0.2 + 0.03 * len(vectors)))
    run_parts(lambda part: multiply(lines[parts[part]], vectors, out[parts[part]]), len(parts))
    return out


def combine_lines(lines: Array, picked: Array, factors: Array) -> Array:
    """factors @ lines[picked]."""
    lanes = VECTOR_BYTES // factors.itemsize
    if lines.shape[1] < lanes and len(factors) > 1:
        return np.vstack([combine_lines(lines, picked, row[None]) for row in factors])
    parts = split_evenly(len(picked), len(picked) * lines.shape[1] * (0.2 + 0.03 * len(factors)))

    def partial_sum(part: int) -> Array:
        own, own_factors = picked[parts[part]], factors[:, parts[part]]
        if len(factors) == 1:
            out = np.zeros((1, lines.shape[1]), factors.dtype)
            _combine_one(lines, own, np.ascontiguousarray(own_factors), out)
            return out
        # The lines that fill up the last eight count for nothing.
        filled = np.zeros((len(factors), -(-len(own) // 8) * 8), factors.dtype)
        filled[:, : len(own)] = own_factors
        out = np.zeros((len(factors), lines.shape[1]), factors.dtype)
        last = (np.arange(lanes) >= -lines.shape[1] % lanes).astype(out.dtype)[None]
        _combine_several(
            lines, own.take(np.arange(filled.shape[1]), mode="clip"), filled, last, out
        )
        return out

    total, *others = run_parts(partial_sum, len(parts))
    return sum(others, total)
