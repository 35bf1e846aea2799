"""Compile the listed variants into a copy of the package: ``compile_kernels.py FOLDER LEVELS``.

It prints the wheel's build tag. No kernel is run, so any level can be built on any processor of
the same architecture.
"""

import gc
import itertools
import multiprocessing
import os
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

# More processes would only wait for the longest module, and each takes half a gigabyte.
_MOST_PROCESSES = 8


def compile_variant(variant: Any) -> tuple[str, bytes]:
    """The name of its file and the pickled code, which passes through the disk cache."""
    from numba.core.registry import cpu_target

    from skblockcd._compiled.cache import KernelCache

    variant.compile()
    source = getattr(variant.function, "py_func", variant.function)
    cache = KernelCache(source, "address" if variant.by_address else "")
    pickled = cache.disk.read(variant.arguments, cpu_target.target_context)
    if pickled is None:
        raise ValueError("Its code cannot be stored.")
    return cache.shipped_name(variant.arguments), pickled


def compile_module(lines: list[str], folder: Path) -> None:
    """In a worker, whose environment holds the level."""
    from skblockcd._compiled import shipped
    from skblockcd._compiled.variants import Variant

    for line in lines:
        try:
            name, pickled = compile_variant(Variant.parse(line))
        except Exception as error:
            kernel = line.partition("(")[0]
            print(f"skblockcd: left out {kernel}: {error!r:.300}", file=sys.stderr)
        else:
            shipped.write(folder / name, pickled)


def start_worker() -> None:
    import logging

    logging.getLogger("skblockcd").disabled = True
    # The compiler's many small objects would set off full collections, a sixth of its time.
    gc.set_threshold(1_000_000)


def build_level(level: str) -> None:
    import joblib

    from skblockcd._compiled import shipped
    from skblockcd._compiled.variants import listed

    # A module's kernels share helpers. Those with the most arguments take longest, and go first.
    by_module = itertools.groupby(listed(), lambda line: line.partition("(")[0].rpartition(".")[0])
    modules = [list(lines) for _, lines in by_module]
    modules.sort(key=lambda lines: sum(line.count(",") for line in lines), reverse=True)
    with tempfile.TemporaryDirectory() as scratch:
        # Some installations of Numba would call Intel's library, which the user may lack.
        os.environ.update(NUMBA_CPU_NAME=level, NUMBA_CPU_FEATURES="", NUMBA_DISABLE_INTEL_SVML="1")
        os.environ.update(NUMBA_CACHE_DIR=f"{scratch}/cache", OPENBLAS_NUM_THREADS="1")
        folder = Path(scratch, level)
        folder.mkdir()
        n_processes = min(joblib.cpu_count(), _MOST_PROCESSES)
        spawning = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(n_processes, spawning, start_worker) as pool:
            list(pool.map(compile_module, modules, itertools.repeat(folder)))
        if not any(folder.iterdir()):
            sys.exit("skblockcd: no kernel could be compiled.")
        (folder / shipped.LABEL).write_text(shipped.BUILT_FOR, "utf-8")
        shutil.copytree(folder, shipped.FOLDER / level)


def main(package_parent: str, choice: str) -> None:
    # The builder's own settings, such as bounds checks, must not reach the wheel.
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    sys.path.insert(0, package_parent)
    import numba

    from skblockcd._compiled.levels import LEVELS, supported_levels

    named = {"native": supported_levels()[:1], "all": list(LEVELS)}
    levels = named.get(choice, choice.split(","))
    if not set(levels) <= set(LEVELS):
        known = ", ".join(["none", *named, *LEVELS])
        sys.exit(f"skblockcd: SKBLOCKCD_LEVELS is {choice!r}, but can be: {known}.")
    for level in levels:
        build_level(level)
    # A build tag must start with a digit.
    print(".".join([f"0_numba_{numba.__version__}", *levels]).replace("-", "_").replace("+", "_"))


if __name__ == "__main__":
    main(*sys.argv[1:])
