"""A Cholesky factor that follows a changing set of coordinates."""

import numpy as np

from skblockcd._compiled.jit import keep_loops_rolled, kernel
from skblockcd._compiled.lanes import splat, store
from skblockcd._solvers.working_set.cholesky import factor_in_place, factor_space, remove
from skblockcd._typing import Array

# With a ridge that has shrunk no further than this, the old factor still gives good steps.
_STALE_RIDGE = 0.7


@kernel
def append_marked(
    upper: Array, members: Array, old: int, marked: Array, hessian: Array, ridge: Array
) -> int:
    """Give A a column for each coordinate that is ``marked`` and no member yet.

    Returns the new size, for `factor_columns`. The old members' marks are cleared.
    """
    keep_loops_rolled()
    size = old
    for i in range(old):
        marked[members[i]] = False
    for c in range(len(marked)):
        if marked[c]:
            members[size] = c
            for j in range(0, upper.shape[1], 8):
                store(upper, size, j, splat(upper, 0.0))
            size += 1
    for i in range(size):
        for j in range(np.uintp(max(i, old)), np.uintp(size)):
            upper[i, j] = hessian[np.uintp(members[i]), np.uintp(members[j])]
        if i >= old:
            upper[i, i] += ridge[members[i]]
    return size


class SupportFactor:
    """U^T U = (hessian + diag(ridge)) on ``members[:size]``."""

    def __init__(self) -> None:
        self.upper = self.work = np.empty((0, 0))
        self.members = np.empty(0, np.int64)
        self.size = 0
        self._ridge = np.empty(0)

    def set_ridge(self, ridge: Array) -> None:
        """Start afresh unless the factor's own ridge is this one, or a little more."""
        known = len(self._ridge)
        if self.size:
            ratio = ridge[:known] / self._ridge
            if ratio.min() >= _STALE_RIDGE and ratio.max() <= 1.0:
                if known < len(ridge):
                    self._ridge = np.concatenate([self._ridge, ridge[known:]])
                return
        self.size, self._ridge = 0, ridge

    def keep(self, mask: Array) -> None:
        """Follow the Hessian in dropping the coordinates outside ``mask``."""
        members = self.members[: self.size]
        if mask[members].all():
            members[:] = mask.cumsum()[members] - 1
            self._ridge = self._ridge[mask[: len(self._ridge)]]
        else:
            self.size = 0

    def cost(self, support: Array) -> tuple[float, bool]:
        """The time `follow` would take, in a sweep's multiply-adds, and if it starts afresh."""
        size = int(np.count_nonzero(support))
        n_kept = int(np.count_nonzero(support[self.members[: self.size]]))
        afresh = size * size * (size / 30 + 4)
        updates = afresh * (1.0 - (n_kept / max(size, 1)) ** 3)
        updates += (self.size - n_kept) * size * size / 3
        return min(updates, afresh) + 2 * size * size, afresh < updates

    def follow(self, support: Array, hessian: Array) -> None:
        """Become the factor of the coordinates that the mask ``support`` marks."""
        old = 0 if not self.size or self.cost(support)[1] else self.size
        for position in reversed((~support[self.members[:old]]).nonzero()[0].tolist()):
            remove(self.upper, self.members, old, position, self.work)
            old -= 1
        size = int(np.count_nonzero(support))
        if size > len(self.members) or not len(self.upper):
            capacity = min(len(hessian), 3 * size // 2 + 16)
            upper, members = factor_space(capacity), np.empty(capacity, np.int64)
            upper[:old, :old], members[:old] = self.upper[:old, :old], self.members[:old]
            self.upper, self.members, self.work = upper, members, factor_space(capacity, 2)
        if size > old:
            append_marked(self.upper, self.members, old, support.copy(), hessian, self._ridge)
            factor_in_place(self.upper, old, size)
        self.size = size
