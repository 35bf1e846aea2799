"""Overlapping groups, against cvxpy's latent formulation and against duplicated columns."""

import pickle

import cvxpy as cp
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.base import clone

from skblockcd import BlockLasso, BlockLassoCV, regularization_path
from tests.routes import SINGLE_FITS, WAYS, Route, over, scores

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GROUPS = {"a": [0, 1, 2], "b": [1, 3], "c": [2, 3, 4]}
PARTS = [*GROUPS.values(), [5]]
SOURCES, LABELS = np.concatenate(PARTS), np.arange(4).repeat([3, 2, 3, 1])
X, Y = Route("lasso").data()
WEIGHTS = np.arange(len(Y)) % 3


def lasso(alpha=0.05, **parameters):
    return BlockLasso(alpha, **{"groups": GROUPS, "overlap": True, "tol": 1e-12} | parameters)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"positive": True},
        {"standardize": True, "l1_ratio": 0.7, "group_ratio": 0.5},
        {"penalty_weights": [2, 0, 1, 1]},
        {"groups": [[0, 1, 2], [0, 1, 2], [1], [3, 4, 5, 3]]},
    ],
    ids=str,
)
def test_the_latent_penalty(settings):
    model = lasso(**settings).fit(X, Y, WEIGHTS)
    groups, ratio = settings.get("groups", PARTS), settings.get("group_ratio", 1.0)
    scales = np.sqrt(np.cov(X.T, aweights=WEIGHTS, ddof=0).diagonal()) ** model.standardize
    z, penalty = cp.Variable(), 0.0
    for members, weight in zip(groups, settings.get("penalty_weights", [1] * 4), strict=True):
        own = sorted(set(members))
        part = cp.Variable(len(own), nonneg=model.positive)
        z = z + (X / scales)[:, own] @ part
        sparse = (1 - ratio) * cp.norm1(part) + ratio * np.sqrt(len(own)) * cp.norm2(part)
        penalty += weight * (
            model.l1_ratio * sparse + (1 - model.l1_ratio) / 2 * cp.sum_squares(part)
        )
    loss = WEIGHTS / WEIGHTS.sum() @ cp.square(Y - z) / 2
    best = cp.Problem(cp.Minimize(loss + 0.05 * penalty)).solve(cp.CLARABEL)
    assert model.objective_ == pytest.approx(best, abs=1e-6)
    assert_allclose(sum(model.group_coefs_.values()), model.coef_)
    assert list(model.group_coefs_) == model.active_groups_.tolist()
    for solver in ("auto", "cbpg"):
        early = clone(model).set_params(solver=solver, max_iter=1).fit(X, Y, WEIGHTS)
        assert -1e-6 <= early.objective_ - best <= early.dual_gap_ + 1e-6


@over(
    [*WAYS, Route("poisson"), Route("tweedie", "path")]
    + [route for route in SINGLE_FITS if route.kind == "lasso" and route.solver != "working-set"]
)
def test_every_route_gives_the_fit_of_duplicated_columns(route):
    X, y = route.data()
    model = route.fit(X, y, groups=GROUPS, overlap=True)
    twin = route.reference(X[:, SOURCES], y, groups=LABELS)
    route.assert_close(scores(model, X), scores(twin, X[:, SOURCES]))
    for name, part in model.group_coefs_.items():
        assert part.shape == model.coef_.shape
        assert not np.delete(part, GROUPS.get(name, name), axis=-1).any()


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda X: X.astype(np.float32),
        lambda X: X + 1e8,
        scipy.sparse.csr_array,
        scipy.sparse.csc_array,
        lambda X: da.from_array(X, 30),
        lambda X: da.from_array(X, 30).map_blocks(scipy.sparse.csr_array),
    ],
)
def test_every_container_gives_one_model(layout):
    expected = lasso(standardize=True).fit(X, Y)
    model = lasso(standardize=True, tol=1e-10).fit(layout(X), Y)
    assert_allclose(model.coef_, expected.coef_, atol=1e-4)


def test_factors_and_steps_may_be_shared():
    codes = np.arange(len(Y)) % 3
    frame = pd.DataFrame({"x": X[:, 0], "f": np.array([*"abc"])[codes], "o": X[:, 1].round()})
    groups = {"left": ["x", "f", "o"], "right": ["f", "o"]}
    model = lasso(groups=groups, ordered_features=["o"]).fit(frame, Y + codes)
    shared = [codes[:, None] == range(3), frame[["o"]].to_numpy() >= np.unique(frame.o)[1:]]
    copied = np.column_stack([frame.x, *shared, *shared])
    labels = np.arange(copied.shape[1]) > copied.shape[1] // 2
    twin = lasso(groups=labels, overlap=False).fit(copied, Y + codes)
    assert_allclose(model.predict(frame), twin.predict(copied), atol=1e-5)
    assert b"skblockcd." not in pickle.dumps(model)


@pytest.mark.parametrize("scoring", [None, "r2"])
def test_a_search(scoring):
    twin = BlockLassoCV(alphas=5, eps=0.01, groups=LABELS, scoring=scoring, tol=1e-10)
    search = clone(twin).set_params(groups=GROUPS, overlap=True).fit(X, Y)
    expected = twin.fit(X[:, SOURCES], Y).cv_results_["mean_test_score"]
    assert_allclose(search.cv_results_["mean_test_score"], expected, atol=1e-4)


def test_warm_starts_and_streams_keep_the_parts():
    model = lasso(warm_start=True, solver="cbpg", tol=1e-8).fit(X, Y)
    assert model.n_iter_ > 3
    assert model.fit(X, Y).n_iter_ <= 1
    model = lasso(solver="vrccd", random_state=0)
    twin = clone(model).set_params(groups=LABELS, overlap=False)
    for rows in (slice(24), slice(24, None)):
        model.partial_fit(X[rows], Y[rows])
        twin.partial_fit(X[rows][:, SOURCES], Y[rows])
    assert_allclose(model.coef_, np.bincount(SOURCES, twin.coef_))


def test_a_refit_and_a_criterion():
    model = lasso(0.1, penalty_weights=[1, 1, np.inf, np.inf]).fit(X, Y)
    used = np.column_stack([X[:, model.coef_ != 0], np.ones(len(Y))])
    expected = used @ np.linalg.lstsq(used, Y, rcond=None)[0]
    assert_allclose(model.refit_unpenalized(X, Y).predict(X), expected, atol=1e-6)
    assert "Groups in use: a" in str(model.summary())

    # Under a plain lasso the copies change nothing, so they must not count as degrees of freedom.
    path = regularization_path(lasso(group_ratio=0.0), X, Y, alphas=20)
    plain = regularization_path(BlockLasso(tol=1e-12), X, Y, alphas=20)
    assert path.select("bic").alpha == pytest.approx(plain.select("bic").alpha)


def test_a_feature_named_twice_in_a_group_needs_no_overlap():
    model = BlockLasso(0.05, groups=[[0, 1, 0]], tol=1e-12).fit(X, Y)
    assert_allclose(model.coef_, clone(model).set_params(groups=[[0, 1]]).fit(X, Y).coef_)
    assert not hasattr(model, "group_coefs_")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"overlap": False}, "feature 1 is in group 'a' and in group 'b'.*overlap=True"),
        ({"groups": {"a": [0], "none": []}}, "Group 'none' is not a list of one or more"),
        ({"lower_bounds": -1, "group_ratio": 0.0}, "overlap=True.*only fix signs"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(ValueError, match=message):
        lasso(**settings).fit(X, Y)
