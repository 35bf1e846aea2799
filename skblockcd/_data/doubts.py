"""Warnings about input that can be fitted, but probably does not mean what the caller thinks."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.special import xlogy

from skblockcd._checks import integer, warn_caller
from skblockcd._typing import Array, Data

# No exposure has a logarithm this large.
_LARGEST_LOG_EXPOSURE = 50.0
# A gain in log-likelihood that is no chance: five standard errors.
_CLEAR_GAIN = 12.5
# Up to this many rows, scikit-learn too takes any number of classes for granted.
_FEW_ROWS = 20


def pandas_index(data: Data) -> Any:
    """The row labels of a pandas object in memory, and otherwise None."""
    return data.index if hasattr(data, "iloc") and hasattr(data, "to_numpy") else None


def is_reordered(index: Any, other: Any) -> bool:
    """Whether two indexes, if there are two, hold the same labels in different orders."""
    if index is None or other is None or len(index) != len(other) or index.equals(other):
        return False
    # Labels that cannot be sorted are not compared.
    with contextlib.suppress(TypeError):
        return bool(index.sort_values().equals(other.sort_values()))
    return False


def warn_of_reordered_rows(X: Data, **others: Data) -> None:
    index = pandas_index(X)
    for name, data in others.items():
        if is_reordered(index, pandas_index(data)):
            warn_caller(
                f"X and {name} have the same index labels in different orders. Rows are paired by "
                f"position, not by label. Pass {name}.loc[X.index] to pair them by label, or "
                f"{name}.to_numpy() if the positions are right."
            )


def warn_of_ambiguous_positions(model: Any, X: Data) -> None:
    """Where a parameter holds an integer that is also the label of another column of X."""
    labels = getattr(X, "columns", None) if hasattr(X, "iloc") else None
    if getattr(getattr(labels, "dtype", None), "kind", None) not in ("i", "u", "O"):
        return
    assert labels is not None
    is_index = integer(0).accepts
    moved = {label: j for j, label in enumerate(labels.tolist()) if is_index(label) and label != j}
    for parameter, columns in _column_references(model).items() if moved else ():
        if unclear := [column for column in columns if is_index(column) and column in moved]:
            warn_caller(
                f"{parameter} refers to column {unclear[0]}, which is read as a position, counted "
                f"from 0. The column of X that is labelled {unclear[0]} is at position "
                f"{moved[unclear[0]]}. To refer to labels, make them text with "
                "X.rename(columns=str)."
            )


def _column_references(model: Any) -> dict[str, list[Any]]:
    """By parameter, the entries that stand for columns."""
    found = {name: [getattr(model, name)] for name in model._side_parameters}
    found["categorical_features"] = _entries(model.categorical_features)
    found["ordered_features"] = _entries(model.ordered_features)
    groups = model.groups.values() if isinstance(model.groups, Mapping) else model.groups
    found["groups"] = [column for group in _entries(groups) for column in _entries(group)]
    by_column = ["lower_bounds", "upper_bounds"]
    if model.groups is None or np.isscalar(model.groups):
        by_column.append("penalty_weights")
    for name in by_column:
        # A dict, or a pandas Series.
        if hasattr(setting := getattr(model, name), "keys"):
            found[name] = list(setting.keys())
    return found


def _entries(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and hasattr(value, "__len__") else []


def warn_of_many_classes(classes: Array | None, n_samples: int) -> None:
    if classes is not None and n_samples > _FEW_ROWS and 2 * len(classes) > n_samples:
        warn_caller(
            f"The number of unique classes is greater than 50% of the number of samples "
            f"({len(classes)} in {n_samples}). If y is a quantity, fit a regressor."
        )


def warn_of_unlogged_exposure(dataset: Any) -> None:
    """For a model of the mean's logarithm, whose offset is never negative.

    It is in doubt if it is huge, or if its logarithm explains y clearly better than both it and no
    offset do, by the Poisson quasi-likelihood of an intercept.
    """
    if dataset.offset is None or dataset.exposure is not None:
        return
    n_rows, n_negative, n_huge, *sums = dataset.total(_offset_sums)
    weight, of_y, of_squares, of_offset, of_exp, with_offset, with_log = sums
    is_doubtful = n_huge > 0
    if not (n_negative or is_doubtful) and of_y > 0.0 and of_offset > 0.0:
        as_given = with_offset - of_y * np.log(of_exp / weight)
        as_exposure = with_log - of_y * np.log(of_offset / weight)
        dispersion = max(of_squares / of_y - of_y / weight, 1e-6 * of_y / weight)
        gain = (as_exposure - max(as_given, 0.0)) * n_rows / weight
        is_doubtful = gain > _CLEAR_GAIN * dispersion
    if is_doubtful and not n_negative:
        warn_caller(
            "The offset looks like an exposure whose logarithm was not taken. It is added to the "
            "logarithm of the mean, so pass np.log(exposure), or keep the exposure in X and name "
            "it with exposure_column."
        )


def _offset_sums(rows: Any) -> Array:
    weights = np.ones(len(rows.y)) if rows.sample_weight is None else rows.sample_weight
    offset, y = rows.offset[:, 0], rows.y
    n_negative = np.count_nonzero(offset < 0.0)
    if n_negative:
        return np.array([0.0, n_negative, *[0.0] * 8])
    counts = np.count_nonzero(weights), 0, np.count_nonzero(offset > _LARGEST_LOG_EXPOSURE)
    exponential = np.exp(np.minimum(offset, _LARGEST_LOG_EXPOSURE))
    sums = [weights @ values for values in (y, y * y, offset, exponential, y * offset)]
    return np.array([*counts, weights.sum(), *sums, xlogy(weights * y.clip(0.0), offset).sum()])
