"""Offsets, against cvxpy and against fits by hand."""

import functools
import inspect
import itertools

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from sklearn.metrics import brier_score_loss, log_loss
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skblockcd
from skblockcd import BlockMultinomialLogisticRegression as Logistic
from skblockcd import BlockMultinomialLogisticRegressionCV as LogisticCV
from tests.forcing import QUADRATIC_SOLVERS, Continuation, NewtonCG, RowSpace, force
from tests.offsets import data, optimum
from tests.oracles import LAYOUTS, PENALTIES, make_estimator

TASKS = ["logistic", "softmax"]
SPARSE_PENALTIES = ["lasso", "weighted-groups", "rows-no-intercept"]


def assert_optimal(model, best):
    assert model.objective_ == pytest.approx(best, abs=1e-6)
    assert (model.history_["objective"] - best <= model.history_["dual_gap"] + 1e-6).all()


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    ("forced", "penalty"),
    [
        *itertools.product(QUADRATIC_SOLVERS, [*SPARSE_PENALTIES, "ridge"]),
        *itertools.product([Continuation], SPARSE_PENALTIES),
        (NewtonCG, "ridge"),
    ],
)
def test_each_model_reaches_the_optimum_with_a_true_gap(task, penalty, forced, monkeypatch):
    steps = force(monkeypatch, forced)
    X, y, weights, offset = data(task)
    for layout in ("C", "csr"):
        model = make_estimator(task, penalty, tol=1e-9)
        model.fit(LAYOUTS[layout](X), y, weights, offset=offset)
        assert_optimal(model, optimum(task, penalty))
        assert steps
        steps.clear()


def test_a_wide_ridge_is_solved_in_the_row_space_at_once(monkeypatch):
    steps = force(monkeypatch, RowSpace)
    X, y, weights, offset = data("logistic", 20, 90)
    model = Logistic(0.03, tol=1e-9, **PENALTIES["ridge"]).fit(X, y, weights, offset=offset)
    assert_optimal(model, optimum("logistic", "ridge", 20, 90))
    assert len(steps) == model.n_iter_ == 1


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("size", [1.0, 30.0, 1e4])
def test_the_null_model_includes_the_offset(task, size):
    X, y, weights, offset = data(task)
    model = Logistic(1e3, l1_ratio=1.0).fit(X, y, weights, offset=size * offset)
    expected = weights @ model.predict_proba(X, offset=size * offset)
    assert_allclose(expected, np.bincount(y, weights), rtol=1e-9)
    assert model.n_iter_ <= 1 and not model.coef_.any()


@pytest.mark.parametrize("task", TASKS)
def test_predictions_add_the_offset_and_a_score_needs_it(task):
    X, y, _, offset = data(task)
    model = Logistic(0.03).fit(X, y, offset=offset)
    plain = (X @ model.coef_.T + model.intercept_).squeeze()
    assert_allclose(model.decision_function(X), plain)
    assert_allclose(model.decision_function(X, offset=offset), plain + offset)
    z = plain + offset
    expected = softmax(z, axis=1) if z.ndim == 2 else np.column_stack([expit(-z), expit(z)])
    assert_allclose(model.predict_proba(X, offset=offset), expected)
    assert_allclose(model.predict_log_proba(X, offset=offset), np.log(expected), atol=1e-12)
    assert (model.predict(X, offset=offset) == expected.argmax(axis=1)).all()
    assert model.score(X, y, offset=offset) == np.mean(expected.argmax(axis=1) == y)
    with pytest.raises(ValueError, match="fitted with an offset"):
        model.score(X, y)
    assert model.fit(X, y).score(X, y) == model.score(X, y, offset=0)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", ["default", "scorer"])
def test_each_fold_is_fitted_and_scored_with_its_offsets(task, lazy, kind):
    X, y, weights, offset = data(task)
    scoring = None if kind == "default" else sklearn.metrics.get_scorer("neg_log_loss")
    search = LogisticCV(alphas=[0.1], cv=KFold(2), scoring=scoring, tol=1e-11)
    given = (da.from_array(X, (50, -1)), da.from_array(offset, 30)) if lazy else (X, offset)
    search.fit(given[0], y, weights, offset=given[1])
    for k, (train, test) in enumerate(KFold(2).split(X)):
        model = Logistic(0.1, tol=1e-11)
        model.fit(X[train], y[train], weights[train], offset=offset[train])
        probabilities = model.predict_proba(X[test], offset=offset[test])
        loss = log_loss(y[test], probabilities, sample_weight=weights[test])
        assert search.cv_results_[f"split{k}_test_score"] == pytest.approx([-loss], abs=1e-5)
    assert_allclose(search.coef_, model.fit(X, y, weights, offset=offset).coef_, atol=1e-5)
    assert_allclose(
        search.predict_proba(given[0], offset=given[1]),
        model.predict_proba(X, offset=offset),
        atol=1e-5,
    )


def test_a_scorer_that_needs_other_labels_keeps_the_offset():
    X, y, _, offset = data("logistic")
    split = [(np.arange(40), np.arange(40, 80))]
    search = LogisticCV(alphas=[0.1], cv=split, scoring="neg_brier_score", tol=1e-10)
    search.fit(X, np.array(["no", "yes"])[y], offset=offset)
    model = Logistic(0.1, tol=1e-10).fit(X[:40], y[:40], offset=offset[:40])
    expected = brier_score_loss(y[40:], model.predict_proba(X[40:], offset=offset[40:])[:, 1])
    assert search.best_score_ == pytest.approx(-expected, abs=1e-5)


def test_a_shuffled_dask_frame_keeps_each_offset_with_its_row():
    X, y, _, offset = data("logistic")
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y, offset=offset)
    lazy = dd.from_pandas(frame, 3).shuffle("x0")
    columns = list(frame)[:-2]
    model = Logistic(0.03, tol=1e-10).fit(lazy[columns], lazy.y, offset=lazy.offset)
    twin = Logistic(0.03, tol=1e-10).fit(X, y, offset=offset)
    assert_allclose(model.coef_, twin.coef_, atol=1e-5)
    score = model.score(lazy[columns], lazy.y, offset=lazy.offset)
    assert score == twin.score(X, y, offset=offset)


def test_metadata_routing_carries_the_offset():
    X, y, _, offset = data("logistic")
    with sklearn.config_context(enable_metadata_routing=True):
        for model in (Logistic(0.1), LogisticCV(alphas=[0.1], cv=2)):
            model.set_fit_request(offset=True).set_score_request(offset=True, sample_weight=True)
            pipeline = make_pipeline(FunctionTransformer(), model.set_predict_request(offset=True))
            split = [(np.arange(40), np.arange(40, 80))]
            search = GridSearchCV(model, {}, cv=split).fit(X, y, offset=offset)
            twin = Logistic(0.1).fit(X[:40], y[:40], offset=offset[:40])
            assert search.best_score_ == twin.score(X[40:], y[40:], offset=offset[40:])
            predicted = pipeline.fit(X, y, offset=offset).predict(X, offset=offset)
            assert (predicted == twin.fit(X, y, offset=offset).predict(X, offset=offset)).all()


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_bad_offset_is_named_unless_its_row_has_no_weight(wrap):
    X, y, _, offset = data("logistic")
    first = np.arange(len(y)) == 0
    cases = [(-np.inf, "zero exposure"), (np.inf, "infinity"), (np.nan, "NaN"), (1e9, "too large")]
    expected = Logistic(0.1, tol=1e-10).fit(X[1:], y[1:], offset=offset[1:])
    for value, cause in cases:
        bad = wrap(np.where(first, value, offset))
        with pytest.raises(ValueError, match=f"offset.*{cause}"):
            Logistic().fit(wrap(X), y, offset=bad)
    bad = wrap(np.where(first, -np.inf, offset))
    model = Logistic(0.1, tol=1e-10).fit(wrap(X), y, ~first, offset=bad)
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    for bad in (offset[1:], np.ones((80, 2))):
        for method in (functools.partial(Logistic().fit, y=y), model.predict):
            with pytest.raises(ValueError, match=r"offset has the shape .* needs \(80,\)"):
                method(wrap(X), offset=wrap(bad))
    with pytest.raises(ValueError, match=r"needs \(80, 4\)"):
        Logistic().fit(wrap(X), data("softmax")[1], offset=wrap(offset))


@pytest.mark.parametrize(
    "name", ["BlockLasso", "GroupLassoSquaredHinge", "RobustBiweightRegressor"]
)
def test_other_estimators_take_no_offset(name):
    X, y, _, offset = data("logistic")
    for kind in (getattr(skblockcd, name), getattr(skblockcd, f"{name}CV")):
        for method in (kind.fit, kind.predict, kind.score):
            assert "offset" not in inspect.signature(method).parameters
        with pytest.raises(TypeError, match="offset"):
            kind().fit(X, y, offset=offset)
