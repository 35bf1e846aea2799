"""A least-squares search on tall data scores as if each fold had been fitted on its own rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit

from skblockcd import BlockLasso, BlockLassoCV
from skblockcd._cv import condensed
from tests.forcing import spy_on

ALPHAS = [0.5, 0.05, 0.001]


def make_tall(n_outputs=1):
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 8)) * np.geomspace(0.1, 30, 8) + 1e4
    X[:, 2], X[:, 3] = 7.0, np.arange(3000) < 100
    y = (X - X.mean(axis=0)) @ random.normal(size=(8, n_outputs))
    y += random.normal(5e3, 1.0, y.shape)
    return X, y[:, 0] if n_outputs == 1 else y, random.uniform(0, 2, 3000).round(1)


def test_weighted_errors_are_scikit_learns(monkeypatch):
    made_up = spy_on(monkeypatch, condensed, "_made_up")
    X, y, weights = make_tall()
    ours = BlockLassoCV(alphas=ALPHAS, tol=1e-12).fit(X, y, weights)
    theirs = LassoCV(alphas=ALPHAS, tol=1e-13, precompute=False).fit(X, y, sample_weight=weights)
    assert len(made_up) == 11
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "cv", "scoring"),
    [
        ({"standardize": True, "groups": 2}, KFold(3, shuffle=True, random_state=0), None),
        ({"penalty_weights": [0, *[1] * 7]}, KFold(3), "neg_mean_absolute_error"),
        ({"standardize": True}, ShuffleSplit(3, test_size=1 / 3, random_state=0), None),
    ],
)
def test_scores_are_those_of_single_fits(options, cv, scoring):
    X, y, _ = make_tall(2)
    ours = BlockLassoCV(alphas=ALPHAS, tol=1e-12, cv=cv, scoring=scoring, **options).fit(X, y)
    scoring = scoring or "neg_mean_squared_error"
    grid = GridSearchCV(BlockLasso(tol=1e-12, **options), {"alpha": ALPHAS}, cv=cv, scoring=scoring)
    expected = grid.fit(X, y).cv_results_["mean_test_score"]
    assert_allclose(ours.cv_results_["mean_test_score"], expected, rtol=1e-7)


def test_an_almost_exact_fit_keeps_its_digits():
    X, _, _ = make_tall()
    X = np.delete(X, 3, axis=1)
    y = (X - 1e4) @ np.arange(7.0) + np.random.default_rng(1).normal(0, 1e-7, len(X))
    search = BlockLassoCV(alphas=[0.0], tol=1e-10).fit(X, y)
    assert_allclose(search.mse_path_, 1e-14, rtol=0.2)
