"""The convex penalty of a quadratic model, spelled out for each of its coordinates."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined, keep_loops_rolled, kernel
from skblockcd._typing import Array


class Terms(NamedTuple):
    """l1 . |x| + ridge . x^2 / 2, and norm[b] * ||x[starts[b]:starts[b + 1]]|| for each b,
    within the bounds.
    """

    starts: Array
    l1: Array
    ridge: Array
    norm: Array
    lower: Array
    upper: Array

    def at(self, index: int) -> "Terms":
        """One alpha's terms, where the weights have a row for each of several alphas."""
        weights = self.l1[index], self.ridge[index], self.norm[index]
        return Terms(self.starts, *weights, self.lower, self.upper)


@inlined
def room_to_move(terms: Terms, c: int, value: float, step: float) -> tuple[float, float]:
    """The next kink or bound of coordinate c along a step, and how many steps away it is."""
    stop = terms.upper[c] if step > 0.0 else terms.lower[c]
    if terms.l1[c] > 0.0 and value * step < 0.0:
        stop = 0.0
    return stop, (stop - value) / step if step != 0.0 else np.inf


@kernel
def penalty_change(terms: Terms, old: Array, new: Array) -> float:
    """penalty(new) - penalty(old), without the cancellation of two large sums."""
    keep_loops_rolled()
    change = 0.0
    for b in range(len(terms.norm)):
        old_square = new_square = growth = 0.0
        for c in range(np.uintp(terms.starts[b]), np.uintp(terms.starts[b + 1])):
            own = (new[c] - old[c]) * (new[c] + old[c])
            change += terms.l1[c] * (abs(new[c]) - abs(old[c])) + 0.5 * terms.ridge[c] * own
            old_square += old[c] * old[c]
            new_square += new[c] * new[c]
            growth += own
        if growth != 0.0:
            change += terms.norm[b] * growth / (np.sqrt(old_square) + np.sqrt(new_square))
    return change
