"""A loss from outside the package, with no bound on its curvature, negative values and no closed
form for its null model, gets certified fits and paths without a change to any solver.
"""

from dataclasses import dataclass

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
import scipy.sparse

from skblockcd import regularization_path
from skblockcd._compiled.jit import kernel
from skblockcd._data.dataset import Encoding
from skblockcd._data.inputs import read_numeric_target
from skblockcd._estimators.regressor import RegressorFamily
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._losses import Loss
from tests.forcing import QUADRATIC_SOLVERS, force
from tests.oracles import make_data


@kernel
def evaluate_cosh(targets, scores, weights, derivative, count, parameter):
    total = 0.0
    for i in range(count):
        derivative[0, i] = np.sinh(scores[0, i]) - targets[0, i]
        total += weights[i] * (np.cosh(scores[0, i]) - targets[0, i] * scores[0, i])
    return total


class CoshLoss(Loss):
    """cosh(z) - y z."""

    kernel = staticmethod(evaluate_cosh)

    @staticmethod
    def second_derivative(target, score, derivative, parameter):
        return np.hypot(1.0, derivative + target)

    def conjugate(self, targets, dual, weights):
        mean = (targets + dual)[0]
        return weights @ (mean * np.arcsinh(mean) - np.hypot(1.0, mean))


class CoshFamily(RegressorFamily):
    def _read_target(self, y):
        return read_numeric_target(y, multi_output=False), None

    def _encoding(self, dataset):
        return Encoding.centred(CoshLoss(), np.zeros(1))


@dataclass(repr=False, eq=False)
class CoshRegressor(CoshFamily, SingleFit):
    pass


X, SCORES, WEIGHTS = make_data("squared")
Y, SHARES = np.sinh(SCORES / 2), WEIGHTS / WEIGHTS.sum()


def objective(model):
    z = model.predict(X)
    return SHARES @ (np.cosh(z) - Y * z) + model.alpha * np.abs(model.coef_).sum()


def optimum(alpha):
    coef = cp.Variable(X.shape[1])
    z = X @ coef + cp.Variable()
    losses = (cp.exp(z) + cp.exp(-z)) / 2 - cp.multiply(Y, z)
    return cp.Problem(cp.Minimize(SHARES @ losses + alpha * cp.norm1(coef))).solve(cp.CLARABEL)


BEST = optimum(0.1)


def assert_certified(model, best):
    assert model.objective_ == pytest.approx(objective(model), abs=1e-10)
    assert model.objective_ == pytest.approx(best, abs=1e-6)
    assert (model.history_["objective"] - best <= model.history_["dual_gap"] + 1e-6).all()


@pytest.mark.parametrize("solver", ["auto", "cbpg", "rbpg", "mrbcd3", "vrccd", "vm-bcd"])
def test_each_solver_certifies_it(solver):
    assert BEST < 0
    model = CoshRegressor(0.1, solver=solver, tol=1e-8, random_state=0)
    assert_certified(model.fit(X, Y, WEIGHTS), BEST)


@pytest.mark.parametrize("forced", QUADRATIC_SOLVERS)
@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_array])
def test_each_model_certifies_it(forced, layout, monkeypatch):
    steps = force(monkeypatch, forced)
    assert_certified(CoshRegressor(0.1, tol=1e-8).fit(layout(X), Y, WEIGHTS), BEST)
    assert steps


def test_it_is_certified_on_dask():
    model = CoshRegressor(0.1, tol=1e-8).fit(da.from_array(X, chunks=(30, -1)), Y, WEIGHTS)
    assert_certified(model, BEST)


def test_its_path_is_certified():
    path = regularization_path(CoshRegressor(tol=1e-8), X, Y, alphas=5, sample_weight=WEIGHTS)
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    for alpha in path.alphas:
        assert_certified(path.estimator_at(alpha), optimum(alpha))
