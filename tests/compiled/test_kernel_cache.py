"""The disk cache never serves old or damaged code, and never stops a fit."""

import _thread
import errno
import importlib
import signal
import sys
from collections import namedtuple
from pathlib import Path

import numba
import numpy as np
import pytest

from skblockcd._compiled import cache
from skblockcd._compiled.fingerprint import fingerprint
from skblockcd._compiled.jit import kernel, read_only
from tests.processes import FIT, run_python

SOURCES = {
    "outer": """
import inner
from inner import pick
from skblockcd._compiled.jit import kernel
@kernel
def total(x):
    return inner.scaled(x) + pick(x)
""",
    "inner": """
from constants import FACTOR
from skblockcd._compiled.jit import by_type, inlined
@inlined
def scaled(x):
    return FACTOR * x
def pick(x): ...
@by_type(pick)
def _pick(x):
    return lambda x: 100.0
""",
    "constants": "FACTOR = 2.0",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    return tmp_path


def imported_anew():
    """The kernel's value at 3, and whether it came from the disk."""
    try:
        total = importlib.import_module("outer").total
        return total(3.0), bool(total.stats.cache_hits)
    finally:
        for name in SOURCES:
            del sys.modules[name]


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [("inner", "* x", "+ x", 105), ("inner", "100", "200", 206), ("constants", "2", "5", 115)],
)
def test_a_change_in_another_file_replaces_the_cached_kernel(folder, file, old, new, expected):
    assert [imported_anew(), imported_anew()] == [(106, False), (106, True)]
    (folder / f"{file}.py").write_text(SOURCES[file].replace(old, new))
    assert [imported_anew(), imported_anew()] == [(expected, False), (expected, True)]
    assert len(list(folder.rglob("*.nb?"))) == 2


def test_the_order_of_a_named_tuples_fields_counts():
    first, second = (numba.typeof(namedtuple("Pair", order)(1, 2)) for order in ("a b", "b a"))
    assert fingerprint(first) != fingerprint(second)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", ["emptied", "halved", "zeroed"])
def test_a_damaged_file_is_replaced(folder, pattern, damage):
    imported_anew()
    (path,) = folder.rglob(pattern)
    content = path.read_bytes()
    half = len(content) // 2
    zeroed = content[:half] + bytes(20) + content[half + 20 :]
    path.write_bytes({"emptied": b"", "halved": content[:half], "zeroed": zeroed}[damage])
    assert [imported_anew(), imported_anew()] == [(106, False), (106, True)]


def test_a_full_disk_costs_only_the_cache(folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cache.IndexDataCacheFile, "_open_for_write", refuse)
    assert [imported_anew(), imported_anew()] == [(106, False)] * 2


def test_builds_with_bounds_checks_are_kept_apart(folder, monkeypatch):
    for checked, cached in (0, False), (1, False), (0, True), (1, True):
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", checked)
        assert imported_anew() == (106, cached)


def test_files_of_earlier_releases_are_removed(tmp_path, monkeypatch):
    from skblockcd._design.compressed import _dot

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    fresh = kernel(_dot.py_func)
    inner = Path(fresh._cache.disk.cache_path)
    kept = inner / "compressed._combine-0a.plain.cpython-311.nbi"
    old = [inner / "compressed._combine-90.py311.1.nbc", inner / "gone.f-0a.plain.cpython-311.nbi"]
    for path in kept, *old:
        path.touch()
    fresh(np.ones(1), *np.zeros((3, 1), int), np.ones(1), np.ones(1))
    assert kept.exists()
    assert not any(path.exists() for path in old)


def test_a_fit_outlives_numbas_private_names():
    run_python(
        f"""
import builtins
original = builtins.__import__
def without_private_names(name, globals=None, *arguments, **options):
    if name.startswith("numba.core") and (globals or {{}}).get("__name__", "").startswith("skbl"):
        raise ImportError(name)
    return original(name, globals, *arguments, **options)
builtins.__import__ = without_private_names
{FIT}""",
        NUMBA_BOUNDSCHECK="",
    )


def test_ctrl_c_is_not_lost_while_llvm_emits_code(monkeypatch):
    # LLVM then calls back through ctypes, which would print the exception and carry on.
    from llvmlite.binding import ExecutionEngine

    original = ExecutionEngine._find_module_ptr

    def interrupted(*arguments):
        monkeypatch.undo()
        _thread.interrupt_main()
        return original(*arguments)

    kernel(lambda x: x)(1)
    double = kernel(lambda x: 2 * x)
    monkeypatch.setattr(ExecutionEngine, "_find_module_ptr", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            double(1)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert double(2) == 4


def test_read_only_and_writable_arrays_share_their_code(tmp_path, monkeypatch):
    from skblockcd._design.skinny import dot

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    fresh, ones = kernel(dot.py_func), np.ones(3)
    assert fresh(ones, ones) == fresh(read_only(ones), ones) == 3
    assert len(fresh.stats.cache_misses) == 1
    assert numba.njit(lambda x: fresh(x, x))(read_only(ones)) == 3


def test_cached_kernels_round_as_fresh_ones_do(tmp_path):
    code = """
import numpy as np, skblockcd
from tests.oracles import make_data
X, y, weights = make_data("squared")
path = skblockcd.regularization_path(
    skblockcd.BlockLasso(tol=1e-11), X, y, alphas=6, eps=0.02, sample_weight=weights
)
np.save({file!r}, path.coefs)
"""
    files = [str(tmp_path / name) for name in ("fresh.npy", "cached.npy")]
    for file in files:
        run_python(code.format(file=file), NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    np.testing.assert_array_equal(*map(np.load, files))
