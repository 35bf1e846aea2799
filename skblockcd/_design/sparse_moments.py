"""Checks a sparse matrix, and takes its columns' moments."""

from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._compiled.threads import run_parts
from skblockcd._design.compressed import Lines
from skblockcd._design.moments import SMALLEST, Moments, check_magnitudes, dense_moments
from skblockcd._typing import Array

# A column whose mean is this many deviations from zero is nearly full, and cancels in sums.
NEARLY_CONSTANT = 8.0


def check_structure(X: Any) -> None:
    """Refuse a CSR or CSC matrix whose arrays would send a kernel out of bounds."""
    n_lines, length = X.shape if X.format == "csr" else X.shape[::-1]
    bounds, indices = X.indptr, X.indices
    problem = None
    if bounds.dtype.kind != "i" or indices.dtype.kind != "i":
        problem = "its indices are not signed integers"
    elif bounds.shape != (n_lines + 1,) or bounds[0] != 0 or (bounds[1:] < bounds[:-1]).any():
        problem = f"indptr is not {n_lines + 1} values that rise from 0"
    elif indices.ndim != 1 or X.data.ndim != 1 or bounds[-1] > min(len(indices), len(X.data)):
        problem = "indptr points past the end of its data"
    # Read as unsigned, a negative index is a large one.
    elif bounds[-1] and indices[: bounds[-1]].view(f"u{indices.itemsize}").max() >= length:
        problem = f"an index is outside 0..{length - 1}"
    if problem:
        raise ValueError(f"X is a malformed sparse matrix: {problem}.")
    if max(X.shape) >= 2**32:
        raise ValueError(f"A sparse X must have under 2**32 rows and columns; got {X.shape}.")


@kernel
def _sums_by_rows(rows: Lines, weights: Array, probe: Array, sums: Array, tallies: Array) -> bool:
    """Fill each column's three sums and its count. Return whether an entry is repeated."""
    repeated = False
    for i in range(len(rows.starts)):
        weight, probed, stamp = weights[i], probe[i], np.uint32(i + 1)
        for t in range(np.uintp(rows.starts[i]), np.uintp(rows.stops[i])):
            j, value = rows.indices[t], rows.values[t]
            sums[j, 0] += weight * value
            sums[j, 1] += weight * value * value
            sums[j, 2] += probed * value
            tallies[j, 0] += 1
            repeated |= tallies[j, 1] == stamp
            tallies[j, 1] = stamp
    return repeated


@kernel
def _sums_by_columns(
    columns: Lines, weights: Array, probe: Array, sums: Array, tallies: Array
) -> bool:
    """Like `_sums_by_rows`, but rows out of order count as repeated."""
    n_unordered = 0
    for j in range(len(columns.starts)):
        first = second = probed = 0.0
        previous = -1
        for t in range(np.uintp(columns.starts[j]), np.uintp(columns.stops[j])):
            i, value = columns.indices[t], columns.values[t]
            first += weights[i] * value
            second += weights[i] * value * value
            probed += probe[i] * value
            n_unordered += i <= previous
            previous = i
        sums[j, 0], sums[j, 1], sums[j, 2] = first, second, probed
        tallies[j, 0] = columns.stops[j] - columns.starts[j]
    return n_unordered > 0


def _add_up(X: Any, weights: Array, probe: Array) -> tuple[Array, Array] | None:
    """Each column's three sums and its count, or None if an entry may be repeated."""
    lines, by_rows = Lines.from_arrays(X.data, X.indices, X.indptr), X.format == "csr"
    runs = lines.split()
    # Runs of columns write to different places, so they can share their sums.
    n_copies = len(runs) if by_rows else 1
    sums = np.zeros((n_copies, X.shape[1], 4))
    # A column's count and last row lie beside its sums, in the same line of the cache.
    tallies = sums.view(np.uint32)[:, :, 6:]

    def finds_repeat(part: int) -> bool:
        run, own = runs[part], lines.take(runs[part])
        if by_rows:
            return _sums_by_rows(own, weights[run], probe[run], sums[part], tallies[part])
        return _sums_by_columns(own, weights, probe, sums[0, run], tallies[0, run])

    if any(run_parts(finds_repeat, len(runs))):
        return None
    return sums[:, :, :3].sum(axis=0).T, tallies[:, :, 0].sum(axis=0, dtype=np.int64)


def sparse_moments(X: Any, weights: Array, probe: Array) -> tuple[Any, Array, Moments, Array]:
    """A CSR or CSC matrix without repeated entries, its columns' counts, and `dense_moments`."""
    added = _add_up(X, weights, probe)
    if added is None:
        # Built anew, since a copy would inherit flags that may wrongly say it is canonical.
        X = type(X)((X.data, X.indices, X.indptr), shape=X.shape, copy=True)
        X.sum_duplicates()
        return sparse_moments(X, weights, probe)
    (mean, mean_square, probed), counts = added
    mean = mean.copy()
    check_magnitudes(np.maximum(np.sqrt(mean_square), np.abs(mean)), X.data)
    variance, probed = mean_square - mean * mean, probed - mean * probe.sum()
    doubtful = np.flatnonzero(mean * mean > NEARLY_CONSTANT**2 * variance)
    for start in range(0, len(doubtful), 64):
        features = doubtful[start : start + 64]
        moments, probed[features] = dense_moments(X[:, features].toarray(), weights, probe)
        mean[features], variance[features] = moments
    vanished = np.flatnonzero((mean_square < SMALLEST**2) & (counts > 0) & (mean == 0.0))
    if len(vanished):
        check_magnitudes(abs(X[:, vanished]).T @ weights, X.data)
    return X, counts, Moments(mean, variance), probed
