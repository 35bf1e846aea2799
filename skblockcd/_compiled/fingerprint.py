"""A digest of everything that goes into a kernel's machine code.

It follows the names that the kernel uses, through helpers to constants, in any package. It reads
the code in memory, which is what gets compiled even if the files have been replaced since.
"""

import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names} - {"__main__"}
# This folder also holds what no name leads to: compiler options, and the vectors' operators.
_ONLY_STORAGE = {"cache", "levels", "shipped", "variants"}
_FILES = [path for path in Path(__file__).parent.glob("*.py") if path.stem not in _ONLY_STORAGE]
_TOOLCHAIN = hashlib.sha256(
    f"{llvmlite.__version__} {numba.__version__}".encode()
    + b"".join(path.read_bytes() for path in sorted(_FILES))
).hexdigest()


def fingerprint(value: Any) -> str:
    """Equal in two processes only if the value compiles to the same code in both."""
    text = "\n".join([_TOOLCHAIN, *_describe(value, (), {})])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _describe(value: Any, attributes: tuple[str, ...], seen: dict[Any, int]) -> Iterator[str]:
    """``attributes`` are the names that the code at hand may look up on a module."""
    if isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _LIBRARIES and (value, attributes) not in seen:
            seen[value, attributes] = len(seen)
            yield from _describe(_named(vars(value), attributes), attributes, seen)
    elif isinstance(value, numba.types.Type):
        # A named tuple's type prints neither its fields nor their order.
        yield f"{value} {getattr(value, 'fields', '')}"
        yield from _describe(getattr(value, "types", ()), (), seen)
    elif callable(value) and hasattr(value, "__name__"):
        yield from _describe_callable(value, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _describe(value.co_consts, (), seen)
    elif isinstance(value, dict):
        yield from _describe(list(value.items()), attributes, seen)
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__} {len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, attributes, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    else:
        yield repr(value)


def _describe_callable(value: Any, seen: dict[Any, int]) -> Iterator[str]:
    module = getattr(value, "__module__", None) or type(value).__module__
    yield f"{module}.{value.__name__} {seen.get(value)}"
    if module.partition(".")[0] in _LIBRARIES or value in seen:
        return
    seen[value] = len(seen)
    parts: list[Any] = [
        getattr(value, name, None)
        for name in ("__wrapped__", "targetoptions", "body_by_type", "_fields", "_field_defaults")
    ]
    names: tuple[str, ...] = ()
    if isinstance(value, FunctionType):
        names = tuple(_names_in(value.__code__))
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts += [value.__code__, value.__defaults__, cells, _named(value.__globals__, names)]
    elif isinstance(value, type):
        parts.append(dict(getattr(value, "__members__", {})))
    yield from _describe(parts, names, seen)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _named(namespace: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}
