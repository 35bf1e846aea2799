"""Learns a `Coding` from the training rows, which may come in chunks."""

import collections
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skblockcd._data.categorical import (
    choose_columns,
    label,
    listed_columns,
    refuse_mistaken_text,
    warn_of_doubtful_levels,
)
from skblockcd._data.coding import Coding
from skblockcd._data.levels import find_levels, merged_counts, sorted_levels
from skblockcd._data.ordered import Order, ValueWeights, declared_order, read_numbers
from skblockcd._data.side_columns import find_side_columns
from skblockcd._data.tables import Factor, Kind, declared_levels, factorize, has_declared_order
from skblockcd._typing import Array

#: By a column's place, what some rows hold there: `ValueWeights` for ordered numbers, and otherwise
#: the number of rows with each value, where None is the missing one. Either kind can be added up.
Tally: TypeAlias = dict[int, Any]


class Choice(NamedTuple):
    """The input columns that do not stay as they are, by their places."""

    n_inputs: int
    names: Array | None
    side: dict[str, int]
    #: As `choose_columns` gives them.
    categorical: dict[int, Kind | None]
    #: As `declared_order` gives them.
    ordered: dict[int, list[Any] | None]
    #: Whether text was chosen only for being text.
    is_automatic: bool

    @classmethod
    def of(cls, model: Any, table: Any, names: Array | None) -> "Choice | None":
        """From the model's parameters and the columns' types. None if every column stays."""
        n_inputs, setting = table.shape[1], model.categorical_features
        side, places = find_side_columns(model, n_inputs, names), []
        if model.ordered_features is not None:
            places = listed_columns("ordered_features", model.ordered_features, n_inputs, names)
        ignored = [*side.values(), *(places if isinstance(setting, str) else [])]
        categorical = choose_columns(setting, table, names, ignored)
        other_uses = dict.fromkeys(categorical, "categorical_features")
        other_uses |= {j: parameter for parameter, j in side.items()}
        for j in other_uses.keys() & places:
            raise ValueError(
                f"The column {label(j, names)!r} is named by both ordered_features and "
                f"{other_uses[j]}. Keep it in one of them."
            )
        ordered = {j: declared_order(table, j, label(j, names)) for j in places}
        if not (side or categorical or ordered):
            return None
        if names is not None and len(set(names)) < len(names):
            repeated = collections.Counter(names).most_common(1)[0][0]
            raise ValueError(f"X has more than one column named {repeated!r}. Rename them.")
        is_automatic = isinstance(setting, str) and setting == "auto"
        return cls(n_inputs, names, side, categorical, ordered, is_automatic)

    def factorize(self, table: Any) -> dict[int, Factor]:
        """Of the columns that hold categories."""
        with_order = [j for j, declared in self.ordered.items() if declared is not None]
        return {j: factorize(table, j) for j in [*self.categorical, *with_order]}

    def tally(self, table: Any, factors: dict[int, Factor], weights: Array | None) -> Tally:
        """Rows without weight do not count, as if they had been dropped."""
        rows = slice(None) if weights is None or weights.all() else weights > 0.0
        counted: Tally = {}
        for j, (codes, values) in factors.items():
            counts = np.bincount(codes[rows] + np.intp(1), minlength=len(values))
            counted[j] = collections.Counter()
            for value, count in zip([None, *values], counts.tolist(), strict=False):
                if count:
                    counted[j][value] += count
        for j in self.ordered.keys() - factors.keys():
            counted[j] = ValueWeights.of(read_numbers(table, j, label(j, self.names)), weights)
        return counted

    def learn(self, counted: Tally, table: Any, *, is_batch: bool = False) -> Coding:
        """Only the types of ``table`` are read. A stream also gets the levels that they declare."""
        for found in counted.values():
            if not len(found.values if isinstance(found, ValueWeights) else found):
                raise ValueError(
                    "All weights are zero: at least one sample must have a non-zero weight."
                )
        counted = counted | {j: merged_counts(counted[j]) for j in self.categorical}
        self._question(counted)
        levels, ordered, display_orders = {}, {}, {}
        for j in sorted(counted):
            to_come = declared_levels(table, j) if is_batch else []
            if j in self.categorical:
                levels[j] = sorted_levels({*counted[j], *to_come})
                if has_declared_order(table, j):
                    found = find_levels(levels[j], [*declared_levels(table, j), None])
                    display_orders[j] = found[found >= 0]
                continue
            if (declared := self.ordered[j]) is None:
                ordered[j] = Order.of_numbers(counted[j])
            else:
                ordered[j] = Order.of_categories(declared, {*counted[j], *to_come})
            levels[j] = ordered[j].levels
        coding = Coding(self.n_inputs, self.names, self.side, levels, {}, display_orders, ordered)
        if not len(coding.columns):
            raise ValueError("X has no feature, since each of its ordered columns has one value.")
        return coding.without_rows()

    def _question(self, counted: Tally) -> None:
        for j, kind in self.categorical.items():
            if kind is Kind.TEXT and self.is_automatic:
                refuse_mistaken_text(label(j, self.names), counted[j])
        for j, kind in self.categorical.items():
            if kind is not None:
                warn_of_doubtful_levels(label(j, self.names), counted[j])
