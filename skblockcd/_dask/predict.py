"""Lazy predictions."""

import functools
import uuid
from collections.abc import Callable
from typing import Any

import dask.array
import numpy as np
from sklearn.utils.validation import validate_data

from skblockcd._dask.chunks import Chunks
from skblockcd._dask.features import float_type, header, read_block, row_chunks
from skblockcd._estimators.family import linear_scores
from skblockcd._typing import Array, Data


def as_array(chunks: Chunks, lengths: list[Any], template: Array) -> Any:
    """The Dask array of these chunks of rows, which have the type and columns of ``template``."""
    name, zeros = f"rows-{uuid.uuid4().hex}", (0,) * (template.ndim - 1)
    graph = chunks.graph | {(name, i, *zeros): key for i, key in enumerate(chunks.keys)}
    shape = tuple(lengths), *((size,) for size in template.shape[1:])
    return dask.array.Array(graph, name, shape, meta=template)


def predict_lazily(model: Any, X: Data, finish: Callable[[Array], Array]) -> Any:
    """``finish`` of each chunk's scores. A later fit does not change the result."""
    validate_data(model, header(X), reset=False, skip_check_array=True)
    coef, intercept, dtype = model.coef_.copy(), model.intercept_.copy(), float_type(X)
    template = finish(np.zeros((1, coef.shape[-1]), dtype) @ coef.T + intercept)[:0]
    chunks, lengths = row_chunks(X)
    predict = functools.partial(_predict, coef, intercept, finish, template)
    return as_array(chunks.map(predict), lengths, template)


def _predict(
    coef: Array, intercept: Array, finish: Callable[[Array], Array], template: Array, block: Any
) -> Array:
    if not block.shape[0]:
        return template
    return finish(linear_scores(read_block(block), coef, intercept))
