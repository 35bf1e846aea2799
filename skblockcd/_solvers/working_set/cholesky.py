"""A Cholesky factor that follows a changing set of coordinates."""

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._typing import Array

# A pivot is kept above this share of its diagonal entry, so duplicate columns can be factored.
_SMALLEST_PIVOT = 1e-13
# With a ridge that has shrunk no further than this, the old factor still gives good steps.
_STALE_RIDGE = 0.7


@kernel
def solve_lower(upper: Array, size: int, vector: Array) -> None:
    """Overwrite ``vector`` with the solution of U^T x = vector."""
    for i in range(size):
        vector[i] /= upper[i, i]
        value, row, rest = vector[i], upper[i, i + 1 : size], vector[i + 1 :]
        for j in range(len(row)):
            rest[j] -= value * row[j]


@kernel
def solve_upper(upper: Array, size: int, vector: Array) -> None:
    """Overwrite ``vector`` with the solution of U x = vector."""
    for i in range(size - 1, -1, -1):
        row, rest = upper[i, i + 1 : size], vector[i + 1 :]
        total = 0.0
        for j in range(len(row)):
            total += row[j] * rest[j]
        vector[i] = (vector[i] - total) / upper[i, i]


@kernel
def remove(upper: Array, members: Array, size: int, position: int) -> None:
    """Drop one member's column, and rotate what follows it back to a triangle."""
    for i in range(size):
        row = upper[i, max(position, i - 1) : size]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(position, size - 1):
        members[i] = members[i + 1]
        top, bottom = upper[i, i : size - 1], upper[i + 1, i : size - 1]
        length = np.sqrt(top[0] * top[0] + bottom[0] * bottom[0])
        cosine, sine = top[0] / length, bottom[0] / length
        for j in range(len(top)):
            top[j], bottom[j] = (
                cosine * top[j] + sine * bottom[j],
                cosine * bottom[j] - sine * top[j],
            )


@kernel
def follow_support(
    upper: Array,
    members: Array,
    size: int,
    pending: Array,
    hessian: Array,
    ridge: Array,
    work: Array,
) -> int:
    """Make the members those marked ``pending``, clearing the marks. Return their number."""
    for position in range(size - 1, -1, -1):
        if pending[members[position]]:
            pending[members[position]] = False
        else:
            remove(upper, members, size, position)
            size -= 1
    for c in range(len(pending)):
        if not pending[c]:
            continue
        for i in range(size):
            work[i] = hessian[c, members[i]]
        solve_lower(upper, size, work)
        pivot = diagonal = hessian[c, c] + ridge[c]
        for i in range(size):
            upper[i, size] = work[i]
            pivot -= work[i] * work[i]
        upper[size, size] = np.sqrt(max(pivot, _SMALLEST_PIVOT * diagonal))
        members[size] = c
        size += 1
    return size


class SupportFactor:
    """U^T U = (hessian + diag(ridge)) on ``members[:size]``."""

    def __init__(self) -> None:
        self.upper = np.empty((0, 0))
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
        updates = (size - n_kept + 2 * (self.size - n_kept)) * size * size / 2
        afresh = size * size * (size / 24 + 40) + 100_000
        return min(updates, afresh) + 2 * size * size, afresh < updates

    def follow(self, support: Array, hessian: Array) -> None:
        """Become the factor of the coordinates that the mask ``support`` marks."""
        size = int(np.count_nonzero(support))
        if size > len(self.members):
            capacity = min(len(hessian), 3 * size // 2 + 16)
            upper, members = np.empty((capacity, capacity)), np.empty(capacity, np.int64)
            upper[: self.size, : self.size] = self.upper[: self.size, : self.size]
            members[: self.size] = self.members[: self.size]
            self.upper, self.members = upper, members
        if self.cost(support)[1]:
            self._factor_afresh(support.nonzero()[0], hessian)
        self.size = follow_support(
            self.upper,
            self.members,
            self.size,
            support.copy(),
            hessian,
            self._ridge,
            np.empty(size),
        )

    def _factor_afresh(self, members: Array, hessian: Array) -> None:
        size = len(members)
        matrix = hessian[members].take(members, axis=1)
        matrix.flat[:: size + 1] += self._ridge[members]
        try:
            self.upper[:size, :size] = np.linalg.cholesky(matrix.T).T
            self.members[:size], self.size = members, size
        except np.linalg.LinAlgError:
            # Adding one member at a time is slower, but survives a singular matrix.
            self.size = 0
