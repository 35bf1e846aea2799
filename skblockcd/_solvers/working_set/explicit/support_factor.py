"""A Cholesky factor that follows a changing set of coordinates."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined, keep_loops_rolled, nested
from skblockcd._compiled.lanes import splat, store
from skblockcd._solvers.working_set.explicit.cholesky import (
    FACTORING_WORK,
    factor_columns,
    factor_space,
    remove,
)
from skblockcd._typing import Array

# With a ridge that has shrunk no further than this, the old factor still gives good steps.
_STALE_RIDGE = 0.7


class Factor(NamedTuple):
    """U^T U = hessian + diag(ridge), on the first few ``members``."""

    upper: Array
    members: Array
    work: Array
    ridge: Array


@inlined
def follow_cost(factor: Factor, size: int, marked: Array, n_marked: int) -> tuple[float, bool]:
    """The time `follow` would take, in a sweep's multiply-adds, and if it starts afresh."""
    n_kept = 0
    for i in range(size):
        n_kept += marked[factor.members[i]] != 0.0
    square, kept = float(n_marked * n_marked), n_kept / max(n_marked, 1)
    afresh = square * (FACTORING_WORK * n_marked + 4)
    updates = afresh * (1.0 - kept * kept * kept) + (size - n_kept) * square / 3
    return min(updates, afresh) + 2 * square, afresh < updates


@nested
def follow(factor: Factor, size: int, marked: Array, hessian: Array, most: int) -> tuple[int, bool]:
    """Become the factor of the ``marked`` coordinates, by at most so many changes.

    Returns the new size, and whether that was all. The marks are used up.
    """
    keep_loops_rolled()
    upper, members, work, ridge = factor
    for position in range(size - 1, -1, -1):
        if marked[members[position]] == 0.0:
            if most == 0:
                return size, False
            remove(upper, members, size, position, work)
            size, most = size - 1, most - 1
        else:
            marked[members[position]] = 0.0
    old = size
    for c in range(len(marked)):
        if marked[c] != 0.0 and size - old < most:
            members[size] = c
            for j in range(0, upper.shape[1], 8):
                store(upper, size, j, splat(upper, 0.0))
            size += 1
    for i in range(size):
        for j in range(np.uintp(max(i, old)), np.uintp(size)):
            upper[i, j] = hessian[np.uintp(members[i]), np.uintp(members[j])]
        if i >= old:
            upper[i, i] += ridge[members[i]]
    if size > old:
        factor_columns(upper, old, size, np.intp(0), size)
    return size, size - old < most


class SupportFactor:
    """A `Factor` that outlives one minimization."""

    def __init__(self) -> None:
        self.arrays = Factor(np.empty((0, 0)), np.empty(0, np.int64), np.empty((0, 0)), np.empty(0))
        self.size = 0

    def set_ridge(self, ridge: Array) -> None:
        """Start afresh unless the factor's own ridge is this one, or a little more."""
        own = self.arrays.ridge
        if ridge is own:
            return
        ratio = ridge[: len(own)] / own if self.size else None
        if ratio is not None and ratio.min() >= _STALE_RIDGE and ratio.max() <= 1.0:
            ridge = np.concatenate([own, ridge[len(own) :]])
        else:
            self.size = 0
        self.arrays = Factor(*self.arrays[:3], ridge)

    def keep(self, mask: Array) -> None:
        """Follow the Hessian in dropping the coordinates outside ``mask``."""
        members, ridge = self.arrays.members[: self.size], self.arrays.ridge
        if mask[members].all():
            members[:] = mask.cumsum()[members] - 1
            self.arrays = self.arrays._replace(ridge=ridge[mask[: len(ridge)]])
        else:
            self.size = 0

    def reserve(self, capacity: int) -> None:
        old, size = self.arrays, self.size
        upper, members = factor_space(capacity), np.empty(capacity, np.int64)
        upper[:size, :size], members[:size] = old.upper[:size, :size], old.members[:size]
        self.arrays = Factor(upper, members, factor_space(capacity, 2), old.ridge)
