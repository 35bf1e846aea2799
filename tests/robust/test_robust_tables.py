"""The MM-estimator on raw tables: factors, wild entries and tied targets."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from skblockcd import (
    BlockLasso,
    RobustBiweightRegressor,
    RobustBiweightRegressorCV,
    alpha_max,
    regularization_path,
)
from skblockcd._robust.pilot import PilotSearch
from tests.contamination import biweight, contaminated, cutoff_of
from tests.forcing import spy_on


def chunked(X):
    return pytest.importorskip("dask.array").from_array(X, chunks=(len(X) // 2 + 1, -1))


LAYOUTS = {"dense": np.asarray, "sparse": scipy.sparse.csr_array, "dask": chunked}


def with_factors(n_levels, n_rows, share=0.0, kind="y", drop=0, n_crossed=0):
    """X, y, the true mean and a mask of the bad rows. Levels have sd 10, and the noise 1."""
    random, count = np.random.default_rng(0), n_levels * n_rows
    level = np.repeat(np.arange(n_levels), n_rows)
    numeric = random.normal(size=(count, 2))
    mean = numeric @ [3.0, -2.0] + 10 * random.normal(size=n_levels)[level]
    blocks = [numeric, np.eye(n_levels)[level][:, drop:]]
    if n_crossed:
        other = random.integers(0, n_crossed, count)
        mean += 10 * random.normal(size=n_crossed)[other]
        blocks.append(np.eye(n_crossed)[other][:, drop:])
    X, y = np.hstack(blocks), mean + random.normal(size=count)
    bad = random.random(count) < share
    if kind == "y":
        y[bad] += random.normal(40, 5, bad.sum())
    else:
        X[bad, :2] += [8, -8]
    return X, y, mean, bad


def error(model, X, mean, bad):
    return np.sqrt(np.mean((model.predict(X) - mean)[~bad] ** 2))


# The errors of robustbase's lmrob(init="M-S") on the same rows.
LMROB = [
    ((30, 4), 0.354),
    ((50, 2), 0.683),
    ((30, 4, 0.1), 0.368),
    ((60, 8, 0.1, "y", 1), 0.379),
    ((60, 8, 0.2, "x"), 0.416),
    ((40, 10, 0.1, "y", 0, 20), 0.499),
    ((40, 6, 0.0, "y", 1, 20), 0.530),
]


@pytest.mark.parametrize("layout", ["dense", "sparse"])
@pytest.mark.parametrize(("settings", "expected"), LMROB)
def test_factors_are_fitted_as_by_lmrob(settings, expected, layout):
    X, y, mean, bad = with_factors(*settings)
    model = RobustBiweightRegressor().fit(LAYOUTS[layout](X), y)
    assert error(model, X, mean, bad) == pytest.approx(expected, rel=0.05)
    assert model.outliers_[bad].all()


@pytest.mark.parametrize("coding", ["plain", "standardized", "contrasts", "wild", "no-intercept"])
def test_no_level_is_rejected_however_it_is_coded(coding):
    X, y, mean, bad = with_factors(120, 8, 0.05)
    if coding == "standardized":
        X = (X - X.mean(axis=0)) / X.std(axis=0)
    elif coding == "contrasts":
        X = np.hstack([X[:, :2], X[:, 2:-1] - X[:, -1:]])
    elif coding == "wild":
        X[0, 0], X[20, 4], bad[[0, 20]] = 1e20, 999999, True
    model = RobustBiweightRegressor(fit_intercept=coding != "no-intercept").fit(X, y)
    assert error(model, X, mean, bad) < 0.45


@pytest.mark.parametrize("loss", ["tukey", "smooth"])
def test_the_penalties_of_the_other_levels_do_not_reject_a_dropped_one(loss):
    X, y, mean, bad = with_factors(140, 12, 0.1, drop=1, n_crossed=6)
    is_dropped = np.arange(len(y)) < 12
    y, mean = y + 25 * is_dropped, mean + 25 * is_dropped
    model = RobustBiweightRegressor(loss=loss).fit(scipy.sparse.csr_array(X), y)
    clean = BlockLasso(model.alpha, tol=1e-8).fit(X[~bad], y[~bad])
    assert error(model, X, mean, ~is_dropped) < 2 * error(clean, X, mean, ~is_dropped)
    assert not model.outliers_[is_dropped & ~bad].any()
    assert model.outliers_[bad].all()


def test_a_dropped_level_is_not_kept_at_the_price_of_following_outliers():
    X, y, mean, bad = with_factors(140, 12, 0.1, drop=1)
    is_dropped = np.arange(len(y)) < 12
    y = y + 40 * is_dropped - 30 * bad
    model = RobustBiweightRegressor(3e-4).fit(scipy.sparse.csr_array(X), y)
    assert error(model, X, mean, bad | is_dropped) < 0.5


@pytest.mark.filterwarnings("ignore:.*still improving")
@pytest.mark.filterwarnings("ignore:.*still improving at the smallest alpha")
def test_a_search_keeps_the_levels():
    X, y, mean, bad = with_factors(20, 10, 0.05)
    order = np.random.default_rng(0).permutation(len(y))
    search = RobustBiweightRegressorCV(alphas=5, cv=3, eps=1e-3).fit(X[order], y[order])
    assert error(search, X, mean, bad) < 0.5


def test_a_sample_of_dask_rows_misses_no_level(monkeypatch):
    monkeypatch.setattr("skblockcd._robust.remote._MOST_ROWS", 500)
    X, y, mean, bad = with_factors(5, 1000, 0.05)
    rare = np.arange(len(y))[:, None] // 4 == np.arange(10) * 100
    X, shift = np.hstack([X, rare]), 30 * rare.sum(axis=1)
    X[1::50, 0], bad[1::50] = 1e12, True
    model = RobustBiweightRegressor(0.0).fit(chunked(X), y + shift)
    assert error(model, X, mean + shift, bad) < 0.15


def with_wild_entries(size, column=0, n_rows=1):
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 5))
    y = X @ [3, -2, 1, 0.5, 0] + random.normal(size=200)
    X[:n_rows, column] = size
    return X, y


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("column", "n_rows"), [(0, 1), (4, 1), (3, 20)])
def test_the_size_of_a_wild_entry_is_irrelevant(column, n_rows, standardize):
    model = RobustBiweightRegressor(standardize=standardize)
    paths = [
        regularization_path(model, *with_wild_entries(size, column, n_rows), alphas=4)
        for size in (999999, -1e12, 1e20)
    ]
    X, y = with_wild_entries(0.0, column, n_rows)
    assert paths[0].alphas[0] == pytest.approx(alpha_max(model, X[n_rows:], y[n_rows:]), rel=0.2)
    assert_allclose(paths[0].coefs[-1], [3, -2, 1, 0.5, 0], atol=0.2)
    for path in paths:
        assert not path.coefs[0].any()
        assert_allclose(path.alphas, paths[0].alphas, rtol=1e-4)
        assert_allclose(path.coefs, paths[0].coefs, atol=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_row_that_is_left_out_still_counts_in_the_objective(layout):
    X, y = with_wild_entries(1e20)
    model = RobustBiweightRegressor(0.1, standardize=True, tol=1e-7).fit(LAYOUTS[layout](X), y)
    losses, derivatives = biweight(y - model.predict(X), cutoff_of(model))
    deviations = X[1:].std(axis=0)
    assert model.objective_ == pytest.approx(losses.mean() + 0.1 * deviations @ abs(model.coef_))
    gradient = derivatives @ X / len(y) / deviations
    assert_allclose(gradient[:4], 0.1 * np.sign(model.coef_[:4]), atol=1e-5)
    assert model.outliers_[0]
    assert model.robust_weights_[0] == 0


def test_a_wild_entry_does_not_empty_a_search():
    search = RobustBiweightRegressorCV(alphas=8, cv=3).fit(*with_wild_entries(999999))
    assert_allclose(search.coef_, [3, -2, 1, 0.5, 0], atol=0.2)


@pytest.mark.parametrize("layout", ["dense", "sparse"])
def test_a_wild_entry_in_a_column_of_mostly_zeros(layout):
    X, y, coef, _ = contaminated(300, 4)
    zeroed = X * (np.random.default_rng(1).random(X.shape) < 0.8)
    X, y = X - zeroed, y - zeroed @ coef
    X[0, 0] = 1e20
    assert_allclose(RobustBiweightRegressor().fit(LAYOUTS[layout](X), y).coef_, coef, atol=0.2)


def test_a_far_row_that_the_pilot_fits_by_its_slope_is_kept():
    X, y, coef, _ = contaminated(100, 2, seed=1)
    y[0] += (1e4 - X[0, 0]) * coef[0]
    X[0, 0] = 1e4
    model = RobustBiweightRegressor().fit(X, y)
    assert model.robust_weights_[0] > 0.9
    assert model.coef_[0] == pytest.approx(coef[0], abs=1e-3)


def test_standardizing_clean_data_uses_the_ordinary_variance():
    X, y, _, _ = contaminated(200, 4)
    model = RobustBiweightRegressor(0.1, standardize=True, tol=1e-8).fit(X, y)
    twin = RobustBiweightRegressor(0.1, tol=1e-8).fit(X / X.std(axis=0), y)
    assert_allclose(model.coef_ * X.std(axis=0), twin.coef_, atol=1e-5)


def test_a_wild_entry_does_not_stall_a_stream():
    X, y, _, _ = contaminated(3000, 4)
    X[[0, 400], [0, 1]] = 1e20
    model = RobustBiweightRegressor(0.2, solver="vrccd", standardize=True, random_state=0)
    for rows in np.split(np.arange(3000), 10):
        model.partial_fit(X[rows], y[rows])
    expected = BlockLasso(0.2, standardize=True).fit(X[401:], y[401:]).coef_
    assert_allclose(model.coef_, expected, atol=0.08)


@pytest.mark.parametrize(
    "call",
    [
        lambda X, y: RobustBiweightRegressor().fit(X, y),
        lambda X, y: RobustBiweightRegressor().fit(chunked(X), y),
        lambda X, y: RobustBiweightRegressor().fit(X[50:], y[50:], 1 + 9 * (y[50:] == 7)),
        lambda X, y: RobustBiweightRegressorCV(alphas=2, cv=2, l1_ratio=[0.5, 1]).fit(X, y),
        lambda X, y: regularization_path(RobustBiweightRegressor(), X, y, alphas=2),
    ],
)
@pytest.mark.filterwarnings("ignore:.*seem to be sorted")
@pytest.mark.filterwarnings("ignore:.*the rows seem to be sorted")
def test_warns_once_if_most_of_y_is_one_value(call):
    X, y, _, _ = contaminated(100, 3)
    y[:60] = 7
    with pytest.warns(UserWarning, match="over half of y is one value") as caught:
        call(X, y)
    assert sum("one value" in str(warning.message) for warning in caught) == 1


def test_ties_on_an_exact_line_are_no_cause_for_a_warning():
    x = np.maximum(np.arange(50.0) - 30, 0)
    y = 2 * x + 1 + 9 * (x == 5)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = RobustBiweightRegressor().fit(x[:, None], y)
        RobustBiweightRegressor().fit(x[:, None], np.ones(50))
    assert_array_equal(model.outliers_, x == 5)


def test_an_ordered_variable_is_fitted_in_steps():
    random = np.random.default_rng(0)
    X = np.column_stack([random.normal(size=600), random.integers(20, size=600)])
    mean, bad = 3 * X[:, 0] + 20 * (X[:, 1] > 4) - 30 * (X[:, 1] > 16), random.random(600) < 0.15
    y = mean + random.normal(size=600) + 40 * bad
    model = RobustBiweightRegressor(ordered_features=[1]).fit(X, y)
    assert error(model, X, mean, bad) < 0.3
    assert model.outliers_[bad].all()


def test_unpenalized_steps_give_the_fit_of_levels_and_are_never_written_out(monkeypatch):
    random = np.random.default_rng(0)
    X, bad = random.integers(100, size=(3000, 3)), random.random(3000) < 0.1
    y = (X[:, 0] > 50) + 2.0 * (X[:, 1] > 80) + 0.5 * random.normal(size=3000) + 10 * bad
    levels = RobustBiweightRegressor(0, categorical_features=[0, 1, 2]).fit(X, y)
    pilots = spy_on(monkeypatch, PilotSearch, "run")
    steps = RobustBiweightRegressor(0, ordered_features=[0, 1, 2]).fit(X, y)
    assert steps.scale_ == pytest.approx(levels.scale_, rel=0.01)
    assert_allclose(steps.predict(X), levels.predict(X), atol=0.02)
    assert pilots and all(search.data.X.nnz <= X.size for search, *_ in pilots)


def test_overlapping_groups_are_searched_for_outliers_without_their_copies(monkeypatch):
    random = np.random.default_rng(0)
    X, bad = random.normal(size=(500, 4)), np.arange(500) < 75
    y = X.sum(axis=1) + random.normal(size=500) + 30 * bad
    pilots = spy_on(monkeypatch, PilotSearch, "run")
    groups = [[0, 1, 2], [1, 2, 3], [0, 3]]
    model = RobustBiweightRegressor(1e-3, groups=groups, overlap=True).fit(X, y)
    assert model.outliers_[bad].all()
    assert_allclose(model.coef_, 1.0, atol=0.2)
    assert pilots and all(search.data.X.shape == X.shape for search, *_ in pilots)


def test_a_start_that_stops_on_stationarity_leads_to_the_same_fit(monkeypatch):
    X, y, _, _ = with_factors(40, 10, 0.1, n_crossed=5)
    certified = regularization_path(RobustBiweightRegressor(tol=1e-6), X, y, alphas=4)
    monkeypatch.setattr("skblockcd._robust.reweighted._MOST_CERTIFIED_FEATURES", 0)
    path = regularization_path(RobustBiweightRegressor(tol=1e-6), X, y, alphas=certified.alphas)
    assert_allclose(path.objectives, certified.objectives, rtol=1e-3)
