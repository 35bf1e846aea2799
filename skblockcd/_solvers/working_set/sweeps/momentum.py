"""Sweeps with Nesterov's extrapolation between them, restarted whenever a sweep opposes it."""

from collections.abc import Callable

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._compiled.shuffle import shuffle
from skblockcd._solvers.working_set.sweeps.kernel import Blocks
from skblockcd._typing import Array

# Blocks at zero mostly stay there, so only one sweep in this many visits them.
_FULL_SWEEP_EVERY = 5
# More would amplify the noise of the shuffled order. A fixed order crawls on correlated columns.
_MOST_MOMENTUM = 0.9
# A violation of this multiple of the lowest so far shows that there is too much momentum. Smaller
# jumps come from coefficients that meet a kink.
_DIVERGING = 20.0
# The most that is allowed then falls by this factor.
_BRAKING = 0.7


@kernel
def _extrapolate(current: Array, previous: Array, momentum: float) -> None:
    factor = current.dtype.type(momentum)
    for i in range(len(current)):
        value = current[i]
        current[i] += factor * (value - previous[i])
        previous[i] = value


@kernel
def _alignment(coef: Array, before_sweep: Array, previous: Array, diagonal: Array) -> float:
    """Negative if the last sweep went against the way that the coefficients are moving."""
    total = 0.0
    for c in range(len(coef)):
        total += (coef[c] - before_sweep[c]) * diagonal[c] * (coef[c] - previous[c])
    return total


@kernel
def _shuffle(order: Array, seed: int) -> None:
    shuffle(order, len(order), seed)


def accelerated_sweeps(
    sweep: Callable[[bool], float],
    blocks: Blocks,
    moving: list[Array],
    most_sweeps: int,
    bold: bool,
) -> tuple[int, bool]:
    """Returns the number of sweeps, and whether they reached the target.

    ``sweep`` is told whether to skip the zeros. ``moving`` are its state's arrays that are linear
    in the coefficients. Unless ``bold``, there is no momentum.
    """
    coef, diagonal = blocks.coef.ravel(), blocks.diagonal.ravel()
    currents = [coef, *(array.ravel() for array in moving if array.size)]
    previous = [array.copy() for array in currents]
    most_momentum = _MOST_MOMENTUM
    violation, lowest, n_in_a_row = np.inf, np.inf, 0
    for count in range(most_sweeps):
        _shuffle(blocks.order, count)
        is_full = count % _FULL_SWEEP_EVERY == 0 or violation <= 2.0
        before_sweep = coef.copy()
        violation = sweep(not is_full)
        if is_full and violation <= 1.0:
            return count + 1, True
        if not bold or count + 1 == most_sweeps:
            continue
        if violation > _DIVERGING * lowest:
            most_momentum, lowest, n_in_a_row = _BRAKING * most_momentum, violation, 0
        elif _alignment(coef, before_sweep, previous[0], diagonal) < 0.0:
            n_in_a_row = 0
        else:
            n_in_a_row += 1
        lowest = min(lowest, violation)
        for current, earlier in zip(currents, previous, strict=True):
            _extrapolate(current, earlier, min(most_momentum, n_in_a_row / (n_in_a_row + 3)))
    return most_sweeps, False
