"""A design's moments, products and Hessians equal those of plain NumPy, on every route."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.special import softmax

from skblockcd._compiled import threads
from skblockcd._design import INTERCEPT, make_design, products
from skblockcd._design.gather import rows_by_columns
from skblockcd._design.skinny import combine_lines, dot_lines
from skblockcd._losses import Curvature, SquaredLoss
from skblockcd._problem import LocalDataFit
from tests.oracles import LAYOUTS

# No size is a multiple of a vector or of a tile.
N_SAMPLES, N_FEATURES, N_OUTPUTS = 1103, 111, 3


@pytest.fixture(params=[1, 3], autouse=True)
def n_threads(request, monkeypatch):
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_allowed_threads", lambda: request.param)


def make_rows(density):
    random = np.random.default_rng(0)
    X = random.normal(1.0, 2.0, (N_SAMPLES, N_FEATURES))
    X *= random.random(X.shape) < density
    weights = random.integers(0, 4, N_SAMPLES).astype(float)
    return X, weights / weights.sum(), random


@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
@pytest.mark.parametrize("center", [False, True])
def test_one_pass_gives_the_moments_and_the_null_gradient(layout, center):
    X, weights, random = make_rows(0.3)
    X[:, 5] = 1e4 + random.normal(size=N_SAMPLES)
    y = random.normal(3.0, 1.0, N_SAMPLES)
    datafit = LocalDataFit.of_rows(
        LAYOUTS[layout](X), weights, SquaredLoss(), y[None], center, True
    )
    centred = X - weights @ X
    deviation = np.sqrt(weights @ centred**2)
    assert_allclose(datafit.scaling.multiplier, 1 / deviation, rtol=1e-11)
    errors = center * (weights @ y) - y
    expected = (weights * errors) @ (centred if center else X) / deviation
    assert_allclose(datafit.null.gradient[:, 0], expected, rtol=1e-11, atol=1e-13)


def make_curvature(kind, random):
    probabilities = softmax(random.normal(size=(N_OUTPUTS, N_SAMPLES)), axis=0)
    values = {"unit": None, "margin": 2.0 * (probabilities > 0.5), "softmax": probabilities}[kind]
    return Curvature(values, kind == "softmax")


@pytest.mark.parametrize("kind", ["unit", "margin", "softmax"])
@pytest.mark.parametrize(
    ("layout", "density"), [("C", 1), ("F", 1), ("csr", 0.5), ("csr", 0.05), ("csc", 0.05)]
)
@pytest.mark.parametrize("in_tiles", [False, True])
def test_hessians(kind, layout, density, in_tiles, monkeypatch):
    monkeypatch.setattr(products, "HAS_WIDE_REGISTERS", in_tiles)
    X, weights, random = make_rows(density)
    design = make_design(LAYOUTS[layout](X), weights, center=True, standardize=True)
    stored = (X - (0 if design.sparse else weights @ X)) * design.scaling.multiplier
    curvature = make_curvature(kind, random)
    values = np.ones((N_OUTPUTS, N_SAMPLES)) if curvature.values is None else curvature.values
    for size, first in (20, 0), (25, 9), (230, 0), (230, 101), (230, 229):
        features, outputs = np.divmod(random.permutation(N_FEATURES * N_OUTPUTS)[:size], N_OUTPUTS)
        features = np.concatenate([[INTERCEPT] * N_OUTPUTS, features])
        outputs = np.concatenate([np.arange(N_OUTPUTS), outputs])
        columns = np.column_stack([stored, np.ones(N_SAMPLES)])[:, features].T
        bent = columns * values[outputs]
        expected = (bent * weights) @ columns.T * (outputs[:, None] == outputs)
        if curvature.coupled:
            expected -= (bent * weights) @ bent.T
        for dtype, error in (np.float64, 1e-13), (np.float32, 1e-5):
            actual = design.hessian(curvature, features, outputs, first, dtype)
            assert_allclose(actual, expected[first:], atol=error, rtol=error)


@pytest.mark.parametrize("n_lines", [1, 2, 5, 8, 37])
@pytest.mark.parametrize("length", [3, 8, 13, 4203])
@pytest.mark.parametrize("n_vectors", [1, 2, 7, 23])
def test_products_with_few_vectors(n_lines, length, n_vectors):
    random = np.random.default_rng(0)
    lines = random.normal(size=(n_lines, length)).astype(np.float32)
    lines.flags.writeable = False
    vectors = random.normal(size=(n_vectors, length))
    assert_allclose(dot_lines(lines, vectors), lines @ vectors.T, atol=1e-11)
    picked = random.permutation(n_lines)[: n_lines // 2 + 1]
    factors = random.normal(size=(n_vectors, len(picked)))
    assert_allclose(combine_lines(lines, picked, factors), factors @ lines[picked], atol=1e-13)


@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
@pytest.mark.parametrize("n_vectors", [1, 5, 12, 20, 35])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_scores_and_gradients_of_many_vectors(layout, n_vectors, is_weighted):
    X, weights, random = make_rows(0.3)
    weights = weights if is_weighted else np.full(N_SAMPLES, 1 / N_SAMPLES)
    design = make_design(LAYOUTS[layout](X), weights, center=True, standardize=False)
    centred, derivative = X - weights @ X, random.normal(size=(n_vectors, N_SAMPLES))
    for share in (0.1, 1.0):
        coef = random.normal(size=(N_FEATURES, n_vectors))
        coef[random.random(N_FEATURES) > share] = 0.0
        assert_allclose(design.scores(coef), (centred @ coef).T, atol=1e-12)
    assert_allclose(design.gradient(derivative), centred.T @ (weights * derivative).T, atol=1e-13)


def test_rows_are_copied_by_columns_exactly():
    X, _, random = make_rows(0.5)
    rows = random.permutation(N_SAMPLES)[:501]
    for dtype in (np.float32, np.float64):
        copy = rows_by_columns(X.astype(dtype), rows)
        assert copy.flags.f_contiguous and np.array_equal(copy, X.astype(dtype)[rows])


def test_columns_picked_from_rows_in_any_order():
    X, weights, random = make_rows(0.1)
    rows = scipy.sparse.csr_array(X[:, ::-1])
    rows.indices = N_FEATURES - 1 - rows.indices
    design = make_design(rows, weights, center=True, standardize=False)
    for _ in range(10):
        features = random.permutation(N_FEATURES)[:9]
        assert_allclose(design.centred_columns(features), (X - weights @ X).T[features], atol=1e-13)
