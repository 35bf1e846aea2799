"""Hessians by BLAS, from dense blocks of columns that are gathered a run of rows at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._design.base import INTERCEPT, Design
from skblockcd._losses import Curvature
from skblockcd._typing import Array

# fill(rows, row_scale, out) writes some features' stored columns to out, features x rows.
Fill = Callable[[Array, Array, Array], None]

# Rows are left out while together they hold at most this share of the curvature.
_NEGLIGIBLE = {np.float32: 1e-3, np.float64: 1e-12}


@kernel
def _scale_columns(block: Array, slots: Array, factors: Array, outputs: Array, out: Array) -> None:
    for c in range(len(slots)):
        column, factor, result = block[slots[c]], factors[outputs[c]], out[c]
        for i in range(len(result)):
            result[i] = column[i] * factor[i]


def curved_rows(design: Design, diagonal: Array | None, dtype: Any) -> Array:
    """The rows that add to a Hessian whose samples have this diagonal."""
    if diagonal is None:
        return np.flatnonzero(design.weights)
    total = diagonal.sum(axis=0) * design.weights
    return np.flatnonzero(total > _NEGLIGIBLE[dtype] * total.sum() / len(total))


def blas_hessian(
    design: Design,
    filler: Callable[[Array, Any], Fill],
    curvature: Curvature,
    coordinates: tuple[Array, Array],
    first: int,
    dtype: Any,
) -> Array:
    """`Design.hessian`, for a design whose ``filler(features, dtype)`` gathers dense blocks."""
    features, outputs = coordinates
    size = len(features)
    one_output = not np.count_nonzero(outputs != outputs[0])
    diagonal = curvature.diagonal(outputs[0] if one_output else None)
    rows = curved_rows(design, diagonal, dtype)
    distinct, slots = (features, features) if one_output else np.unique(features, False, True)
    n_ones = int(distinct[0] == INTERCEPT)
    fill = filler(distinct[n_ones:], dtype)
    hessian = np.zeros((size - first, size))
    by_output = None if one_output else _SameOutputBlocks(slots, outputs, first)

    for chunk in design.row_chunks(len(rows), size * np.dtype(dtype).itemsize, 2 * (size - first)):
        picked = rows[chunk]
        row_scale = design.weights[picked]
        if one_output and diagonal is not None:
            row_scale *= diagonal[0, picked]
        np.sqrt(row_scale, out=row_scale)
        block = np.empty((len(distinct), len(picked)), dtype)
        block[:n_ones] = row_scale
        fill(picked, row_scale, block[n_ones:])
        if by_output is None:
            hessian += block[first:] @ block.T
            continue
        by_output.add(block, None if diagonal is None else diagonal.take(picked, axis=1))
        if curvature.coupled and curvature.values is not None:
            scaled = _scaled(block, slots, curvature.values.take(picked, axis=1), outputs)
            hessian -= scaled[first:] @ scaled.T
    if by_output is not None:
        by_output.write(hessian)
    return hessian


def _scaled(block: Array, slots: Array, factors: Array, outputs: Array) -> Array:
    out = np.empty((len(slots), block.shape[1]), block.dtype)
    _scale_columns(block, slots, factors.astype(block.dtype, copy=False), outputs, out)
    return out


class _SameOutputBlocks:
    """The entries between coordinates of one output.

    For softmax they come from p (1 - p) itself: the difference of p and p^2 terms would cancel.
    """

    def __init__(self, slots: Array, outputs: Array, first: int) -> None:
        self.first = first
        self.order = np.argsort(outputs, kind="stable")
        self.slots, self.outputs = slots[self.order], outputs[self.order]
        stops = np.cumsum(np.bincount(outputs))
        n_new = np.bincount(outputs[first:], minlength=len(stops))
        self.spans = [
            (start, stop - new, stop)
            for start, stop, new in zip([0, *stops[:-1]], stops, n_new, strict=True)
            if new
        ]
        self.blocks = [np.zeros((stop - new, stop - start)) for start, new, stop in self.spans]

    def add(self, block: Array, diagonal: Array | None) -> None:
        if diagonal is None:
            scaled = block[self.slots]
        else:
            scaled = _scaled(block, self.slots, np.sqrt(diagonal), self.outputs)
        for total, (start, new, stop) in zip(self.blocks, self.spans, strict=True):
            total += scaled[new:stop] @ scaled[start:stop].T

    def write(self, hessian: Array) -> None:
        for total, (start, new, stop) in zip(self.blocks, self.spans, strict=True):
            hessian[self.order[new:stop, None] - self.first, self.order[start:stop]] = total
