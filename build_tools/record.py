"""Write the list of variants that wheels hold, from the kernels that the tour calls.

Run it after changing a kernel's arguments, on a processor with AVX-512, which has kernels of its
own. Elsewhere, pass ``--add`` to keep what is listed.
"""

import sys
from typing import Any

import numba
import tour

from skblockcd._compiled import jit
from skblockcd._compiled.variants import LIST, Variant, listed

_HEADER = "# Written by build_tools/record.py. variants.py explains the notation."


def watch(kernel: Any, called: set[str]) -> None:
    """Note the types that Python calls a kernel with.

    Calls from other kernels need no variant, so what those compile is hidden from Python's calls.
    """
    compile_for = kernel._compile_for_args

    def add_overload(compiled: Any) -> None:
        kernel.overloads[tuple(compiled.signature.args)] = compiled

    def on_first_call(*values: Any) -> Any:
        entry_point, arguments = compile_for(*values), tuple(map(kernel.typeof_pyval, values))
        kernel._insert([argument._code for argument in arguments], entry_point, False)
        called.add(str(Variant(kernel, arguments)))
        return entry_point

    kernel.add_overload, kernel._compile_for_args = add_overload, on_first_call


def variants_of(run: Any) -> set[str]:
    modules = [module for name, module in sys.modules.items() if name.startswith("skblockcd")]
    values = [value for module in modules for value in vars(module).values()]
    called: set[str] = set()
    for kernel in {
        value for value in values if isinstance(value, numba.core.dispatcher.Dispatcher)
    }:
        watch(kernel, called)
    run()
    for function, callback in jit._callbacks.items():
        called.add(str(Variant(function, callback._sig.args, by_address=True)))
    return called


if __name__ == "__main__":
    lines = variants_of(tour.run) | set(listed() if "--add" in sys.argv else [])
    LIST.write_text("\n".join([_HEADER, *sorted(lines), ""]), "utf-8")
    print(f"{len(lines)} variants")
