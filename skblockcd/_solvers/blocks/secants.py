"""A limited-memory BFGS approximation of each block's Hessian, from the block's own steps."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined, nested
from skblockcd._solvers.blocks.partition import Blocks
from skblockcd._solvers.blocks.prox import advance, block_dot, span
from skblockcd._typing import Array

_MEMORY = 5
# A step that shows less than this share of the curvature that was expected teaches nothing sure.
_LEAST_BEND = 1e-8


class Secants(NamedTuple):
    """Block b has ``counts[b]`` pairs of a step s and the change y of its gradient, oldest first.

    Its matrix is B = scales[b] * diag(squares) + sum(y y^T - u u^T). The pairs are scaled to
    s . y = 1, and each of the ``images`` u is B s / sqrt(s . B s) for the B of the older pairs.
    """

    steps: Array
    changes: Array
    images: Array
    counts: Array
    scales: Array
    squares: Array

    @classmethod
    def of(cls, blocks: Blocks, in_use: bool) -> "Secants":
        steps, changes, images = np.zeros((3, _MEMORY * in_use, *blocks.shape))
        scales = np.full(blocks.count, float(blocks.datafit.curvature_scale))
        counts = np.zeros(blocks.count, np.int64)
        return cls(steps, changes, images, counts, scales, blocks.mean_squares)


@nested
def secant_times(B: Secants, starts: Array, block: int, vector: Array, out: Array) -> None:
    """Write the product with the block's part of ``vector`` to that of ``out``."""
    for k in range(len(out)):
        for j in span(starts, block):
            out[k, j] = B.scales[block] * B.squares[j] * vector[k, j]
    for age in range(B.counts[block]):
        change, image = B.changes[age], B.images[age]
        advance(starts, block, out, block_dot(starts, block, change, vector), change)
        advance(starts, block, out, -block_dot(starts, block, image, vector), image)


@inlined
def _assign(starts: Array, block: int, out: Array, factor: float, values: Array) -> None:
    for k in range(len(out)):
        for j in span(starts, block):
            out[k, j] = factor * values[k, j]


@nested
def learn_secant(B: Secants, starts: Array, block: int, step: Array, change: Array) -> None:
    """Add a pair, unless it would cost B its positive definiteness."""
    bend, step_square, change_square = block_dot(starts, block, step, change), 0.0, 0.0
    for k in range(len(step)):
        for j in span(starts, block):
            step_square += step[k, j] * step[k, j] * B.squares[j]
            change_square += change[k, j] * change[k, j] / B.squares[j]
    if not bend > _LEAST_BEND * B.scales[block] * step_square:
        return
    newest = min(B.counts[block], len(B.steps) - 1)
    for age in range(newest if B.counts[block] > newest else 0):
        _assign(starts, block, B.steps[age], 1.0, B.steps[age + 1])
        _assign(starts, block, B.changes[age], 1.0, B.changes[age + 1])
    _assign(starts, block, B.steps[newest], 1.0 / np.sqrt(bend), step)
    _assign(starts, block, B.changes[newest], 1.0 / np.sqrt(bend), change)
    B.scales[block] = change_square / bend
    for age in range(newest + 1):
        B.counts[block], image = age, B.images[age]
        secant_times(B, starts, block, B.steps[age], image)
        square = block_dot(starts, block, B.steps[age], image)
        _assign(starts, block, image, 1.0 / np.sqrt(square) if square > 0.0 else 0.0, image)
    B.counts[block] = newest + 1
