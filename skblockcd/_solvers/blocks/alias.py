"""Draws from a discrete distribution in constant time (Lee and Wright, Algorithms 4 and 5)."""

from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._typing import Array


@kernel
def _pair_up(threshold: Array, upper: Array, lows: Array, n_lows: int, highs: Array) -> None:
    """Fill each cell that is under the mean from one that is over it."""
    n_highs = len(highs)
    while n_lows and n_highs:
        low, high = lows[n_lows - 1], highs[n_highs - 1]
        upper[low] = high
        threshold[high] -= 1.0 - threshold[low]
        if threshold[high] < 1.0 and n_highs > 1:
            lows[n_lows - 1] = high
            n_highs -= 1
        else:
            n_lows -= 1


class AliasTable:
    """Draws index i with probability ``weights[i] / weights.sum()``."""

    def __init__(self, weights: Array) -> None:
        self._size = len(weights)
        self._upper: Array | None = None
        if self._size and weights.min() < weights.max():
            self._threshold = weights * (self._size / weights.sum())
            self._upper = np.arange(self._size)
            is_low = self._threshold < self._threshold.max().clip(max=1.0)
            lows, highs = np.flatnonzero(is_low), np.flatnonzero(~is_low)
            _pair_up(self._threshold, self._upper, lows, len(lows), highs)

    def draw(self, random: Any, count: int) -> Array:
        cells = random.integers(max(self._size, 1), size=count)
        if self._upper is None:
            return cells
        # A real number, where the paper's second index would quantize the probabilities.
        return np.where(random.random(count) < self._threshold[cells], cells, self._upper[cells])
