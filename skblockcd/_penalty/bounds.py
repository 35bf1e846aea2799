"""Reads ``lower_bounds`` and ``upper_bounds`` in each of their forms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skblockcd._checks import find_column
from skblockcd._penalty.groups import NamedColumns, is_named_series
from skblockcd._typing import Array


def resolve_bounds(
    lower: Any, upper: Any, positive: bool, columns: NamedColumns
) -> tuple[Array, Array] | None:
    """Each column's lower and upper bound, or None if none is finite."""
    lower = _one_side("lower_bounds", lower, -np.inf, columns)
    upper = _one_side("upper_bounds", upper, np.inf, columns)
    if positive:
        lower = np.zeros(columns.size)
    return None if np.isinf(lower).all() and np.isinf(upper).all() else (lower, upper)


def _one_side(name: str, given: Any, absent: float, columns: NamedColumns) -> Array:
    n_columns, names, ignored = columns
    if given is None:
        return np.full(n_columns, absent)
    if is_named_series(given) and names is not None:
        given = given.to_dict()
    if isinstance(given, Mapping):
        given = _by_column(name, given, n_columns, names)
    try:
        entries = np.array(given, None if isinstance(given, np.ndarray) else object)
        if entries.dtype == object:
            entries = np.where(np.equal(entries, np.array(None)), absent, entries)
        # Adding zero turns -0.0 into 0.0.
        bounds = entries.astype(np.float64) + 0.0
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers; got {given!r}.") from error
    if bounds.shape not in ((), (n_columns,)):
        raise ValueError(
            f"{name} must be a number, a dict by column name, or one number for each of the "
            f"{n_columns} columns of X; its shape is {bounds.shape}."
        )
    if bounds.ndim:
        bounds[ignored] = absent
    if np.isnan(bounds).any():
        raise ValueError(f"{name} contains NaN. For no bound, use {absent} or None.")
    if len(wrong := np.flatnonzero(bounds * np.sign(absent) < 0.0)):
        j = int(wrong[0])
        where = f" for column {j if names is None else names[j]!r}" if bounds.ndim else ""
        raise ValueError(
            f"{name} is {bounds.flat[j]:g}{where}, which excludes zero. The penalty shrinks "
            "towards zero, so bounds need lower_bounds <= 0 <= upper_bounds."
        )
    return np.full(n_columns, bounds)


def _by_column(
    name: str, given: Mapping[Any, Any], n_columns: int, names: Array | None
) -> list[Any]:
    bounds = [None] * n_columns
    for column, bound in given.items():
        bounds[find_column(f"{name} names", column, n_columns, names)] = bound
    return bounds
