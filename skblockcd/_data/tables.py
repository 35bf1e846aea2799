"""One view of the columns of pandas frames, polars frames and arrays."""

import enum
import numbers
from typing import Any, NamedTuple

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
    """The library of a frame in memory, which may be a subclass. None for anything else."""
    if hasattr(X, "get_columns") and type(X).__module__.startswith("polars"):
        return "polars"
    is_pandas = any(kind.__module__.partition(".")[0] == "pandas" for kind in type(X).__mro__)
    return "pandas" if is_pandas and getattr(X, "ndim", None) == 2 else None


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
    dtypes = X.dtypes.tolist() if library else []
    others = (j for j, dtype in enumerate(dtypes) if dtype.kind not in "fiubc")
    return {j: _pandas_kind(X.iloc[:, j]) for j in others}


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
    library = frame_library(table)
    dtype = list(table.dtypes)[place] if library else None
    return list(getattr(dtype, "categories", ())) if str(dtype) != "Categorical" else []


def has_declared_order(table: Any, place: int) -> bool:
    """Whether the column is an ordered pandas category or a polars Enum."""
    dtype = list(table.dtypes)[place] if frame_library(table) else None
    return bool(getattr(dtype, "ordered", False)) or type(dtype).__name__ == "Enum"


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
    elif library == "polars":
        codes, values = _factorize_polars(table.to_series(place))
    else:
        codes, values = _factorize_array(take_column(table, place)[:, 0])
    return Factor(codes, [None if is_missing(value) else value for value in values] + [None])


def _factorize_polars(column: Any) -> tuple[Array, list[Any]]:
    import polars

    if column.dtype.is_integer() and not column.null_count():
        return _factorize_array(column.to_numpy())
    if str(column.dtype.base_type()) not in ("String", "Categorical", "Enum"):
        return _factorize_array(np.fromiter(column.to_list(), object, len(column)))
    if column.dtype.base_type() != polars.Enum:
        text = column.cast(polars.String)
        column = text.cast(polars.Enum(text.drop_nulls().unique()))
    codes = column.to_physical().cast(polars.Int32).fill_null(-1)
    return codes.to_numpy(), column.dtype.categories.to_list()


def _factorize_array(column: Array) -> tuple[Array, list[Any]]:
    if column.dtype.kind not in "OT":
        values, codes = np.unique(column, return_inverse=True)
        return codes, values.tolist()
    seen: dict[Any, int] = {}
    places = (seen.setdefault(value, len(seen)) for value in column.tolist())
    return np.fromiter(places, np.intp, len(column)), list(seen)
