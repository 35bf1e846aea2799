"""The decorators of every compiled function."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, overload

from skblockcd._typing import Array


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options that Numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


try:
    from skblockcd._compiled.linking import HelperCompiler, KernelCompiler

    _AS_KERNEL: dict[str, Any] = {"pipeline_class": KernelCompiler}
    _AS_HELPER: dict[str, Any] = {"pipeline_class": HelperCompiler}
except ImportError:
    _AS_KERNEL = _AS_HELPER = {}


# "nnan" and "ninf" are left out: the kernels detect both.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    # Without reference counting a kernel cannot allocate, but passing arrays around is free.
    **_if_known(no_cfunc_wrapper=True, _nrt=False),
}


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls, without the GIL. It is loaded or compiled on first use."""
    compiled = numba.njit(nogil=True, **_AS_KERNEL, **_OPTIONS)(function)
    # With NUMBA_DISABLE_JIT it is the plain function. Closures of one function share a name, by
    # which their machine code would be confused.
    if compiled is not function and not function.__closure__:
        with contextlib.suppress(Exception):
            from skblockcd._compiled.cache import KernelCache

            compiled._cache = KernelCache(function)
    return compiled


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
    options = _if_known(forceinline=True, no_cpython_wrapper=True)
    return numba.njit(**options, **_AS_HELPER, **_OPTIONS)(function)


def nested(function: Callable[..., Any]) -> Any:
    """Like `inlined`, for a helper that is too long to be copied into each caller."""
    return numba.njit(**_if_known(no_cpython_wrapper=True), **_AS_HELPER, **_OPTIONS)(function)


_callbacks: dict[Any, Any] = {}


def address_of(function: Any, signature: Any) -> int:
    """Where `call_address` finds a kernel or a plain function, for the rest of this process."""
    if function not in _callbacks:
        source = getattr(function, "py_func", function)
        # If two threads compile it, the first must stay alive.
        _callbacks.setdefault(function, _callback(source, signature))
    return _callbacks[function].address


def _callback(function: Any, signature: Any) -> Any:
    options = {name: value for name, value in _OPTIONS.items() if name != "no_cfunc_wrapper"}
    with contextlib.suppress(Exception):
        from numba.core.ccallback import CFunc

        from skblockcd._compiled.cache import KernelCache

        types = signature.args, signature.return_type
        compiled = CFunc(function, types, {}, options, **_AS_KERNEL)
        if not function.__closure__:
            compiled._cache = KernelCache(function, "address")
        compiled.compile()
        return compiled
    return numba.cfunc(signature, **options)(function)


@intrinsic
def call_address(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a function that returns a float, with a tuple of the very types it was compiled for."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return numba.types.float64(address, arguments), generate


def expanded(function: Callable[..., Any]) -> Any:
    """Paste a helper into its callers before typing. Only such a helper can return a view."""
    return numba.njit(inline="always")(function)


def by_type(stub: Callable[..., Any]) -> Any:
    """Register a function that picks the body of ``stub`` from its arguments' Numba types."""

    def register(pick: Callable[..., Any]) -> Any:
        # This leads `fingerprint` from the stub to its bodies.
        vars(stub)["body_by_type"] = pick
        options = _if_known(forceinline=True) | _OPTIONS
        return overload(stub, jit_options=options, strict=False)(pick)

    return register


def read_only(array: Array) -> Array:
    """A view that cannot be written, so that a kernel which would change it fails to compile."""
    view = array.view()
    view.flags.writeable = False
    return view
