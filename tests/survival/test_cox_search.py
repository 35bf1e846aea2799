"""Cox regression in its own search, and in scikit-learn's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skblockcd import BlockCoxRegressor, BlockCoxRegressorCV
from tests.survival import naive
from tests.survival.naive import survival_data


@pytest.mark.parametrize("starts", [False, True])
def test_a_fold_scores_the_deviance_that_its_rows_add(starts):
    X, y, weights, strata = survival_data(90, starts=starts)
    offset, table, settings = np.sin(np.arange(90)), np.c_[X, strata], {"strata_column": 5}
    search = BlockCoxRegressorCV(alphas=[0.1, 0.001], cv=KFold(3), tol=1e-10, **settings)
    search.fit(table, y, weights, offset=offset)
    for number, (train, test) in enumerate(KFold(3).split(X)):
        model = BlockCoxRegressor(0.1, tol=1e-10, **settings)
        model.fit(table[train], y[train], weights[train], offset=offset[train])
        scores = X @ model.coef_ + offset
        whole, part = (
            2 * weights[rows].sum() * naive.loss(scores[rows], y[rows], weights[rows], strata[rows])
            for rows in (slice(None), train)
        )
        expected = (part - whole) / (weights[test] @ y[test, -1])
        assert search.cv_results_[f"split{number}_test_score"][0] == pytest.approx(expected, 1e-6)


def test_the_default_search_finds_the_effects_and_ends_as_a_fresh_fit():
    X, y, *_ = survival_data(400, 15)
    rows = np.lexsort(y.T)
    search = BlockCoxRegressorCV(rule="1se").fit(X[rows], y[rows])
    assert {0} <= set(search.active_features_) <= {0, 1}
    assert_allclose(search.coef_, BlockCoxRegressor(search.alpha_).fit(X, y).coef_, atol=1e-8)


@pytest.mark.parametrize("n_events", [1, 3, 5, 12])
def test_default_folds_share_out_the_events(n_events):
    X, y, *_ = survival_data(60, ties=False)
    y[:, 1], held_out = np.arange(60) < n_events, []

    def scoring(model, X, y):
        held_out.append(y[:, 1].sum())
        return 0.0

    BlockCoxRegressorCV(alphas=[0.1], scoring=scoring).fit(X, y)
    assert sum(held_out) == n_events
    assert max(held_out) == np.ceil(n_events / 5)
    assert np.isfinite(BlockCoxRegressorCV(alphas=5).fit(X, y).best_score_)


def test_a_scorer_sees_the_strata():
    X, y, _, strata = survival_data(150)
    frame = pd.DataFrame(X).add_prefix("x").assign(site=np.array([*"abc"])[strata])
    settings = {"strata_column": "site", "tol": 1e-10}
    search = BlockCoxRegressorCV(
        alphas=[0.02], cv=KFold(3), scoring=lambda model, X, y: model.score(X, y), **settings
    )
    expected = cross_val_score(BlockCoxRegressor(0.02, **settings), frame, y, cv=KFold(3))
    assert search.fit(frame, y).best_score_ == pytest.approx(expected.mean())


def test_a_grid_search_over_a_pipeline_takes_a_structured_array():
    X, y, *_ = survival_data(200)
    structured = np.rec.fromarrays([y[:, 1] > 0, y[:, 0]], names="status,days")
    pipeline = make_pipeline(StandardScaler(), BlockCoxRegressor())
    grid = {"blockcoxregressor__alpha": [10.0, 0.02], "blockcoxregressor__solver": ["auto", "cbpg"]}
    search = GridSearchCV(pipeline, grid, cv=3).fit(X, structured)
    assert search.best_params_["blockcoxregressor__alpha"] == 0.02
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(0.5)
    assert_allclose(search.predict(X), search.best_estimator_.fit(X, y).predict(X))
