"""``lower_bounds`` and ``upper_bounds``: their forms and units, on every way to a fit."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear

from skblockcd import BlockLasso, GroupLassoSquaredHinge, RobustBiweightRegressor, alpha_max
from tests.oracles import COUNT_TASKS, make_data, make_estimator, objective, optimum
from tests.penalty.box import LOWER, UPPER
from tests.routes import WAYS, every_way, over

UNITS = np.geomspace(1e-3, 1e3, 12)
BOUNDS = {"lower_bounds": LOWER / UNITS, "upper_bounds": UPPER / UNITS}
X, Y, WEIGHTS = make_data("squared")


def assert_within(coef, lower_bounds, upper_bounds):
    """Exactly, and with some bound reached."""
    coef = coef.astype(float)
    assert (lower_bounds <= coef).all() and (coef <= upper_bounds).all()
    assert (np.isclose(coef, lower_bounds, 1e-6, 0) | np.isclose(coef, upper_bounds, 1e-6, 0))[
        coef != 0
    ].any()


@pytest.mark.parametrize("task", ["squared", "softmax", "hinge", *COUNT_TASKS])
@pytest.mark.parametrize("wrap", [np.asarray, np.float32, da.from_array], ids=["64", "32", "dask"])
def test_bounds_are_in_the_units_of_the_coefficients(task, wrap):
    X, y, weights = make_data(task)
    model = make_estimator(task, "elastic-net")
    best = optimum(model, X, y, weights, bounds=(LOWER, UPPER))
    model.set_params(tol=1e-7, **BOUNDS).fit(wrap(X * UNITS), y, weights)
    assert_within(model.coef_, **BOUNDS)
    assert objective(model, X * UNITS, y, weights) == pytest.approx(best, abs=1e-6)
    assert (model.history_["objective"] - best <= model.history_["dual_gap"] + 1e-7).all()


@over(route for route in WAYS if route.way != "fit")
def test_paths_and_searches_keep_to_them(route):
    X, y = route.data()
    bounds = {"lower_bounds": -0.3, "upper_bounds": np.array([0.2, 1, 0, 1, 1, 1])}
    model = route.fit(X, y, standardize=True, **bounds)
    assert_within(model.coef_, **bounds)
    route.assert_close(model.coef_, route.reference(X, y, standardize=True, **bounds).coef_)


def test_without_a_penalty_it_is_bounded_least_squares():
    lower, upper = np.where(LOWER < UPPER, LOWER, -1.0), UPPER
    model = BlockLasso(0.0, lower_bounds=lower, upper_bounds=upper, tol=1e-10).fit(X, Y)
    expected = lsq_linear(X - X.mean(axis=0), Y - Y.mean(), (lower, upper), "bvls").x
    assert_allclose(model.coef_, expected, atol=1e-8)


@pytest.mark.parametrize("solver", ["auto", "cbpg"])
@pytest.mark.parametrize(("penalty", "knee", "gamma"), [("mcp", 0, 3.0), ("scad", 1, 3.7)])
def test_a_concave_penalty_ends_at_a_stationary_point(penalty, knee, gamma, solver):
    bounds = {"lower_bounds": 3 * LOWER, "upper_bounds": 3 * UPPER}
    model = BlockLasso(0.05, penalty=penalty, solver=solver, tol=1e-10, **bounds).fit(X, Y)
    assert_within(model.coef_, **bounds)
    slope = 0.05 * np.clip((gamma - np.abs(model.coef_) / 0.05) / (gamma - knee), 0, 1)
    moved = model.coef_ + X.T @ (Y - model.predict(X)) / len(Y)
    moved = np.sign(moved) * np.maximum(np.abs(moved) - slope, 0)
    assert_allclose(moved.clip(*bounds.values()), model.coef_, atol=1e-8)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_robust_fit_within_bounds_still_resists_outliers(wrap):
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 3)) * [1, 100, 1]
    y = X @ [2.0, -0.01, 1.0] + 0.3 * random.normal(size=200)
    X[:40, 2], y[:40] = 8.0, -30.0
    bounds = {"lower_bounds": [-1, -0.005, -9], "upper_bounds": 1.5}
    model = RobustBiweightRegressor(standardize=True, **bounds).fit(wrap(X), y)
    assert model.coef_[:2].tolist() == [1.5, -0.005]
    assert model.coef_[2] == pytest.approx(1.0, abs=0.2)
    assert model.outliers_[:40].all()


def test_a_stream_keeps_to_them():
    model = BlockLasso(0.01, solver="vrccd", standardize=True, random_state=0, **BOUNDS)
    for rows in np.split(np.arange(80), 4):
        assert_within(model.partial_fit(X[rows] * UNITS, Y[rows]).coef_, **BOUNDS)


def test_alpha_max_sees_only_the_signs_that_are_allowed():
    pulls = X.T @ (Y - Y.mean()) / len(Y)
    assert alpha_max(BlockLasso(upper_bounds=0), X, Y) == pytest.approx(-pulls.min())
    assert alpha_max(BlockLasso(lower_bounds=0, upper_bounds=1), X, Y) == pytest.approx(pulls.max())


def test_every_form_refers_to_input_columns():
    frame = pd.DataFrame({"city": np.resize(["a", "b", "c"], 80), "u": X[:, 0], "v": X[:, 1]})
    y = 2.0 * (frame.city == "a") + 3.0 * (frame.city == "b") + frame.u - frame.v
    named = {"u": 0.25, "city": 0.5}
    for form in (named, pd.Series(named), {1: 0.25, 0: 0.5}, [0.5, 0.25, None]):
        model = BlockLasso(0.01, positive=True, lower_bounds=-1, upper_bounds=form).fit(frame, y)
        assert_array_equal(model.coef_, [0.5, 0.5, 0.0, 0.25, 0.0])


@every_way
def test_bounds_that_cannot_work_are_refused(route):
    cases = [
        ({"lower_bounds": 0.1}, "lower_bounds is 0.1, which excludes zero"),
        ({"lower_bounds": 0.1, "positive": True}, "excludes zero"),
        ({"upper_bounds": {2: -1}}, "upper_bounds is -1 for column 2"),
        ({"upper_bounds": [1, 2]}, "upper_bounds .* 6 columns"),
        ({"upper_bounds": np.nan}, "upper_bounds contains NaN"),
        ({"lower_bounds": "low"}, "lower_bounds must be numbers"),
        ({"lower_bounds": {"age": 0}}, "lower_bounds names 'age'"),
        ({"upper_bounds": 1, "groups": 2}, "group norm.*group_ratio=0.0"),
    ]
    for parameters, cause in cases:
        with pytest.raises(ValueError, match=cause):
            route.fit(*route.data(), **parameters)


def test_groups_of_one_coefficient_take_any_bound():
    X, y, _ = make_data("hinge")
    bounds = {"lower_bounds": LOWER, "upper_bounds": UPPER}
    assert_within(GroupLassoSquaredHinge(**bounds).fit(X, y).coef_, **bounds)
