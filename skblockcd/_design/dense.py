"""The design matrix of a dense array, in either order and either float type."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel, read_only
from skblockcd._design.base import Design, nonzero_rows
from skblockcd._design.columns import Columns
from skblockcd._design.dense_hessian import Fill, blas_hessian
from skblockcd._design.moments import Scaling
from skblockcd._losses import Curvature
from skblockcd._typing import Array

# BLAS centres after multiplying, which loses log10(mean / deviation) digits.
_LARGEST_MEAN_FOR_BLAS = 100.0
# The share of C-ordered X's columns that may be kept as contiguous copies.
_KEPT_SHARE = 0.1


@kernel
def _gather_from_rows(
    X: Array,
    features: Array,
    offset: Array,
    multiplier: Array,
    rows: Array,
    row_scale: Array,
    out: Array,
) -> None:
    # Sixteen rows at a time: their lines stay in cache, and each column gets a whole line.
    for start in range(0, len(rows), 16):
        picked, scale = rows[start : start + 16], row_scale[start:]
        for c in range(len(features)):
            j, result = np.uintp(features[c]), out[c, start:]
            center, factor = offset[c], multiplier[c]
            for r in range(len(picked)):
                result[r] = (X[np.uintp(picked[r]), j] - center) * factor * scale[r]


@kernel
def _gather_from_columns(
    columns: Array,
    features: Array,
    offset: Array,
    multiplier: Array,
    rows: Array,
    row_scale: Array,
    out: Array,
) -> None:
    consecutive = rows[-1] - rows[0] == len(rows) - 1
    for c in range(len(features)):
        column, result = columns[features[c]], out[c]
        center, factor = offset[c], multiplier[c]
        if consecutive:
            column = column[rows[0] :]
            for r in range(len(rows)):
                result[r] = (column[r] - center) * factor * row_scale[r]
        else:
            for r in range(len(rows)):
                result[r] = (column[np.uintp(rows[r])] - center) * factor * row_scale[r]


@kernel
def _combine_rows(X: Array, offset: Array, factors: Array, out: Array) -> None:
    last = X.shape[0] - 1
    for i in range(0, last + 1, 2):
        row, next_row = X[i], X[min(i + 1, last)]
        factor, next_factor = factors[i], factors[i + 1] if i < last else 0.0
        for j in range(X.shape[1]):
            out[j] += factor * (row[j] - offset[j]) + next_factor * (next_row[j] - offset[j])


@kernel
def _dot_columns(columns: Array, offset: Array, factors: Array, out: Array) -> None:
    for j in range(columns.shape[0]):
        total = 0.0
        for i in range(columns.shape[1]):
            total += factors[i] * (columns[j, i] - offset[j])
        out[j] = total


@kernel
def _combine_columns(
    columns: Array, features: Array, offset: Array, factors: Array, out: Array
) -> None:
    for c in range(len(features)):
        column, center, factor = columns[features[c]], offset[c], factors[c]
        for i in range(len(out)):
            out[i] += factor * (column[i] - center)


@kernel
def _dot_rows(X: Array, features: Array, offset: Array, factors: Array, out: Array) -> None:
    for i in range(X.shape[0]):
        total = 0.0
        for c in range(len(features)):
            total += factors[c] * (X[i, np.uintp(features[c])] - offset[c])
        out[i] = total


class DenseDesign(Design):
    """A C- or Fortran-contiguous X. Whatever its float type, sums are taken in float64."""

    sparse = False

    def __init__(self, X: Array, weights: Array, scaling: Scaling) -> None:
        super().__init__(weights, scaling)
        self.X = read_only(X)
        self.nbytes = X.nbytes
        self.counts = np.full(self.n_features, self.n_samples)
        self._by_rows = X.flags.c_contiguous
        mean = np.abs(scaling.offset) * scaling.multiplier
        self._suits_blas = X.dtype == np.float64 and bool(
            (mean <= _LARGEST_MEAN_FOR_BLAS * scaling.rms).all()
        )
        self._kept = np.empty((0, self.n_samples), X.dtype)
        self._n_kept = 0
        self._slots: Array | None = None

    def scores(self, coef: Array) -> Array:
        offset, multiplier, _ = self.scaling
        n_outputs = coef.shape[1]
        active = nonzero_rows(coef)
        if self._suits_blas and 4 * len(active) > self.n_features:
            raw_coef = coef * multiplier[:, None]
            scores = raw_coef.T @ self.X.T
            scores -= (offset @ raw_coef)[:, None]
            return scores
        scores = np.zeros((n_outputs, self.n_samples))
        if n_outputs == 1:
            source, by_rows, indices = self._source(active)
            combine = _dot_rows if by_rows else _combine_columns
            factors = coef[active, 0] * multiplier[active]
            combine(source, indices, offset[active], factors, scores[0])
        elif len(active):
            active_coef = coef[active].T
            for chunk, block in self._blocks(active):
                scores[:, chunk] = active_coef @ block
        return scores

    def gradient(self, derivative: Array) -> Array:
        offset, multiplier, _ = self.scaling
        weighted = derivative * self.weights
        if self._suits_blas:
            product = weighted @ self.X
            product -= weighted.sum(axis=1, keepdims=True) * offset
        elif len(weighted) == 1:
            product = np.zeros((1, self.n_features))
            if self._by_rows:
                _combine_rows(self.X, offset, weighted[0], product[0])
            else:
                _dot_columns(self.X.T, offset, weighted[0], product[0])
        else:
            product = np.zeros((len(weighted), self.n_features))
            for chunk in self.row_chunks(self.n_samples, 8 * self.n_features):
                product += weighted[:, chunk] @ (self.X[chunk] - offset)
        product *= multiplier
        return np.ascontiguousarray(product.T)

    def columns(self, features: Array, row_scale: Array, dtype: Any) -> Columns:
        block = np.empty((len(features), self.n_samples), dtype)
        self._filler(features)(np.arange(self.n_samples), row_scale, block)
        return Columns(block.ravel(), None, np.arange(len(features) + 1) * self.n_samples)

    def hessian(
        self, curvature: Curvature, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        return blas_hessian(self, self._filler, curvature, (features, outputs), first, dtype)

    def restrict(self, features: Array) -> "DenseDesign":
        source, by_rows, indices = self._source(features)
        columns = self._raw_columns(features) if by_rows else source[indices]
        return DenseDesign(columns.T, self.weights, self.scaling.take(features))

    def _blocks(self, features: Array) -> Iterator[tuple[slice, Array]]:
        fill = self._filler(features)
        for chunk in self.row_chunks(self.n_samples, 8 * len(features)):
            rows = np.arange(*chunk.indices(self.n_samples))
            block = np.empty((len(features), len(rows)))
            fill(rows, np.ones(len(rows)), block)
            yield chunk, block

    def _filler(self, features: Array) -> Fill:
        source, by_rows, indices = self._source(features)
        gather = _gather_from_rows if by_rows else _gather_from_columns
        offset, multiplier = self.scaling.offset[features], self.scaling.multiplier[features]
        return lambda *block: gather(source, indices, offset, multiplier, *block)

    def _raw_columns(self, features: Array, out: Array | None = None) -> Array:
        if out is None:
            out = np.empty((len(features), self.n_samples), self.X.dtype)
        zeros, ones = np.zeros(len(features)), np.ones(len(features))
        rows = np.arange(self.n_samples)
        _gather_from_rows(self.X, features, zeros, ones, rows, np.ones(self.n_samples), out)
        return out

    def _source(self, features: Array) -> tuple[Array, bool, Array]:
        """Where to read these features: an array, whether it is by rows, and indices into it.

        Each entry of a column of wide C-ordered X costs a cache miss, so such columns are kept.
        """
        if not self._by_rows:
            return self.X.T, False, features
        capacity = int(_KEPT_SHARE * self.n_features)
        if len(features) > capacity or capacity < 16:
            return self.X, True, features
        if self._slots is None:
            self._slots = np.full(self.n_features, -1)
            self._kept = np.empty((capacity, self.n_samples), self.X.dtype)
        missing = features[self._slots[features] < 0]
        if self._n_kept + len(missing) > capacity:
            self._slots[:], self._n_kept, missing = -1, 0, features
        if len(missing):
            start, self._n_kept = self._n_kept, self._n_kept + len(missing)
            self._raw_columns(missing, self._kept[start : self._n_kept])
            self._slots[missing] = np.arange(start, self._n_kept)
        return read_only(self._kept), False, self._slots[features]
