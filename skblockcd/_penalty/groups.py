"""Reads the ``groups`` and ``penalty_weights`` parameters in each of their forms."""

from collections.abc import Iterable, Iterator, Mapping, Set
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from skblockcd._checks import did_you_mean
from skblockcd._typing import Array

_ACCEPTED_FORMS = (
    "groups may be None, an int (consecutive groups of that size), one label a feature such as "
    "[0, 0, 1], a list of lists such as [[0, 1], [2]], or a dict such as {'size': [0, 1]}; the "
    "lists hold column indices or DataFrame column names. For a list of group sizes, pass "
    "np.repeat(np.arange(len(sizes)), sizes)."
)


class Groups(NamedTuple):
    """A partition of the features: feature j is in the group named ``names[of_feature[j]]``."""

    of_feature: Array
    names: Array


def _refuse(cause: str) -> ValueError:
    return ValueError(f"{cause} {_ACCEPTED_FORMS}")


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def is_named_series(value: Any) -> bool:
    """Whether it is a pandas Series by name, whose order need not be that of the columns."""
    is_series = hasattr(value, "iloc") and value.ndim == 1
    return is_series and all(isinstance(name, str) for name in value.index)


def resolve_weighted_groups(
    groups: Any, weights: Any, n_columns: int, names: Array | None, ignored: list[int]
) -> tuple[Groups, Array]:
    """The input columns' groups and their weights, less those of only ``ignored`` columns."""
    found = _resolve_groups(groups, n_columns, names, ignored)
    is_kept = np.bincount(np.delete(found.of_feature, ignored), minlength=len(found.names)) > 0
    resolved = _resolve_weights(weights, found, names, is_kept)
    return Groups((is_kept.cumsum() - 1)[found.of_feature], found.names[is_kept]), resolved


def _resolve_groups(
    groups: Any, n_features: int, feature_names: Array | None, ignored: list[int]
) -> Groups:
    """The partition that ``groups`` describes. Without groups each feature is its own."""
    if groups is None:
        index = np.arange(n_features)
        return Groups(index, index if feature_names is None else feature_names)
    if is_integer(groups):
        if groups < 1:
            raise _refuse(f"A group size must be at least 1; got groups={groups}.")
        index = np.arange(n_features)
        if groups > 1:
            # An ignored column takes no place in a group.
            index = np.maximum(np.isin(index, ignored, invert=True).cumsum() - 1, 0)
        index //= min(int(groups), n_features)
        return Groups(index, np.arange(index[-1] + 1))
    if isinstance(groups, Mapping):
        return _from_members(list(groups), list(groups.values()), n_features, feature_names)
    # A set has no order, and an iterator would be used up by the first fit.
    is_unordered = isinstance(groups, Set | Iterator)
    if not _is_collection(groups) or is_unordered or getattr(groups, "ndim", 1) == 0:
        raise _refuse(f"Got groups={groups!r}.")
    if is_named_series(groups) and feature_names is not None:
        if any(_is_collection(entry) for entry in groups):
            return _resolve_groups(groups.to_dict(), n_features, feature_names, ignored)
        if set(groups.index) == set(feature_names):
            groups = groups.loc[feature_names]
    if (
        isinstance(groups, np.ndarray)
        and groups.ndim == 1
        and groups.dtype != object
        and not ignored
    ):
        return _from_labels(groups, n_features)
    entries = list(groups)
    if any(_is_collection(entry) for entry in entries):
        return _from_members(None, entries, n_features, feature_names)
    if ignored and len(entries) == n_features:
        model = entries[min(set(range(len(ignored) + 1)) - set(ignored))]
        for j in ignored:
            # Its label may be anything, so one that is unlike a feature's is replaced.
            if type(entries[j]) is not type(model) or entries[j] != entries[j]:
                entries[j] = model
    if len({isinstance(entry, str) for entry in entries}) > 1:
        raise _refuse("groups mixes strings with other labels.")
    return _from_labels(np.asarray(entries), n_features)


def _from_labels(labels: Array, n_features: int) -> Groups:
    if len(labels) != n_features:
        raise _refuse(f"groups has {len(labels)} labels, but X has {n_features} features.")
    if labels.dtype == object or (labels.dtype.kind == "f" and np.isnan(labels).any()):
        raise _refuse("groups has a missing label, or one that is neither a number nor a string.")
    names, index = np.unique(labels, return_inverse=True)
    return Groups(index, names)


def _from_members(
    names: list[Any] | None, members: list[Any], n_features: int, feature_names: Array | None
) -> Groups:
    labels = list(range(n_features)) if feature_names is None else list(feature_names)
    positions = {} if feature_names is None else {name: j for j, name in enumerate(labels)}
    shown = list(range(len(members))) if names is None else names
    index = np.full(n_features, -1)
    for group, columns in enumerate(members):
        listed = list(columns) if _is_collection(columns) else []
        if not listed:
            raise _refuse(f"Group {shown[group]!r} is not a list of one or more columns.")
        for column in listed:
            j = positions.get(column) if isinstance(column, str) else column
            if j is None or not is_integer(j) or not 0 <= j < n_features:
                raise _refuse(
                    f"Group {shown[group]!r} lists {column!r}, which is neither an index below "
                    f"{n_features} nor a column name of X.{did_you_mean(column, positions)}"
                )
            if index[j] >= 0:
                raise _refuse(
                    f"Groups must not overlap: feature {labels[j]!r} is in group "
                    f"{shown[index[j]]!r} and in group {shown[group]!r}."
                )
            index[j] = group
    left_out = np.flatnonzero(index < 0)
    index[left_out] = len(members) + np.arange(len(left_out))
    if names is None:
        return Groups(index, np.arange(len(members) + len(left_out)))
    all_names = [*names, *(labels[j] for j in left_out)]
    return Groups(index, np.fromiter(all_names, object, len(all_names)))


def _resolve_weights(
    weights: Any, groups: Groups, feature_names: Array | None, is_kept: Array
) -> Array:
    """One weight a kept group, from None, a sequence, or a dict by group or column name."""
    n_groups = int(is_kept.sum())
    if weights is None:
        return np.ones(n_groups)
    if is_named_series(weights) and (feature_names is not None or groups.names.dtype.kind in "OU"):
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        weights = _weights_by_name(weights, groups, feature_names)
    try:
        resolved = np.array(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"penalty_weights must be numbers; got {weights!r}.") from error
    if resolved.shape == is_kept.shape:
        resolved = resolved[is_kept]
    if resolved.shape != (n_groups,):
        raise ValueError(
            f"penalty_weights needs one weight a group (a feature, without groups): {n_groups} "
            f"here, but its shape is {resolved.shape}."
        )
    if not (resolved >= 0.0).all():
        raise ValueError("penalty_weights must not be negative or NaN.")
    return resolved


def _weights_by_name(
    weights: Mapping[Any, Any], groups: Groups, feature_names: Array | None
) -> list[Any]:
    # A listed group comes before a left-out column of the same name, and wins.
    by_group = {name: group for group, name in list(enumerate(groups.names.tolist()))[::-1]}
    columns = range(len(groups.of_feature)) if feature_names is None else feature_names
    by_column = dict(zip(columns, groups.of_feature.tolist(), strict=True))
    sizes = np.bincount(groups.of_feature)
    resolved: list[Any] = [1.0] * len(sizes)
    for name, weight in weights.items():
        if name in by_group:
            resolved[by_group[name]] = weight
        elif not isinstance(name, str) or name not in by_column:
            raise ValueError(
                f"penalty_weights names {name!r}, which is no group or column of X."
                + did_you_mean(name, [*by_group, *by_column])
            )
        elif sizes[by_column[name]] > 1:
            group_name = groups.names.tolist()[by_column[name]]
            raise ValueError(
                f"penalty_weights names column {name!r}, which shares one weight with the rest of "
                f"group {group_name!r}. Name the group instead."
            )
        else:
            resolved[by_column[name]] = weight
    return resolved
