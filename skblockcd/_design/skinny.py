"""Products of a C-ordered array's rows, its *lines*, with a few vectors, in their float type.

BLAS first copies the large operand into panels, which with few vectors takes longer than the
product. These kernels read it once, in place, in either float type. They take four lines at a
time, a quarter of the array apart, since memory serves four streams faster than one.
"""

import numpy as np

from skblockcd._compiled.jit import inlined, kernel
from skblockcd._compiled.threads import run_parts, split_evenly
from skblockcd._design.products import add_scaled
from skblockcd._typing import Array

# Runs of this many entries keep the vectors in cache while the lines stream past.
_RUN = 2048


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
    quarter = (n_lines + 3) // 4
    for start in range(0, lines.shape[1], _RUN):
        # Four lines by four vectors fill the registers.
        for j in range(quarter):
            four = four_apart(j, n_lines)
            a, b = lines[j, start : start + _RUN], lines[four[1], start:]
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
def _combine(lines: Array, picked: Array, factors: Array, out: Array) -> None:
    # One sum stays in the second cache, and whole lines stream best.
    run = _RUN if len(out) > 1 else 16 * _RUN
    for start in range(0, lines.shape[1], run):
        for j in range((len(picked) + 3) // 4):
            four = four_apart(j, len(picked))
            a, b = lines[picked[j], start:], lines[picked[four[1]], start:]
            c, d = lines[picked[four[2]], start:], lines[picked[four[3]], start:]
            for k in range(len(out)):
                s, t, u, v = four_factors(factors[k], j, len(picked))
                total = out[k, start : start + run]
                for i in range(len(total) if s or t or u or v else 0):
                    total[i] += s * a[i] + t * b[i] + u * c[i] + v * d[i]


def dot_lines(lines: Array, vectors: Array) -> Array:
    """lines @ vectors^T."""
    out = np.zeros((len(lines), len(vectors)), vectors.dtype)
    dot = _dot_one if len(vectors) == 1 else _dot_several
    parts = split_evenly(len(lines), lines.size * (0.2 + 0.03 * len(vectors)))
    run_parts(lambda part: dot(lines[parts[part]], vectors, out[parts[part]]), len(parts))
    return out


def combine_lines(lines: Array, picked: Array, factors: Array) -> Array:
    """factors @ lines[picked]."""
    parts = split_evenly(len(picked), len(picked) * lines.shape[1] * (0.2 + 0.03 * len(factors)))

    def partial_sum(part: int) -> Array:
        out = np.zeros((len(factors), lines.shape[1]), factors.dtype)
        _combine(lines, picked[parts[part]], np.ascontiguousarray(factors[:, parts[part]]), out)
        return out

    total, *others = run_parts(partial_sum, len(parts))
    return sum(others, total)
