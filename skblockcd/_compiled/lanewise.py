"""Arithmetic that works on one number, or on each of `LANES` numbers at once.

A kernel that is written with it serves both cases. Its arrays have either one entry for each
index, or a row of `LANES` entries. Such a row is read as one vector.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from skblockcd._compiled.jit import by_type
from skblockcd._compiled.lanes import _address, _converted, _shuffle
from skblockcd._typing import Array

LANES = 8


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _common_type(*kinds: Any) -> Any:
    """It has lanes if any of these has, and is float32 only if all are."""
    is_single = all(getattr(kind, "dtype", kind) == types.float32 for kind in kinds)
    dtype = types.float32 if is_single else types.float64
    return _Lanes(dtype) if any(isinstance(kind, _Lanes) for kind in kinds) else dtype


def _cast(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """A number goes into every lane if lanes are wanted."""
    if not isinstance(wanted, _Lanes):
        return context.cast(builder, value, kind, wanted)
    if isinstance(kind, _Lanes):
        return _converted(builder, value, context.get_value_type(wanted.dtype))
    empty = ir.Constant(context.get_value_type(wanted), None)
    number = context.cast(builder, value, kind, wanted.dtype)
    return _shuffle(builder, builder.insert_element(empty, number, ir.IntType(32)(0)), [0] * LANES)


def _generator(build: Callable[..., Any]) -> Callable[..., Any]:
    """Generates ``build(builder, *operands)``, with the operands in the result's type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [
            _cast(context, builder, value, kind, signature.return_type)
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return build(builder, *operands)

    return generate


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _if_positive(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    is_positive = builder.fcmp_ordered(">", test, ir.Constant(test.type, None))
    return builder.select(is_positive, then, otherwise)


def _square_root(builder: Any, value: Any) -> Any:
    name = f"llvm.sqrt.v{LANES}f64" if isinstance(value.type, ir.VectorType) else "llvm.sqrt.f64"
    kind = ir.FunctionType(value.type, [value.type])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, [value])


@intrinsic
def larger(typing_context: Any, left: Any, right: Any) -> Any:
    return _common_type(left, right)(left, right), _generator(_larger)


@intrinsic
def smaller(typing_context: Any, left: Any, right: Any) -> Any:
    return _common_type(left, right)(left, right), _generator(_smaller)


@intrinsic
def if_positive(typing_context: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """``then if test > 0 else otherwise``."""
    return _common_type(test, then, otherwise)(test, then, otherwise), _generator(_if_positive)


@intrinsic
def square_root(typing_context: Any, value: Any) -> Any:
    return _common_type(value, types.float64)(value), _generator(_square_root)


@intrinsic
def largest(typing_context: Any, value: Any) -> Any:
    """The largest lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(value, _Lanes):
            return _cast(context, builder, arguments[0], value, types.float64)
        vector, count = arguments[0], LANES
        while count > 1:
            count //= 2
            low = _shuffle(builder, vector, list(range(count)))
            vector = _larger(builder, low, _shuffle(builder, vector, list(range(count, 2 * count))))
        first = builder.extract_element(vector, ir.IntType(32)(0))
        return context.cast(builder, first, value.dtype, types.float64)

    return types.float64(value), generate


@intrinsic
def like(typing_context: Any, array: Any, value: Any) -> Any:
    """``value`` in the type that `read` gives for this array."""
    wanted = array.dtype if array.ndim == 1 else _Lanes(array.dtype)
    return wanted(array, value), lambda context, builder, _, arguments: _cast(
        context, builder, arguments[1], value, wanted
    )


def _row_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    if getattr(context, "enable_boundscheck", False):
        return _address(context, builder, kind, array, [index, index.type(0)], LANES)
    # Rows are known to be LANES long, which spares a multiplication by their length.
    rows = context.get_value_type(_Lanes(kind.dtype)).as_pointer()
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, rows), [index])


@intrinsic
def _read_row(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, array, *arguments), align=4)

    return _Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def _write_row(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = _cast(context, builder, arguments[2], value, _Lanes(array.dtype))
        builder.store(row, _row_address(context, builder, array, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


def read(array: Array, index: Any) -> Any:
    """``array[index]``, for an index that is not negative."""
    return array[index]


@by_type(read)
def _choose_read(array: Any, index: Any) -> Any:
    if array.ndim == 1:
        return lambda array, index: array[types.uintp(index)]
    return lambda array, index: _read_row(array, index)


def write(array: Array, index: Any, value: Any) -> None:
    """``array[index] = value``, for an index that is not negative."""
    array[index] = value


@by_type(write)
def _choose_write(array: Any, index: Any, value: Any) -> Any:
    def write_number(array: Array, index: Any, value: Any) -> None:
        array[types.uintp(index)] = value

    if array.ndim == 1:
        return write_number
    return lambda array, index, value: _write_row(array, index, value)


def _define_operator(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        def find(left: Any, right: Any) -> Any:
            has_lanes = isinstance(left, _Lanes) or isinstance(right, _Lanes)
            return _common_type(left, right) if has_lanes else None

        return find

    def build(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=("contract",))

    for operands in (_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes):
        lower_builtin(symbol, *operands)(_generator(build))


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
