"""Exact dependences among columns: the optimum is reached, and always the same one is returned."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, cross_val_score

import skblockcd
from skblockcd import BlockLasso, BlockLassoCV, regularization_path
from skblockcd._solvers import SOLVERS
from tests.routes import COUNT_ESTIMATORS, ESTIMATORS

LARGE = 100_000


def factor_data(n, n_levels, shares=None, seed=0):
    """A frame, its rows' levels, and scores."""
    random = np.random.default_rng(seed)
    levels, x = random.choice(n_levels, n, p=shares), random.normal(size=n)
    names = np.array([f"L{level:03}" for level in range(n_levels)])
    frame = pd.DataFrame({"g": names[levels], "x": x})
    return frame, levels, x / 2 + random.normal(size=n_levels)[levels]


def noise(n):
    return np.random.default_rng(1).normal(size=n)


def dummies(frame, levels):
    return np.c_[np.eye(levels.max() + 1)[levels], frame["x"]]


def with_mean_zero(cell_means, levels, weights=None):
    return cell_means - np.average(cell_means[levels], weights=weights)


@pytest.mark.parametrize("form", ["frame", "dense", "float32", "csr", "dask"])
@pytest.mark.parametrize(("n", "n_levels"), [(LARGE, 2), (20_000, 5)])
def test_least_squares_on_a_factor(n, n_levels, form):
    frame, levels, scores = factor_data(n, n_levels)
    X, y = dummies(frame, levels), scores + noise(n)
    expected = np.linalg.lstsq(X, y, rcond=None)[0]
    forms = {
        "frame": lambda: (frame, y),
        "dense": lambda: (X, y),
        "float32": lambda: (X.astype(np.float32), y),
        "csr": lambda: (scipy.sparse.csr_array(X), y),
        "dask": lambda: (dd.from_pandas(frame, npartitions=3).categorize(), y),
    }
    model = BlockLasso(0).fit(*forms[form]())
    assert_allclose(model.coef_[:-1], with_mean_zero(expected[:-1], levels), atol=1e-5)
    assert_allclose(X @ model.coef_ + model.intercept_, X @ expected, atol=1e-5)


@pytest.mark.parametrize("kind", ["poisson", "tweedie", "logistic"])
def test_a_glm_on_a_factor_at_real_size(kind):
    frame, levels, scores = factor_data(LARGE, 3)
    y, family = np.random.default_rng(1).poisson(np.exp(scores)), sm.families.Poisson()
    if kind == "tweedie":
        family = sm.families.Tweedie(var_power=1.5)
    if kind == "logistic":
        y, family = y > 0, sm.families.Binomial()
    expected = sm.GLM(y, dummies(frame, levels), family).fit().params
    model = getattr(skblockcd, (ESTIMATORS | COUNT_ESTIMATORS)[kind])(0, tol=1e-7).fit(frame, y)
    assert_allclose(model.coef_.ravel()[:-1], with_mean_zero(expected[:-1], levels), atol=1e-3)
    assert_allclose(model.coef_.ravel()[:-1] + model.intercept_, expected[:-1], atol=1e-3)


@pytest.mark.parametrize("kind", ["logistic", "hinge", "robust"])
def test_every_output_of_an_unpenalized_factor_has_a_weighted_mean_of_zero(kind):
    frame, levels, scores = factor_data(600, 4, [0.1, 0.2, 0.3, 0.4])
    y, weights = scores + noise(600), 1.0 + levels
    y = y if kind == "robust" else np.digitize(y, np.quantile(y, [0.3, 0.6]))
    model = getattr(skblockcd, ESTIMATORS[kind])(1e-3, penalty_weights={"g": 0})
    coef = np.atleast_2d(model.fit(frame, y, weights).coef_)[:, :-1]
    assert np.abs(coef).max() > 0.1
    assert_allclose(coef @ np.bincount(levels, weights), 0.0, atol=1e-9)


@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "mrbcd1"])
def test_every_solver_gives_the_same_factor(solver):
    frame, levels, scores = factor_data(300, 4, [0.1, 0.2, 0.3, 0.4])
    y = scores + noise(300)
    expected = np.linalg.lstsq(dummies(frame, levels), y, rcond=None)[0]
    model = BlockLasso(0, solver=solver, tol=1e-7, random_state=0).fit(frame, y)
    assert_allclose(model.coef_[:-1], with_mean_zero(expected[:-1], levels), atol=1e-4)


def test_fit_path_and_search_agree_at_real_size():
    frame, levels, scores = factor_data(LARGE, 3)
    y, settings = scores + noise(LARGE), {"penalty_weights": {"g": 0}, "tol": 1e-8}
    search = BlockLassoCV(alphas=20, cv=3, **settings).fit(frame, y)
    path = regularization_path(BlockLasso(**settings), frame, y, alphas=[*search.alphas_, 0.0])
    X = dummies(frame, levels)
    cell_means = np.linalg.lstsq(X[:, :-1], y - search.coef_[-1] * X[:, -1], rcond=None)[0]
    assert_allclose(search.coef_[:-1], with_mean_zero(cell_means, levels), atol=1e-4)
    assert_allclose(path.estimator_at(search.alpha_).coef_, search.coef_, atol=1e-4)
    assert_allclose(path.coefs[:, :-1] @ np.bincount(levels) / LARGE, 0.0, atol=1e-9)


def test_a_level_that_a_fold_lacks_is_scored_as_by_a_fresh_fit():
    frame, _, scores = factor_data(90, 2, [0.3, 0.7])
    frame.loc[:4, "g"] = "rare"
    y = 5.0 * scores + noise(90)
    search = BlockLassoCV(alphas=[0.01], cv=KFold(3), tol=1e-10).fit(frame, y)
    with pytest.warns(UserWarning, match="rare"):
        fresh = cross_val_score(
            BlockLasso(0.01, tol=1e-10), frame, y, cv=KFold(3), scoring="neg_mean_squared_error"
        )
    assert_allclose(search.mse_path_.ravel(), -fresh, rtol=1e-5)


@pytest.mark.parametrize("settings", [{}, {"solver": "cbpg"}, {"penalty": "mcp"}], ids=str)
@pytest.mark.parametrize("names", [("a", "b"), ("b", "a")])
@pytest.mark.parametrize("n_common", [140, 100])
def test_a_binary_factor_under_the_lasso_is_not_split_by_its_names(n_common, names, settings):
    """The common level is at zero; of two equally common ones, the lower."""
    is_rare = np.arange(200) >= n_common
    frame = pd.DataFrame({"g": np.where(is_rare, *names)})
    effect = 410.0 if n_common == 100 else -410.0
    model = BlockLasso(1e-3, **settings).fit(frame, effect * is_rare + noise(200))
    by_level = dict(zip(model.coef_names_, model.coef_, strict=True))
    assert by_level[f"g_{names[1]}"] == 0.0
    assert by_level[f"g_{names[0]}"] == pytest.approx(effect, abs=1.0)


def test_of_two_median_levels_the_heavier_is_zero_along_a_path():
    frame, levels, _ = factor_data(4000, 4, [0.4, 0.1, 0.2, 0.3])
    y = np.array([0.0, 10.0, 20.0, 30.0])[levels] + noise(4000)
    path = regularization_path(BlockLasso(), frame, y, alphas=np.geomspace(1e-2, 1e-4, 5))
    assert (path.coefs[:, 2] == 0.0).all()
    assert_allclose(path.coefs[-1, :4], [-20, -10, 0, 10], atol=0.3)


def test_an_early_stop_reports_the_objective_of_the_shifted_model():
    frame, levels, scores = factor_data(300, 5)
    y = 10.0 * scores + noise(300)
    model = BlockLasso(0.05, solver="rbpg", tol=0.1, random_state=0).fit(frame, y)
    errors = dummies(frame, levels) @ model.coef_ + model.intercept_ - y
    assert np.median(model.coef_[:-1]) == 0.0
    assert model.objective_ == pytest.approx(np.mean(errors**2) / 2 + 0.05 * abs(model.coef_).sum())


@pytest.mark.parametrize("alpha", [0.0, 1e-3])
def test_bounds_come_before_the_choice_of_a_shift(alpha):
    is_rare = np.arange(200) >= 140
    frame = pd.DataFrame({"g": np.where(is_rare, "rare", "common")})
    model = BlockLasso(alpha, positive=True).fit(frame, -7.0 * is_rare + 0.01 * noise(200))
    assert_allclose(model.coef_, [7.0, 0.0], atol=0.02)


def test_nested_factors_and_a_repeated_column_stay_small_at_real_size():
    frame, levels, scores = factor_data(LARGE, 12)
    time = 1.7e9 + 3e7 * np.random.default_rng(2).random(LARGE)
    frame = frame.assign(region=np.array(["n", "e", "s"])[levels // 4], again=frame["x"], time=time)
    y = scores + noise(LARGE)
    model = BlockLasso(0).fit(frame, y)
    X = np.c_[dummies(frame, levels), (time - time.mean()) / time.std()]
    assert_allclose(model.predict(frame), X @ np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-5)
    by_name = dict(zip(model.coef_names_, model.coef_, strict=True))
    assert by_name["x"] == pytest.approx(by_name["again"])
    assert np.abs(model.coef_).max() < 3.0


@pytest.mark.parametrize("n", [300, LARGE])
def test_a_float32_total_does_not_have_its_rounding_fitted(n):
    a, b = np.random.default_rng(0).normal(size=(2, n)).astype(np.float32)
    X, y = np.c_[a, b + 100, a + (b + 100)], a + b + noise(n)
    model = BlockLasso(0).fit(X, y)
    least = np.linalg.lstsq(np.c_[a, b, np.ones(n)], y, rcond=None)[1][0] / (2 * n)
    assert model.objective_ == pytest.approx(least, rel=1e-5)
    assert np.mean((model.predict(X) - y) ** 2) / 2 == pytest.approx(least, rel=1e-4)
    assert np.abs(model.coef_).max() < 3.0


def test_a_real_difference_beside_a_factor_is_still_fitted_at_real_size():
    frame, _, scores = factor_data(LARGE, 3)
    trace = np.random.default_rng(2).normal(size=LARGE)
    frame["close"] = frame["x"] + 1e-9 * trace
    model = BlockLasso(0).fit(frame, scores + trace + noise(LARGE))
    assert model.objective_ == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_ridge_on_factors_beside_nanoseconds_is_certified(seed):
    random, n = np.random.default_rng(seed), 5000
    frame, levels, scores = factor_data(n, 40, seed=seed)
    frame["region"] = np.array(list("abcde"))[levels // 8]
    frame["zip"] = [f"z{k}" for k in np.minimum(random.pareto(0.7, n), 49).astype(int)]
    frame["income"] = frame["again"] = np.exp(10 + random.normal(size=n))
    frame["flag"] = random.random(n) < 0.002
    seconds = 1.7e9 + 3e7 * random.random(n)
    y = (scores + random.logistic(size=n) > 0) | frame["flag"]
    model = skblockcd.BlockMultinomialLogisticRegression(1e-7)
    in_seconds = model.fit(frame.assign(time=seconds), y).objective_
    model.fit(frame.assign(time=(1e9 * seconds).astype(np.int64)), y)
    assert model.objective_ - model.dual_gap_ <= in_seconds + 1e-12
    assert model.dual_gap_ <= 1e-4 * np.log(2)
