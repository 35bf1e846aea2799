"""The papers' solvers reach the optimum of every problem, with no tuning."""

import contextlib
import functools
import unittest

import numpy as np
import pytest
import scipy.sparse
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import estimator_checks_generator

from benchmarks.shared.datasets import mrbcd_design
from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    GroupLassoSquaredHinge,
    RobustBiweightRegressor,
    alpha_max,
    regularization_path,
)
from tests.oracles import (
    GROUP_LABELS,
    LAYOUTS,
    PENALTIES,
    TASKS,
    make_data,
    make_estimator,
    objective,
    standard_optimum,
)
from tests.solvers.papers import ALL, LINEAR, OPTIONS, STOCHASTIC, SWEEPING, fit_quietly

ESTIMATORS = [
    BlockLasso,
    BlockMultinomialLogisticRegression,
    GroupLassoSquaredHinge,
    RobustBiweightRegressor,
]


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("task", TASKS)
def test_reaches_the_optimum(solver, task):
    X, y, weights = make_data(task)
    for turn, penalty in enumerate(PENALTIES):
        for layout in (("C", "csc"), ("F", "csr"))[turn % 2]:
            model = make_estimator(task, penalty, solver=solver, tol=1e-6, random_state=0)
            model.fit(LAYOUTS[layout](X), y, weights)
            assert model.solver_ == solver
            assert model.objective_ == pytest.approx(objective(model, X, y, weights), abs=1e-12)
            excess = model.objective_ - standard_optimum(task, penalty)
            assert -2e-8 <= excess <= model.dual_gap_ + 2e-8, (penalty, layout)


@pytest.mark.parametrize("task", TASKS)
def test_mrbcd1_nears_the_optimum(task):
    X, y, weights = make_data(task)
    for turn, penalty in enumerate(PENALTIES):
        model = make_estimator(task, penalty, solver="mrbcd1", max_iter=100, random_state=0)
        fit_quietly(model, LAYOUTS[("C", "csr")[turn % 2]](X), y, weights)
        best = standard_optimum(task, penalty)
        assert objective(model, X, y, weights) == pytest.approx(best, rel=0.05), penalty


@pytest.mark.parametrize(("solver", "options"), OPTIONS, ids=str)
def test_every_option_reaches_the_optimum(solver, options):
    for task, penalty, layout in [("softmax", "sparse-group", "csr"), ("squared", "lasso", "C")]:
        X, y, weights = make_data(task)
        model = make_estimator(task, penalty, solver=solver, solver_options=options, tol=1e-9)
        model.set_params(random_state=0).fit(LAYOUTS[layout](X), y, weights)
        assert objective(model, X, y, weights) == pytest.approx(
            standard_optimum(task, penalty), abs=2e-8
        )


@pytest.mark.parametrize(
    ("solver", "options"),
    [(solver, {}) for solver in SWEEPING] + OPTIONS[:5] + OPTIONS[6:10],
    ids=str,
)
@pytest.mark.parametrize("extras", [False, True])
def test_the_objective_never_rises(solver, options, extras):
    options = options | {"active_set": extras, "accelerate": extras}
    shared = {"solver": solver, "solver_options": options, "max_iter": 20, "random_state": 0}
    for task, model in [
        ("softmax", make_estimator("softmax", "lasso", **shared)),
        ("hinge", make_estimator("hinge", "group", **shared).set_params(penalty="mcp")),
        ("squared", RobustBiweightRegressor(0.01, scale=0.5, init="zero", groups=3, **shared)),
    ]:
        objectives = fit_quietly(model, *make_data(task)).history_["objective"]
        assert (np.diff(objectives) <= 1e-13).all()
        assert objectives[-1] < objectives[0]


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("kind", ["mcp", "scad"])
@pytest.mark.parametrize("groups", [None, GROUP_LABELS], ids=["elementwise", "grouped"])
@pytest.mark.parametrize("task", ["squared", "logistic", "multihinge"])
def test_concave_penalties_end_where_no_nudge_descends(solver, kind, groups, task):
    X, y, weights = make_data(task, 300)
    model = make_estimator(task, "lasso", groups=groups, solver=solver, tol=1e-8, random_state=0)
    model.set_params(alpha=0.08, penalty=kind, gamma=4.0).fit(X, y, weights)
    labels = np.arange(model.coef_.size) if groups is None else np.resize(groups, model.coef_.size)
    knees = model.alpha * np.sqrt(
        np.bincount(labels) / (1 if groups is None else model.coef_.size / 12)
    )
    unpenalized = clone(model).set_params(alpha=0.0)
    unpenalized.intercept_ = model.intercept_

    def total(coef):
        unpenalized.coef_ = coef
        sizes = np.minimum(np.sqrt(np.bincount(labels, coef.ravel() ** 2)) / knees, 4.0)
        straight = float(kind == "scad")
        folded = sizes - np.maximum(sizes - straight, 0) ** 2 / (2 * (4.0 - straight))
        return objective(unpenalized, X, y, weights) + knees**2 @ folded

    reached = total(model.coef_)
    assert model.objective_ == pytest.approx(reached, abs=1e-12)
    assert model.coef_.any()
    for nudge in 1e-5 * np.eye(model.coef_.size).reshape(-1, *model.coef_.shape)[::2]:
        assert min(total(model.coef_ + nudge), total(model.coef_ - nudge)) >= reached - 1e-12


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("loss", ["tukey", "smooth"])
def test_the_biweight_agrees_with_the_default_solver(solver, loss):
    X, y, weights = make_data("squared", 300)
    y = y + 30.0 * (np.arange(len(y)) % 8 == 0)
    model = RobustBiweightRegressor(0.02, loss=loss, groups=2, tol=1e-9, random_state=0)
    expected = clone(model).fit(X, y, weights).coef_
    model.set_params(solver=solver).fit(scipy.sparse.csr_array(X), y, weights)
    np.testing.assert_allclose(model.coef_, expected, atol=1e-6)
    path = regularization_path(model, X, y, alphas=[0.2, 0.02], sample_weight=weights)
    np.testing.assert_allclose(path.coefs[-1], expected, atol=1e-6)


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("sparse", [False, True])
def test_least_squares_on_awkward_columns(solver, sparse):
    X, y, _ = make_data("squared")
    good = X * np.geomspace(1e-3, 1e3, 12) + np.eye(12)[11] * 1e7 + np.eye(12)[5] * 20
    X = np.column_stack([np.zeros(len(y)), good, np.full(len(y), 3.0)])
    model = BlockLasso(0.0, solver=solver, tol=1e-10, random_state=0)
    model.fit(scipy.sparse.csc_array(X) if sparse else X, y)
    expected = np.linalg.lstsq(good - good.mean(axis=0), y - y.mean(), rcond=None)[0]
    np.testing.assert_allclose(model.coef_, [0, *expected, 0], rtol=1e-6)


@pytest.mark.parametrize("solver", LINEAR)
def test_float32_is_fitted_as_the_same_values_in_float64(solver):
    X, y, weights = make_data("softmax")
    X = (X + 100).astype(np.float32)
    model = make_estimator("softmax", "group", solver=solver, tol=1e-11, random_state=0)
    expected = make_estimator("softmax", "group", tol=1e-11).fit(X.astype(float), y, weights)
    assert model.fit(X, y, weights).coef_.dtype == np.float32
    assert model.objective_ == pytest.approx(expected.objective_, abs=1e-10)


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize(
    "parameters", [{"alpha": 1e3}, {"penalty_weights": [np.inf] * 12}], ids=str
)
def test_the_null_model(solver, fit_intercept, parameters):
    X, y, _ = make_data("squared")
    model = BlockLasso(solver=solver, fit_intercept=fit_intercept, **parameters).fit(X, y)
    assert not model.coef_.any()
    assert model.intercept_ == pytest.approx(y.mean() * fit_intercept)


@pytest.mark.parametrize("solver", STOCHASTIC)
@pytest.mark.parametrize("step_size", [30.0, 1e300])
@pytest.mark.parametrize("task", ["squared", "softmax"])
def test_recovers_from_a_step_that_is_too_large(solver, step_size, task):
    X, y, weights = make_data(task)
    model = make_estimator(task, "lasso", solver=solver, solver_options={"step_size": step_size})
    fit_quietly(model.set_params(random_state=0), X, y, weights)
    assert np.isfinite(model.history_["objective"]).all()
    assert model.converged_ or solver == "mrbcd1"
    assert model.objective_ == pytest.approx(standard_optimum(task, "lasso"), rel=0.2)


@pytest.mark.parametrize("solver", ALL)
def test_the_seed_decides_every_bit(solver):
    options = {"shuffle": True} if solver == "cbpg" else None
    model = make_estimator("softmax", "lasso", solver=solver, solver_options=options, max_iter=5)
    first, again, other = (
        fit_quietly(model.set_params(random_state=seed), *make_data("softmax")).coef_.tobytes()
        for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("solver", LINEAR)
def test_warm_starts_and_paths(solver):
    X, y, weights = make_data("logistic")
    model = make_estimator("logistic", "lasso", solver=solver, tol=1e-8, random_state=0)
    cold = model.set_params(warm_start=True).fit(X, y, weights).n_iter_
    assert model.fit(X, y, weights).n_iter_ < cold / 2
    path = regularization_path(model, X, y, alphas=[0.5, 0.1, 0.03], sample_weight=weights)
    assert path.objectives[-1] == pytest.approx(standard_optimum("logistic", "lasso"), abs=2e-8)


@functools.cache
def realistic(name):
    return load_digits(return_X_y=True) if name == "digits" else mrbcd_design(1000, 500)


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("name", ["digits", "correlated"])
@pytest.mark.parametrize("ratio", [10, 100])
def test_the_defaults_reach_the_certificate(solver, name, ratio):
    estimator = BlockMultinomialLogisticRegression if name == "digits" else BlockLasso
    model = estimator(l1_ratio=1.0, standardize=True, solver=solver, random_state=0)
    model.set_params(alpha=alpha_max(model, *realistic(name)) / ratio)
    assert model.fit(*realistic(name)).converged_


def test_the_active_set_takes_its_sweeps_and_entering_blocks():
    X, y, _ = make_data("squared")
    options = {"active_sweeps": 7, "entering": 2, "accelerate": False}
    model = fit_quietly(BlockLasso(1e-3, solver="cbpg", solver_options=options, max_iter=1), X, y)
    assert np.count_nonzero(model.coef_) == 2
    assert model.history_["n_partial_gradients"][0] == len(y) * (X.shape[1] + 7 * (2 + 1))


def test_a_grid_search_over_solvers():
    X, y, _ = make_data("squared", 300)
    search = GridSearchCV(BlockLasso(0.03, random_state=0), {"solver": ["auto", *ALL]}, cv=2)
    scores = fit_quietly(search, X, y).cv_results_["mean_test_score"]
    np.testing.assert_allclose(scores, scores[0], atol=0.01)


def test_an_unknown_option_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"accelerate, active_set, .* metric, shuffle"):
        BlockLasso(solver="cbpg", solver_options={"step": "unit"}).fit(*make_data("squared"))


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*over half of y is one value")
def test_scikit_learn_checks(solver, estimator):
    model = estimator(solver=solver, max_iter=20, random_state=0)
    for instance, check in estimator_checks_generator(model):
        if "sample_weight_equivalence" in getattr(check, "func", check).__name__:
            # The next test shows it for the randomized solvers, at a tight tolerance.
            if solver != "cbpg":
                continue
            instance = clone(instance).set_params(max_iter=1000)
        with contextlib.suppress(unittest.SkipTest):
            check(instance)


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("task", ["squared", "softmax", "hinge"])
@pytest.mark.parametrize("layout", ["C", "csr"])
def test_weights_equal_repeated_rows(solver, task, layout):
    X, y, _ = make_data(task)
    counts = np.random.default_rng(0).integers(4, size=len(y))
    model = make_estimator(task, "elastic-net", solver=solver, tol=1e-14, random_state=0)
    weighted = clone(model).fit(LAYOUTS[layout](X), y, counts)
    model.fit(LAYOUTS[layout](X.repeat(counts, axis=0)), y.repeat(counts))
    np.testing.assert_allclose(weighted.coef_, model.coef_, atol=1e-5)
