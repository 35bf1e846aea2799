"""Products with the Hessian of some features, which is never formed."""

from typing import Any, Protocol

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._compiled.lanes import lane_count, lane_sum, load, padded, splat, store
from skblockcd._design.base import Design
from skblockcd._design.compressed import Lines
from skblockcd._losses import Curvature
from skblockcd._typing import Array


class HessianOperator(Protocol):
    """A vector has a row for each feature's stored column, then one for the intercept.

    Its columns are the outputs, padded with zeros to the operator's liking.
    """

    def vector(self, values: Array) -> Array:
        """Copy (features + 1) x outputs values into the operator's layout and float type."""

    def times(self, vector: Array, out: Array) -> None:
        """Write the product with ``vector`` to ``out``."""

    def diagonal(self) -> Array:
        """Each row's diagonal entry, averaged over the outputs."""


def _mean_diagonal(curvature: Curvature, n_samples: int, dtype: Any) -> Array:
    diagonal = curvature.diagonal()
    return np.ones(n_samples, dtype) if diagonal is None else diagonal.mean(axis=0).astype(dtype)


class DenseOperator:
    def __init__(self, design: Design, features: Array, dtype: Any) -> None:
        values = design.columns(features, design.root_weights, dtype).values
        self._block = values.reshape(len(features), design.n_samples)
        self._ones = design.root_weights.astype(dtype)

    def set_curvature(self, curvature: Curvature) -> None:
        values = None if curvature.values is None else curvature.values.astype(self._ones.dtype)
        self._curvature = Curvature(values, curvature.coupled)
        self._mean = _mean_diagonal(curvature, len(self._ones), self._ones.dtype)

    def vector(self, values: Array) -> Array:
        return values.astype(self._ones.dtype)

    def times(self, vector: Array, out: Array) -> None:
        scores = vector[:-1].T @ self._block
        scores += vector[-1, :, None] * self._ones
        weighted = self._curvature.times(scores)
        np.matmul(self._block, weighted.T, out=out[:-1])
        out[-1] = weighted @ self._ones

    def diagonal(self) -> Array:
        squares = np.einsum("jn,jn,n->j", self._block, self._block, self._mean)
        return np.append(squares, self._mean @ self._ones**2).astype(np.float64)


@kernel
def _apply_curvature(
    scores: Array, ones: Array, intercept: Array, curvature: Array, coupled: bool, total: Array
) -> None:
    """Add the intercept to each row of scores, multiply by the row's Hessian, and add up."""
    lanes = lane_count(scores)
    for i in range(len(scores)):
        one, mean = splat(scores, ones[i]), splat(scores, 0.0)
        for k in range(0, scores.shape[1], lanes):
            score = load(scores, i, k) + one * load(intercept, 0, k)
            store(scores, i, k, score)
            mean = mean + score * load(curvature, i, k)
        mean = splat(scores, lane_sum(mean) if coupled else 0.0)
        for k in range(0, scores.shape[1], lanes):
            weighted = load(curvature, i, k) * (load(scores, i, k) - mean)
            store(scores, i, k, weighted)
            store(total, 0, k, load(total, 0, k) + one * weighted)


class SparseOperator:
    def __init__(self, design: Design, features: Array, n_outputs: int, dtype: Any) -> None:
        values, rows, bounds = design.columns(features, design.root_weights, dtype)
        assert rows is not None
        self._lines = Lines.from_arrays(values, rows, bounds)
        self._squares = Lines.from_arrays(values * values, rows, bounds)
        self._parts = self._lines.split(n_outputs)
        self._ones = design.root_weights.astype(dtype)
        self._n_outputs = n_outputs

    def set_curvature(self, curvature: Curvature) -> None:
        shape = (self._n_outputs, len(self._ones))
        values = np.ones(shape) if curvature.values is None else curvature.values
        self._curvature, self._coupled = self.vector(values.T), curvature.coupled
        self._mean = _mean_diagonal(curvature, len(self._ones), self._ones.dtype)

    def vector(self, values: Array) -> Array:
        return padded(values, self._ones.dtype)

    def times(self, vector: Array, out: Array) -> None:
        scores = self._lines.combine(vector[:-1], len(self._ones), self._parts)
        if self._n_outputs == 1:
            scores[:, 0] += vector[-1, 0] * self._ones
            scores *= self._curvature
            out[-1] = np.einsum("n,n->", scores[:, 0], self._ones)
        else:
            out[-1] = 0.0
            _apply_curvature(
                scores, self._ones, vector[-1:], self._curvature, self._coupled, out[-1:]
            )
        self._lines.dot(scores, self._parts, out[:-1])

    def diagonal(self) -> Array:
        squares = self._squares.dot(self._mean[:, None], self._parts)
        return np.append(squares, (self._mean * self._ones**2).sum()).astype(np.float64)
