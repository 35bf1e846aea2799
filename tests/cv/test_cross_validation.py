"""The CV estimators, against scikit-learn's searches and fresh fits."""

import os
import threading
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNetCV, LassoCV, MultiTaskLassoCV
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_info, threadpool_limits

import skblockcd
from skblockcd import (
    BlockLassoCV,
    BlockMultinomialLogisticRegressionCV,
    GroupLassoSquaredHingeCV,
    RobustBiweightRegressorCV,
)
from skblockcd._cv import folds
from tests.oracles import GROUP_LABELS, TASKS, make_data

FOLDS = KFold(3, shuffle=True, random_state=0)
CV_CLASSES = {task: getattr(skblockcd, f"{TASKS[task][0].__name__}CV") for task in TASKS}
SEARCHES = [*dict.fromkeys(CV_CLASSES.values()), RobustBiweightRegressorCV]
every_task = pytest.mark.parametrize("task", TASKS)


def make_search(task, **parameters):
    defaults = {"alphas": 6, "eps": 0.02, "cv": FOLDS, "l1_ratio": 1.0, "tol": 1e-11}
    return CV_CLASSES[task](**defaults | parameters)


def twin(search):
    single = getattr(skblockcd, type(search).__name__.removesuffix("CV"))()
    shared = single.get_params().keys() & search.get_params().keys()
    return single.set_params(**{name: getattr(search, name) for name in shared})


def fold_scores(search):
    return np.array([v for key, v in search.cv_results_.items() if key.startswith("split")]).T


def negative_squared_hinge(model, X, y, sample_weight=None):
    scores = model.decision_function(X).reshape(len(y), -1)
    signs = np.where(y[:, None] == model.classes_[-scores.shape[1] :], 1, -1)
    return -np.average((np.maximum(0, 1 - signs * scores) ** 2).sum(1), weights=sample_weight)


DEFAULT_SCORERS = {
    BlockLassoCV: sklearn.metrics.get_scorer("neg_mean_squared_error"),
    BlockMultinomialLogisticRegressionCV: sklearn.metrics.get_scorer("neg_log_loss"),
    GroupLassoSquaredHingeCV: negative_squared_hinge,
}


@parametrize_with_checks([search_class() for search_class in SEARCHES])
@pytest.mark.filterwarnings("ignore:.*the rows seem to be sorted")
@pytest.mark.filterwarnings("ignore:.*over half of y is one value")
@pytest.mark.filterwarnings("ignore:The least populated class")
def test_scikit_learn_check(estimator, check):
    # Most checks are about the interface, and hundreds of full searches would take minutes.
    if not (os.environ.get("SKBLOCKCD_FULL_CHECKS") or "weight_equivalence" in repr(check)):
        estimator = clone(estimator).set_params(alphas=3)
    check(estimator)


@pytest.mark.parametrize(
    ("task", "peer", "parameters", "weighted"),
    [
        ("squared", LassoCV, {}, False),
        ("squared", LassoCV, {"fit_intercept": False}, True),
        ("squared", ElasticNetCV, {"l1_ratio": [0.3, 0.9]}, True),
        ("multitask", MultiTaskLassoCV, {}, False),
    ],
)
def test_agrees_with_scikit_learn(task, peer, parameters, weighted):
    X, y, weights = make_data(task)
    fit_parameters = {"sample_weight": weights} if weighted else {}
    theirs = peer(cv=FOLDS, tol=1e-12, **parameters).fit(X.copy(), y, **fit_parameters)
    groups = 1 if task == "multitask" else None
    ours = BlockLassoCV(cv=FOLDS, tol=1e-13, groups=groups, **parameters)
    ours.fit(X, y, **fit_parameters)
    assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-10)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-6)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert ours.l1_ratio_ == getattr(theirs, "l1_ratio_", 1.0)


@every_task
@pytest.mark.parametrize("layout", [np.asfortranarray, scipy.sparse.csc_array])
def test_weighted_scores_are_those_of_separate_standardized_fits(task, layout, monkeypatch):
    monkeypatch.setattr(folds, "_BATCH_ENTRIES", 100)
    monkeypatch.setattr(folds, "_CACHED_ROWS", 8)
    X, y, weights = make_data(task)
    search = make_search(task, standardize=True, groups=GROUP_LABELS).fit(layout(X), y, weights)
    scorer = DEFAULT_SCORERS[type(search)]
    for alpha, scores in zip(search.alphas_, fold_scores(search), strict=True):
        for score, (train, test) in zip(scores, FOLDS.split(X), strict=True):
            model = twin(search).set_params(alpha=alpha).fit(X[train], y[train], weights[train])
            expected = scorer(model, X[test], y[test], sample_weight=weights[test])
            assert score == pytest.approx(expected, rel=1e-4)


def test_results_are_those_of_a_grid_search():
    X, y, _ = make_data("softmax")
    X, y = pd.DataFrame(X).add_prefix("x"), np.array(list("abcd"))[y]
    alphas, ratios = [0.01, 0.3, 0.1], [0.5, 1.0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ours = make_search("softmax", alphas=alphas, l1_ratio=ratios, scoring="f1_macro").fit(X, y)
    grid = [{"l1_ratio": [ratio], "alpha": sorted(alphas)[::-1]} for ratio in ratios]
    theirs = GridSearchCV(twin(ours), grid, cv=FOLDS, scoring="f1_macro").fit(X, y)
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    assert ours.cv_results_["params"] == theirs.cv_results_["params"]
    for key in filter(lambda key: key.endswith("test_score"), ours.cv_results_):
        assert_allclose(ours.cv_results_[key], theirs.cv_results_[key])
    assert {"alpha": ours.alpha_, "l1_ratio": ours.l1_ratio_} == theirs.best_params_
    assert_array_equal(ours.feature_names_in_, X.columns)


@pytest.mark.parametrize("task", [*TASKS, "robust"])
@pytest.mark.parametrize("rule", ["best", "1se"])
def test_the_final_model_is_a_fresh_fit_at_the_alpha_of_the_rule(task, rule):
    X, y, weights = make_data("squared" if task == "robust" else task)
    search_class = CV_CLASSES.get(task, RobustBiweightRegressorCV)
    search = search_class(alphas=12, cv=FOLDS, rule=rule, random_state=0).fit(X, y, weights)
    scores = fold_scores(search)
    best = scores.mean(axis=1).argmax()
    threshold = scores[best].mean() - scores[best].std(ddof=1) / np.sqrt(3)
    assert search.alpha_1se_ == search.alphas_[scores.mean(axis=1) >= threshold].max()
    assert search.alpha_ == (search.alphas_[best] if rule == "best" else search.alpha_1se_)
    fresh = twin(search).set_params(alpha=search.alpha_).fit(X, y, weights)
    assert_array_equal(search.coef_, fresh.coef_)
    assert_array_equal(search.predict(X), fresh.predict(X))


@every_task
@pytest.mark.parametrize("custom", [False, True])
def test_weights_equal_repeated_rows(task, custom):
    X, y, _ = make_data(task)
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    labels = np.arange(len(y)) % 3
    search = make_search(task, standardize=True, cv=sklearn.model_selection.LeaveOneGroupOut())
    if "class_weight" in search.get_params():
        search.set_params(class_weight="balanced")
    if custom:
        search.set_params(scoring=DEFAULT_SCORERS[type(search)])
    weighted = clone(search).fit(X, y, counts, labels)
    X, y, labels = (np.repeat(array, counts, axis=0) for array in (X, y, labels))
    repeated = search.fit(X, y, groups=labels)
    assert_allclose(weighted.alphas_, repeated.alphas_, rtol=1e-10)
    assert_allclose(fold_scores(weighted), fold_scores(repeated), atol=1e-6)
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-6)


def test_a_fold_without_weight_is_left_out():
    X, y, _ = make_data("squared")
    splits = list(KFold(4).split(X))
    weights = np.arange(len(y)) >= 20
    search = make_search("squared", cv=splits).fit(X, y, weights)
    dropped = make_search("squared", cv=3).fit(X[20:], y[20:])
    assert_allclose(search.cv_results_["mean_test_score"], dropped.cv_results_["mean_test_score"])
    with pytest.raises(ValueError, match="weights are all zero"):
        search.set_params(cv=splits[:1]).fit(X, y, weights)


@pytest.mark.parametrize(
    ("task", "scorer"),
    [
        *((task, None) for task in ("logistic", "softmax", "hinge", "multihinge")),
        ("multihinge", "accuracy"),
        ("softmax", make_scorer(sklearn.metrics.log_loss, response_method="predict_proba")),
    ],
)
def test_a_class_missing_from_a_fold(task, scorer):
    X, y, _ = make_data(task)
    y = y * ("multi" in task or task == "softmax")
    y[:2] = 9
    search = make_search(task, cv=KFold(4), scoring=scorer, tol=1e-6).fit(X, y)
    assert fold_scores(search).shape == (6, 4)
    assert np.isfinite(fold_scores(search)).all()
    assert search.classes_[-1] == 9


def test_a_scorer_without_weights_warns_once():
    X, y, weights = make_data("squared")

    def scorer(model, X, y):
        return -mean_absolute_error(y, model.predict(X))

    with pytest.warns(UserWarning, match="not weighted") as caught:
        search = make_search("squared", scoring=scorer).fit(X, y, weights)
    assert len(caught) == 1
    assert_allclose(search.mse_path_, make_search("squared").fit(X, y, weights).mse_path_)


@pytest.mark.parametrize("routing", [False, True])
def test_sample_groups_and_weights_reach_a_search_in_a_pipeline(routing):
    X, y, weights = make_data("squared")
    groups, scaled = np.arange(len(y)) // 7, MaxAbsScaler().fit_transform(X)
    splits = list(GroupKFold(3).split(X, y, groups))
    expected = make_search("squared", cv=splits).fit(scaled, y, weights)
    search, prefix = make_search("squared", cv=GroupKFold(3)), "" if routing else "blocklassocv__"
    with sklearn.config_context(enable_metadata_routing=routing):
        if routing:
            search.set_fit_request(sample_weight=True)
        metadata = {f"{prefix}groups": groups, f"{prefix}sample_weight": weights}
        pipeline = clone(make_pipeline(MaxAbsScaler(), search)).fit(X, y, **metadata)
    assert_allclose(pipeline[-1].mse_path_, expected.mse_path_)


@pytest.mark.parametrize("inner", [3, GroupKFold(2)])
@pytest.mark.filterwarnings("ignore:.*still improving at the smallest alpha")
def test_nested_cross_validation_with_routed_groups(inner):
    X, y, _ = make_data("squared")
    groups = np.arange(len(y)) // 7
    search, outer = make_search("squared", cv=inner), GroupKFold(2)
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_validate(search, X, y, cv=outer, params={"groups": groups})["test_score"]
    train, test = next(outer.split(X, y, groups))
    search.fit(X[train], y[train], groups=None if inner == 3 else groups[train])
    assert scores[0] == pytest.approx(search.score(X[test], y[test]))


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_any_backend_gives_the_same_scores_and_one_full_bar(backend, capsys):
    X, y, weights = make_data("squared")
    with joblib.parallel_config(backend=backend):
        search = make_search("squared", n_jobs=2, verbose=1).fit(X, y, weights)
    assert_array_equal(search.mse_path_, make_search("squared").fit(X, y, weights).mse_path_)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "18/18" in shown.split("\r")[-1]


def test_threads_share_the_cores():
    def blas_threads(*_):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        search = make_search("squared", n_jobs=2, scoring=blas_threads, alphas=1)
        assert (fold_scores(search.fit(*make_data("squared")[:2])) == 1).all()
        assert blas_threads() == before


def test_no_more_than_n_jobs_folds_work_at_once():
    working, counts, threads = [], [], set()

    def scorer(*_):
        working.append(None)
        counts.append(len(working))
        threads.add(threading.current_thread())
        threading.Event().wait(0.005)
        working.pop()
        return 0.0

    make_search("squared", n_jobs=2, scoring=scorer).fit(*make_data("squared")[:2])
    assert max(counts) <= len(threads) == 2


def test_an_interruption_stops_the_other_threads_and_keeps_the_old_fit():
    X, y, _ = make_data("squared")
    search = make_search("squared").fit(X, y)
    coef, workers = search.coef_, []
    both_running, interrupted = threading.Barrier(2, timeout=60), threading.Event()

    def scorer(*_):
        workers.append(threading.current_thread())
        if len(workers) <= 2 and both_running.wait():
            raise KeyboardInterrupt
        interrupted.wait(60)
        return 0.0

    with pytest.raises(KeyboardInterrupt):
        search.set_params(scoring=scorer, n_jobs=2, alphas=50).fit(X, y)
    interrupted.set()
    for worker in set(workers):
        worker.join(60)
    assert len(workers) <= 3
    assert search.coef_ is coef


def test_falling_short_warns_once():
    with pytest.warns(ConvergenceWarning, match=r"\d+ of 18 fits.*final fit stopped") as caught:
        make_search("softmax", max_iter=1, n_jobs=2).fit(*make_data("softmax"))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alphas", 0),
        ("alphas", [1.0, -1.0]),
        ("eps", 0.0),
        ("cv", 1),
        ("cv", []),
        ("cv", [([0, 1], [500])]),
        ("rule", "min"),
        ("l1_ratio", []),
        ("l1_ratio", [0.5, 2]),
        ("scoring", ["r2"]),
        ("scoring", lambda *_: {"r2": 0.0}),
        ("n_jobs", 0),
        ("solver_options", {"typo": 1}),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        BlockLassoCV(**{name: value}).fit(*make_data("squared"))


@pytest.mark.parametrize("search_class", SEARCHES)
def test_the_parameters_are_those_of_the_single_fit(search_class):
    single = getattr(skblockcd, search_class.__name__.removesuffix("CV"))().get_params()
    del single["alpha"], single["warm_start"]
    added = {
        "alphas": 100,
        "eps": None,
        "cv": None,
        "scoring": None,
        "n_jobs": None,
        "rule": "best",
        "fold_weights": "equal",
        "early_stopping": False,
        "max_features": None,
    }
    assert search_class().get_params() == single | added
