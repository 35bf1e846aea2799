"""Lazy predictions."""

import functools
import uuid
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dask.array.core
import numpy as np

from skblockcd._data.dask.chunks import Chunks, gather_together
from skblockcd._data.dask.features import float_type, header, plain_block, read_block, table_block
from skblockcd._data.dask.pairing import check_twins, plan_pairs, survey
from skblockcd._data.dask.plan import is_frame, plan_alone
from skblockcd._data.dask.targets import read_dask_offset
from skblockcd._data.predictor import Predictor
from skblockcd._typing import Array, Data

# Names the tasks of an X whose predictions are computed together with y.
_PAIRED = "paired-rows"


def as_array(chunks: Chunks, lengths: list[Any], template: Array, label: str = "rows") -> Any:
    """The Dask array of these chunks of rows, which have the type and columns of ``template``."""
    name, zeros = f"{label}-{uuid.uuid4().hex}", (0,) * (template.ndim - 1)
    graph = chunks.graph | {(name, i, *zeros): key for i, key in enumerate(chunks.keys)}
    shape = tuple(lengths), *((size,) for size in template.shape[1:])
    # With array.query-planning, dask.array.Array takes no graph, and NumPy cannot convert it.
    return dask.array.core.Array(graph, name, shape, meta=template)


def predict_lazily(predictor: Predictor, X: Data, offset: Data) -> Any:
    """Each chunk's predictions. A later fit, or a change to ``coef_``, leaves them as they are."""
    predictor = replace(predictor, coef=predictor.coef.copy(), intercept=predictor.intercept.copy())
    template, intercept = (
        predictor.for_no_rows(float_type(X, predictor.coding)),
        predictor.intercept,
    )
    chunks, lengths, shuffles = plan_alone(X)
    offsets = None
    if offset is not None:
        # Rows are paired by position, so the lengths of the chunks must be known.
        parts = survey({"X": X, "offset": offset}, plain_block)
        places = np.flatnonzero(parts["X"].lengths)
        chunks, lengths = parts["X"].chunks.pick(places), [n for n in parts["X"].lengths if n]
        offsets = read_dask_offset(offset, parts.get("offset"), lengths, intercept.size)
    if shuffles and not any(_PAIRED in str(key) for key in chunks.graph):
        warnings.warn(
            "X comes from a Dask shuffle (merge, shuffle, set_index or sort_values), so other "
            "columns of its frame may be computed in another order than these predictions. To "
            "pair them, call frame = frame.persist() first, or predict in frame.map_partitions.",
            stacklevel=4,
        )
    predict = functools.partial(_predict_block, predictor, template)
    return as_array(chunks.map(predict, offsets), lengths, template)


def gather_with_predictions(predict: Callable[[Data], Any], inputs: dict[str, Any]) -> list[Any]:
    """`rows_with_predictions`, from one computation."""
    X = inputs["X"]
    template, parts = header(X), plan_pairs(inputs)
    chunks, lengths, shuffles = parts["X"]
    if is_frame(X):
        from dask.dataframe import from_graph

        X = from_graph(chunks.graph, template, (None,) * (len(chunks) + 1), chunks.keys, _PAIRED)
    elif shuffles:
        X = as_array(chunks, lengths, template, _PAIRED)
    lazy = {name: part.chunks for name, part in parts.items()}
    blocks = gather_together(lazy | {"X": plan_alone(predict(X)).chunks})
    check_twins(inputs, parts, {name: list(map(len, found)) for name, found in blocks.items()})
    values = inputs | {name: concatenated(found) for name, found in blocks.items()}
    return list(values.values())


def concatenated(blocks: list[Any]) -> Array:
    """One array of these arrays or pandas objects. An empty one may be of the wrong type."""
    return np.concatenate([np.asarray(block) for block in blocks if len(block)] or blocks)


def _predict_block(predictor: Predictor, empty: Array, block: Any, offset: Array | None) -> Array:
    if not block.shape[0]:
        return empty
    return predictor(read_block(block) if predictor.coding is None else table_block(block), offset)
