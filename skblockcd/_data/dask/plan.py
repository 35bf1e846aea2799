"""One task graph for X and the collections that go with it, so that their rows stay paired.

Dask optimizes each collection for the columns that it uses. That changes how many partitions are
read and shuffled, so two parts of one frame, computed apart, have their rows in different orders.
"""

import collections
import contextlib
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from dask.core import flatten
from dask.optimization import cull

from skblockcd._data.dask import is_collection
from skblockcd._data.dask.chunks import Chunks

# The names of the tasks that move rows between partitions. An array keeps no other trace of them.
_SHUFFLE = re.compile(r"((?:disk|p2p|task|simple)shuffle|hashjoinp2p|broadcastjoin)-([0-9a-f]+)")
# The steps of a frame whose results depend on where its partitions end, even without a shuffle.
_BY_PARTITION = re.compile("Merge|Join|Sample|Split")


class Shuffle(NamedTuple):
    """A step that puts rows in an order that depends on how they were partitioned."""

    kind: str
    token: str
    n_tasks: int


class Part(NamedTuple):
    """A collection's chunks of whole rows, their lengths (maybe NaN), and its shuffles."""

    chunks: Chunks
    lengths: list[Any]
    shuffles: frozenset[Shuffle]


def is_frame(data: Any) -> bool:
    return is_collection(data) and hasattr(data, "map_partitions")


def plan_alone(data: Any) -> Part:
    """The rows in the order in which this collection's own ``compute`` gives them."""
    if is_frame(data):
        return _frame_part(data.optimize().expr)
    if any(count > 1 for count in data.numblocks[1:]):
        data = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
    graph, keys = dict(data.__dask_graph__()), list(flatten(data.__dask_keys__()))
    shuffles = _shuffles(graph)
    # Fusion would hide a shuffle's results from the other collections that share them.
    if not shuffles and hasattr(data, "to_delayed"):
        parts = data.to_delayed().ravel().tolist()
        keys = [part.key for part in parts]
        # The optimized graph leaves out the futures of a persisted array.
        graph = cull(graph | dict(parts[0].__dask_graph__()), keys)[0]
    return Part(Chunks(graph, keys), list(data.chunks[0]), shuffles)


def plan_together(inputs: dict[str, Any]) -> dict[str, Part]:
    """The parts of the collections among these inputs, which share the tasks that they can."""
    frames = {name: data for name, data in inputs.items() if is_frame(data)}
    joint = {}
    if len(frames) > 1:
        joint = dict(zip(frames, map(_frame_part, _optimized([*frames.values()])), strict=True))
    parts = {
        name: joint.get(name) or plan_alone(data)
        for name, data in inputs.items()
        if is_collection(data)
    }
    # A shuffle on disk writes new tasks under its old keys each time that it is planned.
    graph = {key: task for part in parts.values() for key, task in part.chunks.graph.items()}
    return {
        name: part._replace(chunks=Chunks(cull(graph, part.chunks.keys)[0], part.chunks.keys))
        if part.shuffles
        else part
        for name, part in parts.items()
    }


def order_may_vary(data: Any) -> bool:
    """Whether the order of the rows can depend on what they are computed with."""
    kinds = [type(node).__name__ for node in data.expr.walk()] if is_frame(data) else []
    return any(map(_BY_PARTITION.search, kinds)) or bool(plan_alone(data).shuffles)


def are_twins(first: frozenset[Shuffle], second: frozenset[Shuffle]) -> bool:
    """Whether these are repeatable shuffles of the same kinds and sizes."""
    shapes = [sorted((kind, size) for kind, _, size in shuffles) for shuffles in (first, second)]
    return shapes[0] == shapes[1] and all(shuffle.kind != "diskshuffle" for shuffle in first)


def _optimized(frames: list[Any]) -> list[Any]:
    """The frames' expressions, optimized as one unless that parts what they had in common."""
    import dask.dataframe

    # Stacking them makes one expression. It is never computed, so their types need not agree.
    options = {"meta": ("part", float), "enforce_metadata": False, "clear_divisions": True}
    tagged = [frame.map_partitions(_tagged, tag, **options) for tag, frame in enumerate(frames)]
    stack = dask.dataframe.concat(tagged)
    # Dask's optimizer fails on some sound plans, such as a choice of columns after `categorize`.
    with contextlib.suppress(Exception):
        optimized = stack.optimize(fuse=False).expr.dependencies()
        if _sharing(optimized) == _sharing([frame.expr for frame in frames]):
            shuffles = [_frame_part(expression).shuffles for expression in optimized]
            if len(set(shuffles)) == 1:
                return optimized
    return stack.expr.lower_completely().dependencies()


def _tagged(partition: Any, tag: int) -> Any:
    return partition


def _sources(expression: Any) -> set[str]:
    return {node._name for node in expression.walk() if not node.dependencies()}


def _sharing(expressions: list[Any]) -> list[bool]:
    """Whether each one reads only what the first one reads."""
    first, *others = map(_sources, expressions)
    return [other <= first for other in others]


def _frame_part(expression: Any) -> Part:
    graph, keys = dict(expression.__dask_graph__()), expression.__dask_keys__()
    return Part(Chunks(graph, keys), [math.nan] * len(keys), _shuffles(graph))


def _shuffles(graph: dict[Any, Any]) -> frozenset[Shuffle]:
    """The shuffles that are still to run. The results of a persisted one are only referred to."""
    names = collections.Counter(key[0] for key in graph if type(key) is tuple)
    found: collections.Counter[tuple[str, str]] = collections.Counter()
    for key in graph:
        if type(key) is not tuple or not (size := names.pop(key[0], 0)):
            continue
        if (match := _SHUFFLE.search(str(key[0]))) and _is_call(graph[key]):
            found[match[1], match[2]] += size
        for name in _merges_by_partition(graph.get((key[0], 1))):
            found["merge", name] += size
    return frozenset(Shuffle(*name, size) for name, size in found.items())


def _is_call(task: Any) -> bool:
    return callable(task[0] if type(task) is tuple and task else getattr(task, "func", None))


def _merges_by_partition(task: Any) -> Iterator[str]:
    """In a task for a second partition, the merges that order it by one small table's keys."""
    arguments = getattr(task, "args", ())
    if getattr(getattr(task, "func", None), "__name__", None) == "merge_chunk":
        places = [getattr(argument, "key", ())[1:] for argument in arguments[:2]]
        if places == [(0,), (1,)] and task.kwargs.get("how") != "right":
            yield task.key[0]
    elif arguments and type(arguments[0]) is dict:
        for fused in arguments[0].values():
            yield from _merges_by_partition(fused)
