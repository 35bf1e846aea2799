"""The design matrix of a dense array, in either order and either float type."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skblockcd._compiled.jit import read_only
from skblockcd._compiled.lanes import HAS_WIDE_REGISTERS
from skblockcd._compiled.threads import run_parts, split_evenly
from skblockcd._design.base import Design, nonzero_rows
from skblockcd._design.columns import Columns
from skblockcd._design.dense_hessian import Fill, hessian_from_blocks
from skblockcd._design.gather import gather_from_columns, gather_from_rows
from skblockcd._design.moments import FEW_ENTRIES, Scaling
from skblockcd._design.skinny import combine_lines, dot_lines
from skblockcd._losses import Curvature
from skblockcd._typing import Array

# Centring after multiplying loses log10(mean / deviation) digits. Past this it comes first.
_LARGEST_MEAN = 1000.0
# On fewer bytes than this, one call to BLAS beats any cleverness.
_SMALL = 1 << 18
# On more than this, reading X is what a product with one vector waits for.
_OUT_OF_CACHE = 1 << 22
# Our kernels beat BLAS on up to this many vectors, if they have the registers for more.
_FEW_VECTORS = 80 if HAS_WIDE_REGISTERS else 16
# On shorter lines their loops end too soon.
_SHORTEST_LINE = 48
# The share of C-ordered X's columns that may be kept as contiguous copies.
_KEPT_SHARE = 0.1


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
        self._well_centred = not np.count_nonzero(mean > _LARGEST_MEAN * scaling.rms)
        self._has_equal_weights = self.nbytes >= _SMALL and weights.min() == weights.max()
        self._kept = np.empty((0, self.n_samples), X.dtype)
        self._n_kept, self._capacity = 0, int(_KEPT_SHARE * self.n_features)
        self._slots: Array | None = None
        self._float32: Array | None = None
        self._n_gathered = 0

    def scores(self, coef: Array) -> Array:
        offset, multiplier, _ = self.scaling
        active = nonzero_rows(coef)
        if not len(active):
            return np.zeros((coef.shape[1], self.n_samples))
        if not self._well_centred:
            factors = coef[active].T
            return np.hstack([factors @ block for _, block in self._blocks(active)])
        factors = np.ascontiguousarray(coef.T) * multiplier
        if self._suits_blas(len(factors)) and (
            4 * len(active) > self.n_features or self.nbytes < _SMALL
        ):
            scores = factors @ self.X.T
        else:
            source, by_rows, indices = self._source(active)
            if not by_rows:
                scores = combine_lines(source, indices, factors.take(active, axis=1))
            elif self._suits_blas(len(factors)):
                scores = factors @ self.X.T
            else:
                scores = np.ascontiguousarray(dot_lines(self.X, factors).T)
        scores -= np.einsum("kj,j->k", factors, offset)[:, None]
        return scores

    def gradient(self, derivative: Array) -> Array:
        offset, multiplier, _ = self.scaling
        if self._has_equal_weights and self._well_centred:
            # This spares a copy of the derivatives, which on tall X takes as long as the product.
            weighted = np.ascontiguousarray(derivative, np.float64)
            multiplier = multiplier * self.weights[0]
        else:
            weighted = derivative * self.weights
        if not self._well_centred:
            gradient = np.zeros((self.n_features, len(weighted)))
            for chunk, block in self._blocks(np.arange(self.n_features)):
                gradient += block @ weighted[:, chunk].T
            return gradient
        if self._suits_blas(len(weighted)):
            product = weighted @ self.X
        elif self._by_rows:
            product = combine_lines(self.X, np.arange(self.n_samples), weighted)
        else:
            product = dot_lines(self.X.T, weighted).T
        product -= weighted.sum(axis=1, keepdims=True) * offset
        return np.multiply(product.T, multiplier[:, None], order="C")

    def columns(self, features: Array, row_scale: Array, dtype: Any) -> Columns:
        block = np.empty((len(features), self.n_samples), dtype)
        self._reserve_kept(len(features))
        self._filler(features, dtype)(np.arange(self.n_samples), row_scale, block)
        return Columns(block.ravel(), None, np.arange(len(features) + 1) * self.n_samples)

    def hessian(
        self, curvature: Curvature, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        coordinates = features, outputs
        return hessian_from_blocks(self, self._filler, curvature, coordinates, first, dtype)

    def restrict(self, features: Array) -> "DenseDesign":
        self._reserve_kept(len(features))
        source, by_rows, indices = self._source(features)
        columns = self._raw_columns(features) if by_rows else source[indices]
        return DenseDesign(columns.T, self.weights, self.scaling.take(features))

    def _suits_blas(self, n_vectors: int) -> bool:
        """Whether BLAS multiplies in float64, and as fast as the kernels for few vectors."""
        line_length = self.n_features if self._by_rows else self.n_samples
        is_large = self.nbytes >= (_SMALL if n_vectors > 1 else _OUT_OF_CACHE)
        is_long = line_length >= max(_SHORTEST_LINE, 4 * n_vectors)
        suits_kernels = is_large and is_long and n_vectors <= _FEW_VECTORS
        return self.X.dtype == np.float64 and not suits_kernels

    def _blocks(self, features: Array) -> Iterator[tuple[slice, Array]]:
        fill = self._filler(features, np.float64)
        run = self.rows_in_cache(8 * len(features))
        for start in range(0, self.n_samples, run):
            chunk = slice(start, start + run)
            rows = np.arange(*chunk.indices(self.n_samples))
            block = np.empty((len(features), len(rows)))
            fill(rows, np.ones(len(rows)), block)
            yield chunk, block

    def float32_columns(self) -> Array | None:
        """All centred and scaled columns in float32, one a row, unless X may not be copied."""
        if self._float32 is None and self.may_copy and self.X.dtype == np.float64:
            ones, features = np.ones(self.n_samples), np.arange(self.n_features)
            self._float32 = np.empty((self.n_features, self.n_samples), np.float32)
            fill = self._filler(features, np.float64)
            parts = split_evenly(self.n_samples, self.X.size)

            def fill_part(part: int) -> None:
                for chunk in range(parts[part].start, parts[part].stop, 512):
                    rows = np.arange(chunk, min(chunk + 512, parts[part].stop))
                    block = np.empty((self.n_features, len(rows)), np.float32)
                    fill(rows, ones, block)
                    copy[:, chunk : chunk + len(rows)] = block

            copy = self._float32
            run_parts(fill_part, len(parts))
        return None if self._float32 is None else read_only(self._float32)

    def _filler(self, features: Array, dtype: Any) -> Fill:
        if self.X.size <= FEW_ENTRIES:
            offset, multiplier, _ = self.scaling
            columns = ((self.X - offset) * multiplier).T[features]
            return lambda rows, scale, out: np.multiply(
                columns.take(rows, axis=1), scale, out=out[:, : len(rows)]
            )
        if dtype == np.float32:
            # The copy pays for itself once as much as half of it has been gathered by rows.
            self._n_gathered += len(features) * self._by_rows
            if self._float32 is not None or 2 * self._n_gathered > self.n_features:
                copy = self.float32_columns()
                zeros, ones = np.zeros(len(features)), np.ones(len(features))
                if copy is not None:
                    return lambda *block: gather_from_columns(copy, features, zeros, ones, *block)
        source, by_rows, indices = self._source(features)
        gather = gather_from_rows if by_rows else gather_from_columns
        offset, multiplier = self.scaling.offset[features], self.scaling.multiplier[features]
        return lambda *block: gather(source, indices, offset, multiplier, *block)

    def _raw_columns(self, features: Array, out: Array | None = None) -> Array:
        if out is None:
            out = np.empty((len(features), self.n_samples), self.X.dtype)
        zeros, ones = np.zeros(len(features)), np.ones(len(features))
        rows = np.arange(self.n_samples)
        gather_from_rows(self.X, features, zeros, ones, rows, np.ones(self.n_samples), out)
        return out

    def _reserve_kept(self, n_columns: int) -> None:
        """A caller that copies this many columns anyway can afford to keep them too."""
        if self._capacity < 1.25 * n_columns <= 0.5 * self.n_features:
            self._capacity = min(2 * n_columns, self.n_features // 2)

    def _source(self, features: Array) -> tuple[Array, bool, Array]:
        """Where to read these features: an array, whether it is by rows, and indices into it.

        Each entry of a column of wide C-ordered X costs a cache miss, so such columns are kept.
        """
        if not self._by_rows:
            return self.X.T, False, features
        capacity = self._capacity
        if len(features) > capacity or capacity < 16:
            return self.X, True, features
        if self._slots is None:
            self._slots = np.full(self.n_features, -1)
        if len(self._kept) < capacity:
            kept = np.empty((capacity, self.n_samples), self.X.dtype)
            kept[: self._n_kept] = self._kept[: self._n_kept]
            self._kept = kept
        missing = features[self._slots[features] < 0]
        if self._n_kept + len(missing) > capacity:
            self._slots[:], self._n_kept, missing = -1, 0, features
        if len(missing):
            start, self._n_kept = self._n_kept, self._n_kept + len(missing)
            self._raw_columns(missing, self._kept[start : self._n_kept])
            self._slots[missing] = np.arange(start, self._n_kept)
        return read_only(self._kept), False, self._slots[features]
