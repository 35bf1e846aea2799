"""One sweep of block coordinate descent on a penalized quadratic, however that is held.

It is written in `lanewise` arithmetic, so the same code sweeps for one alpha or for several.
"""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._compiled.jit import by_type, inlined, kernel
from skblockcd._compiled.lanewise import (
    if_positive,
    larger,
    largest,
    like,
    read,
    smaller,
    square_root,
    write,
)
from skblockcd._solvers.working_set.sweeps.states import GRADIENTS, MOVES
from skblockcd._solvers.working_set.terms import Terms
from skblockcd._typing import Array

# A proximal step descends up to twice the curvature that it assumed. This leaves a margin.
_MOST_UNDERESTIMATE = 1.8
# Newton's method for a block's length converges quadratically, so after a step this small it is
# exact to rounding.
_LAST_NEWTON_STEP = 1e-8
_MOST_NEWTON_STEPS = 50
# Keeps a division by zero out of lanes whose result is not used.
_TINY = 1e-300
# A sweep visits a cheap block up to this many times, while it violates this share of the target.
_MOST_VISITS = 6
_WORTH_A_VISIT = 0.5


def block_gradient(state: Any, start: int, stop: int, out: Array) -> None:
    """Write the quadratic's gradient in coordinates ``start:stop`` to ``out``."""
    GRADIENTS[type(state)](state, start, stop, out)


def move_block(state: Any, start: int, stop: int, change: Array) -> Any:
    """Move coordinates ``start:stop`` by ``change``; return the change in the quadratic."""
    return MOVES[type(state)](state, start, stop, change)


@by_type(block_gradient)
def _choose_gradient(state: Any, start: Any, stop: Any, out: Any) -> Any:
    return GRADIENTS[state.instance_class]


@by_type(move_block)
def _choose_move(state: Any, start: Any, stop: Any, change: Any) -> Any:
    return MOVES[state.instance_class]


class Blocks(NamedTuple):
    """What a sweep works on. Block b steps in the metric ``lipschitz[b] * diagonal``."""

    terms: Terms
    coef: Array
    diagonal: Array
    #: A coordinate's violation is divided by its unit, and compared with the target.
    units: Array
    target: Array
    lipschitz: Array
    order: Array
    #: Whether a block costs little beside the others, and room for a list of blocks.
    is_cheap: Array
    listed: Array
    scratch: Array
    #: If over 1, each run of this many coordinates may be centred at no cost in loss.
    centred_run: int
    most_visits: int = _MOST_VISITS

    @classmethod
    def of(
        cls, terms: Terms, coef: Array, diagonal: Array, units: Array, target: Array, run: int
    ) -> "Blocks":
        n_blocks = len(terms.norm)
        longest = 1 if n_blocks == len(coef) else int(np.diff(terms.starts).max())
        scratch = np.empty((5, longest, *coef.shape[1:]))
        lipschitz, order = np.ones(n_blocks), np.arange(n_blocks)
        visits = order, np.zeros(n_blocks, np.bool_), order.copy()
        return cls(terms, coef, diagonal, units, target, lipschitz, *visits, scratch, run)


@inlined
def _soft_threshold(value: Any, threshold: Any) -> Any:
    return larger(value - threshold, smaller(value + threshold, 0.0))


@inlined
def _clip(value: Any, terms: Terms, c: int) -> Any:
    return smaller(larger(value, read(terms.lower, c)), read(terms.upper, c))


@inlined
def _step_coordinate(state: Any, blocks: Blocks, c: int) -> Any:
    """Minimize over one coordinate x. Returns the squared violation that it had. With the
    quadratic's gradient g and curvature h::

        x <- soft_threshold(h x - g, l1 + norm) / (h + ridge)
    """
    terms, scratch = blocks.terms, blocks.scratch[0]
    block_gradient(state, c, c + 1, scratch)
    old, curvature = read(blocks.coef, c), read(blocks.diagonal, c)
    linear, quadratic = curvature * old - read(scratch, 0), curvature + read(terms.ridge, c)
    threshold = read(terms.l1, c) + read(terms.norm, c)
    new = _clip(_soft_threshold(linear, threshold) / quadratic, terms, c)
    violation = (new - old) * quadratic / read(blocks.units, c)
    if largest(violation * violation) > 0.0:
        write(scratch, 0, new - old)
        move_block(state, c, c + 1, scratch)
        write(blocks.coef, c, new)
    return violation * violation


@inlined
def _shrink_block(linear: Array, quadratic: Array, norm: Any, size: int) -> None:
    """Overwrite ``linear`` with the x that minimizes quadratic . x^2 / 2 - linear . x + norm ||x||.

    That is ``linear * t / (quadratic * t + norm)``, where t = ||x|| is found by Newton's method on
    ``1 / ||linear / (quadratic * t + norm)|| = 1``, from below.
    """
    square, steepest = like(linear, 0.0), like(linear, 0.0)
    for c in range(size):
        square += read(linear, c) * read(linear, c)
        steepest = larger(steepest, read(quadratic, c))
    length = larger(square_root(square) - norm, 0.0) / steepest
    is_settled = largest(length * norm) == 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        if is_settled:
            break
        square, slope = like(linear, 0.0), like(linear, 0.0)
        for c in range(size):
            inverse = 1.0 / (read(quadratic, c) * length + norm)
            ratio = read(linear, c) * inverse
            square += ratio * ratio
            slope += ratio * ratio * read(quadratic, c) * inverse
        step = if_positive(length, square * (square_root(square) - 1.0) / slope, 0.0)
        length += step
        is_settled = not largest(step - _LAST_NEWTON_STEP * length) > 0.0
    for c in range(size):
        write(linear, c, read(linear, c) * length / (read(quadratic, c) * length + norm + _TINY))


@inlined
def _step_block(state: Any, blocks: Blocks, b: int) -> Any:
    """One proximal gradient step on a block. Returns the squared violation that it had.

    If the block proves to have more curvature than the step assumed, it gets a shorter step.
    """
    terms, coef, diagonal, scratch = blocks.terms, blocks.coef, blocks.diagonal, blocks.scratch
    gradient, old, new = scratch[0], scratch[1], scratch[2]
    quadratic, change = scratch[3], scratch[4]
    start, size = terms.starts[b], terms.starts[b + 1] - terms.starts[b]
    block_gradient(state, start, start + size, gradient)
    for c in range(size):
        write(old, c, read(coef, start + c))
    gain = like(coef, 0.0)
    while True:
        lipschitz = blocks.lipschitz[b]
        for c in range(size):
            curvature = lipschitz * read(diagonal, start + c)
            linear = curvature * read(old, c) - read(gradient, c)
            # Under a norm, bounds only fix signs.
            linear = _clip(_soft_threshold(linear, read(terms.l1, start + c)), terms, start + c)
            write(new, c, linear)
            write(quadratic, c, curvature + read(terms.ridge, start + c))
        _shrink_block(new, quadratic, read(terms.norm, b), size)
        assumed, slope, violation = like(coef, 0.0), like(coef, 0.0), like(coef, 0.0)
        for c in range(size):
            step = read(new, c) - read(old, c)
            assumed += read(diagonal, start + c) * step * step
            slope += read(gradient, c) * step
            scaled = step * read(quadratic, c) / read(blocks.units, start + c)
            violation += scaled * scaled
            write(change, c, read(new, c) - read(coef, start + c))
            write(coef, start + c, read(new, c))
        if largest(violation + gain * gain) == 0.0:
            return violation
        gain += move_block(state, start, start + size, change)
        # After a tiny step, the gain beyond the slope is only the slope's rounding.
        actual = 2.0 * (gain - slope) - 1e-9 * larger(slope, 0.0 - slope)
        seen = largest(if_positive(assumed, actual / (assumed + _TINY), 0.0))
        # A block's Hessian is at most its size times its diagonal.
        blocks.lipschitz[b] = min(max(lipschitz, seen), size)
        if not blocks.lipschitz[b] > _MOST_UNDERESTIMATE * lipschitz:
            return violation


@inlined
def _centre_runs(coef: Array, start: int, stop: int, run: int) -> None:
    for first in range(start, stop, run):
        total = like(coef, 0.0)
        for c in range(first, first + run):
            total += read(coef, c)
        for c in range(first, first + run):
            write(coef, c, read(coef, c) - total / float(run))


@inlined
def _is_zero(coef: Array, start: int, stop: int) -> bool:
    square = like(coef, 0.0)
    for c in range(start, stop):
        square += read(coef, c) * read(coef, c)
    return largest(square) == 0.0


@inlined
def step_listed(state: Any, blocks: Blocks, count: int, skip_zeros: bool) -> float:
    """Step the first ``count`` listed blocks. Returns the worst violation, over the target."""
    starts, listed, target = blocks.terms.starts, blocks.listed, read(blocks.target, 0)
    is_elementwise, worst = len(starts) > len(blocks.coef), like(blocks.coef, 0.0)
    threshold = _WORTH_A_VISIT * _WORTH_A_VISIT * target * target
    for visit in range(blocks.most_visits):
        n_kept = 0
        for b in listed[:count]:
            if skip_zeros and _is_zero(blocks.coef, starts[b], starts[b + 1]):
                continue
            if is_elementwise:
                square = _step_coordinate(state, blocks, b)
            else:
                square = _step_block(state, blocks, b)
            if blocks.centred_run > 1:
                _centre_runs(blocks.coef, starts[b], starts[b + 1], blocks.centred_run)
            if visit == 0:
                worst = larger(worst, square)
            if blocks.is_cheap[b] and largest(square - threshold) > 0.0:
                listed[n_kept] = b
                n_kept += 1
        count = n_kept
    return largest(square_root(worst) / target)


@kernel
def sweep(state: Any, blocks: Blocks, skip_zeros: bool) -> float:
    """Step the blocks in ``order``. Returns the largest violation met, over the target."""
    for place, b in enumerate(blocks.order):
        blocks.listed[place] = b
    return step_listed(state, blocks, len(blocks.order), skip_zeros)
