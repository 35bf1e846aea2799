"""Products of a block's lines with each other, which add up to Gram matrices and Hessians.

On the few hundred lines of a working set BLAS spends half of its time copying them into panels.
With AVX-512 there are registers enough to multiply them where they lie.
"""

from typing import Any

import numpy as np

from skblockcd._compiled.jit import inlined, kernel
from skblockcd._compiled.lanes import HAS_WIDE_REGISTERS, lane_count, lane_sum, load, splat
from skblockcd._typing import Array

# Four runs of this many vectors stay in the first cache, and a panel of runs in the second.
_RUN, _PANEL = 66, 96
# Under this many multiplications BLAS is as fast, and needs no compiling.
_FEWEST_PRODUCTS = 100_000


@inlined
def add_scaled(totals: Any, factor: Any, values: Any) -> Any:
    """totals + factor * values, for four numbers or vectors."""
    return (
        totals[0] + factor * values[0],
        totals[1] + factor * values[1],
        totals[2] + factor * values[2],
        totals[3] + factor * values[3],
    )


@inlined
def load_four(block: Array, j: int, last: int, i: int) -> Any:
    """The vectors at ``i`` of lines ``j`` to ``j + 3``. At the edge the last line is repeated."""
    return (
        load(block, j, i),
        load(block, min(j + 1, last), i),
        load(block, min(j + 2, last), i),
        load(block, min(j + 3, last), i),
    )


@kernel
def _add_lower(block: Array, length: int, start: int, new: int, stop: int, out: Array) -> None:
    lanes, zero = lane_count(block), splat(block, 0.0)
    for begin in range(0, length, _RUN * lanes):
        end = min(begin + _RUN * lanes, length)
        for panel in range(start, stop, _PANEL):
            for j in range(max(new, panel), stop, 4):
                for k in range(panel, min(j + 4, panel + _PANEL, stop), 4):
                    a = b = c = d = (zero, zero, zero, zero)
                    for i in range(begin, end, lanes):
                        left = load_four(block, j, stop - 1, i)
                        right = load_four(block, k, stop - 1, i)
                        a, b = add_scaled(a, left[0], right), add_scaled(b, left[1], right)
                        c, d = add_scaled(c, left[2], right), add_scaled(d, left[3], right)
                    row = np.uintp(j - new)
                    for totals in a, b, c, d:
                        column = np.uintp(k - start)
                        for total in totals:
                            out[row, column] += lane_sum(total)
                            column += np.uintp(1)
                        row += np.uintp(1)


@kernel
def _mirror_lower(matrix: Array, n_rows: int, first: int) -> None:
    """Make the square that starts at column ``first`` symmetric, from its lower triangle."""
    for top in range(0, n_rows, 8):
        for j in range(top + 1, n_rows):
            for i in range(top, min(top + 8, j)):
                matrix[np.uintp(i), np.uintp(first + j)] = matrix[np.uintp(j), np.uintp(first + i)]


class Products:
    """Adds up ``block[new:stop] @ block[start:stop].T`` over blocks, in float64."""

    def __init__(self, start: int, new: int, stop: int, n_samples: int) -> None:
        self._span, self._shape = (start, new, stop), (stop - new, stop - start)
        n_products = n_samples * (stop - new) * (stop - start)
        self._in_tiles = HAS_WIDE_REGISTERS and n_products >= _FEWEST_PRODUCTS
        # A tile at the edge reaches up to three entries past it.
        margin = 3 * self._in_tiles
        self._sums = np.zeros((stop - new + margin, stop - start + margin))

    def add(self, block: Array, length: int) -> None:
        """``block`` is padded, and each line is zero after its first ``length`` entries."""
        start, new, stop = self._span
        if self._in_tiles:
            _add_lower(block, length, start, new, stop, self._sums)
        else:
            self._sums += block[new:stop, :length] @ block[start:stop, :length].T

    def total(self, others: list["Products"]) -> Array:
        """The sum with the same products of other samples."""
        for other in others:
            self._sums += other._sums
        n_rows, n_columns = self._shape
        if self._in_tiles:
            _mirror_lower(self._sums, n_rows, n_columns - n_rows)
        return self._sums[:n_rows, :n_columns]
