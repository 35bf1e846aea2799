"""Lower and upper bounds, through every model and solver, against cvxpy."""

import functools

import numpy as np
import pytest

from tests.forcing import QUADRATIC_SOLVERS, force
from tests.oracles import LAYOUTS, TASKS, make_data, make_estimator, objective, optimum
from tests.penalty.box import LOWER, UPPER

SIGNS = np.where(LOWER < -0.05, -np.inf, 0.0), np.where(UPPER > 0.02, np.inf, 0.0)
PENALTIES = {
    "lasso": {},
    "ridge": {},
    "positive-free": {"positive": False},
    "sparse-group": {},
}


def bounds_for(penalty):
    return SIGNS if penalty == "sparse-group" else (LOWER, UPPER)


@functools.cache
def best(task, penalty):
    model = make_estimator(task, penalty, **PENALTIES[penalty])
    return optimum(model, *make_data(task), bounds=bounds_for(penalty))


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("way", ["auto", "csr", "cbpg", "mrbcd3", "vm-bcd", *QUADRATIC_SOLVERS])
def test_the_optimum_within_bounds_with_a_true_gap(task, penalty, way, monkeypatch):
    lower, upper = bounds_for(penalty)
    steps = force(monkeypatch, way) if way in QUADRATIC_SOLVERS else None
    X, y, weights = make_data(task)
    solver = way if way in ("cbpg", "mrbcd3", "vm-bcd") else "auto"
    model = make_estimator(task, penalty, solver=solver, tol=1e-8, random_state=0)
    model.set_params(lower_bounds=lower, upper_bounds=upper, **PENALTIES[penalty])
    model.fit(LAYOUTS.get(way, np.asarray)(X), y, weights)
    assert steps != []
    assert (lower <= model.coef_).all() and (model.coef_ <= upper).all()
    assert objective(model, X, y, weights) == pytest.approx(best(task, penalty), abs=1e-7)
    excess = model.history_["objective"] - best(task, penalty)
    assert (excess <= model.history_["dual_gap"] + 2e-8).all()
