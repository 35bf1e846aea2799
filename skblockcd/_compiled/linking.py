"""Compiles a kernel with its helpers as one unit. This rests on private parts of Numba.

Left alone, Numba optimizes a helper and emits its machine code once alone and again inside each
caller. That takes a third of the time. The copies may also round differently, and Numba would call
whichever was loaded first, so a cold cache and a warm one would give other bits.
"""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from llvmlite.binding import Linkage
from numba.core.compiler import Compiler


class KernelCompiler(Compiler):
    """Numba's compiler, except that the machine code shares no helper with other kernels."""

    def compile_extra(self, function: Any) -> Any:
        with contextlib.suppress(Exception):
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            library.enable_object_caching()
            self.adapt(library)
            self.state.library = library
        return super().compile_extra(function)

    def adapt(self, library: Any) -> None:
        # A kernel that calls this one sees the helpers' usual linkage, and can merge them.
        _emit_as(library, Linkage.internal, instead_of={Linkage.linkonce_odr})


class HelperCompiler(KernelCompiler):
    """Leaves the optimizing and the machine code to the kernels that call the function."""

    def adapt(self, library: Any) -> None:
        library._optimize_final_module = lambda: None
        unused = Linkage.available_externally
        _emit_as(library, unused, instead_of={Linkage.linkonce_odr, Linkage.external})


def _emit_as(library: Any, linkage: Linkage, instead_of: set[Linkage]) -> None:
    """Change the linkage of a library's functions just while its machine code is emitted."""
    module, emit_machine_code = library._final_module, library._finalize_final_module

    def emit() -> None:
        defined = [function for function in module.functions if not function.is_declaration]
        changed = [(part, part.linkage) for part in defined if part.linkage in instead_of]
        for function, _ in changed:
            function.linkage = linkage
        _away_from_signals(emit_machine_code)
        for function, original in changed:
            function.linkage = original

    library._finalize_final_module = emit


def _away_from_signals(task: Callable[[], None]) -> None:
    """LLVM calls back through ctypes, which in the main thread would swallow a Ctrl-C."""
    main = threading.main_thread()
    # At exit the main thread counts as ended, and no other can start.
    if threading.current_thread() is not main or not main.is_alive():
        task()
        return
    with ThreadPoolExecutor(1) as pool:
        pool.submit(task).result()
