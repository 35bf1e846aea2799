"""A converged fit is near the optimum, and its certificate is about what it returns."""

import functools
import types

import dask.array as da
import numba
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression

from skblockcd import (
    BlockLasso,
    BlockLassoCV,
    BlockMultinomialLogisticRegression,
    GroupLassoSquaredHinge,
    regularization_path,
)
from skblockcd._solvers.working_set.explicit import active_set
from tests.oracles import TASKS, make_data, make_estimator, objective, optimum

SOLVERS = ["auto", "cbpg", "rbpg", "mrbcd3", "vrccd", "vm-bcd"]
DATE_GROUPS = np.append(0, 1 + np.arange(11) // 3)
CONTAINERS = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "dask": lambda X: da.from_array(X, chunks=(70, -1)),
}


def one_dominant_column(factor, n_features=1000):
    random = np.random.default_rng(0)
    X = random.normal(size=(200, n_features))
    X[:, 0] *= factor
    return X, X[:, :11].sum(axis=1) + random.normal(size=200)


@pytest.mark.parametrize("factor", [1e3, 1e6, 1e8])
@pytest.mark.parametrize("way", ["fit", "path", "search", "dask"])
def test_a_dominant_column_does_not_hide_the_others(factor, way):
    X, y = one_dominant_column(factor)
    # The dominant column's coefficient is one, to within 1 / factor.
    rest = X[:, 1:] - np.outer(X[:, 0], np.polyfit(X[:, 0], X[:, 1:], 1)[0])
    left = y - X[:, 0] * np.polyfit(X[:, 0], y, 1)[0]
    expected = Lasso(0.1, tol=1e-10, max_iter=10000).fit(rest, left).coef_
    model = {
        "fit": lambda: BlockLasso(0.1).fit(X, y),
        "path": lambda: regularization_path(BlockLasso(), X, y, alphas=[1, 0.1]).estimator_at(0.1),
        "search": lambda: BlockLassoCV(alphas=[0.1], cv=2).fit(X, y),
        "dask": lambda: BlockLasso(0.1).fit(CONTAINERS["dask"](X), y),
    }[way]()
    assert model.dual_gap_ <= 1e-3 * model.objective_
    assert_allclose(model.coef_[1:], expected, atol=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_ends_within_a_thousandth_of_the_optimum(solver):
    X, y = one_dominant_column(1e3, 30)
    model = BlockLasso(0.1, solver=solver, random_state=0).fit(X, y)
    assert model.objective_ <= 1.001 * optimum(model, X, y)


@pytest.mark.parametrize("parameters", [{"alpha": 0.1, "penalty": "mcp"}, {"alpha": 0.0}], ids=str)
def test_a_fit_without_a_gap_is_not_fooled_by_a_dominant_column(parameters):
    X, y = one_dominant_column(1e5, 100)
    model = BlockLasso(solver="auto" if parameters["alpha"] else "cbpg", **parameters).fit(X, y)
    assert_allclose(model.coef_[:11], 1.0, atol=0.35)
    assert np.mean((model.predict(X) - y) ** 2) < 1.0


@pytest.mark.parametrize("estimator", [GroupLassoSquaredHinge, BlockMultinomialLogisticRegression])
def test_separable_data_in_large_units_reaches_its_tiny_optimum(estimator):
    random = np.random.default_rng(0)
    X = 300.0 * random.normal(size=(30, 200))
    y = X[:, 0] + X[:, 1] > 0
    model = estimator().fit(X, y)
    if estimator is GroupLassoSquaredHinge:
        # So near a hard margin the optimum grows in proportion to alpha, which cvxpy resolves.
        best = optimum(estimator(3e-2), X / 300, y) * 1e-3 / 300 / 3e-2
        assert model.objective_ == pytest.approx(best, rel=0.05)
        assert np.count_nonzero(model.coef_) <= 30
    else:
        peer = LogisticRegression(C=9e8 / 30, tol=1e-14, solver="newton-cholesky").fit(X / 300, y)
        model_at_peer = estimator().fit(X, y)
        model_at_peer.coef_, model_at_peer.intercept_ = peer.coef_ / 300, peer.intercept_
        assert model.objective_ <= 1.001 * objective(model_at_peer, X, y)


@pytest.mark.parametrize("alpha", [1e-9, 1e-14, 1e-20])
@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
def test_an_exact_fit_at_a_vanishing_alpha_converges(alpha, l1_ratio):
    X = make_data("squared")[0]
    model = BlockLasso(alpha, l1_ratio=l1_ratio).fit(X, X @ np.arange(12.0))
    assert_allclose(model.coef_, np.arange(12.0), atol=1e-4)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("large", ["y", "X"])
def test_float32_is_left_where_it_would_spoil_the_model(container, large):
    random = np.random.default_rng(0)
    X = (random.normal(size=(200, 3)) + 3e5 * (large == "X")).astype(np.float32)
    y = X.astype(float) @ [10.0, -5.0, 0.0] + random.normal(size=200) + 1.7e9 * (large == "y")
    data = CONTAINERS[container](X)
    path = regularization_path(BlockLasso(), data, y, alphas=[0.1, 0.01])
    for model in BlockLasso(0.01).fit(data, y), path.estimator_at(0.01):
        assert model.objective_ == pytest.approx(objective(model, X, y), rel=1e-6)
        assert np.mean((model.predict(X) - y) ** 2) < 1.1


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("tol", [1e-4, 1e-13])
def test_an_ordinary_float32_fit_reports_the_objective_of_its_rounded_model(task, tol):
    X, y, weights = make_data(task)
    X = (X + 30).astype(np.float32)
    model = make_estimator(task, "lasso", tol=tol).fit(X, y, weights)
    assert model.coef_.dtype == model.intercept_.dtype == np.float32
    assert model.objective_ == pytest.approx(
        objective(model, X, y, weights), rel=max(tol / 1e6, 1e-13)
    )


def test_a_model_that_float64_cannot_hold_is_not_certified():
    random = np.random.default_rng(0)
    X = 1e15 + random.integers(-3, 4, (100, 1))
    with pytest.warns(ConvergenceWarning, match="Subtract that mean"):
        model = BlockLasso(1e-3).fit(X, (X[:, 0] - 1e15) * 0.7 + 0.01 * random.normal(size=100))
    assert not model.converged_


def close_columns(kind):
    """Two columns that differ by a trace of z, a third, and z."""
    a, z, other = np.random.default_rng(0).normal(size=(3, 200))
    first = 1.7e12 + 1e10 * a if kind == "timestamps" else a
    X = np.c_[first, first + z * (1.0 if kind == "timestamps" else 1e-11), other]
    return X, a, z


@pytest.mark.parametrize("kind", ["tiny difference", "timestamps"])
@pytest.mark.parametrize("way", [*SOLVERS, "sparse", "dask", "path", "unpenalized"])
def test_nearly_collinear_unpenalized_columns_reach_the_optimum(kind, way):
    X, a, z = close_columns(kind)
    y = a + z + 0.1 * np.random.default_rng(1).normal(size=200)
    model = BlockLasso(0.0 if way == "unpenalized" else 0.1, penalty_weights=[0, 0, 1])
    model.set_params(solver=way if way in SOLVERS else "auto", random_state=0)
    if way == "path":
        model = regularization_path(model, X, y, alphas=[1.0, 0.1]).estimator_at(0.1)
    else:
        model.fit(CONTAINERS.get(way, np.asarray)(X), y)
    best = np.linalg.lstsq(np.c_[a, z, a * 0 + 1], y, rcond=None)[1][0] / 400
    assert model.objective_ == pytest.approx(best, rel=0.02)
    assert objective(model, X, y) == pytest.approx(model.objective_, rel=1e-3)


@pytest.mark.parametrize("task", ["logistic", "softmax", "multihinge"])
def test_nearly_collinear_unpenalized_columns_in_a_classifier(task):
    X, a, z = close_columns("timestamps")
    noisy = a + z + np.random.default_rng(1).normal(size=200)
    y = np.digitize(noisy, np.linspace(-1, 1, TASKS[task][1] - 1))
    model = make_estimator(task, "lasso", penalty_weights=[0, 0, 1], warm_start=True).fit(X, y)
    best = optimum(model, np.c_[a, z, X[:, 2]], y)
    assert objective(model, X, y) == pytest.approx(best, rel=3e-4)
    assert model.fit(X, y).n_iter_ == 1


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_close_columns_that_cannot_be_separated_get_an_honest_gap():
    X, a, z = close_columns("tiny difference")
    X[:, 0] *= -1
    model = BlockLasso(0.1, positive=True, penalty_weights=[0, 0, 1], max_iter=20).fit(X, a + z)
    assert model.objective_ - model.dual_gap_ <= 1e-6


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_total_column_is_not_mined_for_its_rounding(dtype):
    X, y, _ = make_data("squared")
    X = np.c_[X, X.sum(axis=1)].astype(dtype)
    assert np.abs(BlockLasso(0.0).fit(X, y).coef_).max() < 1e-3 / np.finfo(np.float32).eps


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("penalty", ["lasso", "ridge", "group", "positive"])
@pytest.mark.parametrize("way", ["auto", "cbpg", "sparse", "path"])
def test_a_date_in_nanoseconds_converges_quietly(task, penalty, way):
    X, y, _ = make_data(task)
    model = make_estimator(task, penalty, solver="cbpg" if way == "cbpg" else "auto")
    if penalty == "group":
        model.set_params(groups=DATE_GROUPS)
    dated = np.c_[(1.7e18 + 1e16 * X[:, 0]).astype(np.int64), X[:, 1:]]
    if way == "path":
        model = regularization_path(model, dated, y, alphas=[0.06, 0.03]).estimator_at(0.03)
    else:
        model.fit(CONTAINERS.get(way, np.asarray)(dated), y)
    # In such units the date is as good as unpenalized.
    best = _optimum_with_a_free_first_column(task, penalty)
    assert best - 1e-8 <= model.objective_ <= best + model.dual_gap_ + 1e-8


@functools.cache
def _optimum_with_a_free_first_column(task, penalty):
    groups = DATE_GROUPS if penalty == "group" else None
    weights = np.append(0, np.ones(4 if penalty == "group" else 11))
    twin = make_estimator(task, penalty, penalty_weights=weights, groups=groups)
    return optimum(twin, *make_data(task)[:2])


@pytest.mark.parametrize("solver", ["auto", "cbpg", "vrccd"])
def test_unpenalized_softmax_coefficients_sum_to_zero(solver):
    X, y, _ = make_data("softmax", 300)
    model = BlockMultinomialLogisticRegression(0.0, solver=solver, random_state=0).fit(X, y)
    assert_allclose(model.coef_.sum(axis=0), 0.0, atol=1e-12)
    assert_allclose(model.coef_, LogisticRegression(C=1e12, tol=1e-9).fit(X, y).coef_, atol=0.01)
    path = regularization_path(model.set_params(l1_ratio=1.0), X, y, alphas=[0.01, 0.0])
    assert_allclose(path.coefs[1].sum(axis=0), 0.0, atol=1e-12)


def test_kernels_that_pause_for_ctrl_c_resume_where_they_were(monkeypatch):
    # A compiled kernel would keep the limit that it was compiled with.
    copy = types.FunctionType(
        active_set._rounds.py_func.__code__, vars(active_set) | {"WORK_A_CALL": 1000}
    )
    monkeypatch.setattr(active_set, "_rounds", numba.njit(copy))
    random = np.random.default_rng(0)
    X = random.normal(size=(150, 90)) + 5 * random.normal(size=(150, 1))
    y = X[:, :30] @ random.normal(size=30) + random.normal(size=150)
    model = BlockLasso(0.05, tol=1e-12, max_iter=5).fit(X, y)
    assert model.objective_ == pytest.approx(optimum(model, X, y), abs=1e-7)
