"""A Dask array or DataFrame as chunks of rows."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from skblockcd._data.coding import Coding
from skblockcd._data.dask.chunks import Chunks, cluster_can_hold
from skblockcd._data.dask.pairing import Surveyed
from skblockcd._data.dask.plan import is_frame
from skblockcd._data.inputs import read_features
from skblockcd._data.tables import as_table
from skblockcd._design.mapped import MappedMatrix


class Origin(NamedTuple):
    """All that it takes to read the data again. ``inputs`` are the arguments of ``fit``."""

    model: Any
    inputs: dict[str, Any]


class Features(NamedTuple):
    """The chunks that have rows. ``n_bytes`` is their size in memory."""

    chunks: Chunks
    lengths: list[int]
    n_features: int
    dtype: Any
    n_bytes: float
    origin: Origin

    @property
    def shape(self) -> tuple[int, int]:
        return sum(self.lengths), self.n_features

    def pick(self, places: list[int]) -> "Features":
        lengths = [self.lengths[place] for place in places]
        n_bytes = self.n_bytes * sum(lengths) / max(self.shape[0], 1)
        return self._replace(chunks=self.chunks.pick(places), lengths=lengths, n_bytes=n_bytes)


def header(X: Any) -> Any:
    """An object without rows that has the columns, their names and their types."""
    if getattr(X, "ndim", None) != 2:
        raise ValueError(
            "X must be a 2-D Dask array or a Dask DataFrame. Reshape your data with X[:, None] or "
            "X.to_frame() if it has a single feature."
        )
    if is_frame(X):
        return X._meta
    if math.isnan(X.shape[1]):
        raise ValueError("X has an unknown number of columns. Call X.compute_chunk_sizes() first.")
    return np.empty((0, X.shape[1]), X.dtype)


def float_type(X: Any, coding: Coding | None) -> np.dtype[Any]:
    """The type that `read_features` would give X in memory."""
    dtypes = list(X.dtypes) if is_frame(X) else [X.dtype]
    if coding is not None:
        dtypes = [dtypes[j if is_frame(X) else 0] for j in coding.numeric]
    plain = bool(dtypes) and all(isinstance(dtype, np.dtype) for dtype in dtypes)
    numeric = plain and all(dtype.kind in "fiub" for dtype in dtypes)
    return np.dtype(np.float32 if numeric and np.result_type(*dtypes) == np.float32 else float)


def plain_block(block: Any) -> Any:
    """A chunk of the ``sparse`` package becomes SciPy's."""
    is_foreign = not scipy.sparse.issparse(block) and hasattr(type(block), "to_scipy_sparse")
    return block.to_scipy_sparse() if is_foreign else block


def read_block(block: Any) -> Any:
    """A chunk as `read_features` gives it, or a map of one."""
    return block if isinstance(block, MappedMatrix) else read_features(plain_block(block), None)


def table_block(block: Any) -> Any:
    """A chunk as `as_table` gives it."""
    return as_table(plain_block(block))


def read_by_columns(block: Any) -> Any:
    """A sparse chunk is transposed once, so that no task has to pick columns from its rows."""
    if 0 in block.shape:
        return block
    if isinstance(block, MappedMatrix):
        return block.with_base(read_by_columns(block.base))
    block = read_block(block)
    return block.tocsc() if scipy.sparse.issparse(block) else block


def _coded_block(coding: Coding, block: Any) -> Any:
    table = table_block(block)
    return read_by_columns(coding.encode(table, coding.factorize(table)))


def read_dask_features(surveyed: Surveyed, origin: Origin, coding: Coding | None) -> Features:
    """X stays on the workers: in memory if there is ample room, or else read anew at each pass."""
    X, (chunks, lengths, n_bytes, is_held) = origin.inputs["X"], surveyed
    n_features, dtype = header(X).shape[1], float_type(X, coding)
    is_dense = not is_frame(X) and type(X._meta) is np.ndarray
    if n_bytes is None:
        n_bytes = sum(lengths) * n_features * dtype.itemsize
    features = Features(chunks, lengths, n_features, dtype, n_bytes, origin)
    features = features.pick([place for place, length in enumerate(lengths) if length])
    if coding is not None:
        chunks = features.chunks.map(functools.partial(_coded_block, coding))
        n_bytes = 12 * sum(lengths) * n_features if coding.levels else n_bytes
        features = features._replace(n_features=len(coding.columns), n_bytes=n_bytes)
        return features._replace(chunks=chunks.kept() if cluster_can_hold(n_bytes) else chunks)
    if is_held or not cluster_can_hold(n_bytes):
        return features
    is_ready = is_dense and X.dtype == dtype
    chunks = features.chunks if is_ready else features.chunks.map(read_by_columns)
    return features._replace(chunks=chunks.kept())
