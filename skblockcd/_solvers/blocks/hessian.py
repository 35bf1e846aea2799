"""One block's Hessian: formed where it is small, and otherwise applied through the columns."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined, nested
from skblockcd._losses.dispatch import second_derivative
from skblockcd._solvers.blocks.columns import (
    BlockColumns,
    block_gradient,
    block_gram,
    column,
    set_block_scores,
)
from skblockcd._solvers.blocks.lipschitz import LARGEST_GRAM, CurvatureBounds
from skblockcd._solvers.blocks.partition import Blocks
from skblockcd._solvers.blocks.prox import span
from skblockcd._solvers.blocks.samples import Samples, side_of
from skblockcd._typing import Array

# Lee and Wright's least eigenvalue, here as a share of L_j so that it follows the data's units.
DAMPING = 1e-10


class BlockHessian(NamedTuple):
    """``fixed`` is the loss's bound on its curvature where that stands in for it, else zero.

    ``matrix[k, l]`` couples the outputs k and l, row by row; k is l unless the loss is coupled.
    """

    fixed: float
    convex: bool
    grams: Array
    gram_bounds: Array
    largest_formed: int
    matrix: Array
    curvature: Array
    scratch: Array
    rotated: Array

    @classmethod
    def of(cls, blocks: Blocks, bounds: CurvatureBounds, fixed: bool) -> "BlockHessian":
        datafit, n_outputs = blocks.datafit, blocks.shape[0]
        n_coupled = n_outputs if blocks.loss.coupled and not fixed else 1
        largest = LARGEST_GRAM if fixed else LARGEST_GRAM // n_coupled
        area = min(largest, blocks.sizes.max(initial=0)) ** 2
        return cls(
            datafit.curvature_scale * fixed,
            datafit.loss.convex,
            bounds.grams if fixed else np.empty(0),
            bounds.gram_bounds,
            largest,
            np.zeros((n_outputs, n_coupled, area)),
            np.empty((n_outputs, datafit.n_samples)),
            np.zeros((2, datafit.n_samples)),
            np.empty(area),
        )


@inlined
def _smallest_eigenvalue(matrix: Array, size: int, work: Array) -> float:
    """By Jacobi's rotations, on a copy in ``work``."""
    for c in range(size * size):
        work[c] = matrix[c]
    for _ in range(30):
        rotated = False
        for p in range(size):
            for q in range(p):
                low, high, off = work[q * size + q], work[p * size + p], work[p * size + q]
                if abs(off) <= 1e-14 * (abs(low) + abs(high)):
                    continue
                rotated, ratio = True, (high - low) / (2.0 * off)
                tangent = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(ratio * ratio + 1.0))
                cosine = 1.0 / np.sqrt(tangent * tangent + 1.0)
                for r in range(size):
                    a, b = work[r * size + q], work[r * size + p]
                    if r != p and r != q:
                        work[r * size + q] = work[q * size + r] = cosine * (a - tangent * b)
                        work[r * size + p] = work[p * size + r] = cosine * (b + tangent * a)
                work[q * size + q], work[p * size + p] = low - tangent * off, high + tangent * off
                work[p * size + q] = work[q * size + p] = 0.0
        if not rotated:
            break
    smallest = np.inf
    for p in range(size):
        smallest = min(smallest, work[p * size + p])
    return smallest


@inlined
def _take_curvature(H: BlockHessian, X: BlockColumns, samples: Samples, block: int) -> None:
    side, h = side_of(X, samples, block), H.curvature
    scores, targets = samples.scores[side], samples.targets[side]
    for k in range(len(h)):
        for t in range(X.heights[block]):
            derivative = samples.derivative[k, t]
            h[k, t] = second_derivative(samples.loss, targets[k, t], scores[k, t], derivative)


@inlined
def hessian_diagonal(
    H: BlockHessian, X: BlockColumns, samples: Samples, block: int, lipschitz: float, out: Array
) -> None:
    """Write the open block's damped diagonal to ``out``, without any negative curvature."""
    _take_curvature(H, X, samples, block)
    weights, coupling = samples.weights[side_of(X, samples, block)], 1.0 * samples.loss.coupled
    for j in span(X.starts, block):
        values, places = column(X, j)
        for k in range(len(out)):
            total = 0.0
            for t in range(len(values)):
                place = t if X.in_order[j] else np.intp(places[t])
                h = H.curvature[k, place]
                total += values[t] * values[t] * weights[place] * max(h - coupling * h * h, 0.0)
            out[k, j] = total + DAMPING * lipschitz


@inlined
def prepare_hessian(
    H: BlockHessian, X: BlockColumns, samples: Samples, block: int, lipschitz: float
) -> float:
    """Take the open block's Hessian. Return the multiple of I that makes it positive definite."""
    if H.fixed:
        return DAMPING * lipschitz
    weights, height = samples.weights[side_of(X, samples, block)], X.heights[block]
    size, h = X.starts[block + 1] - X.starts[block], H.curvature
    _take_curvature(H, X, samples, block)
    if size > H.largest_formed:
        return DAMPING * lipschitz
    coupled = samples.loss.coupled
    for k in range(len(h)):
        for slot in range(k + 1 if coupled else 1):
            own, coupling = 1.0 if slot == k or not coupled else 0.0, 1.0 if coupled else 0.0
            for t in range(height):
                H.scratch[1, t] = weights[t] * h[k, t] * (own - coupling * h[slot, t])
            block_gram(X, block, H.scratch[1], H.scratch[0], H.matrix[k, slot])
    if H.convex:
        return DAMPING * lipschitz
    return max(DAMPING * lipschitz - _smallest_eigenvalue(H.matrix[0, 0], size, H.rotated), 0.0)


@inlined
def _times_through_columns(
    H: BlockHessian, X: BlockColumns, samples: Samples, block: int, vector: Array, out: Array
) -> None:
    change, height, mean = samples.change, X.heights[block], H.scratch[1]
    coupled = samples.loss.coupled and not H.fixed
    set_block_scores(X, block, vector, change)
    for t in range(height):
        mean[t] = 0.0
    for k in range(len(change) if coupled else 0):
        for t in range(height):
            mean[t] += H.curvature[k, t] * change[k, t]
    for k in range(len(change)):
        for t in range(height):
            # With no matrix to take eigenvalues of, negative curvature is dropped instead.
            curvature = H.fixed if H.fixed else max(H.curvature[k, t], 0.0)
            change[k, t] = curvature * (change[k, t] - mean[t])
    block_gradient(X, block, samples.weights[side_of(X, samples, block)], change, out)


@nested
def hessian_times(
    H: BlockHessian, X: BlockColumns, samples: Samples, block: int, vector: Array, out: Array
) -> None:
    """Write the product with the block's part of ``vector`` to that of ``out``."""
    first, size = X.starts[block], X.starts[block + 1] - X.starts[block]
    if size > H.largest_formed:
        _times_through_columns(H, X, samples, block, vector, out)
        return
    coupled = H.matrix.shape[1] > 1
    for k in range(len(out)):
        for a in range(size):
            total = 0.0
            for other in range(0 if coupled else k, len(out) if coupled else k + 1):
                matrix = H.matrix[max(k, other), min(k, other) if coupled else 0]
                if H.fixed:
                    matrix = H.grams[H.gram_bounds[block] :]
                for b in range(size):
                    total += matrix[a * size + b] * vector[other, first + b]
            out[k, first + a] = H.fixed * total if H.fixed else total
