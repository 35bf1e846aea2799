"""The routes that only larger problems take reach the optimum too."""

import numpy as np
import pytest
import scipy.sparse
from threadpoolctl import threadpool_limits

from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    GroupLassoSquaredHinge,
    alpha_max,
    regularization_path,
)
from skblockcd._compiled import threads
from skblockcd._problem import LocalDataFit
from skblockcd._solvers.working_set import path as walk
from skblockcd._solvers.working_set import selection
from skblockcd._solvers.working_set.reductions import row_space
from tests.forcing import InteriorPoint, force, spy_on
from tests.large import distance_from_fixed_point, make_large
from tests.oracles import LAYOUTS, TASKS, make_estimator, objective, optimum


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("penalty", [{}, {"groups": 1}, {"l1_ratio": 0.0}], ids=str)
@pytest.mark.parametrize(
    ("shape", "layout"),
    [((2000, 150), "C"), ((2000, 150), "F"), ((100, 2000), "C"), ((1500, 3000, 0.02), "csr")],
    ids=str,
)
def test_single_fits(task, penalty, shape, layout):
    X, y, weights = make_large(task, *shape)
    model = make_estimator(task, "lasso", **penalty)
    sparse_part = model.l1_ratio > 0
    model.alpha = alpha_max(model, X, y, sample_weight=weights) / 15 if sparse_part else 1e-2
    model.set_params(tol=1e-10 if sparse_part else 1e-14).fit(LAYOUTS[layout](X), y, weights)
    assert distance_from_fixed_point(model, X, y, weights) < 1e-6


@pytest.mark.parametrize("task", ["squared", "softmax"])
@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
def test_threads_give_the_same_model(task, layout, l1_ratio, monkeypatch):
    X, y, weights = make_large(task, 2000, 150, 0.3)
    model = make_estimator(task, "lasso", tol=1e-13, l1_ratio=l1_ratio)
    # An l1 softmax may have many optimal coefficients, but only one set of probabilities.
    predict = getattr(model, "predict_proba", model.predict)
    with threadpool_limits(1):
        model.fit(LAYOUTS[layout](X), y, weights)
    alone = predict(X)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_allowed_threads", lambda: 3)
    pools = spy_on(monkeypatch, threads, "_pool")
    model.fit(LAYOUTS[layout](X), y, weights)
    np.testing.assert_allclose(predict(X), alone, atol=1e-6)
    assert pools


def test_threads_follow_the_limit_on_blas():
    with threadpool_limits(1):
        assert threads.thread_count(1e12) == 1


@pytest.mark.parametrize("task", ["squared", "multitask", "softmax", "hinge"])
@pytest.mark.parametrize("penalty", [{}, {"groups": 1}, {"l1_ratio": 0.99}], ids=str)
@pytest.mark.parametrize(("shape", "layout"), [((100, 4000), "C"), ((3000, 3000, 0.04), "csc")])
def test_screened_paths_are_optimal_on_all_features(task, penalty, shape, layout, monkeypatch):
    screened_solves = spy_on(monkeypatch, LocalDataFit, "restrict")
    X, y, weights = make_large(task, *shape)
    # Beside a ridge r, a gap bounds the distance by sqrt(2 r gap): both must be small.
    model = make_estimator(task, "lasso", tol=1e-14 if "l1_ratio" in penalty else 1e-10, **penalty)
    path = regularization_path(
        model, LAYOUTS[layout](X), y, alphas=15, eps=0.1, sample_weight=weights
    )
    assert screened_solves
    stored = scipy.sparse.csr_array(X) if layout == "csc" else X
    for alpha in path.alphas:
        assert distance_from_fixed_point(path.estimator_at(alpha), stored, y, weights) < 1e-6


def test_screening_recovers_from_a_strong_set_that_misses(monkeypatch):
    def only_nonzero(self, alpha):
        coef = self._last[1].coef.ravel()
        return np.where(coef != 0.0, np.inf, -np.arange(coef.size, 0.0, -1.0))

    monkeypatch.setattr(walk._Walk, "_expected_priority", only_nonzero)
    widened = spy_on(monkeypatch, walk._Walk, "_widen")
    X, y, weights = make_large("squared", 100, 4000)
    path = regularization_path(BlockLasso(tol=1e-10), X, y, alphas=12, sample_weight=weights)
    assert widened
    for alpha in path.alphas:
        assert distance_from_fixed_point(path.estimator_at(alpha), X, y, weights) < 1e-6


@pytest.mark.parametrize("task", ["squared", "multitask"])
@pytest.mark.parametrize("penalty", ["lasso", "ridge", "elastic-net", "rows-no-intercept"])
@pytest.mark.parametrize(("layout", "weighted"), [("C", True), ("F", False), ("csr", True)])
def test_paths_on_the_gram_matrix_are_certified(task, penalty, layout, weighted, monkeypatch):
    grams = spy_on(monkeypatch, walk, "GramDataFit")
    X, y, weights = make_large(task, 2000, 150, 0.3)
    weights = weights if weighted else None
    model = make_estimator(task, penalty, tol=1e-3)
    path = regularization_path(model, LAYOUTS[layout](X), y, alphas=8, sample_weight=weights)
    assert grams
    for alpha, value, gap in zip(path.alphas, path.objectives, path.dual_gaps, strict=True):
        assert value == pytest.approx(objective(path.estimator_at(alpha), X, y, weights), rel=1e-11)
        best = make_estimator(task, penalty, alpha=alpha, tol=1e-12).fit(X, y, weights)
        assert value - objective(best, X, y, weights) <= gap + 1e-11


@pytest.mark.parametrize("penalty", [{}, {"groups": 1}, {"l1_ratio": 0.99}], ids=str)
@pytest.mark.parametrize("layout", ["C", "F"])
def test_tall_least_squares_takes_all_features_at_once(penalty, layout, monkeypatch):
    verdicts, prefers = [], selection._prefers_all_features

    def record(*call):
        verdicts.append(prefers(*call))
        return verdicts[-1]

    monkeypatch.setattr(selection, "_prefers_all_features", record)
    X, y, weights = make_large("squared", 6000, 100)
    model = make_estimator("squared", "lasso", tol=1e-14, **penalty)
    model.set_params(alpha=alpha_max(model, X, y, sample_weight=weights) / 300)
    model.fit(LAYOUTS[layout](X), y, weights)
    assert any(verdicts)
    assert distance_from_fixed_point(model, X, y, weights) < 1e-6


@pytest.mark.parametrize("task", ["softmax", "hinge"])
@pytest.mark.parametrize("grid", ["even", "uneven"])
def test_paths_on_any_grid_are_optimal(task, grid):
    X, y, weights = make_large(task, 2000, 150)
    model = make_estimator(task, "lasso", tol=1e-10)
    strides = np.full(24, 0.9) if grid == "even" else np.tile([0.9, 0.9, 0.9, 1.0, 0.6, 0.999], 4)
    alphas = alpha_max(model, X, y, sample_weight=weights) * strides.cumprod()
    path = regularization_path(model, X, y, alphas=alphas, sample_weight=weights)
    for alpha in path.alphas:
        assert distance_from_fixed_point(path.estimator_at(alpha), X, y, weights) < 1e-6


@pytest.mark.parametrize("layout", ["C", "csr"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"positive": True},
        {"groups": None, "fit_intercept": False},
        {"groups": 4, "group_ratio": 0.5, "l1_ratio": 0.9, "standardize": True},
        {"l1_ratio": 0.0},
    ],
    ids=str,
)
def test_a_nearly_hard_margin(options, layout, monkeypatch):
    steps = force(monkeypatch, InteriorPoint)
    X, y, weights = make_large("multihinge", 60, 40)
    model = GroupLassoSquaredHinge(1e-3, tol=1e-6, **options).fit(LAYOUTS[layout](X), y, weights)
    assert bool(steps) != model.positive
    excess = objective(model, X, y, weights) - optimum(model, X, y, weights)
    assert -1e-8 <= excess <= model.dual_gap_ + 1e-8


@pytest.mark.parametrize(("shape", "divisor"), [((600, 150), 1e6), ((100, 400), 1e5)])
def test_a_hard_margin_ends_in_few_steps_however_far_the_objective_falls(shape, divisor):
    random = np.random.default_rng(0)
    X = random.normal(size=shape)
    y = (X @ random.normal(size=(shape[1], 5))).argmax(axis=1)
    model = GroupLassoSquaredHinge(max_iter=40)
    model.set_params(alpha=alpha_max(model, X, y) / divisor).fit(X, y)
    assert model.objective_ == pytest.approx(objective(model, X, y), rel=1e-9)
    assert model.dual_gap_ <= 1e-3 * model.objective_


def test_a_wide_ridge_warm_starts_in_the_span_of_the_rows(monkeypatch):
    spans = spy_on(monkeypatch, row_space, "_Span")
    X, y, weights = make_large("softmax", 100, 2000)
    model = BlockMultinomialLogisticRegression(0.1, tol=1e-14, warm_start=True).fit(X[::-1], y)
    assert distance_from_fixed_point(model.fit(X, y, weights), X, y, weights) < 1e-6
    assert spans
