"""Turns frames, lists and other containers into float arrays, or says what is in the way."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse
from sklearn.utils import check_array

from skblockcd._data.tables import frame_library, narwhals_frame
from skblockcd._typing import Data

FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
_CODING_HINT = " To have a column of levels one-hot coded, list it in categorical_features."
# What NumPy makes of a missing date or duration.
_NAT = float(np.iinfo(np.int64).min)


def to_floats(data: Data, name: str, dtype: Any, **options: Any) -> Any:
    """``check_array``, with errors that name the input and, in a frame, the column."""
    if np.ma.is_masked(data):
        raise ValueError(f"Input {name} has masked entries. Impute or drop the missing values.")
    library = frame_library(data)
    if library and 0 not in data.shape:
        data = _from_pandas(data, name) if library == "pandas" else _from_narwhals(data, name)
    try:
        floats = check_array(data, dtype=dtype, input_name=name, **options)
    except TypeError as error:
        if "NaTType" in str(error):
            raise refuse_nat(name) from error
        if "NAType" not in str(error):
            raise
        raise ValueError(f"Input {name} contains a missing value (pd.NA or NaN).") from error
    except ValueError as error:
        if "could not convert" not in str(error):
            raise
        message = f"Input {name} must be numeric, but has text: {error}."
        raise ValueError(message + _CODING_HINT * (name == "X")) from error
    may_hold_times = getattr(getattr(data, "dtype", None), "kind", "O") in "mMO"
    if may_hold_times and isinstance(floats, np.ndarray) and floats.min(initial=0.0) == _NAT:
        raise refuse_nat(name)
    return floats


def refuse_nat(name: str) -> ValueError:
    return ValueError(f"Input {name} contains a missing value (NaT). Impute it or drop its row.")


def _refuse_column(name: str, column: Any, dtype: Any) -> ValueError:
    return ValueError(
        f"Input {name} must be numeric, but its column {column!r} has the type {dtype}: could not "
        "convert text (strings), dates or categories to float. Encode that column or drop it."
        + _CODING_HINT
        * (name == "X")
    )


def _from_pandas(frame: Any, name: str) -> Any:
    from pandas import SparseDtype
    from pandas.api.types import infer_dtype

    dtypes = frame.dtypes.tolist()
    for j, dtype in enumerate(dtypes):
        if dtype.kind not in "fiubc":
            values = getattr(dtype, "categories", frame.iloc[:, j])
            content = infer_dtype(values, skipna=True)
            if not any(word in content for word in ("int", "float", "bool", "decimal", "empty")):
                raise _refuse_column(name, frame.columns[j], dtype)
    kinds = set(dtypes)
    if all(isinstance(kind, np.dtype) and kind != np.dtype(object) for kind in kinds):
        return frame
    n_sparse = sum(map(_has_zero_gaps, dtypes))
    is_single = all("float32" in str(kind).lower() for kind in kinds)
    dtype = np.float32 if is_single else np.float64
    if n_sparse == len(dtypes):
        # pandas would join booleans and numbers as objects.
        return frame if len(kinds) == 1 else frame.astype(SparseDtype(dtype, 0.0))
    # Nullable columns, sparse ones whose gaps are not zeros, and mixtures.
    columns = (_column_of_floats(column, dtype, name) for _, column in frame.items())
    if 2 * n_sparse > len(dtypes):
        return scipy.sparse.vstack([scipy.sparse.csr_array(column[None]) for column in columns]).T
    return np.fromiter(columns, (dtype, (len(frame),)), len(dtypes)).T


def _column_of_floats(column: Any, dtype: Any, name: str) -> Any:
    try:
        if column.dtype == object:
            return column.to_numpy(dtype, na_value=np.nan)
        return np.asarray(column.astype(dtype))
    except (TypeError, ValueError) as error:
        raise _refuse_column(name, column.name, column.dtype) from error


def _has_zero_gaps(dtype: Any) -> bool:
    fill = getattr(dtype, "fill_value", None)
    return isinstance(fill, int | float | np.number | np.bool_) and bool(fill == 0)


def _from_narwhals(native: Any, name: str) -> Any:
    frame = narwhals_frame(native)
    for column, dtype in frame.schema.items():
        if not (dtype.is_numeric() or dtype == nw.Boolean or frame[column].is_null().all()):
            raise _refuse_column(name, column, dtype)
    # Booleans with gaps, decimals and empty columns would make an array of objects.
    plain = (dtype.is_float() or dtype.is_integer() for dtype in frame.schema.dtypes())
    others = [column for column, is_plain in zip(frame.columns, plain, strict=True) if not is_plain]
    has_double = any(dtype in (nw.Float64, nw.Decimal) for dtype in frame.schema.dtypes())
    target = nw.Float32 if nw.Float32 in frame.schema.dtypes() and not has_double else nw.Float64
    return frame.with_columns(*(frame[column].cast(target) for column in others)).to_numpy()
