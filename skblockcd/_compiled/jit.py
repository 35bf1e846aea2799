"""The decorators of every compiled function."""

import functools
import gc
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic, overload

from skblockcd._compiled.cache import name_files_by_signature
from skblockcd._typing import Array

# "nnan" and "ninf" are left out: the kernels detect both.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Without reference counting a kernel cannot allocate, but passing arrays around is free.
    "_nrt": False,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, without the GIL, cached on disk where a folder is writable."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        name_files_by_signature(compiled)
    except RuntimeError:
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # With NUMBA_DISABLE_JIT it is the plain function.
    if compiled is not function:
        compiled.compile = functools.partial(_without_collecting, compiled.compile)
    return compiled


def _without_collecting(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """The compiler's many small objects would set off full collections, a sixth of its time."""
    if not gc.isenabled():
        return compile_for(signature)
    gc.disable()
    try:
        return compile_for(signature)
    finally:
        gc.enable()


@intrinsic
def keep_loops_rolled(typing_context: Any) -> Any:
    """Call it in a kernel whose loops are short, or already in whole vectors.

    LLVM then neither unrolls nor vectorizes them, which would only lengthen the first fit.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.types.none(), generate


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that only kernels call. It is cached as part of its callers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def expanded(function: Callable[..., Any]) -> Any:
    """Paste a helper into its callers before typing. Only such a helper can return a view."""
    return numba.njit(inline="always")(function)


def by_type(stub: Callable[..., Any]) -> Any:
    """Register a function that picks the body of ``stub`` from its arguments' Numba types."""
    return overload(stub, jit_options={"forceinline": True, **_OPTIONS}, strict=False)


def read_only(array: Array) -> Array:
    """A view that cannot be written, so that writable and mapped inputs share one kernel."""
    view = array.view()
    view.flags.writeable = False
    return view
