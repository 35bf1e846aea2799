"""One view of the columns of arrays, of pandas frames, and of other frames through narwhals."""

import enum
import numbers
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse

from skblockcd._typing import Array, Data

_PANDAS_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty", "integer-na")


class Kind(enum.Enum):
    NUMBER = enum.auto()
    TEXT = enum.auto()
    #: A category of text, or of intervals.
    CATEGORY = enum.auto()
    NUMBER_CATEGORY = enum.auto()
    #: A category of booleans or dates.
    OTHER_CATEGORY = enum.auto()
    OTHER = enum.auto()


class Factor(NamedTuple):
    """Row i holds ``values[codes[i]]``. The last value is None, and -1 is a missing value."""

    codes: Array
    values: list[Any]


def frame_library(X: Data) -> str | None:
    """That of a frame in memory, which may be a subclass. None for anything else."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(X).__mro__}
    if "polars" in libraries and hasattr(X, "collect"):
        raise ValueError("Got a polars LazyFrame, which holds no rows yet. Call its collect().")
    if "polars" in libraries and hasattr(X, "get_columns"):
        return "polars"
    if "pyarrow" in libraries and hasattr(X, "column_names"):
        return "pyarrow"
    return "pandas" if "pandas" in libraries and getattr(X, "ndim", None) == 2 else None


def narwhals_frame(frame: Any) -> Any:
    """A polars or pyarrow frame, with pyarrow's dictionaries replaced by their values."""
    if frame_library(frame) == "pyarrow":
        import pyarrow

        values = [c.cast(c.type.value_type) if _is_dictionary(c.type) else c for c in frame.columns]
        frame = pyarrow.table(values, frame.column_names)
    return nw.from_native(frame, eager_only=True)


def _is_dictionary(arrow_type: Any) -> bool:
    return hasattr(arrow_type, "index_type")


def as_table(X: Data) -> Any:
    """A frame, a 2-D array or a CSC matrix."""
    if scipy.sparse.issparse(X) and X.ndim == 2:
        return scipy.sparse.csc_array(X)
    if np.ma.is_masked(X):
        raise ValueError("Input X has masked entries. Impute or drop the missing values.")
    if not frame_library(X):
        # Among strings, NumPy would spell out a list's numbers.
        X = np.asarray(X, object if isinstance(X, list | tuple) else None)
    if len(X.shape) != 2 or 0 in X.shape:
        raise ValueError(
            f"X must be a 2D array with at least 1 sample and 1 feature; got the shape {X.shape}."
        )
    return X


def take_columns(table: Any, places: list[int]) -> Any:
    if frame_library(table) == "pyarrow":
        return table.select(places)
    return getattr(table, "iloc", table)[:, places]


def take_column(table: Any, place: int) -> Any:
    """A dense table of one column."""
    column = take_columns(table, [place])
    if hasattr(column, "sparse"):
        return column.sparse.to_dense()
    return column.toarray() if scipy.sparse.issparse(column) else column


def column_kinds(X: Data) -> dict[int, Kind]:
    """The kind of each column of a frame whose type is not that of plain numbers."""
    library = frame_library(X)
    if library == "polars":
        kinds = {"String": Kind.TEXT, "Categorical": Kind.CATEGORY, "Enum": Kind.CATEGORY}
        names = (str(dtype.base_type()) for dtype in X.dtypes)
        return {j: kinds[name] for j, name in enumerate(names) if name in kinds}
    if library == "pyarrow":
        found = enumerate(map(_arrow_kind, X.schema.types))
        return {j: kind for j, kind in found if kind is not None}
    dtypes = X.dtypes.tolist() if library else []
    others = (j for j, dtype in enumerate(dtypes) if dtype.kind not in "fiubc")
    return {j: _pandas_kind(X.iloc[:, j]) for j in others}


def _arrow_kind(arrow_type: Any) -> Kind | None:
    from pyarrow import types

    if not _is_dictionary(arrow_type):
        return Kind.TEXT if str(arrow_type) in ("string", "large_string", "string_view") else None
    values = arrow_type.value_type
    if _arrow_kind(values) is Kind.TEXT:
        return Kind.CATEGORY
    is_number = types.is_integer(values) or types.is_floating(values)
    return Kind.NUMBER_CATEGORY if is_number else Kind.OTHER_CATEGORY


def _pandas_kind(column: Any) -> Kind:
    from pandas.api.types import infer_dtype

    levels = getattr(column.dtype, "categories", None)
    if str(column.dtype).startswith("dictionary"):
        levels = column.dropna().unique().tolist()
    content = infer_dtype(column if levels is None else levels, skipna=True)
    if content in ("mixed", "mixed-integer"):
        values = column if levels is None else levels
        types = {type(value) for value in values if not is_missing(value)}
        others = [kind for kind in types if not issubclass(kind, numbers.Number | np.bool_)]
        if all(issubclass(kind, str) for kind in others):
            content = "string" if others else "floating"
    if levels is None:
        is_number = content in (*_PANDAS_NUMBERS, "boolean")
        return Kind.TEXT if content == "string" else Kind.NUMBER if is_number else Kind.OTHER
    if content in ("string", "interval", "empty"):
        return Kind.CATEGORY
    return Kind.NUMBER_CATEGORY if content in _PANDAS_NUMBERS else Kind.OTHER_CATEGORY


def is_missing(value: Any) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, numbers.Number) and value != value


def declared_levels(table: Any, place: int) -> list[Any]:
    """What the column's type lists, whether or not a row holds it."""
    dtype = _column_type(table, place)
    if frame_library(table) == "pyarrow" and _is_dictionary(dtype):
        chunks = getattr(column := table.column(place), "chunks", [column])
        return list(dict.fromkeys(v for chunk in chunks for v in chunk.dictionary.to_pylist()))
    return list(getattr(dtype, "categories", ())) if str(dtype) != "Categorical" else []


def has_declared_order(table: Any, place: int) -> bool:
    """Whether the column is an ordered pandas or pyarrow category, or a polars Enum."""
    dtype = _column_type(table, place)
    return bool(getattr(dtype, "ordered", False)) or type(dtype).__name__ == "Enum"


def holds_integers(table: Any, place: int) -> bool:
    """Whether it is a pandas column of signed integers or booleans: nullable, or a category too."""
    dtype = _column_type(table, place)
    values = getattr(dtype, "categories", None)
    return getattr(getattr(values, "dtype", dtype), "kind", None) in ("i", "b")


def _column_type(table: Any, place: int) -> Any:
    if (library := frame_library(table)) == "pyarrow":
        return table.schema.types[place]
    return list(table.dtypes)[place] if library else None


def factorize(table: Any, place: int) -> Factor:
    """Its values are Python objects. They may include some that no row holds."""
    library = frame_library(table)
    if library == "pandas":
        column = table.iloc[:, place]
        codes, values = (
            (column.array.codes, column.dtype.categories)
            if hasattr(column.dtype, "categories")
            else column.factorize()
        )
        values = values.tolist()
    elif library:
        codes, values = _factorize_series(narwhals_frame(take_columns(table, [place]))[:, 0])
    else:
        codes, values = _factorize_array(take_column(table, place)[:, 0])
    return Factor(codes, [None if is_missing(value) else value for value in values] + [None])


def _factorize_series(column: Any) -> tuple[Array, list[Any]]:
    if column.dtype.is_integer() and not column.null_count():
        return _factorize_array(column.to_numpy())
    if column.dtype not in (nw.String, nw.Categorical, nw.Enum) or column.is_null().all():
        return _factorize_array(np.fromiter(column.to_list(), object, len(column)))
    text = column.cast(nw.String)
    values = text.drop_nulls().unique().to_list()
    codes = text.replace_strict(values, [*range(len(values))], return_dtype=nw.Int32)
    return codes.fill_null(-1).to_numpy(), values


def _factorize_array(column: Array) -> tuple[Array, list[Any]]:
    if column.dtype.kind not in "OT":
        values, codes = np.unique(column, return_inverse=True)
        return codes, values.tolist()
    seen: dict[Any, int] = {}
    places = (seen.setdefault(value, len(seen)) for value in column.tolist())
    return np.fromiter(places, np.intp, len(column)), list(seen)
