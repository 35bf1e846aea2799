"""Faults that would leave every fit looking healthy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from sklearn.model_selection import KFold, StratifiedKFold

import skblockcd
from tests.forcing import InteriorPoint, force
from tests.oracles import make_data, make_estimator, objective, optimum


@pytest.mark.parametrize(
    "search", [skblockcd.BlockMultinomialLogisticRegressionCV, skblockcd.GroupLassoSquaredHingeCV]
)
@pytest.mark.parametrize("cv", [None, 3])
def test_a_number_of_folds_is_stratified_for_classifiers(search, cv):
    X, y, _ = make_data("logistic")
    order = np.argsort(y, kind="stable")

    def scores(cv):
        model = search(alphas=[0.1, 0.03], cv=cv).fit(X[order], y[order])
        return model.cv_results_["mean_test_score"]

    assert_allclose(scores(cv), scores(StratifiedKFold(cv or 5)))
    assert not np.allclose(scores(cv), scores(KFold(cv or 5)), rtol=0.05)


def test_a_hinge_path_carries_no_dual_bound_to_the_next_alpha(monkeypatch):
    # Only the interior-point method finds bounds of its own. Those of a larger alpha lie
    # above the next optimum, and would certify anything.
    steps = force(monkeypatch, InteriorPoint)
    X, y, _ = make_data("hinge", n_samples=100, n_features=160)
    model = make_estimator("hinge", "lasso", tol=1e-6, max_iter=9)
    path = skblockcd.regularization_path(model, X, y, alphas=[0.3, 0.1, 0.01])
    assert len(steps) > 1
    for alpha in path.alphas:
        fitted = path.estimator_at(alpha)
        assert objective(fitted, X, y) - optimum(fitted, X, y) <= fitted.dual_gap_ + 1e-7


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["mrbcd1", "mrbcd2", "mrbcd3", "vrccd"])
def test_rows_are_drawn_by_weight_with_a_given_step_size(solver):
    # The light rows are many, larger, and of the opposite slope, so drawing them evenly shows.
    random = np.random.default_rng(0)
    is_heavy = np.arange(400) < 40
    X = random.normal(size=(400, 2)) * np.where(is_heavy, 1.0, 30.0)[:, None]
    y, weights = X[:, 0] * np.where(is_heavy, 2.0, -2.0), np.where(is_heavy, 1.0, 1e-7)
    options = {"step_size": 0.1, "batch_size": 8}
    model = skblockcd.BlockLasso(
        0.01, solver=solver, solver_options=options, max_iter=10, random_state=0
    )
    expected = Lasso(0.01, tol=1e-10).fit(X, y, weights)
    assert_allclose(model.fit(X, y, weights).coef_, expected.coef_, atol=0.03)


@pytest.mark.parametrize("alpha", [0.3, 0.01])
def test_damping_does_not_hold_back_a_hinge_on_nearly_collinear_columns(alpha):
    random = np.random.default_rng(0)
    large, signal, noise = random.normal(size=(3, 67))
    X, y = np.column_stack([1e4 * large, 1e4 * large + 2 * signal]), signal + 0.2 * noise > 0
    model = skblockcd.GroupLassoSquaredHinge(alpha, max_iter=100).fit(X, y)
    assert model.converged_
    assert objective(model, X, y) == pytest.approx(optimum(model, X, y), abs=2e-4)
