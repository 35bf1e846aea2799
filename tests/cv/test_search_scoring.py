"""Which rows and metadata a search's scorer sees, and what a search leaves behind."""

import multiprocessing
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import make_scorer, mean_poisson_deviance, r2_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

from skblockcd import (
    BlockLasso,
    BlockLassoCV,
    BlockMultinomialLogisticRegressionCV,
    BlockPoissonRegressor,
    BlockPoissonRegressorCV,
    BlockTweedieRegressorCV,
    GroupLassoSquaredHingeCV,
)
from skblockcd._cv.selection import split_scores

pytestmark = pytest.mark.filterwarnings("ignore:.*still improving")
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(120, 8))
Y = X[:, 0] + RANDOM.normal(size=120)
LABELS = (2 * X[:, :3] + RANDOM.gumbel(size=(120, 3))).argmax(axis=1)
WEIGHTS, COSTS = RANDOM.integers(0, 4, 120), RANDOM.uniform(size=120)


@pytest.mark.parametrize(
    ("search_class", "scoring"),
    [
        (BlockMultinomialLogisticRegressionCV, None),
        (BlockMultinomialLogisticRegressionCV, "accuracy"),
        (BlockMultinomialLogisticRegressionCV, "roc_auc_ovr"),
        (GroupLassoSquaredHingeCV, None),
    ],
)
def test_a_class_of_one_row_has_no_say(search_class, scoring):
    y, splits = np.append(3, LABELS[1:]), list(KFold(4).split(X))
    search = search_class(l1_ratio=1.0, groups=1, alphas=np.geomspace(1, 0.01, 10), rule="1se")
    search.set_params(scoring=scoring, cv=splits, tol=1e-8).fit(X, y)
    without = clone(search).set_params(cv=[(train, test[test > 0]) for train, test in splits])
    assert_allclose(split_scores(search.cv_results_), split_scores(without.fit(X, y).cv_results_))
    assert np.isfinite(split_scores(search.cv_results_)).all()
    assert {0, 1, 2} <= set(search.active_groups_)


def test_a_fold_of_unseen_classes_is_left_out_unless_all_are():
    y, rows = np.append(3, LABELS[1:]), np.arange(120)
    splits = [(rows[1:], rows[:1]), (rows[:80], rows[80:])]
    search = BlockMultinomialLogisticRegressionCV(alphas=[0.1, 0.01], cv=splits).fit(X, y)
    assert_allclose(search.cv_results_["mean_test_score"], search.cv_results_["split1_test_score"])
    assert search.set_params(cv=splits[:1]).fit(X, y).best_score_ < -30


@pytest.mark.parametrize("scoring", ["neg_brier_score", "f1", "average_precision"])
def test_scorers_of_a_positive_class_take_text_labels(scoring):
    search = BlockMultinomialLogisticRegressionCV(alphas=[1.0, 0.01], cv=2, scoring=scoring)
    coded = clone(search).fit(X, (Y > 0.3).astype(int))
    search.fit(X, np.where(Y > 0.3, "yes", "no"))
    assert_allclose(split_scores(search.cv_results_), split_scores(coded.cv_results_))


def cost_score(y, predicted, cost, sample_weight=None):
    return -np.average(cost * (y - predicted) ** 2, weights=sample_weight)


@pytest.mark.parametrize(
    ("metric", "requests", "metadata"),
    [
        (r2_score, {"sample_weight": False}, {}),
        (r2_score, {"sample_weight": "judged"}, {"judged": COSTS}),
        (cost_score, {"sample_weight": True, "cost": True}, {"cost": COSTS}),
        (cost_score, {"sample_weight": False, "cost": "price"}, {"price": COSTS}),
    ],
)
def test_a_scorer_gets_what_it_requests(metric, requests, metadata):
    with sklearn.config_context(enable_metadata_routing=True):
        shared = {"scoring": make_scorer(metric).set_score_request(**requests), "cv": 3}
        ours = BlockLassoCV(alphas=[0.3, 0.1], tol=1e-12, **shared)
        make_pipeline(ours.set_fit_request(sample_weight=True)).fit(
            X, Y, sample_weight=WEIGHTS, **metadata
        )
        single = BlockLasso(tol=1e-12).set_fit_request(sample_weight=True)
        theirs = GridSearchCV(single, {"alpha": [0.3, 0.1]}, **shared)
        theirs.fit(X, Y, sample_weight=WEIGHTS, **metadata)
        with pytest.raises(TypeError, match="typo"):
            ours.fit(X, Y, typo=COSTS)
    assert_allclose(split_scores(ours.cv_results_), split_scores(theirs.cv_results_), rtol=1e-5)


def deviance_score(y, mean, offset):
    return -mean_poisson_deviance(y, mean * np.exp(offset))


def test_a_scorer_that_requests_the_offset_applies_it_once():
    counts, offset = LABELS + (Y > 0), np.log(COSTS)
    default = BlockPoissonRegressorCV(alphas=[0.3, 0.01], cv=3).fit(X, counts, offset=offset)
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(deviance_score).set_score_request(offset=True)
        own = clone(default).set_params(scoring=scorer).fit(X, counts, offset=offset)
    assert_allclose(split_scores(own.cv_results_), split_scores(default.cv_results_))


def test_a_scorer_sees_the_exposure_column():
    def scorer(model, X, y):
        return -np.average((y - model.predict(X)) ** 2, weights=X["years"])

    frame = pd.DataFrame({"years": COSTS, "x": X[:, 0], "kind": np.array(list("abc"))[WEIGHTS % 3]})
    shared, alphas = {"scoring": scorer, "cv": KFold(3)}, [0.3, 0.01]
    ours = BlockPoissonRegressorCV(alphas=alphas, exposure_column="years", tol=1e-12, **shared)
    single = BlockPoissonRegressor(exposure_column="years", tol=1e-12)
    theirs = GridSearchCV(single, {"alpha": alphas}, **shared).fit(frame, LABELS)
    found = split_scores(ours.fit(frame, LABELS).cv_results_)
    assert_allclose(found, split_scores(theirs.cv_results_), rtol=1e-5)


def test_overlapping_searches_restore_the_limit_of_blas():
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def search(began, awaited):
        def scorer(*_):
            began.set()
            return float(awaited.wait(60))

        BlockLassoCV(alphas=1, cv=2, n_jobs=2, scoring=scorer).fit(X, Y)

    with threadpool_limits(8, "blas"), ThreadPoolExecutor(2) as pool:
        before = [library["num_threads"] for library in threadpool_info()]
        first = pool.submit(search, first_began, second_began)
        first_began.wait(60)
        second = pool.submit(search, second_began, first_ended)
        first.result()
        first_ended.set()
        second.result()
        assert [library["num_threads"] for library in threadpool_info()][: len(before)] == before


def test_a_search_in_a_daemon_process_does_not_warn_of_loky(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert BlockLassoCV(alphas=3, n_jobs=2).fit(X, Y).coef_[0] > 0.5


@pytest.mark.filterwarnings("ignore:.*a fold has no events")
def test_a_training_fold_without_events_is_not_scored():
    X, y = np.random.default_rng(0).normal(size=(60, 3)), np.repeat([2.0, 0.0], [5, 55])
    with pytest.warns(UserWarning, match="no events to train on"):
        search = BlockTweedieRegressorCV(alphas=3, cv=3).fit(X, y)
    assert np.isnan(search.cv_results_["split0_test_score"]).all()
    assert -10.0 < search.best_score_ < 0.0
