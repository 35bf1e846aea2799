"""Reads y and the weights, and cuts them as X is cut."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from skblockcd._data.dask.chunks import Chunks
from skblockcd._data.dask.pairing import Surveyed
from skblockcd._data.inputs import (
    check_length,
    read_labels,
    read_numeric_target,
    read_sample_weight,
)
from skblockcd._data.offsets import check_offset_shape, shaped_offset
from skblockcd._typing import Array, Data


def cut(values: Array, lengths: list[int]) -> Chunks:
    """An array in memory as chunks of these lengths."""
    return Chunks.of_values(np.split(values, np.cumsum(lengths)[:-1]))


def read_dask_target(
    model: Any, y: Data, surveyed: Surveyed | None, lengths: list[int]
) -> tuple[Chunks, Array | None, tuple[int, ...]]:
    """What ``model._read_target`` gives, in chunks, and the shape of one sample's target."""
    if surveyed is None:
        target, classes = model._read_target(y)
        check_length("y", len(target), sum(lengths))
        return cut(target, lengths).kept(), classes, target.shape[1:]
    tags = model.__sklearn_tags__()
    if y.ndim not in (1, 2):
        raise ValueError(f"y must have one or two dimensions; it has {y.ndim}.")
    shape = tuple(y.shape[1:])
    if shape and not tags.target_tags.multi_output:
        column_or_1d(np.zeros((1, *shape)), warn=True)
        shape = ()
    if tags.estimator_type != "classifier":
        read = functools.partial(_read_numbers, shape)
        return _aligned("y", surveyed, lengths, read), None, shape
    labels = _aligned("y", surveyed, lengths, _read_raw_labels)
    distinct = labels.map(_distinct).total(_distinct_of_both)
    classes = read_labels(distinct)[0]
    return labels.map(functools.partial(_codes, classes)).kept(), classes, shape


def read_dask_weights(
    sample_weight: Data, surveyed: Surveyed | None, lengths: list[int]
) -> Chunks | None:
    if sample_weight is None:
        return None
    if surveyed is None:
        weights = read_sample_weight(sample_weight, sum(lengths))
        assert weights is not None
        return cut(weights, lengths).kept()
    if sample_weight.ndim != 1:
        raise ValueError(f"sample_weight must have one dimension; it has {sample_weight.ndim}.")
    return _aligned("sample_weight", surveyed, lengths, _read_weights)


def read_dask_offset(
    offset: Data, surveyed: Surveyed | None, lengths: list[int], n_outputs: int
) -> Chunks:
    """`shaped_offset`, in chunks."""
    if surveyed is None:
        return cut(shaped_offset(offset, sum(lengths), n_outputs), lengths).kept()
    check_offset_shape((sum(surveyed.lengths), *offset.shape[1:]), sum(lengths), n_outputs)
    return _aligned("offset", surveyed, lengths, functools.partial(_read_offset, n_outputs))


def _aligned(name: str, data: Surveyed, lengths: list[int], read: Callable[[Any], Array]) -> Chunks:
    """A collection's rows, by position, read into arrays of these lengths."""
    chunks, own = data.chunks, data.lengths
    check_length(name, sum(own), sum(lengths))
    chunks = chunks.pick(np.flatnonzero(own)).map(read)
    ends, own_ends = np.cumsum(lengths), np.cumsum([length for length in own if length])
    if np.array_equal(ends, own_ends):
        return chunks.kept()
    # Cut at the ends of both, so that each piece lies in one old chunk and one new one.
    stops = np.union1d(ends, own_ends)
    sources, destinations = np.searchsorted(own_ends, stops), np.searchsorted(ends, stops)
    bounds = np.column_stack([np.append(0, stops[:-1]), stops])
    bounds -= np.append(0, own_ends)[sources, None]
    pieces = chunks.pick(sources).map(_piece, Chunks.of_values(bounds))
    groups = np.split(np.arange(len(stops)), np.flatnonzero(np.diff(destinations)) + 1)
    return pieces.join(np.concatenate, [group.tolist() for group in groups]).kept()


def _piece(values: Array, bounds: Array) -> Array:
    return values[bounds[0] : bounds[1]]


def _read_numbers(shape: tuple[int, ...], block: Any) -> Array:
    return read_numeric_target(block, multi_output=True).reshape(-1, *shape)


def _read_weights(block: Any) -> Array:
    # Its result is not used, since it rescales huge weights, and each chunk would differ.
    read_sample_weight(block, len(block))
    return np.asarray(block, np.float64)


def _read_offset(n_outputs: int, block: Any) -> Array:
    return shaped_offset(block, len(block), n_outputs)


def _read_raw_labels(block: Any) -> Array:
    return np.asarray(block).ravel()


def _distinct(labels: Array) -> Array:
    if labels.dtype == object:
        # Mixed types cannot be sorted. `read_labels` will say what is wrong with them.
        return np.array(list(dict.fromkeys(labels)), object)
    distinct = np.unique(labels)
    if labels.dtype.kind == "f" and np.isfinite(distinct).all() and (distinct % 1).any():
        # This raises before a regression target's values are all sent to the client.
        check_classification_targets(distinct)
    return distinct


def _distinct_of_both(first: Array, second: Array) -> Array:
    return _distinct(np.concatenate([first, second]))


def _codes(classes: Array, labels: Array) -> Array:
    return np.searchsorted(classes, labels.astype(classes.dtype, copy=False))
