"""Paths and cross-validation of the MM-estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skblockcd import (
    RobustBiweightRegressor,
    RobustBiweightRegressorCV,
    alpha_max,
    regularization_path,
)
from skblockcd._robust.pilot import PilotSearch
from tests import oracles
from tests.contamination import assert_near_clean_fit, biweight, contaminated, cutoff_of

SETTINGS = oracles.PENALTIES | {
    "smooth": {"loss": "smooth"},
    "zero-start": {"init": "zero"},
    "given-scale": {"scale": 0.6},
    "mcp": {"penalty": "mcp"},
    "group-scad": {"penalty": "scad", "groups": 3},
}


@pytest.mark.parametrize("kind", ["y", "masked"])
@pytest.mark.parametrize("setting", [name for name in SETTINGS if name != "ridge"])
def test_alpha_max_is_where_the_fit_leaves_zero(setting, kind):
    X, y, _, _ = contaminated(90, oracles.N_FEATURES, 0.15, kind, n_true=6, seed=2)
    model = RobustBiweightRegressor(**SETTINGS[setting])
    top = alpha_max(model, X, y)
    penalized = np.zeros(X.shape[1], bool)
    for members, _, l1, norm, _ in oracles.penalty_groups(model, X, np.full(90, 1 / 90)):
        penalized[members] = l1 + norm > 0
    for factor in (3.0, 1.01, 1.0, 0.99):
        model.set_params(alpha=factor * top).fit(X, y)
        assert model.coef_[penalized].any() == (factor < 1)


def test_alpha_max_on_clean_data_is_the_largest_gradient_at_zero():
    X, y, _, _ = contaminated(500, 5)
    model = RobustBiweightRegressor(1e6).fit(X, y)
    derivatives = biweight(y - model.intercept_, cutoff_of(model))[1]
    assert alpha_max(model, X, y) == pytest.approx(np.abs(X.T @ derivatives).max() / len(y))


@pytest.mark.parametrize("setting", ["lasso", "ridge", "smooth", "mcp"])
@pytest.mark.parametrize("shape", [(120, 8), (70, 140)])
def test_each_point_of_a_path_is_the_single_fit(shape, setting):
    X, y, coef, bad = contaminated(*shape, 0.15, "masked", n_true=3)
    model = RobustBiweightRegressor(tol=1e-6, **SETTINGS[setting])
    path = regularization_path(model, X, y, alphas=8)
    for alpha in path.alphas:
        along, alone = path.estimator_at(alpha), clone(model).set_params(alpha=alpha).fit(X, y)
        assert_allclose(along.coef_, alone.coef_, atol=1e-3)
        assert along.scale_ == pytest.approx(alone.scale_, rel=1e-3)
    if setting in ("lasso", "mcp"):
        assert path.n_nonzero[0] == 0
        assert_near_clean_fit(along, X, y, coef, bad)


@pytest.mark.parametrize("kind", ["y", "opposite"])
def test_a_fine_grid_saves_iterations_and_changes_no_fit(kind):
    X, y, _, _ = contaminated(100, 5, 0.2, kind, n_true=3)
    path = regularization_path(RobustBiweightRegressor(tol=1e-5), X, y, alphas=60)
    alone = [RobustBiweightRegressor(alpha, tol=1e-5).fit(X, y) for alpha in path.alphas]
    assert_allclose(path.coefs, [model.coef_ for model in alone], atol=1e-3)
    assert path.n_iter.sum() < sum(model.n_iter_ for model in alone)


def test_constant_y_has_a_finite_grid():
    X = np.random.default_rng(0).normal(size=(20, 3))
    path = regularization_path(RobustBiweightRegressor(), X, np.full(20, 2.0), alphas=4)
    assert np.isfinite(path.alphas).all()
    assert path.alphas.min() > 0
    assert not path.coefs.any()


@pytest.mark.parametrize("kind", ["y", "masked"])
@pytest.mark.parametrize("shape", [(150, 10), (80, 160)])
def test_cross_validation_resists_outliers(shape, kind):
    X, y, coef, bad = contaminated(*shape, 0.15, kind, n_true=3)
    search = RobustBiweightRegressorCV(alphas=15).fit(X, y)
    assert_near_clean_fit(RobustBiweightRegressor(search.alpha_).fit(X, y), X, y, coef, bad)
    assert np.linalg.norm(search.coef_ - coef) < 0.7
    assert_allclose(search.coef_, RobustBiweightRegressor(search.alpha_).fit(X, y).coef_)


def test_a_search_finds_one_pilot_for_each_fold_and_one_for_all_rows(monkeypatch):
    run, runs = PilotSearch.run, []
    monkeypatch.setattr(PilotSearch, "run", lambda search: runs.append(search) or run(search))
    search = RobustBiweightRegressorCV(l1_ratio=[0.5, 1], alphas=4, cv=3, early_stopping=True)
    search.fit(*contaminated(100, 4, 0.1)[:2])
    assert len(runs) == 4


def test_held_out_scores_are_tukey_losses_at_one_scale():
    X, y, _, bad = contaminated(120, 6, 0.15, n_true=3)
    train, test = np.arange(80), np.arange(80, 120)
    search = RobustBiweightRegressorCV(alphas=[0.5, 0.1, 0.01], cv=[(train, test)])
    scores = search.fit(X, y).cv_results_["split0_test_score"]
    cutoff = cutoff_of(RobustBiweightRegressor(0.0).fit(X, y))
    for alpha, score in zip(search.alphas_, scores, strict=True):
        residuals = y[test] - RobustBiweightRegressor(alpha).fit(X[train], y[train]).predict(
            X[test]
        )
        assert -score == pytest.approx(biweight(residuals, cutoff)[0].mean(), rel=1e-4)
    wilder = search.fit(X, y + 1e6 * bad).cv_results_["split0_test_score"]
    assert_allclose(wilder, scores, rtol=1e-3)
