"""Explicit 64-byte vectors, for loops over a handful of outputs.

LLVM does not vectorize a loop of 3 to 20 steps. Kernels on sparse data therefore pad the outputs
to whole vectors and use these operations, which LLVM splits to fit the processor.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from skblockcd._typing import Array

VECTOR_BYTES = 64


def padded_zeros(n_rows: int, n_outputs: int, dtype: Any) -> Array:
    """Zeros whose rows hold ``n_outputs`` values in whole, aligned vectors. One is not padded."""
    if n_outputs == 1:
        return np.zeros((n_rows, 1), dtype)
    itemsize = np.dtype(dtype).itemsize
    lanes = VECTOR_BYTES // itemsize
    width = -(-n_outputs // lanes) * lanes
    buffer = np.zeros(n_rows * width + lanes, dtype)
    skip = -buffer.ctypes.data % VECTOR_BYTES // itemsize
    return buffer[skip : skip + n_rows * width].reshape(n_rows, width)


def padded(values: Array, dtype: Any) -> Array:
    """A copy of a 2-D array in the layout of `padded_zeros`."""
    result = padded_zeros(values.shape[0], values.shape[1], dtype)
    result[:, : values.shape[1]] = values
    return result


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = VECTOR_BYTES * 8 // dtype.bitwidth
        super().__init__(name=f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type = signature.args[0]
    vector = _Vector(array_type.dtype)
    array = context.make_array(array_type)(context, builder, arguments[0])
    n_rows, width = cgutils.unpack_tuple(builder, array.shape)
    row, column = arguments[1:3]
    if context.enable_boundscheck:
        last = builder.add(column, column.type(vector.count - 1))
        cgutils.do_boundscheck(context, builder, row, n_rows)
        cgutils.do_boundscheck(context, builder, last, width)
    pointer = builder.gep(array.data, [builder.add(builder.mul(row, width), column)])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


@intrinsic
def lane_count(typing_context: Any, array: Any) -> Any:
    """How many of the array's elements make a vector."""
    count = _Vector(array.dtype).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def load(typing_context: Any, array: Any, row: Any, column: Any) -> Any:
    """The vector that starts at ``array[row, column]``, in a C-ordered array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Vector(array.dtype)(array, types.intp, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """Write a vector where `load` reads it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, _Vector(array.dtype)), generate


@intrinsic
def splat(typing_context: Any, like: Any, value: Any) -> Any:
    """``value`` in every lane, with the element type of the array ``like``."""
    vector = _Vector(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(vector), None)
        first = builder.insert_element(empty, arguments[1], ir.IntType(32)(0))
        return _shuffle(builder, first, [0] * vector.count)

    return vector(like, like.dtype), generate


@intrinsic
def lane_sum(typing_context: Any, vector: Any) -> Any:
    """The sum of a vector's lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, count = arguments[0], vector.count
        while count > 1:
            count //= 2
            low = _shuffle(builder, value, list(range(count)))
            value = builder.fadd(low, _shuffle(builder, value, list(range(count, 2 * count))))
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), generate


def _define_operator(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return left(left, right), generate

    @overload(symbol, jit_options={"forceinline": True}, strict=False)
    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, _Vector) and left == right:
            return lambda left, right: apply(left, right)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
