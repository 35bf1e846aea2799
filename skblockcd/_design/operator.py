"""Products with the Hessian of all features and the intercept, which is never formed."""

from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._compiled.lanes import lane_count, lane_sum, load, padded, padded_zeros, splat, store
from skblockcd._design.base import Design
from skblockcd._design.dense import DenseDesign
from skblockcd._design.skinny import combine_lines, dot_lines
from skblockcd._design.sparse import SparseDesign
from skblockcd._losses import Curvature
from skblockcd._typing import Array


class HessianOperator:
    """A vector has a row for each centred column, then one for the intercept.

    Its columns are the outputs, which a subclass may pad with zeros.
    """

    #: The intercept's diagonal entries, one an output.
    mean_curvature: Array

    def zeros(self, n_rows: int) -> Array:
        """A vector in the operator's layout and float type."""
        return np.zeros((n_rows, len(self.mean_curvature)))

    def times(self, vector: Array, out: Array) -> None:
        """Write the product with ``vector`` to ``out``."""
        raise NotImplementedError


class DesignOperator(HessianOperator):
    """Works on any design matrix, through its two products."""

    def __init__(self, design: Design, curvature: Curvature, n_outputs: int) -> None:
        self._design, self._curvature = design, curvature
        diagonal = curvature.diagonal()
        if diagonal is None:
            self.mean_curvature = np.full(n_outputs, design.weights.sum())
        else:
            self.mean_curvature = design.mean(diagonal)

    def times(self, vector: Array, out: Array) -> None:
        scores = self._design.scores(vector[:-1])
        scores += vector[-1, :, None]
        change = self._curvature.times(scores)
        out[:-1] = self._design.gradient(change)
        out[-1] = self._design.mean(change)


class Float32DenseOperator(DesignOperator):
    """For dense X and several outputs, on its float32 columns."""

    def __init__(
        self, design: Design, curvature: Curvature, n_outputs: int, columns: Array
    ) -> None:
        super().__init__(design, curvature, n_outputs)
        if curvature.values is not None:
            self._curvature = curvature._replace(values=curvature.values.astype(np.float32))
        self._columns, self._weights = columns, design.weights.astype(np.float32)

    def times(self, vector: Array, out: Array) -> None:
        factors = vector.T.astype(np.float32, order="C")
        scores = combine_lines(self._columns, np.arange(len(self._columns)), factors[:, :-1])
        scores += factors[:, -1:]
        change = self._curvature.times(scores)
        change *= self._weights
        out[:-1], out[-1] = dot_lines(self._columns, change), change.sum(axis=1)


@kernel
def _to_raw_units(vector: Array, offset: Array, multiplier: Array, out: Array) -> None:
    """Write the coefficients and intercept that give the same scores on X as it is stored."""
    last = len(offset)
    for k in range(0, vector.shape[1], lane_count(vector)):
        store(out, last, k, load(vector, last, k))
    for j in range(last):
        for k in range(0, vector.shape[1], lane_count(vector)):
            raw = load(vector, j, k) * splat(vector, multiplier[j])
            store(out, j, k, raw)
            store(out, last, k, load(out, last, k) - raw * splat(vector, offset[j]))


@kernel
def _from_raw_units(gradient: Array, offset: Array, multiplier: Array) -> None:
    """The transpose of `_to_raw_units`, in place."""
    last = len(offset)
    for j in range(last):
        for k in range(0, gradient.shape[1], lane_count(gradient)):
            centred = load(gradient, j, k) - load(gradient, last, k) * splat(gradient, offset[j])
            store(gradient, j, k, centred * splat(gradient, multiplier[j]))


@kernel
def _apply_curvature(
    scores: Array, intercept: Array, weights: Array, curvature: Array, coupled: bool, total: Array
) -> None:
    """Add the intercept to each row of scores, multiply by the row's Hessian, and add up."""
    lanes = lane_count(scores)
    for i in range(len(scores)):
        mean = splat(scores, 0.0)
        for k in range(0, scores.shape[1], lanes):
            mean = mean + (load(scores, i, k) + load(intercept, 0, k)) * load(curvature, i, k)
        mean, weight = splat(scores, lane_sum(mean) if coupled else 0.0), splat(scores, weights[i])
        for k in range(0, scores.shape[1], lanes):
            score = load(scores, i, k) + load(intercept, 0, k)
            change = weight * load(curvature, i, k) * (score - mean)
            store(scores, i, k, change)
            store(total, 0, k, load(total, 0, k) + change)


class PaddedSparseOperator(DesignOperator):
    """For sparse X and several outputs: it stays in whole vectors, and may work in float32."""

    _design: SparseDesign

    def __init__(
        self, design: SparseDesign, curvature: Curvature, n_outputs: int, dtype: Any
    ) -> None:
        super().__init__(design, curvature, n_outputs)
        ones = np.broadcast_to(1.0, (n_outputs, design.n_samples))
        self._values = padded((ones if curvature.values is None else curvature.values).T, dtype)
        self._rows, self._columns = design.both_ways()
        self._raw = self.zeros(design.n_features + 1)
        self._scores = self.zeros(design.n_samples)

    def zeros(self, n_rows: int) -> Array:
        return padded_zeros(n_rows, len(self.mean_curvature), self._values.dtype)

    def times(self, vector: Array, out: Array) -> None:
        design, raw, scores = self._design, self._raw, self._scores
        _to_raw_units(vector, design.offset, design.scaling.multiplier, raw)
        self._rows.dot(raw, scores)
        out[-1] = 0.0
        coupled = self._curvature.coupled
        _apply_curvature(scores, raw[-1:], design.weights, self._values, coupled, out[-1:])
        self._columns.dot(scores, out[:-1])
        _from_raw_units(out, design.offset, design.scaling.multiplier)


def make_operator(
    design: Design, curvature: Curvature, n_outputs: int, dtype: Any
) -> HessianOperator:
    """``dtype`` is the least precision that will do."""
    if isinstance(design, SparseDesign) and n_outputs > 1:
        return PaddedSparseOperator(design, curvature, n_outputs, dtype)
    if isinstance(design, DenseDesign) and dtype == np.float32 and n_outputs > 1:
        columns = design.float32_columns()
        if columns is not None:
            return Float32DenseOperator(design, curvature, n_outputs, columns)
    return DesignOperator(design, curvature, n_outputs)
