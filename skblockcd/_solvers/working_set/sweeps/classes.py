"""Sweeps a softmax with an elementwise penalty one class at a time.

While only class k moves, the model is a weighted least squares with the curvature p (1 - p), for
that class's probabilities p. Its rows then stay in the cache, and its intercept at its best.

Rare features would hold up many sweeps of the common ones: they are often nearly collinear, and one
in two rival classes is nearly flat along the sum of its coefficients. So they get more visits in
each turn, and after the turns with the classes coupled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined, kernel
from skblockcd._compiled.lanewise import largest, like, read, square_root, write
from skblockcd._compiled.shuffle import shuffle
from skblockcd._solvers.working_set.sweeps.kernel import Blocks, step_listed, sweep
from skblockcd._solvers.working_set.sweeps.states import ColumnState
from skblockcd._typing import Array

# A feature is rare, and cheap to visit, if it has under this share of the mean number of entries.
_CHEAP_SHARE = 0.6
# One in several classes gets up to this many visits after their turns.
_MOST_COUPLED_VISITS = 60


class ClassState(NamedTuple):
    """With d the change in scores, ``own.residual`` is p d, and ``mean`` its sum over the classes.

    During a class's turn its residual is p (d - mean) instead, and ``mean`` the others' sum.
    """

    own: ColumnState
    probability: Array
    mean: Array
    order: Array
    #: The intercepts' gradient before any move, and one over the root of their curvature.
    intercept_base: Array
    intercept_scale: Array
    intercept_change: Array
    intercept_unit: float


@inlined
def _begin_turn(state: ClassState, k: int) -> Any:
    """Returns the intercept's gradient."""
    residual, probability, mean = state.own.residual[k], state.probability[k], state.mean
    ones, one, total = state.own.columns.intercept.values, like(mean, 1.0), like(mean, 0.0)
    for i in range(len(ones)):
        centred = read(residual, i) - read(probability, i) * read(mean, i)
        write(residual, i, centred)
        write(mean, i, (one - read(probability, i)) * read(mean, i) - centred)
        total += ones[i] * centred
    gradient = read(state.intercept_base, k) + total
    write(state.own.intercept_gradient, k, gradient * read(state.intercept_scale, k))
    return gradient


@inlined
def _end_turn(state: ClassState, k: int) -> None:
    """The intercept takes the step that the class's coordinates have counted on."""
    residual, probability, mean = state.own.residual[k], state.probability[k], state.mean
    ones, one, curvature = state.own.columns.intercept.values, like(mean, 1.0), state.own.curvature
    step = like(mean, 0.0 - read(state.own.intercept_gradient, k) * read(state.intercept_scale, k))
    write(state.intercept_change, k, read(state.intercept_change, k) + step)
    for i in range(len(ones)):
        centred = read(residual, i) + ones[i] * step * read(curvature[k], i)
        new_mean = (read(mean, i) + centred) / (one - read(probability, i))
        write(mean, i, new_mean)
        write(residual, i, centred + read(probability, i) * new_mean)


@kernel
def _take_turns(state: ClassState, blocks: Blocks, skip_zeros: bool) -> float:
    """As `sweep`, with the coordinates of each class together."""
    worst = 0.0
    shuffle(state.order, len(state.order), blocks.order[0] if len(blocks.order) else 0)
    for k in state.order:
        imbalance = _begin_turn(state, k) / (state.intercept_unit * read(blocks.target, 0))
        worst, count = max(worst, largest(square_root(imbalance * imbalance))), 0
        for c in blocks.order:
            if state.own.outputs[c] == k:
                blocks.listed[count] = c
                count += 1
        worst = max(worst, step_listed(state.own, blocks, count, skip_zeros))
        _end_turn(state, k)
    return worst


def sweep_by_class(state: ClassState, blocks: Blocks) -> Callable[[bool], float]:
    """A function that sweeps once, as `sweep` does on these arguments."""
    own, slots = state.own, state.own.columns.slots
    lengths = np.diff(own.columns.features.starts)[slots]
    blocks = blocks._replace(is_cheap=len(slots) * lengths < _CHEAP_SHARE * lengths.sum())
    shared = np.flatnonzero(blocks.is_cheap & (np.bincount(slots)[slots] > 1))
    # Here the intercepts stay where they are.
    diagonal, uncoupled = own.diagonal + own.intercept_coupling**2, np.zeros(own.base.shape)
    coupled = own._replace(
        diagonal=diagonal,
        curvature=state.probability,
        mean=state.mean,
        intercept_coupling=uncoupled,
    )
    rivals = blocks._replace(diagonal=diagonal, order=shared, most_visits=_MOST_COUPLED_VISITS)

    def once(skip_zeros: bool) -> float:
        worst = _take_turns(state, blocks, skip_zeros)
        if len(shared):
            sweep(coupled, rivals, skip_zeros)
        return worst

    return once
