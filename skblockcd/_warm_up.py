"""Compiles the kernels ahead of the first real fit."""

import contextlib

from skblockcd._compiled.variants import Variant, listed


def warm_up() -> None:
    """Compile whatever kernels the installed package lacks into Numba's disk cache.

    A wheel holds its kernels, and then nothing is compiled or written. With an editable install
    or another version of Numba, call it once, as when building a container image, so that no fit
    waits for the compiler. The cache goes to ``NUMBA_CACHE_DIR`` if that is set, and is valid for
    one model of processor.
    """
    for line in listed():
        # In a checkout, a kernel may have changed since the list was made.
        with contextlib.suppress(Exception):
            Variant.parse(line).compile()
