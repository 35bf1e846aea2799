"""The rows that the search for a start sees: distinct, in a canonical order, and not too many.

The search is a function of these alone. So it does not depend on the order of the data, and an
integer weight is the same to it as a repeated row.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from skblockcd._design import Design
from skblockcd._typing import Array

# A column needs this many nonzero entries in a sample for its coefficient to be found there.
_ROWS_PER_RARE_COLUMN = 9
# Equal rows have projections that differ by rounding alone, which is less than this.
_PROJECTION_SLACK = 1e-13
#: Where a systematic sample falls within each step. Being irrational, it avoids the boundaries
#: between rows, where rounding would decide which row is taken.
SYSTEMATIC_PHASE = 0.5**0.5


class Rows(NamedTuple):
    """Indices into the data, with weights that sum to one."""

    indices: Array
    weights: Array

    def among(self, mask: Array) -> "Rows":
        kept = mask[self.indices]
        return Rows(self.indices[kept], self.weights[kept] / self.weights[kept].sum())

    def thinned(self, size: int) -> "Rows":
        """A systematic sample of at most ``size`` rows, which keeps the distribution of y."""
        if len(self.indices) <= size:
            return self
        places = np.searchsorted(self.weights.cumsum(), (np.arange(size) + SYSTEMATIC_PHASE) / size)
        places, counts = np.unique(places, return_counts=True)
        return Rows(self.indices[places], counts / size)


def distinct_rows(design: Design, y: Array, sample_weight: Array | None) -> Rows:
    """One of each set of equal rows, with their total weight, sorted by y."""
    index = np.argsort(y)
    if sample_weight is not None:
        index = index[design.weights[index] > 0.0]
    is_first = np.ones(len(index), np.bool_)
    is_first[1:] = np.diff(y[index]) > 0.0
    if not is_first.all():
        # Rows with the same y are told apart by a random projection of X.
        rms = design.scaling.rms
        direction = np.random.default_rng(0).uniform(1.0, 2.0, len(rms)) / len(rms)
        projection = design.scores((direction / np.where(rms > 0.0, rms, np.inf))[:, None])[0]
        index = index[np.lexsort((projection[index], is_first.cumsum()))]
        is_first[1:] |= np.diff(projection[index]) > _PROJECTION_SLACK
    # Sums of whole numbers are exact, which those of normalized weights are not.
    weights = np.ones(len(index)) if sample_weight is None else sample_weight[index]
    weights = np.ldexp(weights, -np.frexp(weights.max())[1])
    totals = np.add.reduceat(weights, is_first.nonzero()[0])
    return Rows(index[is_first], totals / totals.sum())


def dense_block(X: Any, rows: Array, features: Array) -> Array:
    """A float64 copy of some entries. Callers bound its size, whatever the size of X."""
    if isinstance(X, np.ndarray):
        return np.ascontiguousarray(X[np.ix_(rows, features)], np.float64)
    X = getattr(scipy.sparse, f"{X.format}_array")(X)
    block = X[rows][:, features] if X.format == "csr" else X[:, features][rows]
    return block.astype(np.float64).toarray(order="C")


def with_rare_columns(X: Any, features: Array, sample: Rows, rows: Rows) -> Rows:
    """The sample, and some rows for each column that is almost always zero in it.

    Without them all rows of a rare category would look like outliers.
    """
    if sample is rows:
        return sample
    counts = np.count_nonzero(dense_block(X, sample.indices, features), axis=0)
    added = [np.empty(0, np.intp)]
    for feature in features[counts < _ROWS_PER_RARE_COLUMN]:
        column = X[:, [feature]] @ np.ones(1)
        places = column[rows.indices].nonzero()[0]
        added.append(places[:: max(len(places) // _ROWS_PER_RARE_COLUMN, 1)])
    places = np.unique(np.concatenate(added))
    places = places[~np.isin(rows.indices[places], sample.indices)]
    weights = np.concatenate([sample.weights, rows.weights[places]])
    return Rows(np.concatenate([sample.indices, rows.indices[places]]), weights / weights.sum())
