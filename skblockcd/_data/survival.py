"""Reads survival times, in columns or in a structured array, and their strata."""

import collections

import numpy as np

from skblockcd._data.categorical import label
from skblockcd._data.conversion import to_floats
from skblockcd._data.inputs import read_feature_names
from skblockcd._data.levels import find_levels, merged_counts, sorted_levels
from skblockcd._data.tables import as_table, factorize
from skblockcd._losses.risk_sets import Survival
from skblockcd._typing import Array, Data

STRATA = "strata_column"
_FORMS = (
    "y must have the two columns (time, event) or the three columns (start, stop, event), or be a "
    "structured array with a boolean field for the event"
)


def is_structured(y: Data) -> bool:
    return bool(getattr(getattr(y, "dtype", None), "names", None)) and isinstance(y, np.ndarray)


def read_survival(y: Data) -> Array:
    """The columns (time, event) or (start, stop, event), as floats."""
    values = _from_fields(y) if is_structured(y) else _from_columns(y)
    *times, event = values.T
    if not np.isfinite(values).all():
        raise ValueError("Input y contains NaN or infinity. Every row needs a time and an event.")
    _check_events(event, times)
    start, stop, *_ = as_survival(values, None)
    if len(rows := np.flatnonzero(stop <= start)):
        raise ValueError(
            f"In y, stop must be after start, but is not in {len(rows)} rows. The first is row "
            f"{rows[0]}, with start={start[rows[0]]:g} and stop={stop[rows[0]]:g}."
        )
    return values


def as_survival(y: Array, strata: Array | None) -> Survival:
    """From what `read_survival` and `read_strata` return."""
    start = y[:, 0] if y.shape[1] == 3 else np.full(len(y), -np.inf)
    return Survival(start, y[:, -2], y[:, -1], np.zeros(len(y), int) if strata is None else strata)


def read_strata(X: Data, place: int, known: Array | None = None) -> tuple[Array, Array]:
    """The sorted strata of a column, unless they are ``known``, and each row's place in them."""
    table = as_table(X)
    codes, values = factorize(table, place)
    held = [values[code] for code in np.unique(codes).tolist()]
    title = f"The {STRATA} {label(place, read_feature_names(X))!r}"
    if None in held:
        raise ValueError(f"{title} has missing values. Fill them in, or drop their rows.")
    strata = sorted_levels(merged_counts(collections.Counter(held))) if known is None else known
    places = find_levels(strata, values)[codes]
    if places.min() < 0:
        unseen = values[codes[places.argmin()]]
        raise ValueError(f"{title} holds {unseen!r}, which fit did not see: it has no baseline.")
    return strata, places


def _from_columns(y: Data) -> Array:
    shape = y.shape if hasattr(y, "shape") else np.shape(y)
    if len(shape) != 2 or shape[1] not in (2, 3):
        raise ValueError(f"{_FORMS}; got the shape {tuple(shape)}.")
    return to_floats(y, "y", np.float64, ensure_all_finite=False)


def _from_fields(y: Array) -> Array:
    """The event is the boolean field wherever it stands, and else the last."""
    names = list(y.dtype.names or ())
    if y.ndim != 1 or len(names) not in (2, 3) or any(y[n].dtype.kind not in "biuf" for n in names):
        raise ValueError(f"{_FORMS}; got the shape {y.shape} and the fields {y.dtype}.")
    names.sort(key=lambda name: y[name].dtype == np.bool_)
    return np.column_stack([y[name].astype(np.float64) for name in names])


def _check_events(event: Array, times: list[Array]) -> None:
    if _is_binary(event):
        return
    found = np.unique(event)
    if _is_binary(times[0]) and len(found) > 2:
        advice = "Its first column does: the columns seem to be swapped."
    elif found.tolist() in ([1.0, 2.0], [2.0]):
        advice = "If 2 marks an event and 1 a censored row, pass event == 2."
    else:
        advice = "With several causes, pass event == cause."
    shown = ", ".join(f"{value:g}" for value in found[:4]) + (", ..." if len(found) > 4 else "")
    raise ValueError(
        f"The last column of y is the event, and must hold only 0 and 1, or booleans; got {shown}. "
        f"{advice}"
    )


def _is_binary(values: Array) -> bool:
    return bool(((values == 0.0) | (values == 1.0)).all())
