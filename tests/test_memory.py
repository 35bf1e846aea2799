"""The memory that a fit takes."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import skblockcd
from tests.routes import ESTIMATORS, Route, over


def peak_allocation(route, X, **parameters):
    y = X[:, :5] @ np.ones(5) + np.random.default_rng(1).normal(size=X.shape[0])
    y = y > 0 if route.classifies else y
    model = route.estimator(tol=1e-4, **parameters)
    # The robust alpha_max takes many fits to find, and the Lasso's is of the same size.
    convex = skblockcd.BlockLasso() if route.kind == "robust" else model
    model.alpha = skblockcd.alpha_max(convex, X, y) / (5 if route.kind == "robust" else 2)
    # The first fit may compile.
    assert 0 < np.count_nonzero(model.fit(X, y).coef_) < 100
    tracemalloc.start()
    try:
        model.fit(X, y)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@over(Route(kind) for kind in ESTIMATORS if kind != "robust")
@pytest.mark.parametrize("shape", [(5000, 400), (500, 4000)])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_sparse_solution_takes_under_a_quarter_of_dense_X(route, shape, order, dtype):
    X = np.asarray(np.random.default_rng(0).standard_normal(shape, dtype), order=order)
    assert peak_allocation(route, X, standardize=True) < X.nbytes / 4


def test_so_does_a_robust_fit_once_X_outweighs_the_subsample_of_its_start():
    X = np.random.default_rng(0).standard_normal((1000, 15_000))
    assert peak_allocation(Route("robust"), X) < X.nbytes / 4


@over(map(Route, ESTIMATORS))
def test_sparse_X_is_never_densified(route):
    random = np.random.default_rng(0)
    noise = scipy.sparse.random(4000, 20_000, 2e-4, random_state=random)
    X = scipy.sparse.hstack([random.normal(size=(4000, 5)), noise], format="csr")
    # The robust start works on a dense subsample, whose size is capped.
    subsample = 20e6 * (route.kind == "robust")
    assert peak_allocation(route, X, standardize=True) < 8 * np.prod(X.shape) / 50 + subsample


@pytest.mark.parametrize("shape", [(2**31, 1), (1, 2**31)])
def test_sparse_X_whose_indices_outgrow_int32_is_refused(shape):
    X = (scipy.sparse.csc_array if shape[1] == 1 else scipy.sparse.csr_array)(shape)
    with pytest.raises(ValueError, match=r"under 2\*\*31 rows"):
        skblockcd.BlockLasso().fit(X, [0.0])
