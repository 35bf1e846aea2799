"""One-hot coding: learns each categorical column's levels, and makes the sparse matrix."""

import collections
import itertools
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from skblockcd._checks import warn_caller
from skblockcd._data.categorical import label, refuse_mistaken_text, warn_of_doubtful_levels
from skblockcd._data.inputs import read_features
from skblockcd._data.levels import find_levels, merged_counts, sorted_levels
from skblockcd._data.side_columns import OffsetColumns
from skblockcd._data.tables import (
    Factor,
    Kind,
    declared_levels,
    factorize,
    has_declared_order,
    take_columns,
)
from skblockcd._typing import Array

#: For each coded column's place, the number of rows with each value. None is the missing one.
Tally: TypeAlias = dict[int, collections.Counter[Any]]

#: The fitted attributes that hold a coding.
CODING_ATTRIBUTES = (
    "categories_",
    "level_weights_",
    "side_columns_",
    "coef_names_",
    "coef_columns_",
)


class Coding(NamedTuple):
    """An input column becomes one column for each of its levels, in its own place.

    A side column becomes none, and any other stays as it is.
    """

    n_inputs: int
    #: The input columns' names.
    names: Array | None
    #: The place of the side column that each parameter names.
    side: dict[str, int]
    #: The sorted levels of the column at each place. A missing value is NaN, and comes last.
    levels: dict[int, Array]
    #: The training rows' weight times exposure at each of those levels, if it is known.
    level_weights: dict[int, Array]
    #: For a column whose type orders its levels, their indices in that order. Reports follow it.
    orders: dict[int, Array]

    @classmethod
    def without_levels(cls, n_inputs: int, names: Array | None, side: dict[str, int]) -> "Coding":
        return cls(n_inputs, names, side, {}, {}, {})

    @classmethod
    def of_fitted(cls, model: Any) -> "Coding | None":
        state = vars(model)
        if "categories_" not in state:
            return None
        n_inputs, names = state["n_features_in_"], state.get("feature_names_in_")

        labels = list(state["categories_"])
        # The places are stored too, since some tools blank the names. Older models lack them.
        places = state.get("_coded_places")
        if places is None:
            places = labels if names is None else [names.tolist().index(name) for name in labels]

        def by_place(attribute: str) -> dict[int, Array]:
            found = state.get(attribute, {})
            return {j: found[name] for j, name in zip(places, labels, strict=True) if name in found}

        by_column = map(by_place, ("categories_", "level_weights_", "_level_orders"))
        return cls(n_inputs, names, state.get("side_columns_", {}), *by_column)

    @property
    def columns(self) -> Array:
        """The input column of each coded one."""
        widths = np.ones(self.n_inputs, np.intp)
        widths[list(self.side.values())] = 0
        widths[list(self.levels)] = [len(values) for values in self.levels.values()]
        return np.arange(self.n_inputs).repeat(widths)

    @property
    def numeric(self) -> list[int]:
        """The places of the input columns that stay as they are."""
        others = {*self.levels, *self.side.values()}
        return [j for j in range(self.n_inputs) if j not in others]

    @property
    def offsets(self) -> OffsetColumns:
        return OffsetColumns(self.side, self.names)

    def attributes(self) -> dict[str, Any]:
        columns = self.columns
        coded = input_names(self.n_inputs, self.names)[columns]
        clearer = coded.copy()
        for j, levels in self.levels.items():
            own = slice(*columns.searchsorted([j, j + 1]))
            name = coded[own.start]
            coded[own] = [f"{name}_{level}" for level in levels.tolist()]
            clearer[own] = [f"{name}={level}" for level in levels.tolist()]
        return {
            "categories_": self._by_label(self.levels),
            "level_weights_": self._by_label(self.level_weights),
            "_level_orders": self._by_label(self.orders),
            "side_columns_": self.side,
            "_coded_places": list(self.levels),
            "coef_names_": _unique_names(coded, clearer),
            "coef_columns_": columns,
        }

    def _by_label(self, by_place: dict[int, Array]) -> dict[Any, Array]:
        return {label(j, self.names): values for j, values in by_place.items()}

    def with_levels(self, values: dict[int, list[Any]]) -> "Coding":
        """These levels, which no rows have been counted at yet."""
        levels = {j: sorted_levels(set(found)) for j, found in values.items()}
        weights = {j: np.zeros(len(found)) for j, found in levels.items()}
        return self._replace(levels=levels, level_weights=weights)

    def with_declared_orders(self, table: Any) -> "Coding":
        orders = {}
        for j in self.levels:
            if has_declared_order(table, j):
                found = find_levels(self.levels[j], [*declared_levels(table, j), None])
                orders[j] = found[found >= 0]
        return self._replace(orders=orders)

    def with_more_rows(self, totals: Array) -> "Coding":
        """``totals`` are the coded columns' sums, by weight times exposure."""
        columns = self.columns
        weights = {j: so_far + totals[columns == j] for j, so_far in self.level_weights.items()}
        return self._replace(level_weights=weights)

    def factorize(self, table: Any) -> dict[int, Factor]:
        return {j: factorize(table, j) for j in self.levels}

    def encode(self, table: Any, factors: dict[int, Factor]) -> Any:
        """The features of a table: with levels, in CSR form. What is no level has no entry."""
        n_rows, n_inputs, numeric = table.shape[0], self.n_inputs, self.numeric
        numbers = read_features(take_columns(table, numeric), None) if numeric else None
        if not self.levels:
            return numbers
        dtype = np.float64 if numbers is None else numbers.dtype
        firsts = np.searchsorted(self.columns, np.arange(n_inputs))
        # Each row has one entry for each input column, except for those that are sparse already.
        is_sparse = scipy.sparse.issparse(numbers)
        places = list(self.levels) if is_sparse else sorted([*self.levels, *numeric])
        index_type = np.int32 if n_rows * len(places) < 2**31 else np.int64
        values = np.ones((n_rows, len(places)), dtype)
        indices = np.empty(values.shape, index_type)
        indices[:] = firsts[places]
        if numeric and not is_sparse:
            values[:, np.searchsorted(places, numeric)] = numbers
        for slot, j in enumerate(places):
            if j in factors:
                codes, found = factors[j].codes, find_levels(self.levels[j], factors[j].values)
                indices[:, slot] = (firsts[j] + found.clip(0)).astype(index_type)[codes]
                if found[:-1].min(initial=0) < 0 or (found[-1] < 0 and codes.min() < 0):
                    values[:, slot] = (found >= 0)[codes]
        bounds = np.arange(0, values.size + 1, len(places), dtype=index_type)
        shape = n_rows, len(self.columns)
        coded = scipy.sparse.csr_array((values.ravel(), indices.ravel(), bounds), shape=shape)
        coded.eliminate_zeros()
        if not is_sparse:
            return coded
        rows = scipy.sparse.csr_array(numbers)
        moved = rows.data, firsts[numeric].astype(rows.indices.dtype)[rows.indices], rows.indptr
        return coded + scipy.sparse.csr_array(moved, shape=shape)

    def unseen(self, factors: dict[int, Factor]) -> dict[Any, list[Any]]:
        """By column, the values in these rows that are no levels."""
        found = {}
        for j, (codes, values) in factors.items():
            is_held = np.zeros(len(values), np.bool_)
            is_held[codes] = True
            if len(places := np.flatnonzero(is_held & (find_levels(self.levels[j], values) < 0))):
                found[label(j, self.names)] = [values[place] for place in places]
        return found

    def transform(self, table: Any) -> Any:
        """`encode` for rows that the levels were not learnt from."""
        factors = self.factorize(table)
        warn_of_unseen(self.unseen(factors))
        return self.encode(table, factors)


def input_names(n_inputs: int, names: Array | None) -> Array:
    return np.array([f"x{j}" for j in range(n_inputs)], object) if names is None else names


def warn_of_unseen(unseen: dict[Any, list[Any]]) -> None:
    if not unseen:
        return
    parts = []
    for column, values in unseen.items():
        shown = ", ".join("a missing value" if v is None else repr(v) for v in values[:3])
        more = f" and {len(values) - 3} more" if len(values) > 3 else ""
        parts.append(f"{shown}{more} in column {column!r}")
    warn_caller(
        f"X has levels not seen in fit, which contribute nothing: {'; '.join(parts)}. Each is "
        "predicted with a coefficient of zero: as an average level under a ridge or no penalty, "
        "and as the levels that were left at zero under a lasso, not as a summary's reference."
    )


def tally(factors: dict[int, Factor], weights: Array | None) -> Tally:
    """Rows without weight do not count, as if they had been dropped."""
    rows = slice(None) if weights is None or weights.all() else weights > 0.0
    counted: Tally = {}
    for j, (codes, values) in factors.items():
        counts = np.bincount(codes[rows] + np.intp(1), minlength=len(values))
        counted[j] = collections.Counter()
        for value, count in zip([None, *values], counts.tolist(), strict=False):
            if count:
                counted[j][value] += count
    return counted


def learn_coding(
    plain: Coding, setting: Any, chosen: dict[int, Kind | None], counted: Tally
) -> Coding:
    """``setting`` is ``categorical_features``, and ``chosen`` what `choose_columns` made of it."""
    names, counted = plain.names, {j: merged_counts(counts) for j, counts in counted.items()}
    if not all(counted.values()):
        raise ValueError("All weights are zero: at least one sample must have a non-zero weight.")
    if names is not None and len(set(names)) < len(names):
        repeated = collections.Counter(names).most_common(1)[0][0]
        raise ValueError(f"X has more than one column named {repeated!r}. Rename them.")
    for j, kind in chosen.items():
        if kind is Kind.TEXT and setting == "auto":
            refuse_mistaken_text(label(j, names), counted[j])
    for j, kind in chosen.items():
        if kind is not None:
            warn_of_doubtful_levels(label(j, names), counted[j])
    return plain.with_levels({j: list(counted[j]) for j in chosen})


def _unique_names(names: Array, clearer: Array) -> Array:
    """Names that collide are replaced by ``clearer`` ones, which are numbered if they still do."""
    if len(set(names)) == len(names):
        return names
    counts = collections.Counter(names)
    names, taken = np.where([counts[name] > 1 for name in names], clearer, names), set()
    for place, name in enumerate(names.tolist()):
        numbered = (f"{name}#{number}" for number in itertools.count(2))
        names[place] = next(new for new in itertools.chain([name], numbered) if new not in taken)
        taken.add(names[place])
    return names
