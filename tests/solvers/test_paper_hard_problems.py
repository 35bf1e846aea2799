"""The papers' solvers on unbounded curvature, offsets, bounds and nearly separable data."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_wine

from skblockcd import BlockMultinomialLogisticRegression, GroupLassoSquaredHinge
from tests import offsets
from tests.oracles import (
    COUNT_TASKS,
    LAYOUTS,
    half_deviance,
    make_data,
    make_estimator,
    objective,
    standard_optimum,
)
from tests.solvers.papers import ALL, LINEAR, OPTIONS, fit_quietly

LOWER, UPPER = np.resize([-0.05, 0.0, -np.inf], 12), np.resize([0.1, np.inf, 0.03, 0.0], 12)


def assert_near(model, best):
    """To within its gap. ``mrbcd1`` only has to come close."""
    assert model.converged_ or model.solver == "mrbcd1"
    assert -1e-7 <= model.objective_ - best <= min(model.dual_gap_ + 1e-7, 0.05 * best)


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("task", COUNT_TASKS)
def test_a_loss_without_a_curvature_bound(solver, task):
    X, y, weights = make_data(task)
    for penalty, layout in [("rows-no-intercept", "C"), ("sparse-group", "csr"), ("ridge", "F")]:
        model = make_estimator(task, penalty, solver=solver, random_state=0, max_iter=200)
        fit_quietly(model, LAYOUTS[layout](X), y, weights)
        assert model.objective_ == pytest.approx(objective(model, X, y, weights), abs=1e-12)
        assert_near(model, standard_optimum(task, penalty))


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("task", ["poisson", "tweedie"])
def test_curvature_that_spans_orders_of_magnitude(solver, task):
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 6))
    y = random.poisson(np.exp(2.0 + X @ [2.5, -1.5, 1.0, 0.0, 0.0, 0.0]))
    model = COUNT_TASKS[task](solver=solver, random_state=0).fit(X * np.geomspace(1, 1e4, 6), y)
    best = COUNT_TASKS[task](tol=1e-10).fit(X * np.geomspace(1, 1e4, 6), y).objective_
    assert_near(model, best)


@pytest.mark.parametrize(("solver", "options"), OPTIONS, ids=str)
def test_every_option_without_a_curvature_bound(solver, options):
    model = make_estimator("poisson", "rows-no-intercept", solver=solver, solver_options=options)
    if options.get("step") == "short":
        with pytest.raises(ValueError, match="no bound on its curvature"):
            model.fit(*make_data("poisson"))
        return
    model.set_params(random_state=0).fit(*make_data("poisson"))
    assert_near(model, standard_optimum("poisson", "rows-no-intercept"))


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize(("task", "layout"), [("logistic", "csr"), ("softmax", "C")])
def test_an_offset(solver, task, layout):
    X, y, weights, offset = offsets.data(task)
    model = make_estimator(task, "lasso", solver=solver, random_state=0, max_iter=200)
    assert_near(
        fit_quietly(model, LAYOUTS[layout](X), y, weights, offset=offset),
        offsets.optimum(task, "lasso"),
    )


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize(("l1_ratio", "layout"), [(1.0, "C"), (0.3, "csr")])
def test_bounds_beside_an_offset(solver, l1_ratio, layout):
    X, y, weights = make_data("poisson")
    offset, coef = np.random.default_rng(1).normal(size=len(y)) / 2, cp.Variable(12)
    losses = half_deviance(y, X @ coef + cp.Variable() + offset, 1, cp.exp, cp.multiply)
    penalty = l1_ratio * cp.norm1(coef) + (1 - l1_ratio) / 2 * cp.sum_squares(coef)
    box = [coef >= LOWER.clip(-100), coef <= UPPER.clip(max=100)]
    total = weights / weights.sum() @ losses + 0.03 * penalty
    best = cp.Problem(cp.Minimize(total), box).solve(cp.CLARABEL)

    model = make_estimator("poisson", "lasso", solver=solver, random_state=0, max_iter=200)
    model.set_params(l1_ratio=l1_ratio, lower_bounds=LOWER, upper_bounds=UPPER)
    assert_near(fit_quietly(model, LAYOUTS[layout](X), y, weights, offset=offset), best)
    np.testing.assert_array_equal(model.coef_, model.coef_.clip(LOWER, UPPER))
    assert np.isclose(np.abs(model.coef_), 0.1).any() or solver == "mrbcd1"


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("estimator", [GroupLassoSquaredHinge, BlockMultinomialLogisticRegression])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_raw_separable_data_converges_soon(solver, estimator, shape):
    X, y = load_wine(return_X_y=True)
    if shape == "wide":
        random = np.random.default_rng(0)
        X = (random.normal(size=(30, 300)) + random.normal(size=(30, 1))) * np.geomspace(
            1e2, 1e4, 300
        )
        y = X[:, -3:].sum(axis=1) > 0
    model = estimator(solver=solver, random_state=0, max_iter=200).fit(X, y)
    best = estimator(tol=1e-6).fit(X, y).objective_
    assert model.converged_
    assert model.objective_ == pytest.approx(best, rel=1e-3)
    assert (np.diff(model.history_["objective"]) <= 1e-13).all()


def stream_of(task, rate):
    random = np.random.default_rng(0)
    X, offset = random.normal(size=(6000, 5)), random.normal(size=6000) / 2
    X[:, 4] = offset
    means = rate * np.exp(X @ [0.6, -0.4, 0.2, 0.0, 0.0] + offset)
    y = means if task == "gamma" else random.poisson(means)
    return X, y * (1 if task == "poisson" else random.gamma(4.0, 0.25, 6000)), offset


@pytest.mark.parametrize("task", COUNT_TASKS)
@pytest.mark.parametrize("rate", [0.1, 1e4])
def test_a_stream_with_an_offset_nears_the_whole_fit(task, rate):
    X, y, offset = stream_of(task, rate)
    model = COUNT_TASKS[task](solver="vrccd", random_state=0)
    whole = clone(model).set_params(solver="auto").fit(X, y, offset=offset)
    for rows in np.split(np.arange(len(y)), 30):
        model.partial_fit(X[rows], y[rows], offset=offset[rows])
    np.testing.assert_allclose(model.coef_, whole.coef_, atol=0.1)
    assert model.intercept_ == pytest.approx(whole.intercept_, abs=0.1)


@pytest.mark.parametrize("task", ["poisson", "tweedie"])
def test_only_a_first_batch_needs_events(task):
    X, y, _ = stream_of(task, 0.1)
    model = COUNT_TASKS[task](solver="vrccd", random_state=0)
    with pytest.raises(ValueError, match="zero in the whole first batch"):
        model.partial_fit(X[:20], np.zeros(20))
    model.partial_fit(X[:200], y[:200])
    assert not all(batch.any() for batch in np.split(y[200:], 290))
    for rows in np.split(np.arange(200, len(y)), 290):
        model.partial_fit(X[rows], y[rows])
    np.testing.assert_allclose(model.coef_, COUNT_TASKS[task]().fit(X, y).coef_, atol=0.15)
