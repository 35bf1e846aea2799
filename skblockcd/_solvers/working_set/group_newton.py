"""Minimizes an explicit quadratic with a group penalty.

Sweeps find the nonzero groups. On those the penalty is smooth, so Newton's method takes over
once the sweeps have spent as long as its step would take.
"""

import numpy as np

from skblockcd._solvers.working_set.cholesky import factor_in_place
from skblockcd._solvers.working_set.face import Face, face_system, step_on_face
from skblockcd._solvers.working_set.states import MatrixState
from skblockcd._solvers.working_set.subproblem import Subproblem
from skblockcd._solvers.working_set.sweeps import SweepArrays, sweep_blocks
from skblockcd._typing import Array

_MOST_ROUNDS = 40
# On a larger face, dropping blockers one factorization at a time is slower than sweeping.
_CHEAP_FACE = 150


def minimize_grouped(
    hessian: Array, sub: Subproblem, gradient: Array, ridge: Array, run: int
) -> Array:
    """The minimizer. ``gradient``, the quadratic's less the ridge's part, is updated to it."""
    size = len(gradient)
    state = MatrixState(hessian, gradient)
    arrays = SweepArrays.of(sub, ridge, hessian.diagonal()[:size].copy(), run)
    terms, coef = sub.terms(ridge), arrays.coef
    seed, face, blocked = 0, None, False
    for _ in range(_MOST_ROUNDS):
        n_active = np.count_nonzero(coef)
        newton_cost = n_active * n_active * (n_active / 30 + 12) + 100_000
        sweep_cost = size * (n_active + 100) + 50_000
        for _ in range(0 if blocked else 2 + int(newton_cost / sweep_cost / 3)):
            seed += 1
            if sweep_blocks(state, arrays, False, seed) <= sub.target:
                return coef
        face = face or Face.with_room(size)
        n_members = face_system(hessian, gradient, coef, terms, face)
        factor_in_place(face.upper, 0, n_members)
        blocked = step_on_face(hessian, gradient, coef, terms, face, n_members)
        blocked &= n_members <= _CHEAP_FACE
    return coef
