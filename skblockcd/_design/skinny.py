"""Products of a C-ordered array's rows, its *lines*, with a few vectors, in their float type.

BLAS first copies the large operand into panels, which with few vectors takes longer than the
product. These kernels read it once, in place, in either float type.
"""

import numpy as np

from skblockcd._compiled.jit import inlined, kernel
from skblockcd._compiled.threads import run_parts, split_evenly
from skblockcd._typing import Array

Four = tuple[float, float, float, float]

# Runs of this many entries keep the vectors in cache while the lines stream past.
_RUN = 2048


@inlined
def _add_scaled(totals: Four, factor: float, values: Four) -> Four:
    return (
        totals[0] + factor * values[0],
        totals[1] + factor * values[1],
        totals[2] + factor * values[2],
        totals[3] + factor * values[3],
    )


@kernel
def _dot_one(lines: Array, vectors: Array, out: Array) -> None:
    for j in range(len(lines)):
        total = 0.0
        for i in range(lines.shape[1]):
            total += lines[j, i] * vectors[0, i]
        out[j, 0] = total


@kernel
def _dot_several(lines: Array, vectors: Array, out: Array) -> None:
    last, last_vector, zero = len(lines) - 1, len(vectors) - 1, out.dtype.type(0.0)
    for start in range(0, lines.shape[1], _RUN):
        # Four lines by four vectors fill the registers. At the edges the last one is repeated.
        for j in range(0, last + 1, 4):
            a, b = lines[j, start : start + _RUN], lines[min(j + 1, last), start:]
            c, d = lines[min(j + 2, last), start:], lines[min(j + 3, last), start:]
            for k in range(0, last_vector + 1, 4):
                s, t = vectors[k, start:], vectors[min(k + 1, last_vector), start:]
                u = vectors[min(k + 2, last_vector), start:]
                v = vectors[min(k + 3, last_vector), start:]
                of_a = of_b = of_c = of_d = (zero, zero, zero, zero)
                for i in range(len(a)):
                    values = s[i], t[i], u[i], v[i]
                    of_a, of_b = _add_scaled(of_a, a[i], values), _add_scaled(of_b, b[i], values)
                    of_c, of_d = _add_scaled(of_c, c[i], values), _add_scaled(of_d, d[i], values)
                totals = of_a, of_b, of_c, of_d
                for row in range(min(4, last + 1 - j)):
                    for column in range(min(4, last_vector + 1 - k)):
                        out[j + row, k + column] += totals[row][column]


@kernel
def _combine(lines: Array, picked: Array, factors: Array, out: Array) -> None:
    last, zero = len(picked) - 1, out.dtype.type(0.0)
    for start in range(0, lines.shape[1], _RUN):
        # Four lines at a time quarter the traffic to the sums.
        for j in range(0, last + 1, 4):
            a, b = lines[picked[j], start:], lines[picked[min(j + 1, last)], start:]
            c = lines[picked[min(j + 2, last)], start:]
            d = lines[picked[min(j + 3, last)], start:]
            for k in range(len(out)):
                s, t = factors[k, j], factors[k, j + 1] if j + 1 <= last else zero
                u = factors[k, j + 2] if j + 2 <= last else zero
                v = factors[k, j + 3] if j + 3 <= last else zero
                total = out[k, start : start + _RUN]
                for i in range(len(total)):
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
