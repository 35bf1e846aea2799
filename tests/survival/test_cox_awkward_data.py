"""Awkward survival data gives the right fit or a clear error."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import skblockcd
from skblockcd import BlockCoxRegressor, BlockCoxRegressorCV, regularization_path
from tests.survival import naive
from tests.survival.naive import survival_data

X, Y, _, STRATA = survival_data()
TIME, EVENT = Y.T
STRUCTURED = np.array([*zip(EVENT > 0, TIME, strict=True)], [("event", "?"), ("time", "f8")])


def fit(X, y, alpha=0.01, **settings):
    return BlockCoxRegressor(alpha, tol=1e-13, **settings).fit(X, y)


@pytest.mark.parametrize(
    "y",
    [
        STRUCTURED,
        STRUCTURED[["time", "event"]],
        pd.DataFrame({"time": TIME.astype(int), "event": EVENT > 0}),
        pl.DataFrame({"time": TIME, "event": EVENT > 0}),
        Y.tolist(),
        np.c_[TIME - 5.0, EVENT],
        np.c_[0.0 * TIME, TIME, EVENT],
    ],
    ids=["structured", "time first", "pandas", "polars", "list", "zero and below", "starts"],
)
def test_every_form_of_the_same_times_gives_one_fit(y):
    assert_allclose(fit(X, y).coef_, fit(X, Y).coef_)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (TIME, "two columns"),
        (np.c_[TIME, 0 * EVENT], "no events"),
        (np.c_[TIME, EVENT + 1], "event == 2"),
        (np.c_[EVENT, TIME], "swapped"),
        (np.c_[TIME, STRATA], "several causes"),
        (np.c_[TIME, TIME, EVENT], "stop must be after start"),
        (np.c_[np.where(EVENT, TIME, np.nan), EVENT], "NaN"),
        (Y[:-1], "y"),
    ],
)
@pytest.mark.parametrize("kind", [BlockCoxRegressor, BlockCoxRegressorCV])
def test_a_bad_y_is_refused(kind, y, message):
    with pytest.raises(ValueError, match=message):
        kind().fit(X, y)


@pytest.mark.parametrize("solver", ["mrbcd1", "mrbcd2", "mrbcd3", "vrccd"])
def test_mini_batches_are_refused(solver):
    with pytest.raises(ValueError, match="not a sum over rows"):
        fit(X, Y, solver=solver)
    with pytest.raises(ValueError, match="not a sum over rows"):
        regularization_path(BlockCoxRegressor(solver=solver), X, Y)


def test_dask_is_refused():
    with pytest.raises(ValueError, match="not a sum over chunks"):
        fit(da.from_array(X), Y)


@pytest.mark.parametrize(
    "name", ["BlockLasso", "GroupLassoSquaredHingeCV", "BlockPoissonRegressor"]
)
def test_other_estimators_point_to_this_one(name):
    with pytest.raises(ValueError, match="BlockCoxRegressor"):
        getattr(skblockcd, name)().fit(X, STRUCTURED)


def test_a_stratum_without_events_changes_nothing_and_survives():
    y = np.c_[TIME, EVENT * (STRATA > 0)]
    table, kept = np.c_[X, STRATA], STRATA > 0
    model = fit(table, y, 0, strata_column=5)
    assert_allclose(model.coef_, fit(table[kept], y[kept], 0, strata_column=5).coef_, atol=1e-7)
    assert (model.predict_survival(table[~kept], [5.0]) == 1.0).all()


def test_an_unseen_or_missing_stratum_is_named():
    frame = pd.DataFrame({"x": X[:, 0], "site": np.array([*"abc"])[STRATA]})
    model = fit(frame, Y, strata_column="site")
    with pytest.raises(ValueError, match="'site' holds 'd'"):
        model.predict_survival(frame.assign(site="d"), [1.0])
    with pytest.raises(ValueError, match="'site' has missing"):
        fit(frame.assign(site=frame["site"].where(STRATA > 0)), Y, strata_column="site")


@pytest.mark.parametrize("alpha", [0.0, 0.01])
def test_a_column_that_is_constant_in_each_stratum_gets_zero(alpha):
    model = fit(np.c_[X, np.array([0.3, 1.7, 9.1])[STRATA], STRATA], Y, alpha, strata_column=6)
    expected = fit(np.c_[X, STRATA], Y, alpha, strata_column=5).coef_
    assert_allclose(model.coef_, [*expected, 0.0], atol=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("alpha", [0.0, 0.01])
def test_all_times_tied(alpha, ties):
    assert not fit(X, np.ones_like(Y), 0.01, ties=ties).coef_.any()
    y = np.c_[np.ones(len(Y)), TIME < 6]
    best = naive.optimum(X, y, lambda w: (alpha * naive.cp.norm1(w), []), ties=ties)
    assert fit(X, y, alpha, ties=ties).objective_ == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("starts", [False, True])
@pytest.mark.parametrize("alpha", [0.0, 1e-6, 1e-2])
def test_a_column_that_orders_the_events_gives_a_finite_fit(alpha, starts):
    time = np.arange(1.0, 301.0)
    y = np.c_[time // 2, time, np.ones(300)][:, (0 if starts else 1) :]
    model = BlockCoxRegressor(alpha).fit(-time[:, None], y)
    cost = alpha * model.coef_[0]
    assert model.objective_ == pytest.approx(naive.loss(-time * model.coef_, y) + cost, abs=1e-9)
    assert model.objective_ < 0.1
    assert model.score(-time[:, None], y) == 1.0
    curves = model.predict_survival(-time[[0, 150, 299], None], [0.5, 100, 200])
    assert_allclose(curves, [[1, 0, 0], [1, 1, 0], [1, 1, 1]], atol=1e-9)


def test_columns_in_large_units_give_the_same_model():
    units, means = np.array([1e9, 1.0, 1e-6, 1e4, 1.0]), np.array([1.7e18, 1e6, 0.0, 0.0, 0.0])
    plain, raw = BlockCoxRegressor(0).fit(X, Y), BlockCoxRegressor(0).fit(X * units + means, Y)
    assert_allclose(raw.coef_ * units, plain.coef_, atol=1e-5)
    curves = raw.predict_survival(X * units + means, [3.0, 9.0])
    assert_allclose(curves, plain.predict_survival(X, [3.0, 9.0]), atol=1e-4)
    assert BlockCoxRegressor().fit(X * units + means, Y).converged_


def test_thousands_of_matched_pairs_are_logistic_regression_on_their_differences():
    random, n_pairs = np.random.default_rng(0), 5000
    first, second = random.normal(size=(2, n_pairs, 3))
    is_first = (first - second) @ [1.0, -0.5, 0.0] + random.logistic(size=n_pairs) > 0
    table = np.c_[np.r_[first, second], np.tile(np.arange(n_pairs), 2)]
    model = fit(table, np.c_[np.ones(2 * n_pairs), np.r_[is_first, ~is_first]], 0, strata_column=3)
    expected = LogisticRegression(C=1e12, fit_intercept=False, tol=1e-10)
    assert_allclose(model.coef_, expected.fit(first - second, is_first).coef_[0], atol=1e-5)


def test_a_score_without_pairs_is_refused():
    with pytest.raises(ValueError, match="needs a pair"):
        fit(X, Y).score(X, np.c_[TIME, 0 * EVENT])
