"""Every loss, penalty and layout reaches cvxpy's optimum, and the gap bounds the distance to it."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skblockcd import BlockLasso, alpha_max
from tests.forcing import GENERAL_SOLVERS, QUADRATIC_SOLVERS, NewtonCG, RowSpace, force
from tests.oracles import (
    LAYOUTS,
    PENALTIES,
    TASKS,
    make_data,
    make_estimator,
    objective,
    optimum,
    standard_optimum,
)

ORACLE_ERROR = 2e-8
every_problem = pytest.mark.parametrize(
    ("task", "penalty"), [(task, penalty) for task in TASKS for penalty in PENALTIES]
)


@every_problem
@pytest.mark.parametrize("layout", LAYOUTS)
def test_reaches_the_optimum_with_a_true_gap(task, penalty, layout):
    X, y, weights = make_data(task)
    best = standard_optimum(task, penalty)
    for tol in (1e-1, 1e-4, 1e-11):
        model = make_estimator(task, penalty, tol=tol).fit(LAYOUTS[layout](X), y, weights)
        assert model.converged_
        assert model.objective_ == pytest.approx(objective(model, X, y, weights), abs=1e-12)
        assert (
            model.history_["objective"] - best <= model.history_["dual_gap"] + ORACLE_ERROR
        ).all()
    assert model.objective_ == pytest.approx(best, abs=ORACLE_ERROR)


@every_problem
@pytest.mark.parametrize("layout", ["C", "csr"])
@pytest.mark.parametrize("forced", GENERAL_SOLVERS, ids=lambda model: model.__name__)
def test_each_model_reaches_the_optimum(task, penalty, layout, forced, monkeypatch):
    steps = force(monkeypatch, forced)
    X, y, weights = make_data(task)
    model, data = make_estimator(task, penalty, tol=1e-9), LAYOUTS[layout](X)
    model.fit(data, y, weights)
    assert objective(model, X, y, weights) == pytest.approx(
        standard_optimum(task, penalty), abs=ORACLE_ERROR
    )
    if forced in QUADRATIC_SOLVERS:
        assert steps
    elif forced in (NewtonCG, RowSpace):
        assert steps or penalty != "ridge" or (forced is RowSpace and layout == "csr")
    else:
        assert steps or (task, penalty) != ("multihinge", "group")


@every_problem
def test_a_working_set_that_must_grow(task, penalty):
    X, y, weights = make_data(task)
    model = make_estimator(task, penalty, tol=1e-10, solver_options={"initial_size": 1})
    assert objective(model.fit(X, y, weights), X, y, weights) == pytest.approx(
        standard_optimum(task, penalty), abs=ORACLE_ERROR
    )


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("penalty", ["lasso", "ridge", "rows-no-intercept"])
@pytest.mark.parametrize("density", [1.0, 0.1])
def test_more_features_than_samples(task, penalty, density):
    X, y, weights = make_data(task, 30, 170)
    X = X * (np.random.default_rng(1).random(X.shape) < density)
    model = make_estimator(task, penalty, tol=1e-10)
    model.fit(X if density == 1.0 else LAYOUTS["csr"](X), y, weights)
    assert objective(model, X, y, weights) == pytest.approx(
        optimum(model, X, y, weights), abs=ORACLE_ERROR
    )


@pytest.mark.parametrize("task", TASKS)
def test_stops_at_the_first_gap_within_tol_times_the_null_objective(task):
    X, y, weights = make_data(task)
    model = make_estimator(task, "lasso", tol=1e-3, solver_options={"initial_size": 2})
    gaps = model.fit(X, y, weights).history_["dual_gap"]
    threshold = 1e-3 * optimum(model, X, y, weights, null=True)
    assert gaps[-1] == model.dual_gap_ <= threshold < gaps[:-1].min()
    assert {len(column) for column in model.history_.values()} == {model.n_iter_}


@pytest.mark.parametrize("task", TASKS)
def test_unpenalized_fits_stop_on_stationarity(task):
    X, y, weights = make_data(task, 300)
    model = make_estimator(task, "lasso", alpha=0.0, tol=1e-9).fit(X, y, weights)
    assert np.isnan(model.dual_gap_)
    assert model.kkt_violation_ <= 1e-9
    assert model.objective_ == pytest.approx(optimum(model, X, y, weights), abs=ORACLE_ERROR)


@pytest.mark.parametrize("task", TASKS)
def test_a_penalized_group_enters_just_below_alpha_max_beside_a_free_one(task):
    X, y, weights = make_data(task)
    model = make_estimator(task, "weighted-groups")
    largest = alpha_max(model, X, y, sample_weight=weights)
    assert model.set_params(alpha=largest).fit(X, y, weights).active_groups_.tolist() == [4]
    assert len(model.set_params(alpha=0.99 * largest).fit(X, y, weights).active_groups_) > 1


def test_a_fit_that_stops_short_says_how_far_it_got():
    X, y, weights = make_data("softmax")
    with pytest.warns(ConvergenceWarning, match=r"duality gap.*above tol=1e-08. Raise max_iter"):
        model = make_estimator("softmax", "lasso", max_iter=1, tol=1e-8).fit(X, y, weights)
    assert not model.converged_
    assert 0 < model.objective_ - standard_optimum("softmax", "lasso") <= model.dual_gap_


@pytest.mark.parametrize("groups", [None, 2])
def test_near_misses_with_heavy_weights_do_not_crowd_out_a_violator(groups):
    # On orthonormal columns the gradient at zero is minus ``pulls``, and no column affects another.
    X = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 400)))[0] * 20
    size = groups or 1
    weights = np.append(1.0, np.full(400 // size - 1, 100.0))
    pulls = np.append(1.5, 0.99 * weights[1:]).repeat(size)
    model = BlockLasso(groups=groups, penalty_weights=weights, fit_intercept=False, tol=1e-12)
    expected = np.append(np.full(size, 0.5), np.zeros(400 - size))
    np.testing.assert_allclose(model.fit(X, X @ pulls).coef_, expected, atol=1e-6)


def test_duplicate_groups_that_outnumber_the_samples():
    for seed in range(40):
        random = np.random.default_rng(seed)
        X = np.tile(random.normal(size=(4, 7)), 2)
        y = random.normal(size=4)
        model = BlockLasso(groups=3, tol=1e-8, max_iter=20)
        model.set_params(alpha=alpha_max(model, X, y) / 1e5).fit(X, y)
        assert model.objective_ == pytest.approx(optimum(model, X, y, np.ones(4)), abs=ORACLE_ERROR)
