"""How folds count in a search, and what it says of folds that would mislead it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, LeaveOneGroupOut, LeaveOneOut

from skblockcd import (
    BlockLasso,
    BlockLassoCV,
    BlockMultinomialLogisticRegressionCV,
    BlockPoissonRegressorCV,
    regularization_path,
)
from skblockcd.plotting import CrossValidationDisplay

pytestmark = pytest.mark.filterwarnings("ignore:.*still improving")
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(2012, 12))
Y = X[:, 0] + RANDOM.normal(size=2012)
GROUPS = np.repeat(np.arange(10), [500] * 4 + [2] * 6)
WEIGHTS = RANDOM.uniform(0.5, 1.5, 2012) * np.linspace(1, 3, 2012)


def warnings_of(search, *arguments, about):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        search.fit(*arguments)
    return [warning for warning in caught if about in str(warning.message)]


@pytest.mark.parametrize("cv", [list(LeaveOneGroupOut().split(X, Y, GROUPS)), KFold(4)])
def test_folds_count_by_their_held_out_weight(cv):
    alphas = np.geomspace(0.5, 0.001, 12)
    search = BlockLassoCV(alphas=alphas, cv=cv, fold_weights="size", tol=1e-10).fit(X, Y, WEIGHTS)
    splits = cv if isinstance(cv, list) else list(cv.split(X))
    sizes, errors = np.array([WEIGHTS[test].sum() for _, test in splits]), search.mse_path_
    mean = errors @ sizes / sizes.sum()
    error = np.sqrt((errors.T - mean).T ** 2 @ sizes / sizes.sum() / (len(sizes) - 1))
    assert_allclose(search.cv_results_["mean_test_score"], -mean)
    assert search.alpha_ == alphas[mean.argmin()]
    assert search.alpha_1se_ == alphas[mean <= mean.min() + error[mean.argmin()]].max()
    assert_allclose(CrossValidationDisplay.from_estimator(search).standard_errors[0], error)


@pytest.mark.parametrize(
    ("groups", "fold_weights", "n_warnings"),
    [(GROUPS, "equal", 1), (GROUPS, "size", 0), (np.arange(2012) // 600, "equal", 0)],
)
def test_very_unequal_folds_draw_a_warning(groups, fold_weights, n_warnings):
    search = BlockLassoCV(alphas=3, cv=LeaveOneGroupOut(), fold_weights=fold_weights)
    caught = warnings_of(search, X, Y, None, groups, about="fold_weights='size'")
    assert [warning.filename for warning in caught] == [__file__] * n_warnings


def sorted_tables():
    site = np.arange(400) // 8
    frame = pd.DataFrame({"x": X[:400, 0], "site": [f"s{k}" for k in site]})
    effects = RANDOM.normal(size=50)
    effects -= effects.reshape(5, 10).mean(axis=1).repeat(10)
    by_site, by_feature = effects[site] + 0.3 * Y[:400], X[:, 0].argsort()
    rates = np.linspace(0.02, 0.5, 2012)
    return [
        (BlockLassoCV, frame, by_site),
        (BlockMultinomialLogisticRegressionCV, frame, by_site > 0),
        (BlockLassoCV, X, np.sort(Y) + 1e9),
        (BlockMultinomialLogisticRegressionCV, X[by_feature], Y[by_feature] > 0),
        (BlockPoissonRegressorCV, X, RANDOM.poisson(rates)),
    ]


@pytest.mark.parametrize(("search_class", "X", "y"), sorted_tables())
def test_sorted_rows_draw_a_warning_that_names_a_splitter(search_class, X, y):
    search = search_class(alphas=5, eps=1e-3)
    (warning,) = warnings_of(search, X, y, about="sorted")
    assert ("StratifiedKFold(5, shuffle" in str(warning.message)) == hasattr(search, "classes_")
    order = np.random.default_rng(1).permutation(len(y))
    assert not warnings_of(search, getattr(X, "iloc", X)[order], y[order], about="sorted")
    assert not warnings_of(search.set_params(cv=KFold(2)), X, y, about="sorted")


def test_sorted_dask_rows_draw_the_warning_too():
    array = pytest.importorskip("dask.array")
    lazy = array.from_array(X, chunks=(1100, -1))
    assert warnings_of(BlockLassoCV(alphas=1, cv=2), lazy, np.sort(Y), about="sorted")


@pytest.mark.parametrize("cv", [2, 5, 20])
def test_heavy_tails_rare_levels_and_trending_weights_are_not_taken_for_sorting(cv):
    for random in map(np.random.default_rng, range(5)):
        levels = [f"L{size:.0f}" for size in random.pareto(0.5, 2012)]
        frame, y = pd.DataFrame({"x": X[:, 0], "level": levels}), random.pareto(0.8, 2012)
        assert not warnings_of(BlockLassoCV(alphas=1, cv=cv), frame, y, WEIGHTS, about="sorted")


@pytest.mark.parametrize("cv", [LeaveOneOut(), 20_000, LeaveOneOut().split(np.empty((20_000, 1)))])
def test_too_many_splits_are_refused(cv, monkeypatch):
    if hasattr(cv, "__next__"):
        monkeypatch.setattr("skblockcd._cv.splits._MOST_ROW_NUMBERS", 1)
    with pytest.raises(ValueError, match="too many splits"):
        BlockLassoCV(cv=cv).fit(np.resize(X, (20_000, 1)), np.resize(Y, 20_000))


@pytest.mark.parametrize("alphas", [10**9, range(10**9)])
def test_too_many_alphas_are_refused(alphas):
    with pytest.raises(ValueError, match="100,000"):
        BlockLassoCV(alphas=alphas).fit(X, Y)
    with pytest.raises(ValueError, match="100,000"):
        regularization_path(BlockLasso(), X, Y, alphas=alphas)
