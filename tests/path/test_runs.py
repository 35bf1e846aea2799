"""Runs of alphas that are solved together are optimal."""

import pytest

from skblockcd import regularization_path
from skblockcd._solvers import SOLVERS, Solver
from skblockcd._solvers.working_set import path as walk
from tests.forcing import HessianSolver, SweepSolver, force, spy_on
from tests.oracles import LAYOUTS, make_data, make_estimator, objective, optimum


@pytest.mark.parametrize("method", [HessianSolver, SweepSolver])
@pytest.mark.parametrize(
    ("task", "penalty", "layout"),
    [
        ("squared", "elastic-net", "csr"),
        ("multitask", "sparse-group", "C"),
        ("logistic", "positive", "csc"),
        ("softmax", "lasso", "C"),
        ("softmax", "group", "csr"),
        ("multihinge", "rows-no-intercept", "C"),
        ("poisson", "positive-group", "C"),
        ("gamma", "lasso", "csr"),
    ],
)
def test_runs_match_the_oracle(task, penalty, layout, method, monkeypatch):
    steps, alone = force(monkeypatch, method), spy_on(monkeypatch, walk, "solve")
    X, y, weights = make_data(task)
    model = make_estimator(task, penalty, tol=1e-5)
    path = regularization_path(
        model, LAYOUTS[layout](X), y, alphas=40, eps=0.02, sample_weight=weights
    )
    longest = max(len(sub.points) for _, sub, *_ in steps)
    datafit = steps[0][1].problem.datafit
    has_dense_outputs = datafit.has_rows and not datafit.sparse and datafit.n_outputs > 1
    assert len(alone) <= 4 and (longest == 4 if has_dense_outputs else longest > 4)
    for alpha in path.alphas[[12, -1]]:
        fitted = path.estimator_at(alpha)
        value = objective(fitted, X, y, weights)
        assert fitted.objective_ == pytest.approx(value, rel=1e-11)
        assert -2e-8 <= value - optimum(fitted, X, y, weights) <= fitted.dual_gap_ + 2e-8


def test_a_new_solver_walks_a_path_by_its_own_steps(monkeypatch):
    class ProximalGradient(Solver):
        needs_local_data = False

        def step(self, iterate):
            point, length = iterate.point, 1.0 / (1.0 + self.problem.datafit.scaling.rms**2).sum()
            moved, threshold = point.coef - length * point.gradient, length * self.problem.alpha
            coef = moved - moved.clip(-threshold, threshold)
            return self.problem.datafit.at(coef, point.intercept)

    monkeypatch.setitem(SOLVERS, "cbpg", ProximalGradient)
    steps = spy_on(monkeypatch, ProximalGradient, "step")
    X, y, _ = make_data("squared")
    model = make_estimator("squared", "lasso", solver="cbpg", tol=1e-6, max_iter=10_000)
    path = regularization_path(model, X, y, alphas=4, eps=0.1)
    fitted = path.estimator_at(path.alphas[-1])
    assert len(steps) >= path.n_iter[1:].sum()
    assert objective(fitted, X, y) == pytest.approx(optimum(fitted, X, y), abs=1e-5)
