"""Cox regression reaches the optimum, certifies it, and predicts as its definition says."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.base import clone
from statsmodels.duration.hazard_regression import PHReg

from skblockcd import BlockCoxRegressor, alpha_max, regularization_path
from skblockcd._solvers.working_set import solver as working_set
from tests.forcing import QUADRATIC_SOLVERS, force
from tests.survival import naive
from tests.survival.naive import survival_data

SOLVERS = ["auto", "cbpg", "rbpg", "vm-bcd"]
ALPHA = 0.03
# The estimator's parameters, and the same penalty for cvxpy.
PENALTIES = {
    "lasso": ({}, lambda w: (ALPHA * cp.norm1(w), [])),
    "ridge": ({"l1_ratio": 0.0}, lambda w: (ALPHA / 2 * cp.sum_squares(w), [])),
    "elastic net": (
        {"l1_ratio": 0.5},
        lambda w: (ALPHA * (cp.norm1(w) / 2 + cp.sum_squares(w) / 4), []),
    ),
    "groups": (
        {"groups": [[0, 2], [1, 3, 4]], "scale_groups": False},
        lambda w: (ALPHA * (cp.norm(w[[0, 2]]) + cp.norm(w[[1, 3, 4]])), []),
    ),
    "unpenalized columns": (
        {"penalty_weights": [0, 1, 1, 0, 1]},
        lambda w: (ALPHA * cp.norm1(w[[1, 2, 4]]), []),
    ),
    "bounds": (
        {"lower_bounds": 0.0, "upper_bounds": 0.4},
        lambda w: (ALPHA * cp.norm1(w), [w >= 0, w <= 0.4]),
    ),
}


@pytest.mark.parametrize("starts", [False, True])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_an_unpenalized_fit_and_its_errors_are_those_of_statsmodels(ties, starts):
    X, y, _, strata = survival_data(200, starts=starts)
    offset = np.sin(np.arange(200))
    # statsmodels counts a row as at risk from its entry on, and we only after it.
    entry = y[:, 0] + 0.6 if starts else None
    y = np.add(y, [0.5, 0.5, 0.0]) if starts else y
    expected = PHReg(y[:, -2], X, y[:, -1], entry, strata, offset, ties).fit()
    table = np.c_[X, strata, offset]
    model = BlockCoxRegressor(0, ties=ties, strata_column=5, offset_column=6, tol=1e-8)
    report = model.fit(table, y).summary(table, y).to_frame()
    assert_allclose(model.coef_, expected.params, atol=1e-6)
    assert_allclose(report["std_error"], expected.bse, rtol=1e-5)


@pytest.mark.parametrize("starts", [False, True])
def test_the_sandwich_follows_how_the_fit_moves_with_each_weight(starts):
    X, y, *_ = survival_data(40, 2, ties=False, starts=starts)
    model = BlockCoxRegressor(0, tol=1e-12).fit(X, y)
    moved = [clone(model).fit(X, y, 1.0 + 1e-6 * row).coef_ for row in np.eye(40)]
    expected = np.linalg.norm((moved - model.coef_) / 1e-6, axis=0)
    assert_allclose(model.summary(X, y, robust=True).to_frame()["std_error"], expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("starts", [False, True])
@pytest.mark.parametrize("name", PENALTIES)
def test_every_solver_converges_and_no_gap_is_too_small(name, starts):
    X, y, weights, strata = survival_data(50, starts=starts)
    ties, offset = "breslow" if name == "ridge" else "efron", np.cos(np.arange(50))
    settings, penalty = PENALTIES[name]
    best = naive.optimum(X, y, penalty, weights, strata, ties, offset)
    table = np.c_[X, strata]
    if "penalty_weights" in settings:
        settings = {"penalty_weights": [*settings["penalty_weights"], 1]}
    model = BlockCoxRegressor(ALPHA, ties=ties, strata_column=5, random_state=0, **settings)
    for solver in SOLVERS:
        for form in (table, scipy.sparse.csr_array(table)):
            model.set_params(solver=solver).fit(form, y, weights, offset=offset)
            fit = naive.loss(X @ model.coef_ + offset, y, weights, strata, ties)
            assert model.objective_ == pytest.approx(fit + penalty(model.coef_)[0].value, rel=1e-10)
            assert model.converged_
            assert model.objective_ == pytest.approx(best, rel=2e-4)
            assert (model.history_["objective"] - model.history_["dual_gap"] <= best + 1e-7).all()
    slow = {"accelerate": False, "active_set": False}
    model.set_params(solver="cbpg", solver_options=slow, tol=1e-7, max_iter=100)
    history = model.fit(table, y, weights, offset=offset).history_
    assert (history["objective"] - history["dual_gap"] <= best + 1e-7).all()
    assert history["dual_gap"][-1] < 1e-6


@pytest.mark.parametrize("method", QUADRATIC_SOLVERS, ids=lambda method: method.__name__)
def test_every_inner_solver_is_certified_also_by_projected_dual_points(method, monkeypatch):
    X, y, weights, _ = survival_data(50, 30)
    best = naive.optimum(X, y, PENALTIES["lasso"][1], weights)
    steps = force(monkeypatch, method)
    monkeypatch.setattr(working_set, "_MANY_SWEEPS", 0)
    monkeypatch.setattr(working_set, "_SETTLING", np.inf)
    for form in (X, scipy.sparse.csr_array(X)):
        history = BlockCoxRegressor(ALPHA, tol=1e-7).fit(form, y, weights).history_
        assert (history["objective"] - history["dual_gap"] <= best + 1e-7).all()
        assert history["objective"][-1] == pytest.approx(best, rel=1e-6)
        assert steps
        steps.clear()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_a_concave_penalty_leaves_large_effects_unshrunk(penalty, solver):
    X, y, *_ = survival_data(600)
    model = BlockCoxRegressor(0.07, penalty=penalty, solver=solver, random_state=0).fit(X, y)
    expected = PHReg(y[:, 0], X[:, :2], y[:, 1], ties="efron").fit().params
    assert_allclose(model.coef_, [*expected, 0, 0, 0], atol=1e-3)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_path_on_wide_data_is_optimal_at_every_alpha(sparse):
    X, y, *_ = survival_data(40, 300, ties=False)
    form = scipy.sparse.csc_array(X) if sparse else X
    path = regularization_path(BlockCoxRegressor(), form, y, alphas=20)
    assert path.alphas[0] == pytest.approx(alpha_max(BlockCoxRegressor(), X, y))
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    for step in (5, 19):
        best = naive.optimum(X, y, lambda w, alpha=path.alphas[step]: (alpha * cp.norm1(w), []))
        assert path.objectives[step] - path.dual_gaps[step] <= best + 1e-7
        assert path.objectives[step] == pytest.approx(best, rel=1e-3)
    assert path.deviance_ratios[-1] == pytest.approx(
        1.0 - naive.loss(X @ path.coefs[-1], y) / naive.loss(np.zeros(40), y)
    )


def test_criteria_count_the_events():
    X, y, *_ = survival_data(300, 12)
    y[::3, 1] = 0.0
    path = regularization_path(BlockCoxRegressor(), X, y, alphas=30)
    deviances = np.array([600.0 * naive.loss(X @ coef, y) for coef in path.coefs])
    best = np.argmin(deviances + np.log(y[:, 1].sum()) * path.n_nonzero)
    assert path.select("bic").alpha == path.alphas[best]


@pytest.mark.parametrize("starts", [False, True])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_curves_and_concordance_follow_their_definitions(ties, starts):
    X, y, weights, strata = survival_data(starts=starts)
    weights[::7] = 0.0
    frame = pd.DataFrame(X.round() + 100.0).add_prefix("x")
    frame["site"], frame["arm"] = np.array(["n", "e", "s"])[strata], np.where(X[:, 0] > 0, "a", "b")
    model = BlockCoxRegressor(0.01, ties=ties, strata_column="site").fit(frame, y, weights)
    model = pickle.loads(pickle.dumps(model))
    scores, times = model.predict(frame), np.array([7.0, 0.0, 2.5, 3.0, 1e6])
    assert_allclose(scores, np.c_[frame.iloc[:, :5], X[:, 0] > 0, X[:, 0] <= 0] @ model.coef_)
    expected = [
        naive.survival(scores, y, weights, strata, ties, scores[row], strata[row], times)
        for row in range(6)
    ]
    assert_allclose(model.predict_survival(frame[:6], times), expected, rtol=1e-9)
    assert model.score(frame, y, weights) == pytest.approx(
        naive.concordance(scores, y, weights, strata)
    )


def test_breslow_weights_repeat_rows():
    X, y, *_ = survival_data()
    counts = np.arange(len(y)) % 3
    model = BlockCoxRegressor(ties="breslow", standardize=True, tol=1e-10)
    repeated = clone(model).fit(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
    assert_allclose(model.fit(X, y, counts).coef_, repeated.coef_, atol=1e-6)


def test_a_refit_reports_hazard_ratios_against_a_reference():
    X, y, _, strata = survival_data(300)
    frame = pd.DataFrame({"x": X[:, 0], "noise": X[:, 4], "arm": np.array([*"abc"])[strata]})
    model = BlockCoxRegressor(0.15, groups=1, penalty_weights={"arm": 0}).fit(frame, y)
    report = model.refit_unpenalized(frame, y).summary(frame, y, exponentiate=True).to_frame()
    expected = PHReg(y[:, 0], np.c_[X[:, 0], strata == 1, strata == 2], y[:, 1], ties="efron").fit()
    assert_allclose(report.loc[["x", "arm_b", "arm_c"], "ratio"], np.exp(expected.params), 1e-4)
    assert "noise" not in report.index
    assert model.coef_[2:] @ np.bincount(strata) == pytest.approx(0.0, abs=1e-9)


@pytest.mark.parametrize("solver", ["auto", "cbpg"])
def test_an_ordered_variable_pays_for_its_total_variation(solver):
    X, y, _, strata = survival_data(60)
    grade = np.digitize(X[:, 0], [-1.0, -0.1, 0.1, 1.0])
    best = naive.optimum(np.eye(5)[grade], y, lambda w: (ALPHA * cp.tv(w), []), strata=strata)
    model = BlockCoxRegressor(ALPHA, ordered_features=[0], strata_column=1, solver=solver)
    model.fit(np.c_[grade, strata], y)
    assert best - 1e-7 <= model.objective_ <= best + model.dual_gap_ + 1e-7


@pytest.mark.parametrize("solver", ["auto", "cbpg"])
def test_overlapping_groups_pay_the_latent_penalty(solver):
    X, y, *_ = survival_data(60)
    best = naive.optimum(
        X[:, [0, 1, 2, 1, 3, 4]], y, lambda v: (ALPHA * (cp.norm(v[:3]) + cp.norm(v[3:])), [])
    )
    settings = {"groups": [[0, 1, 2], [1, 3, 4]], "overlap": True, "scale_groups": False}
    model = BlockCoxRegressor(ALPHA, solver=solver, **settings).fit(X, y)
    assert best - 1e-7 <= model.objective_ <= best + model.dual_gap_ + 1e-7
    parts = sum(np.linalg.norm(part) for part in model.group_coefs_.values())
    assert model.objective_ == pytest.approx(naive.loss(X @ model.coef_, y) + ALPHA * parts)


def violation(model, X, y):
    """The distance from the optimality conditions, with the gradient taken risk set by risk set."""
    risks, slopes = np.exp(model.predict(X) - model.predict(X).mean()), -y[:, 1].copy()
    for *_, weight, at_risk, _ in naive.terms(y):
        slopes += weight * at_risk * risks / (at_risk @ risks)
    coef, l1 = model.coef_, model.l1_ratio
    pull = -(X.T @ slopes) / (len(y) * model.alpha) - (1.0 - l1) * coef
    return np.abs(np.where(coef, pull - l1 * np.sign(coef), np.maximum(abs(pull) - l1, 0.0))).max()


@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
def test_wide_data_converges_in_few_steps(l1_ratio):
    X, y, *_ = survival_data(120, 3000, ties=False)
    model = BlockCoxRegressor(l1_ratio=l1_ratio, tol=1e-8, max_iter=40).fit(X, y)
    assert violation(model, X, y) < 1e-3


def test_sparse_data_that_is_nearly_ordered_converges_in_few_steps():
    random = np.random.default_rng(0)
    X = scipy.sparse.random(1500, 4000, 0.005, "csr", random_state=0)
    y = np.c_[random.exponential(np.exp(X @ random.normal(size=4000))), random.random(1500) < 0.7]
    model = BlockCoxRegressor(1e-4, max_iter=60).fit(X, y)
    assert violation(model, X, y) < 0.05
