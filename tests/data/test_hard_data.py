"""Weights, units and degenerate data give the right model by every route."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skblockcd import alpha_max, regularization_path
from tests import oracles
from tests.routes import (
    COUNT_ESTIMATORS,
    ESTIMATORS,
    N_SAMPLES,
    ROUTES,
    SINGLE_FITS,
    Route,
    every_classifier,
    every_route,
    over,
    scores,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
COUNT_WAYS = [Route(kind, way) for kind in COUNT_ESTIMATORS for way in ("fit", "path", "cv")]
COUNT_FITS = [*map(Route, COUNT_ESTIMATORS)]
COUNTS = np.random.default_rng(1).integers(0, 4, N_SAMPLES)
LAYOUTS = np.asarray, scipy.sparse.csr_array


@over(ROUTES + COUNT_WAYS)
def test_integer_weights_repeat_and_drop_rows(route):
    X, y = route.data()
    options = {"standardize": True} | ({"class_weight": "balanced"} if route.classifies else {})
    expected = route.reference(X.repeat(COUNTS, axis=0), y.repeat(COUNTS), **options)
    X = np.where(COUNTS[:, None] > 0, X, 1e6)
    route.assert_close(route.fit(X, y, COUNTS, **options).coef_, expected.coef_)


@over([*map(Route, ESTIMATORS), *COUNT_FITS])
def test_integer_weights_give_the_grid_of_repeated_rows(route):
    X, y = route.data()
    estimator = route.estimator(standardize=True, tol=1e-4)
    weighted = regularization_path(estimator, X, y, alphas=3, sample_weight=COUNTS)
    repeated = regularization_path(estimator, X.repeat(COUNTS, axis=0), y.repeat(COUNTS), alphas=3)
    assert_allclose(weighted.alphas, repeated.alphas)


@every_classifier
def test_a_class_without_weight_is_never_predicted(route):
    X, y = route.data()
    for model in route.fit(X, y, y != 1), route.fit(X, y, class_weight={1: 0}, l1_ratio=0.0):
        assert np.isfinite(model.coef_).all()
        assert model.classes_.tolist() == [0, 1, 2]
        assert 1 not in model.predict(X)
        if route.kind == "logistic":
            assert model.predict_proba(X)[:, 1].max() < 1e-8


@every_route
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-6, 1e6), (1e6, 1e-2), (1e40, 1e-40)])
def test_other_units_give_the_same_model(route, x_unit, y_unit):
    X, y = route.data()
    y_unit = 1 if route.classifies else y_unit
    model = route.fit(X * x_unit, y * y_unit, alpha=0.05 * x_unit * y_unit)
    route.assert_close(model.coef_ * x_unit / y_unit, route.reference(X, y).coef_)


@over(ROUTES + COUNT_WAYS)
def test_uneven_columns_and_timestamps_converge_by_default(route):
    X, y = route.data()
    uneven, shift = X * [1, 1e5, 1, 1e2, 1, 1], np.array([1e9, 0, 0, 0, 0, 0])
    expected = route.reference(uneven, y)
    for layout in LAYOUTS:
        model = route.fit(layout(uneven + shift), y, tol=max(route.accuracy[0], 1e-4))
        assert model.objective_ == pytest.approx(expected.objective_, abs=2 * model.tol)


@over(ROUTES + COUNT_FITS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_constant_columns_and_groups_get_zero(route, layout):
    X, y = route.data()
    # The last is constant only on the rows that have weight.
    padded = np.c_[X, np.zeros(N_SAMPLES), np.full(N_SAMPLES, 0.1), 7.0 - (COUNTS == 0)]
    options = {"standardize": True, "groups": 3}
    model = route.fit(layout(padded), y, COUNTS, **options)
    assert not model.coef_[..., 6:].any()
    route.assert_close(model.coef_[..., :6], route.reference(X, y, COUNTS, **options).coef_)


@over(ROUTES + COUNT_WAYS)
def test_duplicate_columns_a_full_one_hot_block_and_empty_rows(route):
    X, y = route.data()
    X = np.c_[X, X[:, :2], np.eye(3)[np.arange(N_SAMPLES) % 3]]
    emptied = X * (np.arange(N_SAMPLES) > 3)[:, None]
    for data in X, scipy.sparse.csr_array(emptied):
        route.assert_close(scores(route.fit(data, y), X), scores(route.reference(data, y), X))


@over(route for route in ROUTES if not route.classifies)
def test_constant_y_gives_the_intercept_alone(route):
    X, _ = route.data()
    model = route.fit(X, np.full(N_SAMPLES, 0.1), COUNTS)
    assert not model.coef_.any()
    assert model.intercept_ == pytest.approx(0.1, abs=1e-15)
    assert 0 < alpha_max(Route(route.kind).estimator(), X, np.full(N_SAMPLES, 0.1)) < np.inf


@every_route
def test_one_feature_and_two_samples(route):
    X, y = np.array([[-1.0], [1.0]]), np.array([0, 1])
    # Each of these optima follows from one line of calculus.
    slope = {"lasso": 0.45, "logistic": np.log(19), "hinge": 0.975, "robust": 0.45}[route.kind]
    options = {"scale": 1e4} if route.kind == "robust" else {}
    route.assert_close(route.fit(X, y, **options).coef_.item(), slope)


@every_classifier
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_separable_classes_without_a_penalty_end_with_finite_coefficients(route):
    X, _ = route.data()
    y = X[:, 0] > 0.01
    model = route.fit(X + np.outer(y, np.arange(6) == 0), y, alpha=0.0, tol=1e-4, max_iter=200)
    assert np.isfinite(model.coef_).all()
    assert model.score(X + np.outer(y, np.arange(6) == 0), y) == 1.0


@over(ROUTES + COUNT_FITS)
@pytest.mark.parametrize(
    "penalty",
    [
        {"groups": [2, 0, 1, 0, 2, 1], "penalty_weights": [0.0, np.inf, 2.5]},
        {"penalty_weights": np.zeros(6)},
        {"penalty_weights": np.full(6, np.inf)},
        {"l1_ratio": 0.0, "positive": True},
    ],
    ids=["shuffled", "all-free", "all-excluded", "positive-ridge"],
)
def test_extreme_penalties_reach_the_optimum(route, penalty):
    X, y = route.data()
    model, expected = route.fit(X, y, **penalty), route.reference(X, y, **penalty)
    assert model.objective_ == pytest.approx(expected.objective_, abs=2 * model.tol)
    if route == Route(route.kind) and route.kind != "robust":
        assert model.objective_ == pytest.approx(oracles.optimum(model, X, y), abs=5e-8)


@over(route for route in ROUTES if not route.classifies)
def test_singleton_groups_on_wide_data_are_the_lasso(route):
    X, y, _ = oracles.make_data("squared", 20, 30)
    options = {"alpha": 0.3} | ({"scale": 3.0} if route.kind == "robust" else {})
    model = route.fit(X, y, groups=[[j] for j in range(30)], **options)
    route.assert_close(model.predict(X), route.reference(X, y, **options).predict(X))


@over(SINGLE_FITS + COUNT_FITS)
def test_a_warm_start_on_changed_data_gives_the_cold_optimum(route):
    X, y = route.data()
    other_X, other_y = route.data(seed=1)
    model = route.fit(X, y, warm_start=True, standardize=True)
    for data in (
        (other_X * [0, 1, 1, 1e3, 1, 1], other_y),
        (X, y, COUNTS * (y != 1)),
        (X, y),
        (X[:, :4], np.minimum(y, 1)),
    ):
        expected = route.reference(*data, standardize=True)
        assert model.fit(*data).objective_ == pytest.approx(expected.objective_, abs=2 * model.tol)
        assert not model.coef_[..., ~data[0].any(axis=0)].any()


@over(ROUTES + COUNT_WAYS)
def test_one_iteration_warns_once_and_leaves_a_usable_model(route):
    X, y = route.data()
    with pytest.warns(ConvergenceWarning) as caught:
        model = route.fit(X, y, max_iter=1, tol=1e-14, groups=2)
    assert len(caught) == 1
    assert np.isfinite(scores(model, X)).all()
    assert model.score(X, y) > route.reference(X, y, alpha=1e3).score(X, y)


@over(route for route in ROUTES if route.kind == "robust")
@pytest.mark.parametrize("outliers", [[], [5]])
def test_an_exact_line_is_found_and_its_outlier_flagged(route, outliers):
    x = np.arange(20.0)
    y = 2 * x + 1
    y[outliers] += 30
    model = route.fit(x[:, None], y, alpha=0.0, tol=1e-4)
    assert_allclose([model.coef_[0], model.intercept_], [2, 1], atol=1e-6)
    assert np.flatnonzero(model.outliers_).tolist() == outliers
