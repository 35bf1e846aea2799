"""MCP and SCAD: stationarity, agreement with skglm, and their smaller bias."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from sklearn.base import clone

import skblockcd
from skblockcd import BlockLasso, RobustBiweightRegressor, alpha_max, regularization_path
from skblockcd._solvers import SOLVERS
from tests import oracles
from tests.contamination import biweight, contaminated, cutoff_of

TASKS = [*oracles.TASKS, "biweight"]
FOLDS = ["mcp", "scad"]
FORMS = ["lasso", "elastic-net", "group", "sparse-group", "positive", "weighted-groups"]


def make_case(task, form, fold, **parameters):
    if task != "biweight":
        model = oracles.make_estimator(task, form, **parameters).set_params(penalty=fold)
        return model, *oracles.make_data(task)
    X, y, weights = oracles.make_data("squared")
    parameters = {"alpha": 0.03} | oracles.PENALTIES[form] | parameters
    model = RobustBiweightRegressor(penalty=fold, **parameters)
    return model, X, y + 30 * (np.arange(len(y)) % 10 == 0), weights


def derivatives(model, X, y):
    """Of each sample's loss in its scores: samples x outputs."""
    z = X @ np.atleast_2d(model.coef_).T + model.intercept_
    if isinstance(model, RobustBiweightRegressor):
        return biweight(z - y[:, None], cutoff_of(model))[1]
    loss, Y = oracles._loss_and_targets(model, y)
    return {
        "squared": lambda: z - Y,
        "logistic": lambda: expit(z) - Y,
        "softmax": lambda: softmax(z, axis=1) - Y,
        "hinge": lambda: -2 * Y * np.maximum(0, 1 - Y * z),
    }[loss]()


def slope(model, size, threshold):
    """The textbook derivative of the folded penalty, over that of the unfolded one."""
    if threshold == 0:
        return np.ones_like(size)
    if model.penalty == "mcp":
        return np.maximum(1 - size / ((model.gamma or 3.0) * threshold), 0)
    gamma = model.gamma or 3.7
    falling = np.maximum(gamma * threshold - size, 0) / ((gamma - 1) * threshold)
    return np.where(size <= threshold, 1.0, falling)


def distance_from_stationarity(model, X, y, sample_weight):
    """The largest move of one proximal gradient step on the penalty's tangent."""
    weights = sample_weight / sample_weight.sum()
    weighted = weights[:, None] * derivatives(model, X, y)
    gradient, coef = X.T @ weighted, np.atleast_2d(model.coef_).T
    worst = np.abs(weighted.sum(axis=0)).max()
    if isinstance(model, RobustBiweightRegressor):
        # It standardizes over the rows that it trusts.
        weights = weights * (np.abs(y - model.predict(X)) < 15)
        weights /= weights.sum()
    # A penalty weight scales the whole folded term, and does not move its knee.
    unweighted = clone(model).set_params(penalty_weights=None)
    for (members, scales, l1, norm, l2), (_, _, l1_knee, norm_knee, _) in zip(
        oracles.penalty_groups(model, X, weights),
        oracles.penalty_groups(unweighted, X, weights),
        strict=True,
    ):
        block = coef[members] * scales
        if np.isinf(l1):
            worst = max(worst, np.abs(block).max())
            continue
        moved = block - gradient[members] / scales - l2 * block
        moved = np.maximum(moved, 0) if model.positive else moved
        threshold = l1 * slope(model, np.abs(block), l1_knee)
        moved = np.sign(moved) * np.maximum(np.abs(moved) - threshold, 0)
        threshold = norm * slope(model, np.linalg.norm(block), norm_knee)
        moved *= max(1 - threshold / max(np.linalg.norm(moved), 1e-300), 0)
        worst = max(worst, np.abs(moved - block).max())
    return worst


@pytest.mark.parametrize("fold", FOLDS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("task", TASKS)
def test_fit_is_stationary(task, form, fold):
    model, *data = make_case(task, form, fold, alpha=0.08, tol=1e-7)
    model.fit(*data)
    assert model.coef_.any()
    assert np.isnan(model.dual_gap_)
    assert distance_from_stationarity(model, *data) < 1e-6


def test_the_lasso_is_not_stationary_for_a_folded_penalty():
    model, *data = make_case("squared", "lasso", "lasso", alpha=0.08, tol=1e-10)
    assert distance_from_stationarity(model.fit(*data).set_params(penalty="mcp"), *data) > 0.05


@pytest.mark.parametrize(("form", "fold"), [("lasso", "mcp"), ("group", "scad")])
@pytest.mark.parametrize("task", ["squared", "softmax", "hinge", "biweight"])
@pytest.mark.parametrize("solver", sorted(SOLVERS.keys() - {"working-set", "mrbcd1"}))
def test_every_solver_finds_a_stationary_point(solver, task, form, fold):
    model, *data = make_case(
        task, form, fold, alpha=0.08, solver=solver, random_state=0, max_iter=20_000
    )
    assert distance_from_stationarity(model.fit(*data), *data) < 3 * model.tol


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("form", "fold"), [("lasso", "mcp"), ("group", "scad")])
@pytest.mark.parametrize("task", ["squared", "softmax", "hinge", "biweight"])
def test_mrbcd1_leaves_little_to_gain(task, form, fold):
    # Its noisy steps keep zeros slightly off zero, so its KKT violation does not vanish.
    model, *data = make_case(task, form, fold, alpha=0.08, solver="mrbcd1", random_state=0)
    # Without a ridge, nearly separable classes leave a flat valley that its steps never cross.
    reached = model.set_params(l1_ratio=0.8).fit(*data).objective_
    model.set_params(solver="working-set", warm_start=True, tol=1e-7).fit(*data)
    assert reached == pytest.approx(model.objective_, rel=0.01)


@pytest.mark.parametrize(("form", "fold"), [("lasso", "scad"), ("group", "mcp")])
@pytest.mark.parametrize("task", TASKS)
def test_path_leaves_zero_at_alpha_max_and_stays_stationary(task, form, fold):
    model, X, y, weights = make_case(task, form, fold, tol=1e-7, gamma=5.0)
    top = alpha_max(model, X, y, sample_weight=weights)
    alphas = top * np.array([1, 0.99, 0.7, 0.5, 0.3])
    path = regularization_path(model, X, y, alphas=alphas, sample_weight=weights)
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    for alpha in alphas:
        assert distance_from_stationarity(path.estimator_at(alpha), X, y, weights) < 1e-6


@pytest.mark.parametrize("fold", FOLDS)
@pytest.mark.parametrize("task", ["squared", "logistic", "hinge", "biweight"])
@pytest.mark.filterwarnings("ignore:.*still improving at the smallest alpha")
def test_cross_validation_ends_at_a_stationary_point(task, fold):
    model, *data = make_case(task, "lasso", fold, tol=1e-6)
    twin = getattr(skblockcd, f"{type(model).__name__}CV")
    search = twin(penalty=fold, l1_ratio=1.0, groups=None, alphas=6, eps=0.1, cv=3, tol=1e-6)
    model.set_params(alpha=search.fit(*data).alpha_).fit(*data)
    assert search.coef_.any()
    assert_allclose(search.coef_, model.coef_)
    assert distance_from_stationarity(model, *data) < 1e-5


@pytest.mark.parametrize("gamma", [3.0, 8.0])
def test_mcp_agrees_with_skglm_where_the_problem_is_convex(gamma):
    skglm = pytest.importorskip("skglm")
    X, y, _, _ = contaminated(400, 15, n_true=6)
    assert np.linalg.eigvalsh(np.cov(X.T, bias=True)).min() > 1 / gamma
    theirs = skglm.MCPRegression(0.6, gamma=gamma, tol=1e-12).fit(X, y)
    ours = BlockLasso(0.6, penalty="mcp", gamma=gamma, tol=1e-10).fit(X, y)
    assert ((ours.coef_ != 0) & (np.abs(ours.coef_) < 0.6 * gamma)).any()
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)


@pytest.mark.parametrize("groups", [None, 2])
@pytest.mark.parametrize("fold", FOLDS)
def test_large_coefficients_are_not_shrunk(fold, groups):
    X, y, coef, _ = contaminated(100, 200, n_true=4)
    oracle = np.linalg.lstsq(np.column_stack([X[:, :4], np.ones(100)]), y, rcond=None)[0][:4]
    model = BlockLasso(0.2, groups=groups, penalty=fold, tol=1e-9).fit(X, y)
    assert_allclose(model.coef_, np.pad(oracle, (0, 196)), atol=1e-6)
    lasso = BlockLasso(0.2, groups=groups).fit(X, y)
    assert np.linalg.norm(model.coef_ - coef) < 0.5 * np.linalg.norm(lasso.coef_ - coef)


@pytest.mark.parametrize("fold", FOLDS)
def test_the_robust_fit_loses_its_bias_too(fold):
    X, y, coef, _ = contaminated(100, 200, 0.15, "masked", n_true=4)
    lasso, folded = (
        RobustBiweightRegressor(0.2, penalty=penalty).fit(X, y) for penalty in ("lasso", fold)
    )
    assert np.linalg.norm(folded.coef_ - coef) < 0.5 * np.linalg.norm(lasso.coef_ - coef)
