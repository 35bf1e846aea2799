"""The robust start of Dask data, found on one worker from a bounded sample of the rows."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import clone

from skblockcd._data.dask.chunks import Chunks, current_client
from skblockcd._data.dask.design import DaskDesign, summarize
from skblockcd._data.dask.features import read_block
from skblockcd._data.dataset import Dataset, Schema
from skblockcd._losses import Loss
from skblockcd._robust.entries import entries_outside
from skblockcd._robust.fence import Fence
from skblockcd._robust.reweighted import scaling_with
from skblockcd._robust.scale import descend_location, loss_and_slope
from skblockcd._robust.start import RobustStart, Start
from skblockcd._typing import Array

# The sample has about this many entries (32 MB), which any worker can hold.
_SAMPLE_ENTRIES = 1 << 22
# Fewer rows would not show the outliers, however wide they are.
_LEAST_ROWS = 500
# More rows would not improve the start.
_MOST_ROWS = 200_000
# Each chunk adds this many rows of a column that the sample has all but missed.
_RARE_ROWS_PER_CHUNK = 5


class RemoteStart:
    """Acts as the model's `NullStart` or `RobustStart`, which stays where the sample is."""

    def __init__(self, model: Any, dataset: Any, design: DaskDesign) -> None:
        self.y, self.design, self.fit_intercept = dataset.y, design, model.fit_intercept
        counts = dataset.X.lengths
        if design.weights is not None:
            counts = design.weights.map(np.count_nonzero).gather()
        per_row = max(design.counts.sum() / dataset.X.shape[0], 1.0)
        size = int(np.clip(_SAMPLE_ENTRIES / per_row, _LEAST_ROWS, _MOST_ROWS))
        self.is_whole = size >= sum(counts)
        ranks = np.random.default_rng(0).choice(sum(counts), min(size, sum(counts)), replace=False)
        ranks.sort()
        firsts = np.cumsum([0, *counts[:-1]])
        ranks_by_chunk = np.split(ranks, np.searchsorted(ranks, firsts[1:]))
        picks = Chunks.of_values(map(np.subtract, ranks_by_chunk, firsts))
        samples = dataset.X.chunks.map(_sample, dataset.y, design.weights, picks)
        search = functools.partial(_search, clone(model), dataset.schema)
        remote = samples.join(search, [range(len(samples))])
        # Without a cluster this process is the worker.
        self._starts = remote.kept() if current_client() else Chunks.of_values(remote.gather())
        self._left_out: Array | None = None
        if model.init == "robust":
            self._adopt_pilot(dataset, *self._starts.map(_fence_and_multiplier).gather()[0])

    def _adopt_pilot(self, dataset: Any, fence: Fence | None, multiplier: Array | None) -> None:
        """Leave out the rows beyond the fence in all chunks, and measure the others anew."""
        weights, total, lost = self.design.weights, self.design.recipe.total_weight, 0.0
        if fence is not None:
            shares = dataset.X.chunks.map(functools.partial(_lost_weights, fence), self.y, weights)
            shares = shares.kept() if current_client() else Chunks.of_values(shares.gather())
            if lost := shares.map(np.sum).total():
                self._left_out = np.concatenate(shares.gather()) / total
                weights = shares.map(_remaining_weights, weights).kept()
        if lost or multiplier is not None:
            # The weights keep their old total, so that alpha keeps its meaning.
            summary = summarize(dataset, weights)._replace(weight=total)
            units = 1.0 if multiplier is None else multiplier
            scaling = scaling_with(summary.moments, units, self.fit_intercept)
            self.design = DaskDesign(dataset.X, weights, summary, scaling)

    def left_out(self) -> Array | None:
        return self._left_out

    def collapses_on_ties(self) -> bool:
        return self._call("collapses_on_ties")

    def along(self, alphas: list[float]) -> Iterator[Start]:
        # One at a time, since a worker that fails would lose a path's warm starts.
        return map(self.at, alphas)

    def at(self, alpha: float) -> Start:
        start = self._call("at", alpha)
        if self.is_whole or start.coef.any() or not self.fit_intercept:
            return start
        # Zero can be the solution here, so the null model must be that of all rows.
        location = start.location + descend_location(
            lambda step: self._loss_and_slope(start.loss, start.location, step), start.loss
        )
        return start._replace(intercept=location, location=location)

    def alpha_max(self, of_problem: Any) -> float:
        return self._call("alpha_max", of_problem)

    def noise_scale(self) -> float:
        return self._call("noise_scale")

    def _call(self, method: str, *arguments: Any) -> Any:
        return self._starts.map(functools.partial(_call, method, arguments)).gather()[0]

    def _loss_and_slope(self, loss: Loss, origin: float, location: float) -> tuple[float, float]:
        total = self.design.recipe.total_weight
        sums = functools.partial(_location_sums, loss, origin, location, total)
        return self.y.map(sums, self.design.weights).total()


def _call(method: str, arguments: tuple[Any, ...], starts: Any) -> Any:
    return getattr(starts, method)(*arguments)


def _fence_and_multiplier(starts: RobustStart) -> tuple[Fence | None, Array | None]:
    return starts.fence, starts.multiplier


def _lost_weights(fence: Fence, block: Any, y: Array, weights: Array | None) -> Array:
    return fence.excludes(read_block(block), y) * (1.0 if weights is None else weights)


def _remaining_weights(lost: Array, weights: Array | None) -> Array:
    return (1.0 if weights is None else weights) - lost


def _sample(block: Any, y: Array, weights: Array | None, ranks: Array) -> tuple[Any, Array, Array]:
    """The rows at these places among those with weight."""
    weights = np.ones(len(y)) if weights is None else weights
    rows = np.flatnonzero(weights)[ranks]
    X = read_block(block)
    if len(rows) < np.count_nonzero(weights):
        rows = np.union1d(rows, _rows_of_rare_columns(X, rows, weights > 0.0))
    return X[rows], y[rows], weights[rows]


def _rows_of_rare_columns(X: Any, rows: Array, has_weight: Array) -> Array:
    """A few more rows for each column that is rare in ``rows``, at most ``len(rows)`` in all.

    A level that the start has never seen would be rejected whole.
    """
    is_rare = np.asarray((X[rows] != 0).sum(axis=0)).ravel() < _RARE_ROWS_PER_CHUNK
    members, columns, _ = entries_outside(X, *np.where(is_rare, 0.0, [[-np.inf], [np.inf]]))
    members, columns = members[has_weight[members]], columns[has_weight[members]]
    order = np.lexsort((members, columns))
    ranks = np.arange(len(order)) - np.searchsorted(columns[order], columns[order])
    first = np.argsort(ranks, kind="stable")[: np.count_nonzero(ranks < _RARE_ROWS_PER_CHUNK)]
    return members[order[first[: len(rows)]]]


def _search(model: Any, schema: Schema, samples: list[tuple[Any, Array, Array]]) -> Any:
    blocks, targets, weights = zip(*samples, strict=True)
    if any(map(scipy.sparse.issparse, blocks)):
        # By columns, a design has no buffers to fill later, so it survives being moved.
        X = scipy.sparse.vstack(list(map(scipy.sparse.csr_array, blocks))).tocsc()
    else:
        X = np.concatenate(blocks)
    dataset = Dataset(X, np.concatenate(targets), np.concatenate(weights), schema)
    return model._starts(dataset, model._design(dataset))


def _location_sums(
    loss: Loss, origin: float, location: float, total: float, y: Array, weights: Array | None
) -> tuple[float, float]:
    weights = np.ones(len(y)) if weights is None else weights
    return loss_and_slope(y - origin, weights / total, loss, location)
