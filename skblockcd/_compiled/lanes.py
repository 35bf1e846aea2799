"""Explicit 64-byte vectors, for loops over a handful of outputs.

LLVM does not vectorize a loop of 3 to 20 steps. Kernels on sparse data therefore pad the outputs
to whole vectors and use these operations, which LLVM splits to fit the processor.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from skblockcd._compiled import shipped
from skblockcd._compiled.levels import LEVELS, processor_features
from skblockcd._typing import Array

VECTOR_BYTES = 64
#: Whether, in the code that is loaded, a vector is one register. There are then 32 of them.
HAS_WIDE_REGISTERS = "avx512f" in (LEVELS[shipped.LEVEL] if shipped.LEVEL else processor_features())


def padded_empty(n_rows: int, length: int, dtype: Any) -> Array:
    """Rows of at least ``length`` values, in an odd number of whole, aligned vectors.

    Rows that are a power of two apart would compete for the same places in the cache.
    """
    lanes = VECTOR_BYTES // np.dtype(dtype).itemsize
    return _aligned(np.empty, n_rows, (-(-length // lanes) | 1) * lanes, dtype)


def padded_zeros(n_rows: int, n_outputs: int, dtype: Any) -> Array:
    """Zeros whose rows hold ``n_outputs`` values in whole, aligned vectors. One is not padded."""
    if n_outputs == 1:
        return np.zeros((n_rows, 1), dtype)
    lanes = VECTOR_BYTES // np.dtype(dtype).itemsize
    return _aligned(np.zeros, n_rows, -(-n_outputs // lanes) * lanes, dtype)


def _aligned(allocate: Any, n_rows: int, width: int, dtype: Any) -> Array:
    buffer = allocate(n_rows * width + VECTOR_BYTES, dtype)
    # On a small array, finding the address takes longer than alignment saves.
    skip = -buffer.ctypes.data % VECTOR_BYTES // buffer.itemsize if len(buffer) > 1024 else 0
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


def _unpack(builder: Any, values: Any) -> list[Any]:
    return [builder.extract_value(values, place) for place in range(len(values.type.elements))]


def _address(
    context: Any, builder: Any, array_type: Any, array: Any, indices: list[Any], count: int
) -> Any:
    """A pointer to the ``count`` elements that start at these indices of a C-ordered array."""
    array = context.make_array(array_type)(context, builder, array)
    shape = _unpack(builder, array.shape)
    if getattr(context, "enable_boundscheck", False):
        from numba.core.cgutils import do_boundscheck

        last = builder.add(indices[-1], indices[-1].type(count - 1))
        for index, length in zip([*indices[:-1], last], shape, strict=True):
            do_boundscheck(context, builder, index, length)
    place = indices[0]
    for index, length in zip(indices[1:], shape[1:], strict=True):
        place = builder.add(builder.mul(place, length), index)
    elements = ir.VectorType(context.get_value_type(array_type.dtype), count)
    return builder.bitcast(builder.gep(array.data, [place]), elements.as_pointer())


def _converted(builder: Any, vector: Any, element: Any) -> Any:
    if vector.type.element == element:
        return vector
    convert = builder.fpext if element == ir.DoubleType() else builder.fptrunc
    return convert(vector, ir.VectorType(element, vector.type.count))


def _vector_of(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(values[0].type, len(values)), None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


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
    vector = _Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, *indices = arguments
        pointer = _address(context, builder, array, source, indices, vector.count)
        return builder.load(pointer, align=4)

    return vector(array, types.intp, types.intp), generate


@intrinsic
def load_as(typing_context: Any, like: Any, array: Any, indices: Any) -> Any:
    """Like `load`, at a tuple of indices, and converted to the element type of ``like``."""
    vector = _Vector(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _unpack(builder, arguments[2])
        pointer = _address(context, builder, array, arguments[1], place, vector.count)
        element = context.get_value_type(like.dtype)
        return _converted(builder, builder.load(pointer, align=4), element)

    return vector(like, array, types.UniTuple(types.intp, array.ndim)), generate


@intrinsic
def pick_doubles(typing_context: Any, array: Any, rows: Any, column: Any) -> Any:
    """A column's entries in a tuple of eight rows, as a vector of float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = []
        for row in _unpack(builder, arguments[1]):
            pointer = _address(context, builder, array, arguments[0], [row, arguments[2]], 1)
            values.append(
                builder.extract_element(builder.load(pointer, align=4), ir.IntType(32)(0))
            )
        return _converted(builder, _vector_of(builder, values), ir.DoubleType())

    return _Vector(types.float64)(array, types.UniTuple(types.intp, 8), types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """Write a vector's lanes from ``array[row, column]`` on, in the array's float type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, *indices, value = arguments
        pointer = _address(context, builder, array, target, indices, vector.count)
        value = _converted(builder, value, context.get_value_type(array.dtype))
        builder.store(value, pointer, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, vector), generate


@intrinsic
def add_to_row(typing_context: Any, array: Any, row: Any, values: Any) -> Any:
    """Add a tuple of values to the start of ``array[row]``, as one short vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = [arguments[1], context.get_constant(types.intp, 0)]
        pointer = _address(context, builder, array, arguments[0], place, values.count)
        vector = _vector_of(builder, _unpack(builder, arguments[2]))
        builder.store(builder.fadd(builder.load(pointer, align=4), vector), pointer, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.UniTuple(array.dtype, values.count)), generate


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
    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Vector) and left == right else None

    @lower_builtin(symbol, _Vector, _Vector)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
