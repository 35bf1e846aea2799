"""The design matrix of all chunks: global moments, and each chunk's own `Design` under them."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from skblockcd._data.dask.chunks import Chunks
from skblockcd._data.dask.features import Features, read_block
from skblockcd._data.inputs import name_missing_number, normalized_weights
from skblockcd._design import Design, Scaling
from skblockcd._design.dense import DenseDesign
from skblockcd._design.mapped import MappedDesign, MappedMatrix, base_of
from skblockcd._design.moments import Moments
from skblockcd._design.sparse import SparseDesign
from skblockcd._design.staged import measure
from skblockcd._typing import Array


class ChunkMoments(NamedTuple):
    """Of some rows: their total weight, their columns' moments, and the entries stored."""

    weight: float
    moments: Moments
    counts: Array
    sparse: bool
    #: If X is mapped, a row of it.
    mapped_row: Any


class Recipe(NamedTuple):
    """All that a task needs to turn a chunk into a design."""

    scaling: Scaling
    total_weight: float
    sparse: bool
    dtype: Any

    def weights(self, raw: Array | None, n_rows: int) -> Array:
        """They sum to one over all chunks, so the chunks' sums simply add up."""
        return np.full(n_rows, 1.0 / self.total_weight) if raw is None else raw / self.total_weight

    def design(self, block: Any, y: Array, raw_weights: Array | None) -> Design:
        X = _checked_block(block, y, len(self.scaling.rms))
        return self.design_of(X, self.weights(raw_weights, len(y)))

    def design_of(self, X: Any, weights: Array) -> Design:
        if isinstance(X, MappedMatrix):
            return MappedDesign(X.with_base(self._uniform(X.base)), weights, self.scaling)
        X = self._uniform(X)
        if not self.sparse:
            return DenseDesign(X, weights, self.scaling)
        return SparseDesign(X, weights, self.scaling, np.diff(X.indptr).astype(np.int64))

    def _uniform(self, X: Any) -> Any:
        """In the type and the form that all chunks share."""
        X = X if X.dtype == self.dtype else X.astype(self.dtype)
        if not self.sparse:
            return X
        # A new object, since flags that say a matrix is canonical may be wrong.
        X = scipy.sparse.csc_array(X)
        X = scipy.sparse.csc_array((X.data, X.indices, X.indptr), shape=X.shape)
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        return X


class DaskDesign:
    def __init__(
        self, X: Features, weights: Chunks | None, summary: ChunkMoments, scaling: Scaling
    ) -> None:
        self.X, self.weights, self.scaling = X, weights, scaling
        self.recipe = Recipe(self.scaling, summary.weight, summary.sparse, X.dtype)
        self.counts, self.sparse, self.shift = summary.counts, summary.sparse, None
        if self.sparse:
            # The shift follows from the scaling alone, so any row shows it.
            row = scipy.sparse.csc_array((1, X.n_features), dtype=X.dtype)
            row = row if summary.mapped_row is None else summary.mapped_row
            self.shift = self.recipe.design_of(row, np.ones(1)).shift


def summarize(dataset: Any, weights: Chunks | None) -> ChunkMoments:
    """The one pass that checks X and finds its moments."""
    schema = dataset.schema
    of_chunk = functools.partial(
        _summarize, schema.n_features, schema.feature_names, schema.variables
    )
    try:
        summary = dataset.X.chunks.map(of_chunk, dataset.y, weights).total(_merge)
    except ValueError as error:
        if "NaN" in str(error):
            dataset.refuse_empty_columns()
        raise
    # Raises if all weights are zero.
    normalized_weights(np.array([summary.weight]), 1)
    return summary


def _checked_block(block: Any, y: Array, n_features: int) -> Any:
    """The kernels trust their shapes, and a chunk may not be what its collection declares."""
    X = read_block(block)
    if X.shape != (len(y), n_features):
        raise ValueError(
            f"A chunk of X has the shape {X.shape}, where {(len(y), n_features)} was expected. "
            "Its declared size is wrong, or it changes each time that it is computed."
        )
    return X


def _summarize(
    n_features: int,
    names: Array | None,
    variables: Array | None,
    block: Any,
    y: Array,
    weights: Array | None,
) -> ChunkMoments:
    X = _checked_block(block, y, n_features)
    weight = float(len(y) if weights is None else weights.sum())
    # A chunk without weight has no moments, but its values are still checked.
    try:
        measured = measure(X, normalized_weights(weights if weight else None, len(y)))
    except ValueError:
        name_missing_number(X, names, variables)
        raise
    is_sparse, row = (
        scipy.sparse.issparse(base_of(X)),
        X[:1] if isinstance(X, MappedMatrix) else None,
    )
    return ChunkMoments(weight, measured.moments, measured.counts, is_sparse, row)


def _merge(first: ChunkMoments, second: ChunkMoments) -> ChunkMoments:
    weight, moments = first.moments.merged(first.weight, second.moments, second.weight)
    return ChunkMoments(
        weight,
        moments,
        first.counts + second.counts,
        first.sparse or second.sparse,
        first.mapped_row,
    )
