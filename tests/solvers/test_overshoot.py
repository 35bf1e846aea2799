"""The held-back step is the minimum of Newton's model within the groups' bounds."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skblockcd._solvers.working_set.explicit import overshoot
from skblockcd._solvers.working_set.explicit.cholesky import factor_in_place
from skblockcd._solvers.working_set.explicit.face import Face
from skblockcd._solvers.working_set.terms import Terms


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_the_step_matches_a_quadratic_program(unit):
    random, n_groups, width = np.random.default_rng(0), 12, 5
    size = n_groups * width
    columns = random.normal(size=(size, size + 5))
    hessian, descent = columns @ columns.T, 30 * random.normal(size=size)
    coef, blocks = random.normal(size=size), np.arange(n_groups).repeat(width)
    norm = (np.arange(n_groups) > 1).astype(float)
    zeros, free = np.zeros(size), np.full(size, np.inf)
    terms = Terms(np.arange(0, size + 1, width), zeros, zeros, norm, -free, free)

    face = Face.with_room(size)
    face.upper[:size, :size], face.work[0, :size] = np.triu(hessian), unit * descent
    face.coordinates[:], face.blocks[:] = np.arange(size), blocks
    factor_in_place(face.upper, size)
    overshoot.hold_groups_back(face, size, unit * coef, terms)
    found = np.linalg.solve(hessian, face.work[0, :size]) / unit

    step = cp.Variable(size)
    groups = [coef * (blocks == b) for b in norm.nonzero()[0]]
    bounds = [group @ step >= -overshoot._MOST_SHRINKAGE * group @ group for group in groups]
    cp.Problem(cp.Minimize(cp.sum_squares(columns.T @ step) / 2 - descent @ step), bounds).solve(
        solver=cp.CLARABEL
    )
    assert sum(bound.dual_value > 1e-3 for bound in bounds) > 1
    assert_allclose(found, step.value, atol=1e-5)
