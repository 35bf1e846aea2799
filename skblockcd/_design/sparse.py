"""The design matrix of a CSR or CSC matrix."""

from typing import Any

import numpy as np
import scipy.sparse

from skblockcd._compiled.elementary import TILE
from skblockcd._compiled.jit import keep_loops_rolled, kernel, read_only
from skblockcd._compiled.lanes import padded, padded_zeros
from skblockcd._design.base import INTERCEPT, Design, nonzero_rows
from skblockcd._design.columns import Columns
from skblockcd._design.compressed import Lines, bounds_of, scaled_copy, transpose_into, transposed
from skblockcd._design.dense_hessian import Fill, hessian_from_blocks
from skblockcd._design.gather import scatter_sparse
from skblockcd._design.moments import Scaling
from skblockcd._design.sparse_hessian import hessian_from_rows
from skblockcd._design.sparse_moments import NEARLY_CONSTANT
from skblockcd._losses import Curvature
from skblockcd._typing import Array

# Above this density dense blocks form a Hessian sooner than the sparse rows do.
DENSE_ENOUGH = 0.14
# Transposing all of a CSR matrix costs about as much as picking columns from it this often.
_PICKS_BEFORE_TRANSPOSING = 8
# Scores are taken by rows if the columns in use hold this share of the entries.
_ENOUGH_FOR_ROWS = 0.6


class SparseDesign(Design):
    """Sparse X without repeated entries. Columns of a CSR matrix are picked out when needed."""

    sparse = True

    def __init__(self, X: Any, weights: Array, scaling: Scaling, counts: Array) -> None:
        super().__init__(weights, scaling)
        X, counts, self.offset = _center_full_columns(X, counts, scaling)
        self.counts, self._n_entries = counts, int(counts.sum())
        self.nbytes = self._n_entries * (X.dtype.itemsize + 4)
        if self.offset.any():
            self.shift = self.offset * scaling.multiplier
        lines = Lines.from_arrays(X.data, X.indices, X.indptr)
        self._rows = lines if X.format == "csr" else None
        self._columns = lines
        self._missing: Array | None = None
        self._some_rows: Lines | None = None
        self._in_some_rows = np.zeros(self.n_features, np.bool_)
        if self._rows is not None:
            # Room for every column. Pages that are never written cost no memory.
            self._buffers = np.empty(counts.sum(), X.dtype), np.empty(counts.sum(), np.uint32)
            ends = np.zeros((2, self.n_features), np.int64)
            self._columns = Lines(*map(read_only, self._buffers), *ends)
            self._missing = counts > 0
            self._n_filled = self._n_picks = 0

    def scores(self, coef: Array) -> Array:
        n_outputs, multiplier = coef.shape[1], self.scaling.multiplier
        active = nonzero_rows(coef)
        raw_coef = coef[active] * multiplier[active, None]
        has_most = self.counts[active].sum() > _ENOUGH_FOR_ROWS * self._n_entries
        if self._rows is not None and (has_most or (n_outputs == 1 and self._lacks(active))):
            every = padded_zeros(self.n_features, n_outputs, float)
            every[active, :n_outputs] = raw_coef
            product = self._rows.dot(every)
        else:
            product = self._column_lines(active).combine(padded(raw_coef, float), self.n_samples)
        scores = np.empty((n_outputs, self.n_samples))
        _centre_by_output(product, np.einsum("j,jk->k", self.offset[active], raw_coef), scores)
        return scores

    def gradient(self, derivative: Array) -> Array:
        n_outputs = len(derivative)
        by_sample, totals = padded_zeros(self.n_samples, n_outputs, float), np.zeros(n_outputs)
        _weigh_by_sample(np.ascontiguousarray(derivative), self.weights, by_sample, totals)
        # Random access costs least on the shorter side of X.
        is_tall = self.n_samples > self.n_features and n_outputs > 1
        if self._rows is not None and (is_tall or (n_outputs == 1 and self._lacks(slice(None)))):
            product = self._rows.combine(by_sample, self.n_features)
        else:
            product = self._column_lines(slice(None)).dot(by_sample)
        gradient = np.empty((self.n_features, n_outputs))
        _center_and_scale(product, totals, self.offset, self.scaling.multiplier, gradient)
        return gradient

    def columns(self, features: Array, row_scale: Array, dtype: Any) -> Columns:
        multiplier = self.scaling.multiplier[features]
        return Columns(*scaled_copy(self._column_lines(features), multiplier, row_scale, dtype))

    def hessian(
        self, curvature: Curvature, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        stored, coordinates = features[features != INTERCEPT], (features, outputs)
        if self.counts[stored].sum() > DENSE_ENOUGH * len(features) * self.n_samples:
            return hessian_from_blocks(self, self._filler, curvature, coordinates, first, dtype)
        return hessian_from_rows(
            self, self._rows_with(stored), curvature, coordinates, first, dtype
        )

    def restrict(self, features: Array) -> "SparseDesign":
        lines = self._column_lines(features)
        ones = np.ones(max(len(features), self.n_samples))
        values, rows, bounds = scaled_copy(lines, ones, ones, lines.values.dtype)
        X = scipy.sparse.csc_array(
            (values, rows.view(np.int32), bounds), shape=(self.n_samples, len(features))
        )
        scaling = self.scaling.take(features)._replace(offset=self.offset[features])
        return SparseDesign(X, self.weights, scaling, self.counts[features])

    def both_ways(self) -> tuple[Lines, Lines]:
        """All rows and all columns of X, which ``offset`` centres."""
        columns = self._column_lines(slice(None))
        if self._rows is None:
            self._rows = transposed(columns, self.n_samples)
        return self._rows, columns

    def _rows_with(self, features: Array) -> Lines:
        """Rows that hold at least these features. The last ones are kept while they do."""
        if self._rows is not None:
            return self._rows
        if self._some_rows is None or not self._in_some_rows[features].all():
            self._in_some_rows[features] = True
            if 3 * self.counts[self._in_some_rows].sum() > self.counts.sum():
                self._some_rows = None
                return self.both_ways()[0]
            stops = np.where(self._in_some_rows, self._columns.stops, self._columns.starts)
            self._some_rows = transposed(self._columns._replace(stops=stops), self.n_samples)
        return self._some_rows

    def _filler(self, features: Array, dtype: Any) -> Fill:
        columns, multiplier = self._column_lines(features), self.scaling.multiplier[features]

        def fill(picked: Array, row_scale: Array, out: Array) -> None:
            places = np.full(picked[-1] + 1 - picked[0], -1)
            places[picked - picked[0]] = np.arange(len(picked))
            out[:] = 0.0
            scatter_sparse(columns, multiplier, places, row_scale, picked[0], out)

        return fill

    def _lacks(self, features: Array | slice) -> bool:
        return self._missing is not None and bool(self._missing[features].any())

    def _column_lines(self, features: Array | slice) -> Lines:
        if self._rows is not None and self._missing is not None and self._lacks(features):
            self._n_picks += 1
            wanted = self._missing.copy()
            if self._n_picks < _PICKS_BEFORE_TRANSPOSING:
                wanted[:] = False
                wanted[features] = self._missing[features]
            bounds = bounds_of(self.counts[wanted]) + self._n_filled
            starts, stops = self._columns.starts, self._columns.stops
            starts[wanted], stops[wanted] = bounds[:-1], bounds[1:]
            transpose_into(self._rows, wanted, starts, stops, self._buffers)
            self._n_filled = bounds[-1]
            self._missing &= ~wanted
        return self._columns.take(features)


@kernel
def _centre_by_output(by_sample: Array, centre: Array, out: Array) -> None:
    """out = (by_sample - centre)^T, a tile of samples at a time."""
    for start in range(0, len(by_sample), TILE):
        tile = by_sample[start : start + TILE]
        for k in range(len(out)):
            row, own_centre = out[k, start:], centre[k]
            for i in range(len(tile)):
                row[i] = tile[i, k] - own_centre


@kernel
def _weigh_by_sample(by_output: Array, weights: Array, out: Array, totals: Array) -> None:
    """out = (by_output * weights)^T, whose sum over the samples is added to ``totals``."""
    for start in range(0, len(out), TILE):
        tile, weight = out[start : start + TILE], weights[start:]
        for k in range(len(by_output)):
            row, total = by_output[k, start:], 0.0
            for i in range(len(tile)):
                tile[i, k] = weighted = row[i] * weight[i]
                total += weighted
            totals[k] += total


@kernel
def _center_and_scale(
    product: Array, totals: Array, offset: Array, multiplier: Array, out: Array
) -> None:
    keep_loops_rolled()
    for j in range(out.shape[0]):
        mean, factor = offset[j], multiplier[j]
        for k in range(out.shape[1]):
            out[j, k] = (product[j, k] - mean * totals[k]) * factor


def _center_full_columns(X: Any, counts: Array, scaling: Scaling) -> tuple[Any, Array, Array]:
    """Centre, in a copy, the columns that are almost constant; return the offsets that remain.

    Such a column is nearly full already. Centred implicitly it would lose its digits.
    """
    offset = scaling.offset
    full = np.flatnonzero(np.abs(offset) * scaling.multiplier > NEARLY_CONSTANT * scaling.rms)
    if not len(full):
        return X, counts, offset
    n_samples = X.shape[0]
    centres = offset[full].astype(X.dtype)
    lengths = np.zeros(X.shape[1], np.int64)
    lengths[full] = n_samples
    subtracted = scipy.sparse.csc_array(
        (
            np.repeat(centres, n_samples),
            np.tile(np.arange(n_samples), len(full)),
            bounds_of(lengths),
        ),
        shape=X.shape,
    )
    X = scipy.sparse.csc_array(X) - subtracted
    offset = offset.copy()
    offset[full] -= centres
    return X, np.diff(X.indptr).astype(np.int64), offset
