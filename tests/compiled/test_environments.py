"""Read-only installs, cold caches, forks and threads, and the memory that a fit takes."""

import os
import pickle
import shutil
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import skblockcd
from tests.routes import ESTIMATORS, SINGLE_FITS, Route, over

PACKAGE = Path(skblockcd.__file__).parent
FIT = """
import skblockcd
model = skblockcd.BlockLasso(0.05).fit([[-1.0], [1.0]], [0.0, 1.0])
assert abs(model.coef_[0] - 0.45) < 1e-9
"""
KERNELS = """
import sys, numba
def count_compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("skblockcd")]
    values = {id(value): value for module in modules for value in vars(module).values()}.values()
    kernels = [value for value in values if isinstance(value, numba.core.dispatcher.Dispatcher)]
    return sum(len(kernel.signatures) for kernel in kernels)
"""


def run_python(code, *, count=1, cwd=PACKAGE.parent, **variables):
    environment = {name: value for name, value in (os.environ | variables).items() if value}
    options = {"cwd": cwd, "env": environment, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", code], **options) for _ in range(count)]
    try:
        for process in processes:
            errors = process.communicate(timeout=900)[1]
            assert process.returncode == 0, errors
    finally:
        for process in processes:
            process.kill()


def test_an_install_with_nowhere_to_write(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "skblockcd", ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder is needed stops even the superuser.
    for module in list(tmp_path.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    home = str(tmp_path / "skblockcd" / "__pycache__")
    code = f"{FIT}assert skblockcd.__file__.startswith({str(tmp_path)!r})"
    run_python(code, cwd=tmp_path, NUMBA_CACHE_DIR="", HOME=home, XDG_CACHE_HOME=home)
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_stored_model_predicts_without_the_compiler():
    model = skblockcd.BlockLasso(0.05).fit([[-1.0], [1.0]], [0.0, 1.0])
    code = f"""
import pickle
assert abs(pickle.loads({pickle.dumps(model)!r}).predict([[1.0]])[0] - 0.95) < 1e-9
"""
    run_python(code, NUMBA_DISABLE_JIT="1")


def test_processes_share_a_cold_cache(tmp_path):
    run_python(FIT, count=2, NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("*.nbi"))


def test_two_signatures_never_share_a_cache_file(tmp_path):
    # Each process finds the index empty, as when both compile at the same moment.
    for dtype in "float32", "float64":
        code = f"""
import numpy as np
from skblockcd._solvers.working_set.sweeps.momentum import _extrapolate
_extrapolate(np.ones(2, "{dtype}"), np.ones(2, "{dtype}"), 0.5)
"""
        run_python(code, NUMBA_CACHE_DIR=str(tmp_path))
        for index in tmp_path.rglob("*.nbi"):
            index.unlink()
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_importing_compiles_nothing_and_after_warm_up_nor_does_a_fit():
    run_python(f"""{KERNELS}
import numpy as np, scipy.sparse, skblockcd
assert not count_compiled() and "matplotlib" not in sys.modules
skblockcd.warm_up()
before = count_compiled()
X = scipy.sparse.random(500, 900, 0.02, "csr", random_state=0)
y = np.arange(500) % 4
for data in X, X.toarray().astype(np.float32):
    skblockcd.BlockLasso(1e-3).fit(data, y)
    skblockcd.BlockMultinomialLogisticRegression().fit(data, y)
    skblockcd.GroupLassoSquaredHinge(1e-2).fit(data, y > 1)
assert count_compiled() == before
""")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_after_a_threaded_fit():
    code = """
import multiprocessing, numpy as np, scipy.sparse, skblockcd
X = scipy.sparse.csr_array(np.random.default_rng(0).random((5000, 200)))
def fit(_):
    return skblockcd.BlockLasso(0.01).fit(X, X[:, [0]].toarray()).objective_
expected = fit(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert np.allclose(pool.map_async(fit, range(2)).get(300), expected)
"""
    run_python(code, OPENBLAS_NUM_THREADS="2")


def test_threads_get_the_bits_of_serial_fits():
    def fit(route):
        return route.fit(*route.data(), tol=0.2).coef_

    routes = [route for route in SINGLE_FITS if route.solver != "mrbcd1"]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(fit, routes))
    for route, coef in zip(routes, threaded, strict=True):
        assert_array_equal(coef, fit(route))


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
