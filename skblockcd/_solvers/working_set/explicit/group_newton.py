"""Minimizes an explicit quadratic with a group penalty.

Sweeps find the nonzero groups. On those the penalty is smooth, so Newton's method takes over
once the sweeps have spent as long as its step would take.
"""

import numpy as np

from skblockcd._compiled.jit import keep_loops_rolled, kernel
from skblockcd._compiled.shuffle import shuffle
from skblockcd._solvers.working_set.explicit.cholesky import (
    FACTORING_WORK,
    VISITING_WORK,
    factor_columns,
    factor_in_place,
)
from skblockcd._solvers.working_set.explicit.face import Face, face_system, step_on_face
from skblockcd._solvers.working_set.explicit.overshoot import hold_groups_back
from skblockcd._solvers.working_set.sweeps.kernel import Blocks, sweep
from skblockcd._solvers.working_set.sweeps.states import MatrixState

# A model is only an approximation, so a step need not solve a hard one to the end.
_MOST_ROUNDS = 40
# On a larger face, dropping blockers one factorization at a time is too slow. It is factored
# between two calls of the kernel, where its step is held back and Ctrl-C is heard.
_CHEAP_FACE = 150
# To write and solve a face's system, in a sweep's multiply-adds for each entry.
_FACE_WORK = 12


@kernel
def _rounds(
    state: MatrixState, blocks: Blocks, face: Face, n_done: int, size: int
) -> tuple[int, int]:
    """Go on from a factored face of this size.

    Returns the rounds done, and the size of a face that it has paused to have factored, or zero.
    """
    keep_loops_rolled()
    (hessian, gradient), coef, terms = state, blocks.coef, blocks.terms
    while n_done < _MOST_ROUNDS:
        is_blocked = n_done > 0 and step_on_face(hessian, gradient, coef, terms, face, size)
        n_active = 0
        for c in range(len(coef)):
            n_active += coef[c] != 0.0
        newton_cost = n_active * n_active * (FACTORING_WORK * n_active + _FACE_WORK)
        sweep_cost = len(coef) * (n_active + VISITING_WORK) + 1
        n_sweeps = 1 + int(newton_cost / sweep_cost / 3) + (len(coef) > _CHEAP_FACE)
        if is_blocked and size <= _CHEAP_FACE:
            n_sweeps = 0
        for count in range(n_sweeps):
            shuffle(blocks.order, len(blocks.order), 1000 * n_done + count)
            if sweep(state, blocks, np.bool_(False)) <= 1.0 and (n_done or n_sweeps > 1):
                return n_done, 0
        n_done, size = n_done + 1, face_system(hessian, gradient, coef, terms, face)
        if size > _CHEAP_FACE:
            return n_done, size
        factor_columns(face.upper, np.intp(0), size, np.intp(0), size)
    return n_done, 0


def minimize_grouped(state: MatrixState, blocks: Blocks, face: Face) -> None:
    """Move the coefficients, and the gradient: the quadratic's, less the ridge's part."""
    n_done, size = _rounds(state, blocks, face, 0, 0)
    while size:
        factor_in_place(face.upper, size)
        hold_groups_back(face, size, blocks.coef, blocks.terms)
        n_done, size = _rounds(state, blocks, face, n_done, size)
