"""Fits that sweeps solve, and the better dual point that slow ones get."""

import pytest

from skblockcd._solvers.working_set import solver
from skblockcd._solvers.working_set.repair import projected_bound
from tests.forcing import SweepSolver, force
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
