"""Every sample's scores, kept up to date as blocks move, and the loss on one block's support."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined, nested
from skblockcd._losses.dispatch import LossCode, evaluate
from skblockcd._solvers.blocks.columns import BlockColumns, add_block_scores, block_gradient
from skblockcd._solvers.blocks.partition import Blocks
from skblockcd._typing import Array

# The first index of `Samples.scores`, ``targets`` and ``weights``.
ALL, GATHERED = 0, 1
# A difference of losses below this share of them has too few digits to decide on.
_RESOLVED = 1e-9


class Samples(NamedTuple):
    """A sparse block's samples are gathered side by side, so that the loss's kernel vectorizes.

    ``derivative`` and ``value[0]`` belong to the block last opened. ``value[1]`` is 1 while they
    hold for all samples. ``change`` is a step's effect on the scores, for `try_move`.
    """

    loss: LossCode
    convex: bool
    scores: Array
    targets: Array
    weights: Array
    derivative: Array
    value: Array
    change: Array
    trial_scores: Array
    trial_derivative: Array

    @classmethod
    def of(cls, blocks: Blocks, scores: Array) -> "Samples":
        datafit, convex = blocks.datafit, blocks.datafit.loss.convex
        targets = datafit.loss.kernel_targets(datafit.targets)
        both = [
            np.stack([array] * (1 + datafit.sparse))
            for array in (scores, targets, datafit.design.weights)
        ]
        derivative, *scratch = np.empty((4, *scores.shape))
        return cls(
            blocks.loss, convex, both[0], both[1], both[2], derivative, np.zeros(3), *scratch
        )


@inlined
def side_of(X: BlockColumns, samples: Samples, block: int) -> int:
    return ALL if X.heights[block] == samples.weights.shape[1] else GATHERED


@nested
def partial_gradient(X: BlockColumns, samples: Samples, block: int, gradient: Array) -> None:
    """Open a block, and write its part of the loss's gradient."""
    side, height = side_of(X, samples, block), X.heights[block]
    scores, targets, weights = samples.scores[side], samples.targets[side], samples.weights[side]
    if side == GATHERED:
        rows = X.support[X.first_rows[block] :]
        for t in range(height):
            weights[t] = samples.weights[ALL, rows[t]]
        for k in range(len(scores)):
            for t in range(height):
                scores[k, t] = samples.scores[ALL, k, rows[t]]
                targets[k, t] = samples.targets[ALL, k, rows[t]]
    if side == GATHERED or not samples.value[1]:
        value = evaluate(samples.loss, targets, scores, weights, samples.derivative, height)
        samples.value[0], samples.value[1] = value, side == ALL
    block_gradient(X, block, weights, samples.derivative, gradient)


@inlined
def _scatter(X: BlockColumns, samples: Samples, block: int) -> None:
    if side_of(X, samples, block) == GATHERED:
        rows = X.support[X.first_rows[block] :]
        for k in range(len(samples.derivative)):
            for t in range(X.heights[block]):
                samples.scores[ALL, k, rows[t]] = samples.scores[GATHERED, k, t]


@inlined
def move(X: BlockColumns, samples: Samples, block: int, step: Array) -> None:
    """Update the scores for a step in the open block."""
    add_block_scores(X, block, step, samples.scores[side_of(X, samples, block)])
    samples.value[1] = 0.0
    _scatter(X, samples, block)


@inlined
def try_move(X: BlockColumns, samples: Samples, block: int, length: float) -> float:
    """By how much the loss after ``length * change`` exceeds its linear model."""
    side, height = side_of(X, samples, block), X.heights[block]
    scores, targets, weights = samples.scores[side], samples.targets[side], samples.weights[side]
    trial, derivative, change = samples.trial_scores, samples.trial_derivative, samples.change
    for k in range(len(scores)):
        for t in range(height):
            trial[k, t] = scores[k, t] + length * change[k, t]
    samples.value[2] = evaluate(samples.loss, targets, trial, weights, derivative, height)
    slope = bend = 0.0
    for k in range(len(scores)):
        for t in range(height):
            slope += weights[t] * change[k, t] * samples.derivative[k, t]
            bend += weights[t] * change[k, t] * (derivative[k, t] - samples.derivative[k, t])
    excess = samples.value[2] - samples.value[0] - length * slope
    is_rounding = abs(excess) < _RESOLVED * samples.value[0]
    is_rounding |= samples.convex and not 0.0 <= excess <= length * bend
    # The trapezoid rule is exact to second order, and does not cancel.
    return 0.5 * length * bend if is_rounding else excess


@inlined
def keep_move(X: BlockColumns, samples: Samples, block: int) -> None:
    """Make the last trial the current state."""
    scores = samples.scores[side_of(X, samples, block)]
    for k in range(len(scores)):
        for t in range(X.heights[block]):
            scores[k, t] = samples.trial_scores[k, t]
        for t in range(X.heights[block]):
            samples.derivative[k, t] = samples.trial_derivative[k, t]
    samples.value[0] = samples.value[2]
    _scatter(X, samples, block)
