"""The inner solvers that only a pure ridge uses reach the optimum, and their certificates hold."""

import numpy as np
import pytest

from skblockcd import regularization_path
from skblockcd._design import make_design
from skblockcd._design.operator import make_operator
from skblockcd._design.sparse import SparseDesign
from skblockcd._losses import Curvature
from skblockcd._solvers.working_set import path as walk
from tests.forcing import DualAscent, Subspace, force, spy_on
from tests.large import distance_from_fixed_point, make_large
from tests.oracles import LAYOUTS, make_data, make_estimator, objective, optimum

VARIANTS = {
    "plain": ("C", {}),
    "standardized": ("csr", {"standardize": True}),
    "no-intercept": ("csc", {"fit_intercept": False}),
    "weighted": ("C", {"penalty_weights": [0.5, 2, np.inf, *[1] * 27]}),
}


def assert_certified(model, X, y, weights, gap):
    excess = objective(model, X, y, weights) - optimum(model, X, y, weights)
    assert -1e-7 <= excess <= gap + 1e-8


@pytest.mark.parametrize("task", ["squared", "logistic", "hinge", "poisson"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_path_in_the_span_of_its_last_solutions(task, variant, monkeypatch):
    steps = force(monkeypatch, Subspace)
    (X, y, weights), (layout, parameters) = make_data(task, 80, 30), VARIANTS[variant]
    model, alphas = make_estimator(task, "ridge", tol=1e-7, **parameters), np.geomspace(9, 0.01, 25)
    path = regularization_path(model, LAYOUTS[layout](X), y, alphas=alphas, sample_weight=weights)
    assert len(steps) >= 24
    assert path.converged.all()
    assert_certified(path.estimator_at(alphas[-1]), X, y, weights, path.dual_gaps[-1])


@pytest.mark.parametrize(("task", "layout"), [("softmax", "C"), ("hinge", "csr")])
def test_an_interpolated_path_is_certified_at_every_alpha(task, layout, monkeypatch):
    solved = spy_on(monkeypatch, walk, "solve")
    X, y, weights = make_large(task, 3000, 200)
    model = make_estimator(task, "ridge")
    path = regularization_path(model, LAYOUTS[layout](X), y, sample_weight=weights)
    assert path.converged.all()
    assert 0 < len(solved) < 0.75 * len(path.alphas)
    for place in range(5, len(path.alphas), 9):
        fitted = path.estimator_at(path.alphas[place])
        value = objective(fitted, X, y, weights)
        best = make_estimator(task, "ridge", alpha=fitted.alpha, tol=1e-14).fit(X, y, weights)
        assert distance_from_fixed_point(best, X, y, weights) < 1e-5
        assert fitted.objective_ == pytest.approx(value, rel=1e-10)
        assert value - objective(best, X, y, weights) <= fitted.dual_gap_ + 1e-12


def test_a_ridge_path_on_wide_sparse_data_takes_few_products(monkeypatch):
    X, y, weights = make_large("logistic", 1500, 3000, 0.04)
    scores = spy_on(monkeypatch, SparseDesign, "scores")
    model = make_estimator("logistic", "ridge")
    path = regularization_path(model, LAYOUTS["csr"](X), y, sample_weight=weights)
    assert path.converged.all()
    assert len(scores) < len(path.alphas)
    last = path.estimator_at(path.alphas[-1])
    assert (
        distance_from_fixed_point(last, X, y, weights) ** 2 <= 2 * last.alpha * path.dual_gaps[-1]
    )


@pytest.mark.parametrize("task", ["hinge", "multihinge"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_dual_ascent_finishes_each_alpha_by_itself(task, variant, monkeypatch):
    steps = force(monkeypatch, DualAscent)
    (X, y, weights), (layout, parameters) = make_data(task, 40, 30), VARIANTS[variant]
    model = make_estimator(task, "ridge", tol=1e-7, **parameters)
    data = LAYOUTS["csr" if layout == "C" else layout](X)
    path = regularization_path(model, data, y, alphas=[1.0, 0.1], sample_weight=weights)
    assert len(steps) == path.n_iter.sum()
    assert path.converged.all()
    assert_certified(path.estimator_at(0.1), X, y, weights, path.dual_gaps[-1])


def test_dual_ascent_starts_from_another_fit(monkeypatch):
    X, y, weights = make_data("multihinge", 40, 30)
    model = make_estimator("multihinge", "ridge", alpha=0.1, warm_start=True).fit(X[::2], y[::2])
    steps = force(monkeypatch, DualAscent)
    model.fit(LAYOUTS["csr"](X), y, weights)
    assert len(steps) == model.n_iter_
    assert_certified(model, X, y, weights, model.dual_gap_)


def test_slow_dual_ascent_hands_back(monkeypatch):
    steps = force(monkeypatch, DualAscent)
    X, y, weights = make_data("hinge", 200, 6)
    model = make_estimator("hinge", "ridge", alpha=1e-6, tol=1e-7)
    model.fit(LAYOUTS["csr"](X), y, weights)
    assert len(steps) == 1 < model.n_iter_
    assert_certified(model, X, y, weights, model.dual_gap_)


def test_a_hinge_on_wide_sparse_data_is_left_to_dual_ascent(monkeypatch):
    steps = spy_on(monkeypatch, DualAscent, "step")
    X, y, weights = make_large("hinge", 1500, 3000, 0.04)
    model = make_estimator("hinge", "ridge", alpha=1e-3, tol=1e-14)
    model.fit(LAYOUTS["csr"](X), y, weights)
    assert steps
    assert distance_from_fixed_point(model, X, y, weights) < 1e-6


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_product_with_the_hessian_skips_rows_without_curvature(layout, dtype):
    X, _, weights = make_large("hinge", 1500, 3000, 0.04)
    random, weights = np.random.default_rng(0), weights / weights.sum()
    design = make_design(LAYOUTS[layout](X), weights, center=True, standardize=True)
    values = 2.0 * (random.random((1, len(X))) < 0.1)
    operator = make_operator(design, Curvature(values), 1, dtype)
    vector, product = random.normal(size=(3001, 1)), np.empty((3001, 1))
    operator.times(vector, product)
    offset, multiplier, _ = design.scaling
    columns = np.column_stack([(X - offset) * multiplier, np.ones(len(X))])
    expected = columns.T @ ((weights * values).T * (columns @ vector))
    assert operator.share < 0.2
    assert np.abs(product - expected).max() < 1e3 * np.finfo(dtype).eps * np.abs(expected).max()
