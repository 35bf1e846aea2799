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


class NamedColumns(NamedTuple):
    """The input columns. What a parameter says of the ``ignored`` ones does not count."""

    size: int
    names: Array | None
    ignored: list[int]


class _Members(NamedTuple):
    """Column ``columns[m]`` is in the group named ``names[groups[m]]``. Every column is in one."""

    groups: Array
    names: Array
    #: None if no column is in two groups, and ``groups`` has one entry a column.
    columns: Array | None = None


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
    groups: Any, weights: Any, columns: NamedColumns, variables: Array | None, *, overlap: bool
) -> tuple[Groups, Array, Array | None]:
    """The groups that have features, their weights, and the feature that each copy is of.

    ``variables`` is each feature's column, unless each is its own. If groups share a column, each
    has a copy of its features, and they partition those copies. Otherwise there are no copies.
    """
    members, sources = _resolve_groups(groups, columns, overlap), None
    if members.columns is None:
        of_feature = members.groups if variables is None else members.groups[variables]
    else:
        variables = np.arange(columns.size) if variables is None else variables
        ends = variables.searchsorted(members.columns, "right")
        widths = ends - variables.searchsorted(members.columns)
        of_feature = members.groups.repeat(widths)
        sources = np.arange(len(of_feature)) + (ends - widths.cumsum()).repeat(widths)
    is_kept = np.bincount(of_feature, minlength=len(members.names)) > 0
    kept = Groups((is_kept.cumsum() - 1)[of_feature], members.names[is_kept])
    return kept, _resolve_weights(weights, members, columns.names, is_kept), sources


def _resolve_groups(groups: Any, columns: NamedColumns, overlap: bool) -> _Members:
    """Without groups each column is its own."""
    n_features, feature_names, ignored = columns
    if groups is None:
        index = np.arange(n_features)
        return _Members(index, index if feature_names is None else feature_names)
    if is_integer(groups):
        if groups < 1:
            raise _refuse(f"A group size must be at least 1; got groups={groups}.")
        index = np.arange(n_features)
        if groups > 1:
            # An ignored column takes no place in a group.
            index = np.maximum(np.isin(index, ignored, invert=True).cumsum() - 1, 0)
        index //= min(int(groups), n_features)
        return _Members(index, np.arange(index[-1] + 1))
    if isinstance(groups, Mapping):
        return _from_members(list(groups), list(groups.values()), columns, overlap)
    # A set has no order, and an iterator would be used up by the first fit.
    is_unordered = isinstance(groups, Set | Iterator)
    if not _is_collection(groups) or is_unordered or getattr(groups, "ndim", 1) == 0:
        raise _refuse(f"Got groups={groups!r}.")
    if is_named_series(groups) and feature_names is not None:
        if any(_is_collection(entry) for entry in groups):
            return _resolve_groups(groups.to_dict(), columns, overlap)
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
        return _from_members(None, entries, columns, overlap)
    if ignored and len(entries) == n_features:
        model = entries[min(set(range(len(ignored) + 1)) - set(ignored))]
        for j in ignored:
            # Its label may be anything, so one that is unlike a feature's is replaced.
            if type(entries[j]) is not type(model) or entries[j] != entries[j]:
                entries[j] = model
    if len({isinstance(entry, str) for entry in entries}) > 1:
        raise _refuse("groups mixes strings with other labels.")
    return _from_labels(np.asarray(entries), n_features)


def _from_labels(labels: Array, n_features: int) -> _Members:
    if len(labels) != n_features:
        raise _refuse(f"groups has {len(labels)} labels, but X has {n_features} features.")
    if labels.dtype == object or (labels.dtype.kind == "f" and np.isnan(labels).any()):
        raise _refuse("groups has a missing label, or one that is neither a number nor a string.")
    names, index = np.unique(labels, return_inverse=True)
    return _Members(index, names)


def _from_members(
    names: list[Any] | None, members: list[Any], columns: NamedColumns, overlap: bool
) -> _Members:
    labels = list(range(columns.size)) if columns.names is None else list(columns.names)
    positions = {} if columns.names is None else {name: j for j, name in enumerate(labels)}
    shown = list(range(len(members))) if names is None else names
    lists = [_places(*group, positions, columns.size) for group in zip(shown, members, strict=True)]
    listed = np.concatenate([np.empty(0, np.intp), *lists])
    counts = np.bincount(listed, minlength=columns.size)
    left_out = np.flatnonzero(counts == 0)
    sizes = [*map(len, lists), *[1] * len(left_out)]
    groups, places = np.arange(len(sizes)).repeat(sizes), np.append(listed, left_out)
    all_names = np.arange(len(sizes))
    if names is not None:
        all_names = np.fromiter([*names, *(labels[j] for j in left_out)], object, len(sizes))
    counts[columns.ignored] = 0
    if counts.max() <= 1:
        index = np.empty(columns.size, np.intp)
        index[places] = groups
        return _Members(index, all_names)
    if not overlap:
        shared = int((counts > 1).argmax())
        first, second = groups[places == shared][:2]
        raise _refuse(
            f"Groups must not overlap: feature {labels[shared]!r} is in group {shown[first]!r} and "
            f"in group {shown[second]!r}. To let them share it, set overlap=True."
        )
    return _Members(groups, all_names, places)


def _places(group: Any, columns: Any, positions: dict[Any, int], n_columns: int) -> Array:
    """The sorted, distinct indices of a group's columns."""
    is_array = isinstance(columns, np.ndarray) and columns.ndim == 1
    listed = columns.tolist() if is_array else list(columns) if _is_collection(columns) else []
    if not listed:
        raise _refuse(f"Group {group!r} is not a list of one or more columns: it is {columns!r}.")
    places: list[Any] = listed
    if positions:
        places = [positions.get(column) if isinstance(column, str) else column for column in listed]
    # Long lists are checked by their types and their ends.
    if all(issubclass(kind, Integral) and kind is not bool for kind in set(map(type, places))):
        found = sorted(set(places))
        if found[0] >= 0 and found[-1] < n_columns:
            return np.array(found, np.intp)
    is_valid = [is_integer(j) and 0 <= j < n_columns for j in places]
    column = listed[is_valid.index(False)]
    raise _refuse(
        f"Group {group!r} lists {column!r}, which is neither an index below {n_columns} nor a "
        f"column name of X.{did_you_mean(column, positions)}"
    )


def _resolve_weights(
    weights: Any, groups: _Members, feature_names: Array | None, is_kept: Array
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
    weights: Mapping[Any, Any], groups: _Members, feature_names: Array | None
) -> list[Any]:
    # A listed group comes before a left-out column of the same name, and wins.
    by_group = {name: group for group, name in list(enumerate(groups.names.tolist()))[::-1]}
    places = np.arange(len(groups.groups)) if groups.columns is None else groups.columns
    columns = places if feature_names is None else feature_names[places]
    sizes = np.bincount(groups.groups, minlength=len(groups.names))
    # Of a column's groups, the smallest comes last and wins.
    order = np.argsort(-sizes[groups.groups], kind="stable")
    by_column = dict(zip(columns[order].tolist(), groups.groups[order].tolist(), strict=True))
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
