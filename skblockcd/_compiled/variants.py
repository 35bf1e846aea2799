"""The kernels that a wheel and `warm_up` compile, each for the types that it is called with.

``variants.txt`` has a line for each, such as ``_design.skinny.dot(float64[1, C], float32[1, C])``.
An array has its dimensions and layout in brackets, and a named tuple is written as a call. A line
that starts with ``&`` is a function that kernels call by its address.
"""

import ast
import pkgutil
from pathlib import Path
from typing import Any, NamedTuple

from numba import types

from skblockcd._compiled.jit import address_of

LIST = Path(__file__).with_name("variants.txt")


class Variant(NamedTuple):
    function: Any
    arguments: tuple[Any, ...]
    by_address: bool = False

    @classmethod
    def parse(cls, line: str) -> "Variant":
        call = ast.parse(line.removeprefix("&"), mode="eval").body
        assert isinstance(call, ast.Call)
        return cls(_resolve(call.func), tuple(map(_parse_type, call.args)), line.startswith("&"))

    def __str__(self) -> str:
        arguments = ", ".join(map(_format_type, self.arguments))
        return f"{'&' if self.by_address else ''}{_name(self.function)}({arguments})"

    def compile(self) -> None:
        """Compile it into the disk cache, unless it is there or in the wheel."""
        if self.by_address:
            address_of(self.function, types.float64(*self.arguments))
        else:
            self.function.compile(self.arguments)


def listed() -> list[str]:
    lines = LIST.read_text("utf-8").splitlines()
    return [line for line in lines if not line.startswith("#")]


def _name(value: Any) -> str:
    return f"{value.__module__.removeprefix('skblockcd.')}.{value.__qualname__}"


def _resolve(name: ast.expr) -> Any:
    return pkgutil.resolve_name(f"skblockcd.{ast.unparse(name)}")


def _format_type(kind: Any) -> str:
    if isinstance(kind, types.Array):
        return f"{kind.dtype}[{kind.ndim}, {kind.layout}{'' if kind.mutable else ', readonly'}]"
    if isinstance(kind, types.BaseNamedTuple):
        return f"{_name(kind.instance_class)}({', '.join(map(_format_type, kind))})"
    if isinstance(kind, types.BaseTuple):
        return f"[{', '.join(map(_format_type, kind))}]"
    return str(kind)


def _parse_type(node: ast.expr) -> Any:
    if isinstance(node, ast.Subscript):
        ndim, layout, *flags = ast.unparse(node.slice).strip("()").split(", ")
        return types.Array(_parse_type(node.value), int(ndim), layout, readonly=bool(flags))
    if isinstance(node, ast.Call):
        fields = [_parse_type(field) for field in node.args]
        return types.BaseTuple.from_types(fields, _resolve(node.func))
    if isinstance(node, ast.List):
        return types.BaseTuple.from_types([_parse_type(item) for item in node.elts])
    name = ast.unparse(node)
    return types.boolean if name == "bool" else getattr(types, name)
