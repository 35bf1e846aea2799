"""The factor that follows a support equals LAPACK's factor of that support."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skblockcd._compiled.jit import kernel
from skblockcd._solvers.working_set.explicit import cholesky
from skblockcd._solvers.working_set.explicit.support_factor import SupportFactor, follow


@kernel
def follow_from_python(factor, size, marked, hessian, most):
    return follow(factor, size, marked, hessian, most)


def make_system(size):
    random = np.random.default_rng(size)
    columns = random.normal(size=(size, 2 * size))
    return columns @ columns.T / size, random.random(size), random


@pytest.mark.parametrize("size", [1, 4, 8, 9, 43, 130])
@pytest.mark.parametrize("most_changes", [3, 1000])
def test_the_factor_follows_any_changes(size, most_changes):
    hessian, ridge, random = make_system(size)
    factor, support = SupportFactor(), np.zeros(size, bool)
    factor.set_ridge(ridge)
    factor.reserve(size)
    for share in [0.3, 0.02, 0.05, 0.02, 1.0, 0.03, 0.1, 0.5, 0.0, 0.02]:
        support = support ^ (random.random(size) < share)
        is_whole = False
        while not is_whole:
            changes = support.astype(float), hessian, most_changes
            factor.size, is_whole = follow_from_python(factor.arrays, factor.size, *changes)
        members = factor.arrays.members[: factor.size]
        assert sorted(members) == np.flatnonzero(support).tolist()
        expected = np.linalg.cholesky((hessian + np.diag(ridge))[np.ix_(members, members)]).T
        assert_allclose(factor.arrays.upper[: factor.size, : factor.size], expected, atol=1e-12)


@pytest.mark.parametrize("lapack_sizes", [range(0), range(1000)])
def test_a_whole_matrix_is_factored_in_short_calls(lapack_sizes, monkeypatch):
    monkeypatch.setattr(cholesky, "_LAPACK_SIZES", lapack_sizes)
    monkeypatch.setattr(cholesky, "WORK_A_CALL", 2000)
    hessian, upper = make_system(43)[0], cholesky.factor_space(43)
    upper[:43, :43] = np.triu(hessian)
    cholesky.factor_in_place(upper, 43)
    assert_allclose(upper[:43, :43], np.linalg.cholesky(hessian).T, atol=1e-12)


@pytest.mark.parametrize("position", [0, 7, 8, 20])
def test_a_half_solved_system_survives_a_removal(position):
    hessian, right, _ = make_system(21)
    upper, work = cholesky.factor_space(21), cholesky.factor_space(21, 2)
    upper[:21, :21], work[0, :21], members = np.triu(hessian), right, np.arange(21)
    cholesky.factor_columns(upper, 0, 21, 0, 21)
    cholesky.solve_lower(upper, 21, work)
    kernel(cholesky.remove.py_func)(upper, members, 21, position, work)
    cholesky.solve_upper(upper, 20, work)
    kept = np.delete(np.arange(21), position)
    assert_allclose(work[1, :20], np.linalg.solve(hessian[np.ix_(kept, kept)], right[kept]))
