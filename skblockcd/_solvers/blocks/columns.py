"""The blocks by columns. Each block works on its *support*: the rows where it has entries."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import expanded, inlined, kernel, nested
from skblockcd._solvers.blocks.partition import Blocks
from skblockcd._solvers.blocks.prox import span
from skblockcd._solvers.blocks.storage import Entries, dense_entries, sparse_columns
from skblockcd._typing import Array


class BlockColumns(NamedTuple):
    """Column j is the entries ``bounds[j]:bounds[j + 1]``, at ``places`` in its block's support.

    A column that is ``in_order`` fills the support's first places, and its loops vectorize. Block
    b has ``heights[b]`` rows: all, in order, or those of ``support`` from ``first_rows[b]`` on.
    """

    entries: Entries
    bounds: Array
    places: Array
    in_order: Array
    starts: Array
    heights: Array
    first_rows: Array
    support: Array


def make_columns(blocks: Blocks) -> BlockColumns:
    n_samples, width = blocks.datafit.n_samples, blocks.shape[1]
    if blocks.datafit.sparse:
        matrix = sparse_columns(blocks)
        entries, bounds = Entries.wide(matrix.data), matrix.indptr.astype(np.int64)
        places = matrix.indices.astype(np.uint32)
    else:
        entries, bounds = dense_entries(blocks, "F"), np.arange(width + 1) * n_samples
        places = np.empty(0, np.uint32)
    heights, first_rows = np.full(blocks.count, n_samples), np.zeros(blocks.count, np.int64)
    in_order, support = np.ones(width, np.bool_), np.empty_like(places)
    X = BlockColumns(entries, bounds, places, in_order, blocks.starts, heights, first_rows, support)
    if blocks.datafit.sparse and blocks.datafit.separable:
        _find_supports(X, np.full(n_samples, -1))
    elif blocks.datafit.sparse:
        # A step changes every row's derivative, so each block works on all rows.
        in_order[:] = False
    return X


@kernel
def _find_supports(X: BlockColumns, listed_at: Array) -> None:
    """Turn ``places`` from rows of the data into places in the supports."""
    filled = 0
    for block in range(len(X.heights)):
        X.first_rows[block] = first = filled
        for j in span(X.starts, block):
            for t in span(X.bounds, j):
                if listed_at[X.places[t]] < first:
                    listed_at[X.places[t]], X.support[filled] = filled, X.places[t]
                    filled += 1
        X.heights[block] = filled - first
        for j in span(X.starts, block):
            for t in range(X.bounds[j], X.bounds[j + 1]):
                if filled - first < len(listed_at):
                    X.places[t] = listed_at[X.places[t]] - first
                X.in_order[j] &= X.places[t] == t - X.bounds[j]


@inlined
def _widen(entries: Entries, j: int, start: int, stop: int) -> None:
    narrow, offset, multiplier = (
        entries.narrow[start:stop],
        entries.offset[j],
        entries.multiplier[j],
    )
    for t in range(len(narrow)):
        entries.buffer[t] = (narrow[t] - offset) * multiplier


@expanded
def column(X: BlockColumns, j: int) -> tuple[Array, Array]:
    """A column's values, valid until the next call, and their places."""
    start, stop = X.bounds[j], X.bounds[j + 1]
    values = X.entries.values[start:stop]
    if len(X.entries.narrow):
        _widen(X.entries, j, start, stop)
        values = X.entries.buffer[: stop - start]
    return values, X.places[start:stop]


@kernel
def block_gradient(X: BlockColumns, block: int, weights: Array, factors: Array, out: Array) -> None:
    """Set the block's part of ``out`` to (weights * factors) @ X, over the block's support."""
    for j in span(X.starts, block):
        values, places = column(X, j)
        for k in range(len(out)):
            total = 0.0
            if X.in_order[j]:
                for t in range(len(values)):
                    total += values[t] * weights[t] * factors[k, t]
            else:
                for t in range(len(values)):
                    total += values[t] * weights[places[t]] * factors[k, places[t]]
            out[k, j] = total


@kernel
def add_block_scores(X: BlockColumns, block: int, step: Array, scores: Array) -> None:
    """Add the block's part of step @ X^T to the ``scores`` of its support."""
    for j in span(X.starts, block):
        values, places = column(X, j)
        for k in range(len(step)):
            change = step[k, j]
            if change == 0.0:
                continue
            if X.in_order[j]:
                for t in range(len(values)):
                    scores[k, t] += change * values[t]
            else:
                for t in range(len(values)):
                    scores[k, places[t]] += change * values[t]


@inlined
def set_block_scores(X: BlockColumns, block: int, step: Array, scores: Array) -> None:
    for k in range(len(scores)):
        for t in range(X.heights[block]):
            scores[k, t] = 0.0
    add_block_scores(X, block, step, scores)


@nested
def block_gram(X: BlockColumns, block: int, weights: Array, spread: Array, out: Array) -> None:
    """Write the block's X^T diag(weights) X to ``out``, row by row. ``spread`` is kept zero."""
    first, size = X.starts[block], X.starts[block + 1] - X.starts[block]
    for a in range(size):
        values, rows = column(X, first + a)
        if X.in_order[first + a]:
            for t in range(len(values)):
                spread[t] = values[t] * weights[t]
        else:
            for t in range(len(values)):
                spread[rows[t]] = values[t] * weights[rows[t]]
        for b in range(a + 1):
            values, places = column(X, first + b)
            total = 0.0
            if X.in_order[first + b]:
                for t in range(len(values)):
                    total += values[t] * spread[t]
            else:
                for t in range(len(values)):
                    total += values[t] * spread[places[t]]
            out[a * size + b] = out[b * size + a] = total
        for row in rows:
            spread[row] = 0.0
