"""Facts about the entries of X, dense or sparse, that do not rest on means and variances."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from skblockcd._robust.scale import WEIGHT_SLACK
from skblockcd._typing import Array

#: An entry is gross if it is this many times as large as the ordinary ones of its column.
GROSS_RATIO = 100.0
# Dense X is read in runs of rows with this many entries, so that it is never copied whole.
_BLOCK_ENTRIES = 1 << 16
# However wide X is, a run has this many rows, to spread the overhead of each NumPy call.
_LEAST_RUN_ROWS = 16
# About this many rows of dense X give a column's geometric mean, which need only be rough.
_GEOMETRIC_MEAN_ROWS = 100
# With fewer nonzeros, a gross one would dominate the geometric mean.
_LEAST_NONZEROS = 3
# A column is sorted only if it reaches this many times its geometric mean. That is less than
# `GROSS_RATIO`, since gross entries raise the mean too.
_SUSPECT_RATIO = 0.2 * GROSS_RATIO


def canonical(X: Any) -> Any:
    """A CSR or CSC matrix without duplicate entries. The caller's matrix is left unchanged."""
    # A new object, since flags that say a matrix is canonical may be wrong.
    X = getattr(scipy.sparse, f"{X.format}_array")((X.data, X.indices, X.indptr), shape=X.shape)
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def column_ranges(X: Any, rows: Array) -> tuple[Array, Array]:
    """Each column's least and greatest value in the rows of this mask."""
    if not isinstance(X, np.ndarray):
        X = canonical(X if rows.all() else X[rows.nonzero()[0]]).tocsc().astype(np.float64)
        return X.min(axis=0).toarray().ravel(), X.max(axis=0).toarray().ravel()
    low, high = np.full(X.shape[1], np.inf), np.full(X.shape[1], -np.inf)
    for run in row_runs(X):
        block = X[run] if rows[run].all() else X[run][rows[run]]
        np.minimum(low, block.min(axis=0, initial=np.inf), out=low)
        np.maximum(high, block.max(axis=0, initial=-np.inf), out=high)
    return low, high


def row_runs(X: Array) -> Iterator[slice]:
    """Runs of rows that are small enough to copy."""
    length = max(_BLOCK_ENTRIES // X.shape[1], _LEAST_RUN_ROWS)
    return (slice(first, first + length) for first in range(0, len(X), length))


def entries_outside(X: Any, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the entries beyond their columns' limits."""
    if isinstance(X, np.ndarray):
        places = [
            np.flatnonzero((X[run] < low) | (X[run] > high)) + run.start * X.shape[1]
            for run in row_runs(X)
        ]
        rows, columns = np.divmod(np.concatenate(places), X.shape[1])
        return rows, columns, X[rows, columns].astype(np.float64)
    entries = canonical(X).tocoo()
    rows, columns, values = entries.row, entries.col, entries.data.astype(np.float64)
    kept = (values < low[columns]) | (values > high[columns])
    # Implicit zeros can be outside too. Such a column is mostly nonzero, so it can be made dense.
    full = np.flatnonzero((low > 0.0) | (high < 0.0))
    zero_rows, places = (X[:, full].toarray() == 0.0).nonzero()
    return (
        np.concatenate([rows[kept], zero_rows]),
        np.concatenate([columns[kept], full[places]]),
        np.concatenate([values[kept], np.zeros(len(places))]),
    )


def gross_rows(X: Any, weights: Array) -> Array:
    """A mask of the rows with a gross entry, such as a code for a missing value.

    Among the sorted sizes of a column's nonzeros, such an entry lies past the middle and after a
    jump by `GROSS_RATIO`. A long tail has no such jump.
    """
    rows = weights.nonzero()[0]
    largest = np.abs(column_ranges(X, weights > 0.0)).max(axis=0)
    if isinstance(X, np.ndarray):
        sizes = np.abs(X[rows[:: 1 + len(rows) // _GEOMETRIC_MEAN_ROWS]], dtype=np.float64)
        counts = np.count_nonzero(sizes, axis=0)
        logs = np.log(sizes, out=sizes, where=sizes > 0.0).sum(axis=0)
        # The sample may have missed a column's nonzeros, so such a column stays a suspect.
        if_few_nonzeros = 0.0
    else:
        _, columns, values = entries_outside(X[rows], *np.zeros((2, X.shape[1])))
        counts = np.bincount(columns, minlength=X.shape[1])
        logs = np.bincount(columns, np.log(np.abs(values)), X.shape[1])
        if_few_nonzeros = np.inf
    typical = np.where(
        counts >= _LEAST_NONZEROS, np.exp(logs / np.maximum(counts, 1)), if_few_nonzeros
    )
    suspects = np.flatnonzero(largest > _SUSPECT_RATIO * typical)

    is_gross = np.zeros(len(weights), np.bool_)
    for members, sizes in _nonzero_sizes(X, suspects):
        order = np.argsort(sizes)
        order = order[weights[members[order]] > 0.0]
        members, sizes = members[order], sizes[order]
        below = weights[members].cumsum()
        is_past_median = below[:-1] > (0.5 + WEIGHT_SLACK) * below[-1]
        gaps = (sizes[1:] > GROSS_RATIO * sizes[:-1]) & is_past_median
        if gaps.any():
            is_gross[members[gaps.argmax() + 1 :]] = True
    # Only a minority can be called gross.
    return is_gross & (weights @ is_gross < 0.5)


def _nonzero_sizes(X: Any, features: Array) -> Iterator[tuple[Array, Array]]:
    """The rows and absolute values of each column's nonzeros."""
    if isinstance(X, np.ndarray):
        for feature in features:
            rows = X[:, feature].nonzero()[0]
            yield rows, np.abs(X[rows, feature], dtype=np.float64)
    elif len(features):
        columns = scipy.sparse.csc_array(canonical(X[:, features]), dtype=np.float64)
        columns.eliminate_zeros()
        for start, stop in zip(columns.indptr[:-1], columns.indptr[1:], strict=True):
            yield columns.indices[start:stop], np.abs(columns.data[start:stop])
