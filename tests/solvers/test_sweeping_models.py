"""Fits that sweeps solve, and the better dual point that slow ones get."""

import numpy as np
import pytest

from skblockcd import regularization_path
from skblockcd._solvers.working_set import solver
from skblockcd._solvers.working_set.repair import projected_bound
from skblockcd._solvers.working_set.sweeps import classes
from skblockcd._solvers.working_set.sweeps import solver as sweeps
from tests.forcing import SweepSolver, force, spy_on
from tests.large import distance_from_fixed_point, make_large
from tests.oracles import LAYOUTS, make_data, make_estimator, objective, optimum, standard_optimum

CASES = [
    ("squared", "lasso"),
    ("logistic", "positive"),
    ("softmax", "sparse-group"),
    ("multihinge", "group"),
    ("tweedie", "elastic-net"),
]


@pytest.mark.parametrize(("task", "penalty"), CASES)
def test_sweeps_reach_the_optimum(task, penalty, monkeypatch):
    steps = force(monkeypatch, SweepSolver)
    X, y, weights = make_data(task)
    model = make_estimator(task, penalty, tol=1e-8).fit(LAYOUTS["csr"](X), y, weights)
    excess = objective(model, X, y, weights) - standard_optimum(task, penalty)
    assert steps and -2e-8 <= excess <= model.dual_gap_ + 2e-8


@pytest.mark.parametrize("layout", ["C", "csr"])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("penalty", ["lasso", "elastic-net", "positive"])
def test_a_softmax_is_swept_class_by_class(penalty, fit_intercept, layout, monkeypatch):
    force(monkeypatch, SweepSolver)
    calls = spy_on(monkeypatch, sweeps, "sweep_by_class")
    X, y, weights = make_data("softmax")
    model = make_estimator("softmax", penalty, fit_intercept=fit_intercept, tol=1e-8)
    model.fit(LAYOUTS[layout](X), y, weights)
    excess = objective(model, X, y, weights) - optimum(model, X, y, weights)
    assert calls and -2e-8 <= excess <= model.dual_gap_ + 2e-8
    # Newton's steps are this few only if the sweeps minimize the true quadratic model.
    assert model.n_iter_ <= 10


def test_a_softmax_path_on_words_is_swept_in_lanes_and_revisits_the_rare_ones(monkeypatch):
    force(monkeypatch, SweepSolver)
    coupled_sweeps = spy_on(monkeypatch, classes, "sweep")
    X, y, weights = make_large("softmax", 400, 300)
    X = X * (np.random.default_rng(0).random(X.shape) < 3 / np.arange(3, 303))
    model = make_estimator("softmax", "lasso", tol=1e-10)
    grid = {"alphas": 30, "eps": 0.05, "sample_weight": weights}
    path = regularization_path(model, LAYOUTS["csr"](X), y, **grid)
    assert any(blocks.coef.ndim == 2 for _, blocks, _ in coupled_sweeps)
    for alpha in path.alphas:
        assert distance_from_fixed_point(path.estimator_at(alpha), X, y, weights) < 1e-6


@pytest.mark.parametrize("task", ["squared", "logistic", "softmax", "hinge"])
def test_the_projected_bound_is_valid_and_closer(task, monkeypatch):
    found = []

    def recorded(problem, iterate, dtype):
        found.append((projected_bound(problem, iterate, dtype), iterate.dual_bound))
        return found[-1][0]

    force(monkeypatch, SweepSolver)
    monkeypatch.setattr(solver, "projected_bound", recorded)
    monkeypatch.setattr(solver, "_MANY_SWEEPS", 1)
    monkeypatch.setattr(solver, "_SETTLING", 1e12)
    X, y, weights = make_data(task, n_samples=100, n_features=60)
    model = make_estimator(task, "lasso", alpha=0.02, tol=1e-6)
    best = optimum(model.fit(LAYOUTS["csr"](X), y, weights), X, y, weights)
    assert all(projected <= best + 2e-8 for projected, _ in found)
    assert any(best - projected < 0.5 * (best - scaled) for projected, scaled in found)
