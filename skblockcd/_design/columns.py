"""A set of columns in one form for dense and sparse data, so that a kernel is written once.

A kernel reads column ``j`` like this::

    values = column_values(columns, j)
    for t in range(len(values)):
        i = row_of(columns.rows, columns.starts[j], t)
"""

from typing import Any, NamedTuple

from numba import types

from skblockcd._compiled.jit import by_type, expanded
from skblockcd._typing import Array


class Columns(NamedTuple):
    """Compressed columns. ``rows`` is None if every column holds every row."""

    values: Array
    rows: Array | None
    starts: Array


@expanded
def column_values(columns: Columns, j: int) -> Array:
    return columns.values[columns.starts[j] : columns.starts[j + 1]]


def row_of(rows: Array | None, start: int, t: int) -> int:
    """The row of entry ``t`` of the column that begins at ``start``."""
    return t if rows is None else rows[start + t]


@by_type(row_of)
def _row_of(rows: Any, start: Any, t: Any) -> Any:
    if isinstance(rows, types.NoneType):
        return lambda rows, start, t: t
    # An unsigned index needs no check for wrapping around.
    return lambda rows, start, t: rows[types.uintp(start + t)]
