"""How the columns of the input become those of ``coef_``."""

import collections
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from skblockcd._checks import warn_caller
from skblockcd._data.categorical import label
from skblockcd._data.inputs import read_features
from skblockcd._data.levels import find_levels
from skblockcd._data.ordered import Order
from skblockcd._data.side_columns import OffsetColumns
from skblockcd._data.tables import Factor, factorize, take_columns
from skblockcd._design.mapped import MappedMatrix, Runs
from skblockcd._typing import Array

#: The fitted attributes that hold a coding.
CODING_ATTRIBUTES = (
    "categories_",
    "level_weights_",
    "ordered_features_",
    "side_columns_",
    "coef_names_",
    "coef_columns_",
    "_coded_places",
    "_declared_categories",
    "_level_orders",
)


class Coding(NamedTuple):
    """Each input column becomes some coded ones, in its own place.

    A categorical column has one for each level, an ordered one a step for each level after the
    first, and a side column none. Any other stays as it is. All dicts of columns go by place.
    """

    n_inputs: int
    #: The input columns' names.
    names: Array | None
    #: The place of the side column that each parameter names.
    side: dict[str, int]
    #: Of categorical and ordered columns. A missing value is NaN, and comes last.
    levels: dict[int, Array]
    #: The training rows' weight times exposure at each of those levels, if it is known.
    level_weights: dict[int, Array]
    #: For a categorical column whose type orders its levels, their indices in that order.
    display_orders: dict[int, Array]
    ordered: dict[int, Order]

    @classmethod
    def of_state(cls, state: Mapping[str, Any]) -> "Coding | None":
        """From a model's fitted attributes."""
        if "categories_" not in state:
            return None
        labels, names = list(state["categories_"]), state.get("feature_names_in_")
        # The places are stored too, since some tools blank the names. Older models lack them.
        places = state.get("_coded_places")
        if places is None:
            places = labels if names is None else [names.tolist().index(name) for name in labels]

        def by_place(attribute: str) -> dict[int, Array]:
            found = state.get(attribute, {})
            return {j: found[name] for j, name in zip(places, labels, strict=True) if name in found}

        levels, declared = by_place("categories_"), by_place("_declared_categories")
        highest = by_place("ordered_features_")
        return cls(
            state["n_features_in_"],
            names,
            state.get("side_columns_", {}),
            levels,
            by_place("level_weights_"),
            by_place("_level_orders"),
            {j: Order(levels[j], highest[j], declared.get(j)) for j in highest},
        )

    def attributes(self) -> dict[str, Any]:
        def by_label(by_place: dict[int, Any]) -> dict[Any, Array]:
            return {label(j, self.names): v for j, v in by_place.items() if v is not None}

        return {
            "categories_": by_label(self.levels),
            "level_weights_": by_label(self.level_weights),
            "ordered_features_": by_label({j: o.highest for j, o in self.ordered.items()}),
            "side_columns_": self.side,
            "coef_names_": self._coded_names(),
            "coef_columns_": self.columns,
            "_coded_places": list(self.levels),
            "_declared_categories": by_label({j: o.declared for j, o in self.ordered.items()}),
            "_level_orders": by_label(self.display_orders),
        }

    def _coded_names(self) -> Array:
        names, columns = input_names(self.n_inputs, self.names), self.columns
        coded, clearer = names[columns], names[columns]
        for j, levels in self.levels.items():
            own = slice(*columns.searchsorted([j, j + 1]))
            if j in self.ordered:
                coded[own] = clearer[own] = self.ordered[j].step_names(names[j])
            else:
                coded[own] = [f"{names[j]}_{level}" for level in levels.tolist()]
                clearer[own] = [f"{names[j]}={level}" for level in levels.tolist()]
        return _unique_names(coded, clearer)

    @property
    def stored_columns(self) -> Array:
        """The input column of each column that is stored. Each level has an indicator there."""
        widths = np.ones(self.n_inputs, np.intp)
        widths[list(self.side.values())] = 0
        widths[list(self.levels)] = [len(values) for values in self.levels.values()]
        return np.arange(self.n_inputs).repeat(widths)

    @property
    def columns(self) -> Array:
        """The input column of each coded one."""
        stored = self.stored_columns
        return np.delete(stored, stored.searchsorted(list(self.ordered)))

    @property
    def numeric(self) -> list[int]:
        """The places of the input columns that stay as they are."""
        others = {*self.levels, *self.side.values()}
        return [j for j in range(self.n_inputs) if j not in others]

    @property
    def unordered_levels(self) -> Array:
        """The coded columns of ordered variables' missing levels."""
        places = [j for j, order in self.ordered.items() if order.n_in_order < len(order.levels)]
        return self.columns.searchsorted(places, "right") - 1

    @property
    def offsets(self) -> OffsetColumns:
        return OffsetColumns(self.side, self.names)

    def check_columns(self, n_columns: int, names: Array | None) -> None:
        are_renamed = names is not None and self.names is not None and [*names] != [*self.names]
        if n_columns != self.n_inputs or are_renamed:
            raise ValueError(
                f"X must have the {self.n_inputs} columns that the levels were learnt from, in the "
                "same order."
            )

    def without_rows(self) -> "Coding":
        weights = {j: np.zeros(len(levels)) for j, levels in self.levels.items()}
        return self._replace(level_weights=weights)

    def with_more_rows(self, totals: Array) -> "Coding":
        """``totals`` are the stored columns' sums, by weight times exposure."""
        columns = self.stored_columns
        weights = {j: so_far + totals[columns == j] for j, so_far in self.level_weights.items()}
        return self._replace(level_weights=weights)

    def factorize(self, table: Any, known: dict[int, Factor] | None = None) -> dict[int, Factor]:
        """Of the columns with levels. ``known`` holds those that the levels were learnt from."""
        factors = dict(known or {})
        for j in self.levels.keys() - factors.keys():
            if j in self.ordered:
                factors[j] = self.ordered[j].factorize(table, j, label(j, self.names))
            else:
                factors[j] = factorize(table, j)
        return dict(sorted(factors.items()))

    def encode(self, table: Any, factors: dict[int, Factor]) -> Any:
        """The coded columns. With levels they are a CSR matrix, and with steps a map of one."""
        stored, columns = self._stored(table, factors), self.stored_columns
        if not self.ordered:
            return stored
        starts = np.delete(np.arange(len(columns)), columns.searchsorted(list(self.ordered)))
        stops, of_coded = starts + 1, columns[starts]
        variables = Runs(columns.searchsorted(of_coded), columns.searchsorted(of_coded, "right"))
        for j, order in self.ordered.items():
            own = of_coded == j
            stops[own] = np.maximum(stops[own], variables.starts[own] + order.n_in_order)
        return MappedMatrix(stored, Runs(starts, stops), variables)

    def _stored(self, table: Any, factors: dict[int, Factor]) -> Any:
        """A value that is no level has no entry, or in an ordered column that of the first."""
        n_rows, n_inputs, numeric = table.shape[0], self.n_inputs, self.numeric
        numbers = read_features(take_columns(table, numeric), None) if numeric else None
        if not self.levels:
            return numbers
        dtype = np.float64 if numbers is None else numbers.dtype
        columns = self.stored_columns
        firsts = columns.searchsorted(np.arange(n_inputs))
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
                has_unseen = found[:-1].min(initial=0) < 0 or (found[-1] < 0 and codes.min() < 0)
                if has_unseen and j not in self.ordered:
                    values[:, slot] = (found >= 0)[codes]
        bounds = np.arange(0, values.size + 1, len(places), dtype=index_type)
        shape = n_rows, len(columns)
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
