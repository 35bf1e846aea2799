"""refit_unpenalized is the plain fit of the nonzero coefficients."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.base import clone

from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    BlockPoissonRegressorCV,
    GroupLassoSquaredHinge,
    RobustBiweightRegressor,
)

N = 400
random = np.random.default_rng(0)
X = pd.DataFrame(random.normal(size=(N, 4)), columns=["a", "b", "c", "d"])
X["site"] = random.choice(list("pqrstu"), N)
SCORES = (0.6 * X["a"] - 0.4 * X["c"] + (X["site"] == "r") - 0.8 * (X["site"] == "t")).to_numpy()
y = SCORES + random.normal(size=N)
CODED = pd.get_dummies(X, dtype=float)


def used_columns(model, output=0):
    used = model.coef_names_[np.atleast_2d(model.coef_)[output] != 0.0]
    assert 0 < len(used) < len(model.coef_names_)
    return CODED[used].assign(**{"(intercept)": 1.0})


def test_a_search_is_refitted_on_its_levels_and_tested():
    exposure = np.linspace(0.5, 2.0, N)
    frame, counts = X.assign(years=exposure), random.poisson(exposure * np.exp(SCORES))
    search = BlockPoissonRegressorCV(alphas=[0.05], cv=2, exposure_column="years").fit(
        frame, counts
    )
    refit = search.refit_unpenalized(frame, counts)
    assert (type(refit).__name__, refit.alpha) == ("BlockPoissonRegressor", 0.0)
    assert_array_equal(refit.coef_ == 0.0, search.coef_ == 0.0)
    expected = sm.GLM(counts, used_columns(search), sm.families.Poisson(), exposure=exposure).fit()
    assert_allclose(refit.predict(frame), expected.mu, rtol=1e-5)
    summary = pickle.loads(pickle.dumps(refit)).summary(frame, counts)
    assert sorted(summary.to_frame().index) == sorted(expected.bse.index)
    assert_allclose(summary.to_frame()["std_error"][expected.bse.index], expected.bse, rtol=1e-5)
    assert "too small" in str(summary)
    assert_allclose(clone(refit).fit(frame, counts).coef_, refit.coef_)


def test_each_output_keeps_its_own_zeros():
    targets = np.column_stack([y, X["b"] + random.normal(size=N)])
    model = BlockLasso(0.08).fit(X, targets)
    refit = model.refit_unpenalized(X, targets)
    assert_array_equal(refit.coef_ == 0.0, model.coef_ == 0.0)
    frame = refit.summary(X, targets).to_frame()
    for output in range(2):
        expected = sm.OLS(targets[:, output], used_columns(model, output)).fit()
        assert_allclose(refit.predict(X)[:, output], expected.fittedvalues, atol=1e-8)
        assert_allclose(frame.loc[expected.bse.index, f"y{output}_p"], expected.pvalues, rtol=1e-5)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("is_hinge", [False, True])
def test_each_class_keeps_its_own_zeros_and_the_bounds(is_hinge, positive):
    labels = np.digitize(y, [-0.5, 0.7])
    kind = GroupLassoSquaredHinge if is_hinge else BlockMultinomialLogisticRegression
    model = kind(0.03, l1_ratio=1.0, groups=None, positive=positive).fit(X, labels)
    # On these labels some of the coefficients want the other sign.
    labels = np.digitize(y - 1.5 * positive * X["a"], [-0.5, 0.7])
    refit, support = model.refit_unpenalized(X, labels), model.coef_ != 0.0
    assert support.any(axis=0).sum() > support.all(axis=0).sum()

    def loss(values):
        coef = np.zeros(support.shape)
        coef[support] = values[3:]
        scores, signs = CODED.to_numpy() @ coef.T + values[:3], 2 * np.eye(3)[labels] - 1
        if is_hinge:
            return (np.maximum(1 - signs * scores, 0) ** 2).sum() / N
        return -log_softmax(scores, axis=1)[np.arange(N), labels].mean()

    bounds = [(None, None)] * 3 + [(0 if positive else None, None)] * support.sum()
    best = minimize(loss, np.zeros(len(bounds)), bounds=bounds, tol=1e-13)
    assert not refit.coef_[~support].any()
    assert refit.converged_
    assert refit.objective_ == pytest.approx(best.fun, rel=1e-7)
    assert loss(np.append(refit.intercept_, refit.coef_[support])) == pytest.approx(best.fun)


def test_a_robust_refit_is_the_robust_fit_of_its_columns():
    numbers, spoilt = X.drop(columns="site"), np.where(np.arange(N) < 30, 50.0, y)
    model = RobustBiweightRegressor(0.15).fit(numbers, spoilt)
    assert model.active_features_.tolist() == ["a", "c"]
    found = model.refit_unpenalized(numbers, spoilt).summary(numbers, spoilt).to_frame()
    plain = RobustBiweightRegressor(0.0).fit(X[["a", "c"]], spoilt)
    assert_allclose(found, plain.summary(X[["a", "c"]], spoilt).to_frame(), rtol=2e-2, atol=1e-9)


def test_an_empty_model_is_refitted_as_its_intercept():
    frame = BlockLasso(99.0).fit(X, y).refit_unpenalized(X, y).summary(X, y).to_frame()
    assert_allclose(frame[["coef", "std_error"]], [[y.mean(), y.std(ddof=1) / N**0.5]])


def test_other_columns_or_classes_are_refused():
    labels = np.digitize(y, [-0.5, 0.7])
    model = GroupLassoSquaredHinge(0.03).fit(X, labels)
    with pytest.raises(ValueError, match="feature names"):
        model.refit_unpenalized(X.drop(columns="b"), labels)
    for other in (labels + 1, labels.clip(0, 1)):
        with pytest.raises(ValueError, match="class"):
            model.refit_unpenalized(X, other)


def test_other_rows_are_coded_with_the_first_levels():
    model = BlockLasso(0.05).fit(X, y)
    rows = (X["site"] != "p") & (np.arange(N) % 2 == 0)
    refit = model.refit_unpenalized(X[rows], y[rows])
    assert_array_equal(refit.coef_names_, model.coef_names_)
    expected = sm.OLS(y[rows], used_columns(model)[rows]).fit()
    assert_allclose(refit.predict(X[rows]), expected.fittedvalues, atol=1e-6)
    frame = refit.summary(X[rows], y[rows], reference={"site": "q"}).to_frame()
    assert_allclose(frame.loc[expected.bse.index, "std_error"], expected.bse, rtol=1e-5)
