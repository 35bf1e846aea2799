"""The machine code that a wheel holds: a folder for each level, with a file for each variant.

A file is named after a fingerprint of all that went into its code, so stale code is never found.
"""

import contextlib
import pickle
import sys
import zlib
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

from skblockcd._compiled.levels import supported_levels

FOLDER = Path(__file__).parent / "machine_code"
#: The code holds Numba's own objects and calls Python's, so it is good for just these versions.
BUILT_FOR = (
    f"Numba {numba.__version__}, llvmlite {llvmlite.__version__}, "
    f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}, "
    f"{llvmlite.binding.get_process_triple()}"
)
LABEL = "built_for.txt"


def _choose_level() -> tuple[str | None, str]:
    """The level whose code is loaded, and why something may have to be compiled."""
    labels = {}
    for path in FOLDER.glob(f"*/{LABEL}"):
        with contextlib.suppress(OSError, ValueError):
            labels[path.parent.name] = path.read_text("utf-8")
    if not labels:
        return None, "this copy of the package holds no machine code"
    if BUILT_FOR not in labels.values():
        return None, f"its machine code is for {min(labels.values())!r}"
    if numba.config.BOUNDSCHECK:
        return None, "its machine code has no bounds checks"
    for level in supported_levels():
        if labels.get(level) == BUILT_FOR:
            return level, "this call needs a kernel that it does not hold"
    return None, "its machine code is for another level of processor"


LEVEL, WHY_MISSING = _choose_level()


def read(name: str) -> Any:
    """What `write` stored, or None if the file is missing or fails zlib's checksum."""
    if LEVEL is None:
        return None
    try:
        return pickle.loads(zlib.decompress((FOLDER / LEVEL / name).read_bytes()))
    except (OSError, zlib.error):
        return None


def write(path: Path, pickled: bytes) -> None:
    path.write_bytes(zlib.compress(pickled, 9))
