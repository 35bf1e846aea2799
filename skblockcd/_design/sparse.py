"""The design matrix of a CSR or CSC matrix."""

from typing import Any

import numpy as np
import scipy.sparse

from skblockcd._compiled.jit import kernel, read_only
from skblockcd._compiled.lanes import padded
from skblockcd._design.base import INTERCEPT, Design, nonzero_rows
from skblockcd._design.columns import Columns
from skblockcd._design.compressed import Lines, bounds_of, scaled_copy, transpose_into, transposed
from skblockcd._design.dense_hessian import Fill, curved_rows, hessian_from_blocks
from skblockcd._design.moments import Scaling
from skblockcd._design.sparse_moments import NEARLY_CONSTANT
from skblockcd._losses import Curvature
from skblockcd._typing import Array

# Above this density BLAS on dense blocks forms a Hessian sooner than the sparse rows do.
BLAS_DENSITY = 0.12
# Transposing all of a CSR matrix costs about as much as picking columns from it this often.
_PICKS_BEFORE_TRANSPOSING = 8


@kernel
def _add_outer_products(
    rows: Lines, picked: Array, diagonal: Array, coupling: Array, outputs: Array, hessian: Array
) -> None:
    """Add the lower triangle of the last ``len(hessian)`` rows of the Hessian."""
    first = hessian.shape[1] - hessian.shape[0]
    for i in picked:
        start = np.uintp(rows.starts[i])
        for t in range(start, np.uintp(rows.stops[i])):
            a = rows.indices[t]
            if a < first:
                continue
            out, output = hessian[a - first], outputs[a]
            same = rows.values[t] * diagonal[output, i]
            if len(diagonal) == 1:
                for u in range(start, t + np.uintp(1)):
                    out[rows.indices[u]] += same * rows.values[u]
                continue
            other = -rows.values[t] * coupling[output, i]
            for u in range(start, t + np.uintp(1)):
                b = rows.indices[u]
                factor = same if outputs[b] == output else other * coupling[outputs[b], i]
                out[b] += factor * rows.values[u]


@kernel
def _densify(rows: Lines, picked: Array, row_scale: Array, out: Array) -> None:
    for r in range(len(picked)):
        for t in range(np.uintp(rows.starts[picked[r]]), np.uintp(rows.stops[picked[r]])):
            out[rows.indices[t], r] = rows.values[t] * row_scale[r]


class SparseDesign(Design):
    """Sparse X without repeated entries. Columns of a CSR matrix are picked out when needed."""

    sparse = True

    def __init__(self, X: Any, weights: Array, scaling: Scaling, counts: Array) -> None:
        super().__init__(weights, scaling)
        X, counts, self.offset = _center_full_columns(X, counts, scaling)
        self.counts = counts
        self.nbytes = int(counts.sum()) * (X.dtype.itemsize + 4)
        if self.offset.any():
            self.shift = self.offset * scaling.multiplier
        lines = Lines.from_arrays(X.data, X.indices, X.indptr)
        self._rows = lines if X.format == "csr" else None
        self._columns = lines
        self._missing: Array | None = None
        if self._rows is not None:
            # Room for every column. Pages that are never written cost no memory.
            self._buffers = np.empty(counts.sum(), X.dtype), np.empty(counts.sum(), np.uint32)
            ends = np.zeros((2, self.n_features), np.int64)
            self._columns = Lines(*map(read_only, self._buffers), *ends)
            self._missing = counts > 0
            self._n_filled = self._n_picks = 0

    def scores(self, coef: Array) -> Array:
        n_outputs = coef.shape[1]
        active = nonzero_rows(coef)
        raw_coef = coef[active] * self.scaling.multiplier[active, None]
        if self._rows is not None and n_outputs == 1 and self._lacks(active):
            product = self._rows.dot(coef * self.scaling.multiplier[:, None])
        else:
            product = self._column_lines(active).combine(padded(raw_coef, float), self.n_samples)
        centre = np.einsum("j,jk->k", self.offset[active], raw_coef)
        return np.subtract(product[:, :n_outputs].T, centre[:, None], order="C")

    def gradient(self, derivative: Array) -> Array:
        weighted = derivative * self.weights
        by_sample = padded(weighted.T, float)
        if self._rows is not None and len(weighted) == 1 and self._lacks(slice(None)):
            product = self._rows.combine(by_sample, self.n_features)
        else:
            product = self._column_lines(slice(None)).dot(by_sample)
        gradient = np.empty((self.n_features, len(weighted)))
        _center_and_scale(
            product, weighted.sum(axis=1), self.offset, self.scaling.multiplier, gradient
        )
        return gradient

    def columns(self, features: Array, row_scale: Array, dtype: Any) -> Columns:
        multiplier = self.scaling.multiplier[features]
        return Columns(*scaled_copy(self._column_lines(features), multiplier, row_scale, dtype))

    def hessian(
        self, curvature: Curvature, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        size = len(features)
        if (
            self.counts[features[features != INTERCEPT]].sum()
            > BLAS_DENSITY * size * self.n_samples
        ):
            coordinates = features, outputs
            return hessian_from_blocks(self, self._filler, curvature, coordinates, first, dtype)
        diagonal = curvature.diagonal()
        picked = curved_rows(self, diagonal, dtype)
        if diagonal is None:
            diagonal = np.ones((outputs.max() + 1, self.n_samples))
        coupling = curvature.values if curvature.coupled else np.zeros_like(diagonal)
        hessian = np.zeros((size - first, size))
        rows = self._row_lines(features, self.root_weights)
        _add_outer_products(rows, picked, diagonal, coupling, outputs, hessian)
        square = hessian[:, first:]
        square += np.tril(square, -1).T
        return hessian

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

    def _row_lines(self, features: Array, row_scale: Array) -> Lines:
        """The rows of these stored columns, whose first ones may be the intercept's."""
        n_ones = np.count_nonzero(features == INTERCEPT)
        values, rows, bounds = self.columns(features[n_ones:], row_scale, np.float64)
        every_row = np.arange(self.n_samples, dtype=np.uint32)
        columns = Lines.from_arrays(
            np.concatenate([row_scale] * n_ones + [values]),
            np.concatenate([every_row] * n_ones + [rows]),
            np.concatenate([np.arange(n_ones) * self.n_samples, bounds + n_ones * self.n_samples]),
        )
        return transposed(columns, self.n_samples)

    def _filler(self, features: Array, dtype: Any) -> Fill:
        rows = self._row_lines(features, np.ones(self.n_samples))

        def fill(picked: Array, row_scale: Array, out: Array) -> None:
            out[:] = 0.0
            _densify(rows, picked, row_scale, out)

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
            self._columns.starts[wanted] = self._columns.stops[wanted] = bounds[:-1]
            transpose_into(self._rows, wanted, self._columns.stops, *self._buffers)
            self._n_filled = bounds[-1]
            self._missing &= ~wanted
        return self._columns.take(features)


@kernel
def _center_and_scale(
    product: Array, totals: Array, offset: Array, multiplier: Array, out: Array
) -> None:
    for j in range(out.shape[0]):
        for k in range(out.shape[1]):
            out[j, k] = (product[j, k] - offset[j] * totals[k]) * multiplier[j]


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
