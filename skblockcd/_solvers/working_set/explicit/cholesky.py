"""Cholesky factors U, with U^T U = A.

The kernels work in whole vectors. So U and its ``work`` rows come from `factor_space`, and a row
of U is zero to the left of the diagonal and to the right of the factor's ``size``.
"""

import contextlib
from typing import Any

import numpy as np

from skblockcd._compiled.jit import keep_loops_rolled, kernel, nested
from skblockcd._compiled.lanes import lane_sum, load, padded_zeros, splat, store
from skblockcd._design.products import add_scaled
from skblockcd._problem import DataFit
from skblockcd._typing import Array

# A pivot is kept above this share of its diagonal entry, so duplicate columns can be factored.
_SMALLEST_PIVOT = 1e-13
# From this size on, LAPACK's blocking and threads make up for its copies; and up to this one its
# single call is short enough for Ctrl-C to be heard.
_LAPACK_SIZES = range(1500, 5000)
#: The multiply-adds in one call of a kernel, for the same reason.
WORK_A_CALL = 300_000_000
#: In a sweep's multiply-adds: to factor, for the cube of the size; and to visit a coordinate.
FACTORING_WORK = 1 / 30
VISITING_WORK = 100


def rounding_shift(dtype: Any) -> float:
    """The share of its diagonal that keeps a Hessian formed in ``dtype`` positive definite."""
    return 3e-6 if dtype == np.float32 else 1e-13


def least_curvature(datafit: DataFit) -> float:
    """What an intercept always gets, so that a class without weight has a finite step."""
    return 1e-14 * datafit.curvature_scale


def invert_intercept_hessian(hessian: Array, datafit: DataFit, dtype: Any) -> Array:
    """The inverse of the intercept's Hessian, apart from directions that change no loss."""
    diagonal, least = hessian.diagonal(), least_curvature(datafit)
    if len(hessian) == 1:
        return 1.0 / (hessian + least)
    regular = hessian + np.diag(rounding_shift(dtype) * diagonal + least)
    if datafit.loss.shift_invariant:
        regular += np.outer(diagonal, diagonal / (diagonal.sum() + least))
    return np.linalg.inv(regular)


def factor_space(capacity: int, n_rows: int | None = None) -> Array:
    """Zeros with room for a factor of this size, or for ``n_rows`` vectors of that length."""
    width = 8 * ((capacity // 8 + 3) | 1)
    return padded_zeros(capacity + 3 if n_rows is None else n_rows, width, np.float64)


@kernel
def factor_columns(upper: Array, old: int, size: int, first: int, last: int) -> None:
    """Turn rows ``first:last`` of columns ``old:size`` from A's upper triangle into U."""
    keep_loops_rolled()
    zero = splat(upper, 0.0)
    for i in range(first, last, 4):
        start = max(old, i - i % 8)
        diagonal = upper[i, i], upper[i + 1, i + 1], upper[i + 2, i + 2], upper[i + 3, i + 3]
        # Four rows at a time lose what the rows above them explain.
        for j in range(start, size, 8):
            explained = zero, zero, zero, zero
            for k in range(i):
                a, b = splat(upper, upper[k, np.uintp(i)]), splat(upper, upper[k, np.uintp(i + 1)])
                c = splat(upper, upper[k, np.uintp(i + 2)])
                d = splat(upper, upper[k, np.uintp(i + 3)])
                explained = add_scaled(explained, load(upper, k, j), (a, b, c, d))
            for r in range(4):
                store(upper, i + r, j, load(upper, i + r, j) - explained[r])
        for r in range(i, min(i + 4, size)):
            root = upper[r, r]
            if r >= old:
                for k in range(i, r):
                    root -= upper[k, r] * upper[k, r]
                root = np.sqrt(max(root, _SMALLEST_PIVOT * diagonal[r - i]))
            for j in range(start, size, 8):
                rest = load(upper, r, j)
                for k in range(i, r):
                    rest = rest - splat(upper, upper[k, r]) * load(upper, k, j)
                store(upper, r, j, rest * splat(upper, 1.0 / root))
            for j in range(start, r):
                upper[r, j] = 0.0
            upper[r, r] = root


def factor_in_place(upper: Array, size: int) -> None:
    """`factor_columns` of a whole matrix, by whichever way is faster."""
    if size in _LAPACK_SIZES:
        with contextlib.suppress(np.linalg.LinAlgError):
            upper[:size, :size] = np.linalg.cholesky(upper[:size, :size].T).T
            return
    n_rows = 4 + 4 * (WORK_A_CALL // (size * size + 1))
    for first in range(0, size, n_rows):
        factor_columns(upper, 0, size, first, min(first + n_rows, size))


@kernel
def solve_lower(upper: Array, size: int, work: Array) -> None:
    """Overwrite ``work[0]`` with the solution of U^T x = work[0]."""
    keep_loops_rolled()
    for i in range(size):
        value = work[0, i] / upper[i, i]
        for j in range(i - i % 8, size, 8):
            store(work, 0, j, load(work, 0, j) - splat(work, value) * load(upper, i, j))
        work[0, i] = value


@kernel
def solve_upper(upper: Array, size: int, work: Array) -> None:
    """Write the solution of U x = work[0] to ``work[1]``."""
    keep_loops_rolled()
    for j in range(0, size + 8, 8):
        store(work, 1, j, splat(work, 0.0))
    for i in range(size - 1, -1, -1):
        even = odd = splat(work, 0.0)
        # From the far end, which does not have to wait for the entries just written.
        for j in range(size - size % 8, i - 8, -8):
            even, odd = odd + load(upper, i, j) * load(work, 1, j), even
        work[1, i] = (work[0, i] - lane_sum(even + odd)) / upper[i, i]


@nested
def remove(upper: Array, members: Array, size: int, position: int, work: Array) -> None:
    """Drop one member's column, and rotate what follows it back to a triangle.

    If ``work[0]`` solved U^T x = b, it still does, without that member's entry of b.
    """
    keep_loops_rolled()
    for i in range(position + 1):
        for j in range(position, size, 8):
            store(upper, i, j, load(upper, i, j + 1))
    for i in range(position, size - 1):
        members[i] = members[i + 1]
        length = np.sqrt(upper[i, i] * upper[i, i] + upper[i + 1, i + 1] * upper[i + 1, i + 1])
        c, s = upper[i, i] / length, upper[i + 1, i + 1] / length
        cosine, sine = splat(upper, c), splat(upper, s)
        for j in range(i - i % 8, size, 8):
            top, bottom = load(upper, i, j), load(upper, i + 1, j + 1)
            store(upper, i, j, cosine * top + sine * bottom)
            store(upper, i + 1, j, cosine * bottom - sine * top)
        upper[i + 1, i] = 0.0
        first, second = work[0, i], work[0, i + 1]
        work[0, i], work[0, i + 1] = c * first + s * second, c * second - s * first
