"""Dask input against the same data in memory, on Dask's single-threaded scheduler."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GroupKFold, ShuffleSplit

import skblockcd
from skblockcd import BlockLasso, RobustBiweightRegressor, alpha_max, regularization_path
from skblockcd._solvers import SOLVERS
from tests import oracles
from tests.contamination import contaminated

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

UNEVEN = (31, 0, 1, 48)
Logistic = skblockcd.BlockMultinomialLogisticRegression


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def chunked(values, lengths=UNEVEN, layout=None):
    array = da.from_array(values, (lengths, *values.shape[1:]))
    return array if layout is None else array.map_blocks(layout)


def assert_same_fit(model, lazy, eager, atol=1e-6):
    expected = clone(model).fit(*eager)
    model.fit(*lazy)
    assert model.coef_.dtype == expected.coef_.dtype
    assert_allclose(model.coef_, expected.coef_, atol=atol)
    assert_allclose(model.intercept_, expected.intercept_, atol=atol, rtol=1e-6)
    return expected


@pytest.mark.parametrize("penalty", oracles.PENALTIES)
@pytest.mark.parametrize("task", oracles.TASKS)
def test_optimum_and_certificate(task, penalty):
    X, y, weights = oracles.make_data(task)
    # Each task and each penalty meets both layouts.
    is_sparse = (list(oracles.TASKS).index(task) + list(oracles.PENALTIES).index(penalty)) % 2
    lazy = chunked(X, layout=scipy.sparse.csr_matrix if is_sparse else None)
    best = oracles.make_estimator(task, penalty, tol=1e-12).fit(X, y, weights).objective_
    for tol in (1e-2, 1e-9):
        model = oracles.make_estimator(task, penalty, tol=tol)
        model.fit(lazy, chunked(y, (50, 30)), weights)
        assert model.objective_ == pytest.approx(oracles.objective(model, X, y, weights))
        assert -1e-11 <= model.objective_ - best <= model.dual_gap_ + 1e-13


@pytest.mark.parametrize("layout", [None, scipy.sparse.csc_array])
@pytest.mark.parametrize("penalty", ["lasso", "ridge", "sparse-group", "positive-group"])
@pytest.mark.parametrize("task", ["squared", "softmax"])
def test_products_alone_reach_the_optimum(task, penalty, layout, monkeypatch):
    monkeypatch.setattr("skblockcd._data.dask.datafit.DaskDataFit.most_hessian_entries", 0)
    monkeypatch.setattr("skblockcd._data.dask.datafit.DaskDataFit.hessian", None)
    X, y, weights = oracles.make_data(task)
    model = oracles.make_estimator(task, penalty, tol=1e-7, fit_intercept=penalty != "lasso")
    best = clone(model).set_params(tol=1e-12).fit(X, y, weights).objective_
    model.fit(chunked(X, (50, 30), layout), y, weights)
    assert oracles.objective(model, X, y, weights) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("task", ["multitask", "softmax", "hinge"])
def test_unknown_sizes_and_chunks_that_lack_classes_or_weight(task):
    X, y, weights = oracles.make_data(task)
    order = np.argsort(y if y.ndim == 1 else y[:, 0])
    X, y, weights = X[order], y[order], weights[order] * (np.arange(80) >= 7)
    kept = np.arange(80) // 10 != 3
    model = oracles.make_estimator(task, "elastic-net", tol=1e-13)
    if is_classifier(model):
        y = np.array(["a", "bb", "c", "d"])[y]
        model.set_params(class_weight="balanced")
    lazy = [
        chunked(values, size)[chunked(kept, size)]
        for values, size in ((X, 5), (y, 33), (weights, 21))
    ]
    assert_same_fit(model, lazy, (X[kept], y[kept], weights[kept]))


def test_columns_cut_into_blocks_and_awkward_columns():
    X, y, _ = oracles.make_data("squared")
    X = np.column_stack([X, np.full(80, 0.1), np.zeros(80)])
    X[:, 0] += 1e9
    model = BlockLasso(0.02, standardize=True, tol=1e-12)
    assert_same_fit(model, (da.from_array(X, (30, 5)), y), (X, y))
    assert_same_fit(model, (chunked(X, layout=scipy.sparse.coo_matrix), y), (X, y))
    assert not model.coef_[-2:].any()


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_other_types(dtype):
    X, y, _ = oracles.make_data("logistic")
    X = (3 * X).astype(dtype)
    assert_same_fit(Logistic(0.1, tol=1e-9), (chunked(X), chunked(y > 0)), (X, y > 0), 1e-4)


def test_repeated_entries_and_mixed_chunks():
    X, y, _ = oracles.make_data("squared")

    def halved_twice(block):
        if len(block) == 1:
            return block
        half = scipy.sparse.csr_array(block / 2)
        parts = half.data.repeat(2), half.indices.repeat(2), 2 * half.indptr
        return scipy.sparse.csr_array(parts, block.shape)

    lazy = chunked(X).map_blocks(halved_twice, meta=np.empty((0, 0)))
    assert_same_fit(BlockLasso(0.02, tol=1e-12), (lazy, y), (X, y))


@pytest.mark.parametrize("labels", ["str", "category"])
def test_data_frames(labels):
    X, y, weights = oracles.make_data("softmax")
    frame = pd.DataFrame(X).add_prefix("x")
    columns = list(frame)
    frame["y"], frame["w"] = pd.Series(np.array(list("pqrs"))[y], dtype=labels), weights
    lazy = dd.from_pandas(frame.assign(row=frame.index), npartitions=4)
    lazy, frame = lazy[lazy.row >= 25], frame[25:]
    model = Logistic(0.02, l1_ratio=0.9, groups={"first": ["x0", "x3"]}, tol=1e-13)
    expected = assert_same_fit(
        model, (lazy[columns], lazy.y, lazy.w), (frame[columns], frame.y, frame.w)
    )
    assert model.feature_names_in_.tolist() == columns
    assert_array_equal(model.predict(lazy[columns]).compute(), expected.predict(frame[columns]))
    assert model.score(lazy[columns], lazy.y, lazy.w) == expected.score(
        frame[columns], frame.y, frame.w
    )
    with pytest.raises(ValueError, match="feature names"):
        model.predict(lazy[columns[::-1]])


@pytest.mark.parametrize("task", oracles.TASKS)
def test_predictions_are_lazy(task):
    X, y, _ = oracles.make_data(task)
    model, seen = oracles.make_estimator(task, "lasso").fit(X, y), []

    def watched(block):
        seen.append(len(block))
        return scipy.sparse.csr_array(block)

    lazy = chunked(X).map_blocks(watched, meta=np.empty((0, 0)))
    for method in ("predict", "decision_function", "predict_proba", "predict_log_proba"):
        if hasattr(model, method):
            seen.clear()
            result, expected = getattr(model, method)(lazy), getattr(model, method)(X)
            assert not seen
            assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
            assert_allclose(result.compute(), expected, atol=1e-12)
    assert model.score(lazy, chunked(y, 9)) == pytest.approx(model.score(X, y))


@pytest.mark.parametrize("layout", [None, scipy.sparse.csr_array])
@pytest.mark.parametrize("init", ["robust", "zero"])
def test_robust_fit(init, layout):
    X, y, _, _ = contaminated(80, 4, 0.2, "masked")
    weights = np.arange(80) % 4
    model = RobustBiweightRegressor(0.01, init=init, tol=1e-8)
    expected = assert_same_fit(model, (chunked(X, layout=layout), y, weights), (X, y, weights))
    restored = pickle.loads(pickle.dumps(model))
    assert_array_equal(restored.outliers_, expected.outliers_)
    assert_allclose(restored.robust_weights_, expected.robust_weights_, atol=1e-6)


def test_robust_start_from_a_sample(monkeypatch):
    monkeypatch.setattr("skblockcd._robust.remote._MOST_ROWS", 600)
    X, y, _, bad = contaminated(4000, 4, 0.25, "masked")
    lazy, model = chunked(X, 1500), RobustBiweightRegressor()
    assert_same_fit(model, (lazy, y), (X, y), atol=5e-3)
    assert model.outliers_[bad].all()
    top = alpha_max(model, lazy, y)
    assert not model.set_params(alpha=top).fit(lazy, y).coef_.any()
    assert model.set_params(alpha=0.99 * top).fit(lazy, y).coef_.any()


def make_model(task):
    if task == "robust":
        return RobustBiweightRegressor(tol=1e-7), *oracles.make_data("squared")
    return oracles.make_estimator(task, "group", tol=1e-11), *oracles.make_data(task)


@pytest.mark.parametrize("task", ["multitask", "softmax", "hinge", "robust"])
def test_path(task):
    model, X, y, weights = make_model(task)
    lazy, eager = (
        regularization_path(model, data, y, alphas=4, eps=0.05, sample_weight=weights)
        for data in (chunked(X), X)
    )
    assert_allclose(lazy.alphas, eager.alphas)
    assert_allclose(lazy.coefs, eager.coefs, atol=1e-4)
    assert lazy.n_nonzero[0] == 0


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("multitask", {"cv": 2}),
        ("squared", {"cv": ShuffleSplit(2, test_size=0.3, random_state=0), "scoring": "r2"}),
        ("softmax", {"cv": 2, "class_weight": "balanced", "n_jobs": 2}),
        ("softmax", {"cv": GroupKFold(2), "scoring": "f1_macro"}),
        ("logistic", {"cv": 2, "scoring": "roc_auc"}),
        ("multihinge", {"cv": 2, "scoring": "accuracy"}),
        ("robust", {"cv": 2}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*still improving at the smallest alpha")
def test_cross_validation(task, settings):
    model, X, y, weights = make_model(task)
    twin = getattr(skblockcd, f"{type(model).__name__}CV")
    search = twin(l1_ratio=0.9, alphas=3, eps=0.1, tol=model.tol, **settings)
    groups = np.arange(80) % 5 if isinstance(search.cv, GroupKFold) else None
    lazy = chunked(X, (31, 49)), chunked(y), weights, None if groups is None else chunked(groups)
    expected = assert_same_fit(search, lazy, (X, y, weights, groups), atol=1e-4)
    for key in ("param_alpha", "split0_test_score", "split1_test_score"):
        assert_allclose(search.cv_results_[key], expected.cv_results_[key], atol=1e-4)


def test_warm_start_and_concave_penalty():
    X, y, _ = oracles.make_data("squared")
    model = BlockLasso(0.1, penalty="mcp", warm_start=True, tol=1e-9)
    assert_same_fit(model, (chunked(X), y), (X, y))
    assert model.fit(chunked(X), y).n_iter_ == 1


def test_an_iteration_takes_few_passes():
    X, y, _ = oracles.make_data("softmax")
    reads = []

    def watched(block):
        reads.append(len(block))
        return block

    model = Logistic(0.01, l1_ratio=1.0, tol=1e-8)
    model.fit(chunked(X, 40).map_blocks(watched, meta=X[:0]), y)
    # Without a cluster to hold the derivatives, each duality gap takes a third pass.
    assert sum(reads) / len(X) <= 3 * model.n_iter_ + 4


@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "working-set"])
def test_other_solvers_name_the_one_that_works(solver):
    X, y, _ = oracles.make_data("squared")
    with pytest.raises(ValueError, match=f"{solver}.*Dask.*working-set"):
        BlockLasso(solver=solver).fit(chunked(X), y)


def test_partial_fit_does_not_gather_a_collection():
    X, y, _ = oracles.make_data("squared")
    with pytest.raises(ValueError, match="one chunk"):
        BlockLasso(solver="vrccd").partial_fit(chunked(X), y)


def test_a_scorer_of_all_classes_is_refused():
    X, y, _ = oracles.make_data("softmax")
    with pytest.raises(ValueError, match="scoring=None"):
        skblockcd.BlockMultinomialLogisticRegressionCV(scoring="roc_auc_ovr").fit(chunked(X), y)


def with_value(values, value):
    values = values.astype(float)
    values[40] = value
    return values


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y, w: (chunked(with_value(X, np.nan)), y, w), "NaN"),
        (lambda X, y, w: (chunked(X), chunked(with_value(y, np.inf)), w), "infinity"),
        (lambda X, y, w: (chunked(X), chunked(with_value(y, 0.5)), w), "continuous"),
        (lambda X, y, w: (chunked(X), chunked(0 * y), w), "one class"),
        (lambda X, y, w: (chunked(X), y, chunked(with_value(w, -1))), "negative"),
        (lambda X, y, w: (chunked(X), y, chunked(0 * w)), "zero"),
        (lambda X, y, w: (chunked(X), chunked(y)[1:], w), "inconsistent"),
        (lambda X, y, w: (chunked(X), y[1:], None), "inconsistent"),
        (lambda X, y, w: (chunked(X), chunked(y).sum(), w), "scalar"),
        (lambda X, y, w: (chunked(X)[:, 0], y, w), "2-D"),
        (lambda X, y, w: (chunked(X)[:0], y[:0], None), "at least 1 sample"),
        (lambda X, y, w: (chunked(X, 40).map_blocks(lambda block: block[1:]), y, w), "declared"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        Logistic().fit(*change(*oracles.make_data("logistic")))


def test_dask_is_not_imported_for_data_in_memory():
    code = (
        "import sys, skblockcd\n"
        "X, y = [[0.0], [1.0], [3.0]], [0.0, 1.0, 2.0]\n"
        "skblockcd.BlockLasso(0.1).fit(X, y).score(X, y)\n"
        "assert not {'dask', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
