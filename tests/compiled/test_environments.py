"""Read-only installs, cold caches, forks and threads."""

import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal

import skblockcd
from tests.processes import FIT, PACKAGE, run_python
from tests.routes import SINGLE_FITS

KERNELS = """
import sys, numba
def count_compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("skblockcd")]
    values = {id(value): value for module in modules for value in vars(module).values()}.values()
    kernels = [value for value in values if isinstance(value, numba.core.dispatcher.Dispatcher)]
    return sum(len(kernel.signatures) for kernel in kernels)
"""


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


def test_ctrl_c_ends_a_fit_and_its_handler_is_never_replaced():
    # Setting a handler, even the same one again, would displace those of libraries such as polars.
    run_python("""
import _thread, signal, threading, numpy as np, skblockcd
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal = None
X = np.random.default_rng(0).normal(size=(20_000, 200))
model = skblockcd.BlockLasso(1e-3, solver="mrbcd1", tol=1e-15, max_iter=10**8)
threading.Timer(0.5, _thread.interrupt_main).start()
try:
    model.fit(X, np.sin(X[:, 0]))
except KeyboardInterrupt:
    raise SystemExit(0)
raise SystemExit("The fit ended by itself.")
""")


def test_threads_get_the_bits_of_serial_fits():
    def fit(route):
        return route.fit(*route.data(), tol=0.2).coef_

    routes = [route for route in SINGLE_FITS if route.solver != "mrbcd1"]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(fit, routes))
    for route, coef in zip(routes, threaded, strict=True):
        assert_array_equal(coef, fit(route))
