"""Test-wide settings, which must be in place before Numba and BLAS load."""

import hashlib
import os
from pathlib import Path

ROOT = Path(__file__).parent


def _kernel_hash():
    """Numba's cache misses a change in a callee's file, so it is keyed on all of them."""
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for path in sorted((ROOT / "skblockcd").rglob("*.py")):
        source = path.read_bytes()
        if b"numba" in source or b"_compiled.jit" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".numba_cache" / _kernel_hash()))
os.environ.setdefault("MPLBACKEND", "Agg")
# Without it scikit-learn skips one of its estimator checks.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
