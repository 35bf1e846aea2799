"""Where a search's walk ends: further down by default, and sooner on request."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_wine
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score

from skblockcd import (
    BlockLasso,
    BlockLassoCV,
    BlockMultinomialLogisticRegressionCV,
    GroupLassoSquaredHingeCV,
    RobustBiweightRegressorCV,
    regularization_path,
)
from skblockcd._cv import folds
from skblockcd.plotting import CrossValidationDisplay

RANDOM = np.random.default_rng(0)
WIDE = RANDOM.normal(size=(100, 150))
Y = WIDE[:, :4].sum(axis=1) + 0.3 * RANDOM.normal(size=100)
UNITS = WIDE[:, :8] * [1e7, 1e7, 1, 1, 1, 1e7, 1e7, 1e7]
COLLINEAR = np.column_stack([1e4 * WIDE[:, 9], 1e4 * WIDE[:, 9] + WIDE[:, :4].sum(axis=1)])


@pytest.mark.parametrize("early_stopping", [False, True])
@pytest.mark.parametrize("X", [UNITS, scipy.sparse.csr_array(UNITS), COLLINEAR])
def test_each_l1_ratio_crosses_a_plateau_to_the_error_of_least_squares(X, early_stopping):
    dense = X.toarray() if scipy.sparse.issparse(X) else X
    scaled = dense / dense.std(axis=0)
    scores = cross_val_score(LinearRegression(), scaled, Y, cv=3, scoring="neg_mean_squared_error")
    search = BlockLassoCV(l1_ratio=[0, 0.5, 1], alphas=20, cv=3, early_stopping=early_stopping)
    search.fit(X, Y)
    assert early_stopping or search.alphas_.shape == (3, 20)
    assert (np.nanmin(search.mse_path_.mean(axis=2), axis=1) < -1.05 * scores.mean()).all()


@pytest.mark.parametrize(
    ("search", "X", "y"),
    [
        (GroupLassoSquaredHingeCV(), *load_wine(return_X_y=True)),
        (BlockMultinomialLogisticRegressionCV(), UNITS, Y > 0),
        (BlockMultinomialLogisticRegressionCV(l1_ratio=1.0, scoring="roc_auc"), UNITS, Y > 0),
        (RobustBiweightRegressorCV(), UNITS, Y),
    ],
)
def test_a_default_search_matches_a_far_longer_grid(search, X, y):
    search = clone(search).set_params(alphas=15, cv=3).fit(X, y)
    longer = clone(search).set_params(alphas=40, eps=search.alphas_[-1] / search.alphas_[0] / 100)
    best = longer.fit(X, y).best_score_
    assert len(search.alphas_) == 15
    assert search.best_score_ > best - 0.05 * abs(best)
    given = clone(search).set_params(alphas=search.alphas_).fit(X, y)
    assert given.best_score_ == pytest.approx(search.best_score_, rel=1e-2)


@pytest.mark.parametrize(
    ("search", "y"),
    [
        (BlockMultinomialLogisticRegressionCV(l1_ratio=1.0), Y > 0),
        (BlockLassoCV(penalty_weights=[0, 1, 1]), Y),
        (BlockLassoCV(lower_bounds=[-np.inf, 0, 0]), Y),
    ],
)
def test_a_search_finds_the_difference_of_collinear_columns(search, y):
    X = np.column_stack([COLLINEAR, 1e4 * WIDE[:, 20]])
    y = y if y.dtype == bool else y + WIDE[:, 20]
    scores = search.set_params(alphas=10, cv=3).fit(X, y).cv_results_["mean_test_score"]
    assert scores.max() > 0.4 * scores[0]


def test_a_search_of_dask_data_moves_its_grid_too():
    array = pytest.importorskip("dask.array")
    search = BlockLassoCV(alphas=4, cv=2)
    lazy = clone(search).fit(array.from_array(UNITS, chunks=(50, -1)), Y)
    assert -lazy.best_score_ < 0.2
    assert_allclose(lazy.alphas_, search.fit(UNITS, Y).alphas_, rtol=1e-6)


@pytest.mark.parametrize("data", [load_diabetes(return_X_y=True), (WIDE, Y + WIDE[::-1, 0])])
def test_a_grid_that_is_long_enough_is_kept_and_walked_once(data, monkeypatch):
    walk, walks = folds.walk_fold, []
    monkeypatch.setattr(folds, "walk_fold", lambda *task: walks.append(task) or walk(*task))
    search = BlockLassoCV(alphas=30).fit(*data)
    assert_array_equal(search.alphas_, regularization_path(BlockLasso(), *data, alphas=30).alphas)
    assert len(walks) == 5


def test_a_longer_grid_reuses_the_first():
    search = BlockLassoCV(alphas=100, cv=3).fit(WIDE[:, :8] * [1, 1, 1, 1e3, 1, 1, 1, 1], Y)
    first = search.alphas_[0] * np.geomspace(1, 1e-3, 100)
    upper = search.alphas_[search.alphas_ > 0.999 * first[-1]]
    assert 50 < len(upper) < len(search.alphas_) == 100
    assert np.isclose(upper[:, None], first).any(axis=1).all()


def test_an_exact_fit_ends_the_search():
    search = BlockLassoCV(alphas=10).fit(UNITS, WIDE[:, :4].sum(axis=1))
    errors = search.mse_path_.mean(axis=1)
    assert 1e-9 < errors.min() / errors[0] < 1e-4


@pytest.mark.parametrize("grid", [{"eps": 0.3}, {"alphas": [1.0, 0.5, 0.3]}])
def test_an_end_that_the_user_set_is_kept_with_a_warning(grid):
    with pytest.warns(UserWarning, match="still improving") as caught:
        search = BlockLassoCV(**grid).fit(WIDE, Y)
    assert [warning.filename for warning in caught] == [__file__]
    assert search.alphas_[-1] / search.alphas_[0] == pytest.approx(0.3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        BlockLassoCV(eps=1e-3, alphas=20).fit(*load_diabetes(return_X_y=True))


def test_early_stopping_solves_the_first_part_of_the_grid():
    y = Y + WIDE[::-1, 0]
    whole = BlockLassoCV(alphas=40, cv=3, tol=1e-9).fit(WIDE, y)
    early = clone(whole).set_params(early_stopping=True).fit(WIDE, y)
    n_solved = len(early.alphas_)
    assert n_solved == len(early.cv_results_["params"]) < 33
    assert_allclose(early.mse_path_, whole.mse_path_[:n_solved], rtol=1e-4)
    assert early.best_params_ == whole.best_params_


@pytest.mark.filterwarnings("ignore:.*missed tol")
def test_early_stopping_goes_on_where_fits_miss_tol():
    search = BlockLassoCV(alphas=24, cv=2, tol=0.0, max_iter=2, solver="cbpg", early_stopping=True)
    assert -search.fit(WIDE[:, :8], Y).best_score_ < 0.15


@pytest.mark.parametrize("limit", [0, 3, 20])
def test_max_features_ends_a_path_and_a_search(limit):
    whole = regularization_path(BlockLasso(), WIDE, Y, alphas=30)
    path = regularization_path(BlockLasso(), WIDE, Y, alphas=30, max_features=limit)
    assert_array_equal(path.coefs, whole.coefs[: np.argmax(whole.n_nonzero > limit)])
    search = BlockLassoCV(l1_ratio=[0.3, 1.0], alphas=30, cv=3, max_features=limit).fit(WIDE, Y)
    assert min(limit, 1) <= np.count_nonzero(search.coef_) <= limit
    assert search.alphas_.shape[1] < 30
    assert_array_equal(search.alphas_[search.alphas_ > 0], search.cv_results_["param_alpha"])
    display = CrossValidationDisplay.from_estimator(search)
    assert_allclose(display.means, search.mse_path_.mean(axis=2))


def test_the_final_model_obeys_max_features_where_the_folds_have_fewer():
    X = WIDE[:, :4].copy()
    X[:60, 3] = 0.0
    search = BlockLassoCV(alphas=20, cv=[(np.arange(40), np.arange(40, 60))], max_features=3)
    assert np.count_nonzero(search.fit(X, X.sum(axis=1)).coef_) == 3
    assert search.alphas_[search.best_index_] == search.alpha_


def test_a_limit_that_no_alpha_meets_is_refused():
    with pytest.raises(ValueError, match="max_features=2"):
        BlockLassoCV(l1_ratio=0.0, max_features=2).fit(UNITS, Y)
    with pytest.raises(ValueError, match="max_features=2"):
        regularization_path(BlockLasso(l1_ratio=0.0), UNITS, Y, max_features=2)


def test_the_best_attributes_follow_the_rule():
    search = BlockLassoCV(l1_ratio=[0.5, 1.0], alphas=20, rule="1se")
    assert not hasattr(search, "best_score_")
    search.fit(*load_diabetes(return_X_y=True))
    assert search.best_params_ == {"alpha": search.alpha_1se_, "l1_ratio": search.l1_ratio_}
    assert search.best_score_ == pytest.approx(-search.mse_path_.mean(2).flat[search.best_index_])
    assert search.best_score_ < search.cv_results_["mean_test_score"].max()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_search_gets_the_defaults_of_newer_parameters():
    stored = Path(__file__).parents[1] / "pickles" / "0.1.0" / "BlockLassoCV.pickle"
    model, fresh = pickle.loads(stored.read_bytes())["model"], BlockLassoCV(alphas=3, eps=0.1, cv=2)
    assert model.get_params() == clone(model).get_params() == fresh.get_params()
    assert repr(model) == repr(fresh)
    assert model.best_score_ == model.cv_results_["mean_test_score"].max()
