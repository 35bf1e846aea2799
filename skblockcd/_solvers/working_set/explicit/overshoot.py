"""Keeps Newton's step on a large face from taking groups through zero.

A norm has no curvature along its own group. Among nearly collinear groups the step therefore
overshoots, and a line search drops only one or two groups for each factorization. With a bound on
how far each group may shrink, one factor serves them all: the bounds' multipliers solve a small
nonnegative least-squares problem.
"""

import contextlib

import numpy as np
from scipy.optimize import nnls

from skblockcd._solvers.working_set.explicit.cholesky import solve_lower, solve_upper
from skblockcd._solvers.working_set.explicit.face import Face
from skblockcd._solvers.working_set.terms import Terms
from skblockcd._typing import Array

# The share of its length that a group may lose. Zeroing it at once would also undo its turn, on
# which the other groups' steps rely, so that is left to the next sweep.
_MOST_SHRINKAGE = 0.95
# Each bound costs a triangular solve. For this many coordinates, one bound is worth that.
_COORDINATES_A_BOUND = 4


def hold_groups_back(face: Face, size: int, coef: Array, terms: Terms) -> None:
    """Add the bounds' forces to the descent of a factored face."""
    coordinates, blocks = face.coordinates[:size], face.blocks[:size]
    values = np.where(terms.norm[blocks] > 0.0, coef[coordinates], 0.0)
    lengths = np.sqrt(np.bincount(blocks, values * values))
    lengths[lengths == 0.0] = 1.0
    outward, room = values / lengths[blocks], _MOST_SHRINKAGE * lengths

    # With the factor U, a step is U^-1 of a whitened force, which is U^-T of the force itself.
    work = face.work
    descent = work[0, :size].copy()

    def whiten(force: Array) -> Array:
        work[0, :size] = force
        solve_lower(face.upper, size, work)
        return work[0, :size].copy()

    free, forces = whiten(descent), np.zeros(len(lengths))
    held, normals = np.empty(0, np.int64), np.empty((0, size))
    with contextlib.suppress(np.linalg.LinAlgError, RuntimeError, ValueError):
        while True:
            solve_upper(face.upper, size, work)
            excess = -np.bincount(blocks, outward * work[1, :size]) / room
            excess[held] = 0.0
            count = min(int((excess > 1.0).sum()), size // _COORDINATES_A_BOUND - len(held))
            if count <= 0:
                break
            new = np.argsort(-excess)[:count]
            held = np.concatenate([held, new])
            normals = np.vstack([normals, *(whiten(outward * (blocks == b)) for b in new)])
            forces[held] = _multipliers(normals @ normals.T, normals @ free + room[held])
            work[0, :size] = free + forces[held] @ normals
    work[0, :size] = descent + forces[blocks] * outward


def _multipliers(coupling: Array, slack: Array) -> Array:
    """The m >= 0 that minimizes m . coupling m / 2 + slack . m."""
    scale = 1.0 / np.sqrt(coupling.diagonal())
    lower = np.linalg.cholesky(coupling * np.outer(scale, scale) + 1e-12 * np.eye(len(scale)))
    target = -np.linalg.solve(lower, scale * slack)
    unit = np.abs(target).max()
    return scale * unit * nnls(lower.T, target / unit)[0]
