"""Copies columns of X to the lines of a block, centred and scaled.

``out[f, r]`` is ``(X[rows[r], features[f]] - offset[f]) * multiplier[f] * row_scale[r]``.
"""

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._compiled.lanes import load_as, pick_doubles, splat, store
from skblockcd._design.compressed import Lines
from skblockcd._typing import Array


@kernel
def gather_from_rows(
    X: Array,
    features: Array,
    offset: Array,
    multiplier: Array,
    rows: Array,
    row_scale: Array,
    out: Array,
) -> None:
    """For C-ordered X. Eight rows at a time make a vector of each column."""
    n_whole = len(rows) - len(rows) % 8
    for r in range(0, n_whole, 8):
        eight = rows[r], rows[r + 1], rows[r + 2], rows[r + 3]
        more = rows[r + 4], rows[r + 5], rows[r + 6], rows[r + 7]
        scale = load_as(offset, row_scale, (r,))
        for f in range(len(features)):
            centred = pick_doubles(X, eight + more, features[f]) - splat(offset, offset[f])
            store(out, f, r, centred * splat(offset, multiplier[f]) * scale)
    for r in range(n_whole, len(rows)):
        for f in range(len(features)):
            centred_one = X[rows[r], np.uintp(features[f])] - offset[f]
            out[f, r] = centred_one * multiplier[f] * row_scale[r]


def rows_by_columns(X: Array, rows: Array) -> Array:
    """``X[rows]`` in Fortran order, from C-ordered X."""
    n_features = X.shape[1]
    columns = np.empty((n_features, len(rows)), X.dtype)
    unchanged = np.arange(n_features), np.zeros(n_features), np.ones(n_features)
    gather_from_rows(X, *unchanged, rows, np.ones(len(rows)), columns)
    return columns.T


@kernel
def gather_from_columns(
    columns: Array,
    features: Array,
    offset: Array,
    multiplier: Array,
    rows: Array,
    row_scale: Array,
    out: Array,
) -> None:
    """For the transpose of Fortran-ordered X. ``rows`` must rise."""
    consecutive = rows[-1] - rows[0] == len(rows) - 1
    for f in range(len(features)):
        column, result = columns[features[f]], out[f]
        center, factor = offset[f], multiplier[f]
        if consecutive:
            column = column[rows[0] :]
            for r in range(len(rows)):
                result[r] = (column[r] - center) * factor * row_scale[r]
        else:
            for r in range(len(rows)):
                result[r] = (column[np.uintp(rows[r])] - center) * factor * row_scale[r]


@kernel
def scatter_sparse(
    columns: Lines, multiplier: Array, places: Array, row_scale: Array, low: int, out: Array
) -> None:
    """For sorted sparse columns, with no offset: row ``low + r`` goes to ``out[:, places[r]]``.

    A negative place skips the row. ``out`` must be zero.
    """
    for f in range(len(multiplier)):
        start, stop = columns.starts[f], columns.stops[f]
        while start < stop:
            middle = (start + stop) // 2
            if columns.indices[middle] < low:
                start = middle + 1
            else:
                stop = middle
        for t in range(np.uintp(start), np.uintp(columns.stops[f])):
            r = columns.indices[t] - low
            if r >= len(places):
                break
            place = places[r]
            if place >= 0:
                out[f, place] = columns.values[t] * multiplier[f] * row_scale[place]
