"""The step of all three MRBCD methods: a random block, on a random mini-batch."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined, nested
from skblockcd._problem import LocalPoint, Point
from skblockcd._solvers.blocks.alias import AliasTable
from skblockcd._solvers.blocks.columns import BlockColumns, make_columns, set_block_scores
from skblockcd._solvers.blocks.partition import Blocks
from skblockcd._solvers.blocks.prox import BlockPenalty, advance, proximal_step
from skblockcd._solvers.blocks.rows import (
    WHOLE_ROW,
    Batch,
    BlockRows,
    add_row_scores,
    combine_rows,
    differentiate,
    gather,
)
from skblockcd._solvers.blocks.stochastic import StochasticSolver, count_calls
from skblockcd._typing import Array

# A step has a cost of its own, so a default batch is no smaller than this.
_SMALLEST_BATCH = 16
# A pass reads X once a block or once a batch, whichever is fewer. Not both may exceed this.
_MOST_BATCHES = 32
_SPARE_SHARE, _MOST_ROOM = 0.3, 6.0


class Draws(NamedTuple):
    """Step t takes ``blocks[t]``, and ``size`` of the ``rows`` from ``t * stride`` on."""

    blocks: Array
    rows: Array
    weights: Array
    size: int
    stride: int


class Walk(NamedTuple):
    """The inner iterate ``coef``, and its scores, which are updated in the cheaper of two ways.

    Either each step adds its block's ``columns`` to all ``scores``; or ``scores`` stay those of
    the start, and a batch adds the products of its rows with the ``drift`` since then.
    """

    X: BlockRows
    columns: BlockColumns
    by_columns: bool
    batch: Batch
    penalty: BlockPenalty
    metric: Array
    coef: Array
    drift: Array
    gradient: Array
    step: Array
    scores: Array
    change: Array


@nested
def batch_gradient(walk: Walk, draws: Draws, t: int, baseline: Array) -> None:
    """Step t's partial gradient, with ``baseline`` taken off each sample's derivative."""
    batch, first = walk.batch, t * draws.stride
    rows = draws.rows[first : first + draws.size]
    weights = draws.weights[first : first + draws.size]
    gather(batch.all_targets, rows, batch.targets)
    gather(walk.scores, rows, batch.scores)
    if not walk.by_columns:
        add_row_scores(walk.X, rows, WHOLE_ROW, walk.drift, False, batch.scores)
    differentiate(batch, weights)
    for k in range(len(baseline)):
        for r in range(len(rows)):
            difference = batch.derivative[k, r] - baseline[k, np.uintp(rows[r])]
            batch.derivative[k, r] = weights[r] * difference
    combine_rows(walk.X, rows, draws.blocks[t], batch.derivative, False, walk.gradient)


@inlined
def descend(walk: Walk, block: int, inverse_step: float) -> None:
    """Take the proximal step along ``walk.gradient``."""
    coef, step, columns = walk.coef, walk.step, walk.columns
    if not proximal_step(walk.penalty, block, coef, walk.gradient, walk.metric, inverse_step, step):
        return
    advance(walk.X.starts, block, coef, 1.0, step)
    if not walk.by_columns:
        advance(walk.X.starts, block, walk.drift, 1.0, step)
        return
    set_block_scores(columns, block, step, walk.change)
    height, rows = columns.heights[block], columns.support[columns.first_rows[block] :]
    for k in range(len(coef)):
        if height == walk.scores.shape[1]:
            for t in range(height):
                walk.scores[k, t] += walk.change[k, t]
        else:
            for t in range(height):
                walk.scores[k, rows[t]] += walk.change[k, t]


class MiniBatchSolver(StochasticSolver):
    def on_new_blocks(self) -> None:
        self._columns: dict[bool, BlockColumns] = {}

    def room(self) -> float:
        """With few blocks in play, larger batches still cost little beside the full gradient."""
        return min(max(_SPARE_SHARE * self.whole.count / self.blocks.count, 1.0), _MOST_ROOM)

    def batch_size(self) -> int:
        """By default the paper's, which is the number of blocks, or one to suit derived steps."""
        size = self.options["batch_size"]
        if size is None and self.local is not None:
            size = self.room() ** 2 * self.local.balanced_batch_size()
            if self.blocks.count > _MOST_BATCHES:
                size = max(size, self.n_samples / _MOST_BATCHES)
            size = max(math.ceil(size), _SMALLEST_BATCH)
        return int(min(size or max(self.blocks.n_penalized, 1), self.n_samples))

    def metric(self, batch_size: int) -> Array:
        """One over each coefficient's step size."""
        if self.local is None:
            return np.full(self.blocks.shape, 1.0 / (self.scale * self.options["step_size"]))
        return self.local.metric(batch_size) / self.scale

    def steps_a_pass(self, batch_size: int) -> float:
        return self.n_samples * self.blocks.count / batch_size

    def start_walk(self, point: Point, batch_size: int) -> Walk:
        assert isinstance(point, LocalPoint)
        blocks = self.blocks
        by_columns = bool(self.n_samples < batch_size * blocks.count)
        if by_columns not in self._columns:
            # A kernel needs columns of the right type even if it reads none.
            no_groups = self.all_groups[:0]
            source = blocks if by_columns else Blocks(self.problem, no_groups, no_groups)
            self._columns[by_columns] = make_columns(source)
        drift, gradient, step = np.zeros((3, *blocks.shape))
        return Walk(
            self.rows,
            self._columns[by_columns],
            by_columns,
            Batch.of(blocks, batch_size),
            blocks.penalty(self.problem.alpha),
            self.metric(batch_size),
            blocks.coef_of(point),
            drift,
            gradient,
            step,
            point.scores.copy(),
            np.empty_like(point.scores),
        )

    def draws(self, n_steps: int, batch_size: int) -> Iterator[Draws]:
        """The draws of so many steps, a kernel call at a time. A batch of n is every row once."""
        self.n_partial_gradients += n_steps * batch_size
        block_table = AliasTable(np.ones(self.blocks.count))
        for count in count_calls(self.blocks, n_steps, batch_size):
            if batch_size == self.n_samples:
                (rows, weights), stride = self.sampler.every_row(), 0
            else:
                (rows, weights), stride = (
                    self.sampler.draw(self.random, count, batch_size),
                    batch_size,
                )
            yield Draws(block_table.draw(self.random, count), rows, weights, batch_size, stride)
