"""Without an intercept a fit starts from zero, however far that is from y."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    BlockPoissonRegressor,
    BlockTweedieRegressor,
)

LOG = sm.families.links.Log()


def ones_and_x(n=2000):
    random = np.random.default_rng(0)
    x = random.normal(size=n)
    return np.c_[np.ones(n), x], np.exp(x / 2) * random.gamma(4.0, 0.25, n)


@pytest.mark.parametrize("unit", [1e-8, 1e4, 1e8, 1e12])
@pytest.mark.parametrize("power", [1.0, 1.5, 2.0])
def test_amounts_in_any_unit_reach_the_optimum(power, unit):
    X, y = ones_and_x()
    expected = sm.GLM(y, X, sm.families.Tweedie(LOG, power)).fit(tol=1e-12).params
    model = BlockTweedieRegressor(0, power=power, fit_intercept=False).fit(X, unit * y)
    assert_allclose(model.coef_, expected + np.array([np.log(unit), 0.0]), atol=1e-3)


def test_a_far_off_offset_is_taken_up_by_the_column_of_ones():
    X, y = ones_and_x()
    expected = sm.GLM(y, X, sm.families.Poisson()).fit(tol=1e-12).params
    model = BlockPoissonRegressor(0, fit_intercept=False).fit(X, y, offset=np.full(len(y), 20.0))
    assert_allclose(model.coef_, expected - np.array([20.0, 0.0]), atol=1e-3)


def test_a_concave_penalty_reaches_the_optimum():
    X, y = ones_and_x()
    expected = sm.GLM(y, X, sm.families.Gamma(LOG)).fit(tol=1e-12).params
    model = BlockTweedieRegressor(1e-3, power=2, penalty="mcp", fit_intercept=False)
    assert model.fit(X, 1e8 * y).coef_[1] == pytest.approx(expected[1], abs=1e-3)


def test_a_very_rare_class_reaches_the_optimum():
    X, y = ones_and_x()
    y, weights = y > 1.0, np.where(y > 1.0, 1e-6, 1.0)
    expected = sm.GLM(y, X, sm.families.Binomial(), var_weights=weights).fit(tol=1e-14).params
    model = BlockMultinomialLogisticRegression(0, fit_intercept=False).fit(X, y, weights)
    assert_allclose(model.coef_[0], expected, atol=2e-3)


@pytest.mark.parametrize("solver", ["auto", "cbpg", "vm-bcd"])
def test_least_squares_with_a_large_mean_reaches_the_optimum(solver):
    X, y = ones_and_x()
    X[:, 1] += 1.0
    model = BlockLasso(0, fit_intercept=False, solver=solver, random_state=0).fit(X, y + 1e8)
    assert model.coef_[1] == pytest.approx(np.linalg.lstsq(X, y, rcond=None)[0][1], abs=2e-3)


def test_a_constant_amount_is_fitted_quietly():
    X, _ = ones_and_x()
    model = BlockTweedieRegressor(0, power=2, fit_intercept=False).fit(X, np.full(len(X), 1e8))
    assert_allclose(model.coef_, [np.log(1e8), 0.0], atol=1e-8)


def test_columns_that_cannot_fit_a_constant_converge_quietly():
    X, y = ones_and_x()
    model = BlockTweedieRegressor(0, power=2, fit_intercept=False).fit(X[:, 1:], 1e8 * y)
    x, means = X[:, 1], np.exp(model.coef_[0] * X[:, 1])
    assert abs(np.mean(x * y / means)) < 1e-4
