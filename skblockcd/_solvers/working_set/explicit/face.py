"""Newton's step for a penalized quadratic, on the *face* where zeros stay zero and signs hold.

``gradient`` is that of the quadratic at ``coef``, without any part of the penalty.
"""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import keep_loops_rolled, nested
from skblockcd._compiled.lanes import splat, store
from skblockcd._solvers.working_set.explicit.cholesky import factor_space, solve_lower, solve_upper
from skblockcd._solvers.working_set.sweeps.states import add_row
from skblockcd._solvers.working_set.terms import Terms, penalty_change, room_to_move
from skblockcd._typing import Array

# A step that is stopped before this share of its length counts as blocked.
_EARLY = 0.1
# A step that is still no better after so many tries is lost in rounding.
_MOST_TRIES = 17


class Face(NamedTuple):
    """Room for the system on a face, with an entry for each of its coordinates."""

    upper: Array
    coordinates: Array
    #: Each coordinate's block, and that block's length.
    blocks: Array
    lengths: Array
    #: The triangular solves go from its first row, the descent, to its second, the direction.
    work: Array
    trial: Array
    product: Array

    @classmethod
    def with_room(cls, size: int) -> "Face":
        coordinates, blocks = np.empty((2, size), int)
        lengths, trial, product = np.empty((3, size))
        upper, work = factor_space(size), factor_space(size, 2)
        return cls(upper, coordinates, blocks, lengths, work, trial, product)


@nested
def face_system(hessian: Array, gradient: Array, coef: Array, terms: Terms, face: Face) -> int:
    """Write the face's members, descent and Hessian, ready to be factored. Return its size."""
    keep_loops_rolled()
    upper, coordinates, blocks, lengths, work, _, _ = face
    descent, size = work[0], 0
    for b in range(len(terms.norm)):
        square = 0.0
        for c in range(terms.starts[b], terms.starts[b + 1]):
            square += coef[c] * coef[c]
        for c in range(terms.starts[b], terms.starts[b + 1]):
            kinked = terms.lower[c] == 0.0 or terms.upper[c] == 0.0 or terms.l1[c] > 0.0
            kinked |= square == 0.0 and terms.norm[b] > 0.0
            if coef[c] != 0.0 or not kinked:
                coordinates[size], blocks[size] = c, b
                lengths[size] = np.sqrt(square) if square > 0.0 else 1.0
                size += 1
    for i in range(size):
        for j in range(0, size + 8, 8):
            store(upper, i, j, splat(upper, 0.0))
        c, b, length = coordinates[i], blocks[i], lengths[i]
        for k in range(np.uintp(i), np.uintp(size)):
            upper[i, k] = hessian[c, np.uintp(coordinates[k])]
        # The Hessian of norm * ||x|| is norm / ||x|| * (I - u u^T), with u = x / ||x||.
        shrinkage, j = terms.norm[b] / length, i
        while j < size and blocks[j] == b:
            upper[i, j] -= shrinkage * (coef[c] / length) * (coef[coordinates[j]] / length)
            j += 1
        upper[i, i] += terms.ridge[c] + shrinkage * (1.0 + 1e-12)
        slope = (terms.ridge[c] + shrinkage) * coef[c] + np.copysign(terms.l1[c], coef[c])
        descent[i] = -gradient[c] - slope
    return size


@nested
def step_on_face(
    hessian: Array, gradient: Array, coef: Array, terms: Terms, face: Face, size: int
) -> bool:
    """Move ``coef`` and ``gradient`` along Newton's step. Return whether it was blocked early.

    Each coefficient stops at zero, and each group where it would turn back on itself. After a
    blocked step the smaller face comes next: a sweep would only let the same blocker in again.
    """
    keep_loops_rolled()
    upper, coordinates, blocks, lengths, work, trial, product = face
    solve_lower(upper, size, work)
    solve_upper(upper, size, work)
    # The descent has served, and its row now holds the length at which each coordinate stops.
    stops, direction, first_stop, group_stop = work[0], work[1], 1.0, 2.0
    for i in range(size):
        c, b = coordinates[i], blocks[i]
        if i == 0 or b != blocks[i - 1]:
            inward, j = 0.0, i
            while j < size and blocks[j] == b:
                inward -= coef[coordinates[j]] * direction[j]
                j += 1
            turns = inward > 0.0 and terms.norm[b] > 0.0
            group_stop = lengths[i] * lengths[i] / inward if turns else 2.0
        stops[i] = min(group_stop, room_to_move(terms, c, coef[c], direction[i])[1])
        first_stop = min(first_stop, stops[i])
    length = 1.0
    for attempt in range(_MOST_TRIES):
        for c in range(len(coef)):
            trial[c], product[c] = coef[c], 0.0
        for i in range(size):
            c = coordinates[i]
            trial[c] = 0.0 if stops[i] <= length else coef[c] + length * direction[i]
            add_row(hessian, c, trial[c] - coef[c], product)
        change = penalty_change(terms, coef, trial)
        for c in range(len(coef)):
            change += (trial[c] - coef[c]) * (gradient[c] + 0.5 * product[c])
        if change < 0.0:
            for c in range(len(coef)):
                coef[c], gradient[c] = trial[c], gradient[c] + product[c]
            return first_stop <= length < _EARLY
        # A few halvings may drop several groups at once. Up to the first stop all is smooth.
        if length > first_stop:
            length = max(0.5 * length, first_stop) if attempt < 4 else first_stop
        else:
            length *= 0.5
    return False
