"""Computes X and what goes with it at once, and refuses rows that cannot be paired."""

import math
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skblockcd._data.dask import is_collection, refuse_reordered
from skblockcd._data.dask.chunks import Chunks, gather_together, keep_together, store_together
from skblockcd._data.dask.plan import Part, are_twins, is_frame, plan_alone, plan_together
from skblockcd._data.doubts import pandas_index

_FINGERPRINT_ROWS = 64


class Surveyed(NamedTuple):
    """Chunks that raise if they come out changed. ``n_bytes`` is None if they were not seen."""

    chunks: Chunks
    lengths: list[int]
    n_bytes: float | None
    #: Whether they came from a shuffle, and so are held until they are dropped.
    shuffled: bool


def plan_pairs(inputs: dict[str, Any]) -> dict[str, Part]:
    """`plan_together`, if the rows of all inputs will come in the order of ``"X"``."""
    for name, data in inputs.items():
        if is_collection(data) and not getattr(data, "ndim", 0):
            raise ValueError(f"{name} must have a value for each row; got a Dask scalar.")
    parts = plan_together(inputs)
    given = [name for name, data in inputs.items() if not (data is None or np.isscalar(data))]
    shuffles = {name: parts[name].shuffles if name in parts else frozenset() for name in given}
    for name in given[1:]:
        if shuffles[name] == shuffles["X"]:
            continue
        if is_frame(inputs["X"]) and is_frame(inputs[name]):
            paired = _same_sorted_index(inputs["X"], inputs[name])
        else:
            paired = are_twins(shuffles["X"], shuffles[name])
        if not paired:
            raise _unpaired(name)
    labelled = [name for name in given[1:] if pandas_index(inputs[name]) is not None]
    if labelled and is_frame(inputs["X"]):
        first, *rest = plan_alone(inputs["X"].index).chunks.gather()
        for name in labelled:
            refuse_reordered(first.append(rest), name, inputs[name].index)
    return parts


def check_twins(inputs: dict[str, Any], parts: dict[str, Part], lengths: dict[str, Any]) -> None:
    """Shuffles that `are_twins` put their rows in one order only if they cut them alike."""
    for name, part in parts.items():
        are_frames = is_frame(inputs["X"]) and is_frame(inputs[name])
        is_twin = part.shuffles != parts["X"].shuffles and not are_frames
        if is_twin and lengths[name] != lengths["X"]:
            raise _unpaired(name)


def survey(inputs: dict[str, Any], prepare: Callable[[Any], Any]) -> dict[str, Surveyed]:
    """The collections among the inputs, from one computation. A cluster holds all but ``"X"``.

    After a shuffle X is held too, as ``prepare`` gives it, and on disk if need be: to compute it
    again at each pass would repeat the shuffle, which need not give the same order.
    """
    parts = plan_pairs(inputs)
    shuffled = any(part.shuffles for part in parts.values())
    chunks = {name: part.chunks for name, part in parts.items()}
    # A column may be a view, which would keep its whole partition in memory.
    beside = {name: column.map(_copy) for name, column in chunks.items() if name != "X"}
    if shuffled:
        chunks = store_together({"X": chunks["X"].map(prepare)} | beside)
        surveys = gather_together({name: held.map(_survey) for name, held in chunks.items()})
    else:
        chunks |= beside
        unknown = [name for name in parts if _needs_survey(inputs[name], parts[name])]
        lazy = {("survey", name): chunks[name].map(_survey) for name in unknown}
        held = keep_together(lazy | beside)
        chunks |= {name: held[name] for name in beside}
        surveys = gather_together({name: held["survey", name] for name in unknown})
    results = {name: Surveyed(chunks[name], parts[name].lengths, None, False) for name in parts}
    for name, found in surveys.items():
        lengths, sizes, fingerprints = zip(*found, strict=True)
        checked = chunks[name].map(_unchanged, Chunks.of_values(fingerprints))
        results[name] = Surveyed(checked, list(lengths), sum(sizes), shuffled)
    check_twins(inputs, parts, {name: result.lengths for name, result in results.items()})
    return results


def _unpaired(name: str) -> ValueError:
    return ValueError(
        f"The rows of X and {name} cannot be paired: they do not come from the same Dask shuffle "
        "(merge, shuffle, set_index or sort_values), and Dask orders the rows of each one "
        "differently. Pass both as columns of one Dask DataFrame, without .values, "
        ".to_dask_array(), .compute() or .persist() on either. Or call frame = frame.persist() "
        "before taking them from it."
    )


def _same_sorted_index(first: Any, second: Any) -> bool:
    """Whether both are frames sorted by the same distinct keys, which leave only one order."""
    if not (first.known_divisions and second.known_divisions):
        return False
    indexes = (plan_alone(frame.index).chunks for frame in (first, second))
    totals = [index.map(_key_summary).total() for index in indexes]
    return np.array_equal(*totals) and not totals[0][0]


def _key_summary(index: Any) -> Any:
    """Whether the keys fail to increase, their number, and a checksum of the set of them."""
    from pandas.util import hash_pandas_object

    is_strict = index.is_monotonic_increasing and index.is_unique
    return np.array([not is_strict, len(index), hash_pandas_object(index).values.sum()], np.uint64)


def _needs_survey(data: Any, part: Part) -> bool:
    return math.isnan(sum(part.lengths)) or type(data._meta) is not np.ndarray


def _copy(block: Any) -> Any:
    return block.copy()


def _survey(block: Any) -> tuple[int, int, int]:
    """A chunk's rows, its bytes once it is read, and its fingerprint."""
    is_sparse = hasattr(type(block), "nnz")
    size = 12 * block.nnz + 4 * block.shape[-1] if is_sparse else 8 * math.prod(block.shape)
    return block.shape[0], size, _fingerprint(block)


def _fingerprint(block: Any) -> int:
    """A checksum of some rows, in single precision so that sums in another order pass."""
    if hasattr(type(block), "nnz"):
        stored = getattr(block, "data", None)
        block = stored if type(stored) is np.ndarray else np.array([block.nnz])
    step = max(len(block) // _FINGERPRINT_ROWS, 1)
    rows = np.asarray(getattr(block, "iloc", block)[::step])
    if rows.dtype.kind not in "fiub":
        return zlib.crc32(repr(rows.tolist()).encode(), len(block))
    with np.errstate(over="ignore"):
        return zlib.crc32(rows.astype(np.float32).tobytes(), len(block))


def _unchanged(block: Any, fingerprint: int) -> Any:
    if _fingerprint(block) != fingerprint:
        raise ValueError(
            "A chunk of the data changes each time that it is computed, so the rows of X and y "
            "cannot be paired. Give any random step a seed, avoid shuffle_method='disk' on a "
            "cluster, or write the table to files and read it back."
        )
    return block
