"""Bad input gets an error that names the cause, and changes nothing."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

from skblockcd import BlockLasso
from tests.routes import COUNT_ESTIMATORS, N_SAMPLES, WAYS, Route, over

X = WAYS[0].data()[0]
ONES = np.ones(N_SAMPLES)
FRAME = pd.DataFrame(X).add_prefix("x")

COUNT_WAYS = [Route(kind, way) for kind in COUNT_ESTIMATORS for way in ("fit", "path", "cv")]


def spoil(array, value, dtype=float):
    spoiled = np.array(array, dtype)
    spoiled.flat[3] = value
    return spoiled


def malformed(kind, field, place, value):
    matrix = kind(X)
    getattr(matrix, field)[place] = value
    return matrix


MALFORMED = [
    malformed(scipy.sparse.csr_array, "indices", 5, 6),
    malformed(scipy.sparse.csr_matrix, "indices", 0, -1),
    malformed(scipy.sparse.csc_array, "indices", 5, N_SAMPLES),
    malformed(scipy.sparse.csc_array, "indptr", 2, 0),
    malformed(scipy.sparse.csr_array, "indptr", -1, 10**6),
    malformed(scipy.sparse.coo_array, "col", 0, 99),
]
BAD_X = [
    (spoil(X, np.nan), "NaN"),
    (spoil(X, np.nan, np.float32).T.copy().T, "NaN"),
    (spoil(X, -np.inf), "infinity"),
    (scipy.sparse.csr_array(spoil(X, np.nan)), "NaN"),
    (scipy.sparse.csc_array(spoil(X, np.inf)), "infinity"),
    (spoil(X, 1e100), "too large"),
    (scipy.sparse.csr_array(X * 1e200), "too large"),
    (X * 1e-200, "too small"),
    (scipy.sparse.csc_array(X * 1e-200), "too small"),
    (spoil(X, pd.NA, object), "missing value"),
    (np.ma.masked_greater(X, 1), "masked"),
    (FRAME.astype("Float64").mask(FRAME > 1), "NaN"),
    (FRAME.mask(FRAME > 1).astype(pd.SparseDtype(float)), "NaN"),
    (FRAME.assign(postcode="01234"), "column 'postcode'"),
    (FRAME.assign(day=pd.Timestamp("2020-01-01")), "column 'day'"),
    (pl.DataFrame(X).with_columns(price=pl.lit("1,234")), "column 'price'"),
    (pl.DataFrame(X).with_columns(gap=pl.lit(None, pl.Float64)), "NaN"),
    (X[1:], "inconsistent numbers of samples"),
    (X[:, 0], "2D array"),
    *((matrix, "malformed") for matrix in MALFORMED),
]
BAD_WEIGHTS = [
    (0 * ONES, "weights are zero"),
    (spoil(ONES, -1), "negative"),
    (spoil(ONES, np.nan), "NaN"),
    (spoil(ONES, np.inf), "infinity"),
    (ONES[1:], "shape"),
    ("balanced", "sample_weight must be numeric"),
]
BAD_PARAMETERS = [
    {"l1_ratio": 1.5},
    {"group_ratio": -0.1},
    {"penalty": "l1"},
    {"gamma": 1.5, "penalty": "scad"},
    {"positive": "yes"},
    {"tol": np.nan},
    {"max_iter": 0},
    {"solver": "saga"},
    {"solver_options": {"typo": 1}},
    {"groups": [2, 4]},
    {"penalty_weights": [1, -1, 1, 1, 1, 1]},
]


@over(WAYS + COUNT_WAYS)
def test_bad_data_is_named_and_leaves_a_fitted_model_as_it_was(route):
    y = route.data()[1]
    cases = [((bad, y), cause) for bad, cause in BAD_X]
    cases += [((X, y, bad), cause) for bad, cause in BAD_WEIGHTS]
    cases += [((X, spoil(y, np.nan)), "y contains NaN"), ((X, spoil(y, np.inf)), "infinity")]
    if route.classifies:
        cases += [((X, ONES), "one class"), ((X, X[:, 0]), "continuous")]
        cases += [((X, ["a", "b", gap] * 16), "missing value") for gap in (np.nan, None)]
    else:
        cases += [((X, y * 1e100), "too large"), ((X, y * 1e-200), "too small")]
    model = route.fit(FRAME.iloc[:, :3], y)
    before = pickle.dumps(model)
    for data, cause in cases:
        with pytest.raises(ValueError, match=cause):
            (route if route.way == "path" else model).fit(*data)
    assert pickle.dumps(model) == before


@over(WAYS + COUNT_WAYS)
def test_a_bad_parameter_is_named(route):
    for parameters in [*BAD_PARAMETERS, {"alpha": -1.0}]:
        with pytest.raises(ValueError, match=next(iter(parameters))):
            route.fit(*route.data(), **parameters)


def test_prediction_refuses_bad_data_too():
    model = BlockLasso().fit(X, X[:, 0])
    cases = [(matrix, "malformed") for matrix in MALFORMED]
    for bad, cause in [*cases, (spoil(X, np.nan), "NaN"), (X[:, 1:], "expecting 6 features")]:
        with pytest.raises(ValueError, match=cause):
            model.predict(bad)


@over(route for route in WAYS if route.classifies)
def test_a_million_classes_are_refused_with_the_size_they_would_need(route):
    with pytest.raises(ValueError, match=r"1000000 classes.*[\d,]+ GiB.*regression target"):
        route.fit(np.zeros((10**6, 1)), np.arange(10**6))


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_array])
def test_a_huge_entry_is_refused_even_without_weight(layout):
    X = np.array([[1.0], [2.0], [4.0], [1e200]])
    with pytest.raises(ValueError, match="too large"):
        BlockLasso().fit(layout(X), [1, 2, 3, 4], sample_weight=[1, 1, 1, 0])


def test_coefficients_beyond_float32_are_refused():
    X = np.array([[1e-30], [2e-30], [4e-30]], np.float32)
    with pytest.raises(ValueError, match="overflow float32"):
        BlockLasso(0.0).fit(X, [1e20, 2e20, 3e20])


@pytest.mark.parametrize("n_samples", [8, 8192])
@pytest.mark.parametrize("order", "CF")
def test_a_tiny_column_is_refused_even_if_its_values_cancel(n_samples, order):
    X = np.zeros((n_samples, 3), order=order)
    X[:, 0], X[1:3, 2] = np.arange(n_samples), (2.0**-700, -(2.0**-700))
    with pytest.raises(ValueError, match="too small to fit"):
        BlockLasso().fit(X, X[:, 0])
