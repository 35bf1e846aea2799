"""Minimizes an explicit quadratic with a group penalty.

Sweeps find the nonzero groups. On those the penalty is smooth, so Newton's method takes over
once the sweeps have spent as long as its step would take.
"""

import numpy as np

from skblockcd._compiled.jit import keep_loops_rolled, kernel
from skblockcd._compiled.shuffle import shuffle
from skblockcd._solvers.working_set.explicit.cholesky import factor_columns, factor_in_place
from skblockcd._solvers.working_set.explicit.face import Face, face_system, step_on_face
from skblockcd._solvers.working_set.explicit.overshoot import hold_groups_back
from skblockcd._solvers.working_set.sweeps.kernel import Blocks, sweep
from skblockcd._solvers.working_set.sweeps.states import MatrixState
from skblockcd._typing import Array

# A model is only an approximation, so a step need not solve a hard one to the end.
_MOST_ROUNDS = 40
# On a larger face, dropping blockers one factorization at a time is too slow. It is factored
# between two calls of the kernel, where its step is held back and Ctrl-C is heard.
_CHEAP_FACE = 150


@kernel
def _rounds(state: MatrixState, blocks: Blocks, face: Face, progress: Array) -> bool:
    """``progress`` holds the round, and the size of a face that it has paused to have factored."""
    keep_loops_rolled()
    (hessian, gradient), coef, terms, size = state, blocks.coef, blocks.terms, progress[1]
    while progress[0] < _MOST_ROUNDS:
        blocked = progress[0] > 0 and step_on_face(hessian, gradient, coef, terms, face, size)
        n_active = 0
        for c in range(len(coef)):
            n_active += coef[c] != 0.0
        newton_cost = n_active * n_active * (n_active / 30 + 12)
        n_sweeps = 1 + int(newton_cost / (len(coef) * (n_active + 100) + 1) / 3 + (len(coef) > 150))
        if blocked and size <= _CHEAP_FACE:
            n_sweeps = 0
        for count in range(n_sweeps):
            shuffle(blocks.order, len(blocks.order), 1000 * progress[0] + count)
            if sweep(state, blocks, np.bool_(False)) <= 1.0 and (progress[0] or n_sweeps > 1):
                return True
        progress[0] += 1
        progress[1] = size = face_system(hessian, gradient, coef, terms, face)
        if size > _CHEAP_FACE:
            return False
        factor_columns(face.upper, np.intp(0), size, np.intp(0), size)
    return True


def minimize_grouped(state: MatrixState, blocks: Blocks, face: Face) -> None:
    """Move ``blocks.coef``, and ``gradient``: the quadratic's, less the ridge's part."""
    progress = np.zeros(2, np.int64)
    while not _rounds(state, blocks, face, progress):
        factor_in_place(face.upper, int(progress[1]))
        hold_groups_back(face, int(progress[1]), blocks.coef, blocks.terms)
