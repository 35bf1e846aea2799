"""Ordered variables: their levels, and the level that any value takes."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from skblockcd._data.conversion import to_floats
from skblockcd._data.levels import find_levels, level_array
from skblockcd._data.tables import (
    Factor,
    Kind,
    column_kinds,
    declared_levels,
    factorize,
    has_declared_order,
    holds_integers,
    is_missing,
    take_column,
)
from skblockcd._typing import Array

#: More distinct numbers than this are cut at quantiles.
MOST_LEVELS = 255
# A column of one of these types keeps it, so that whole numbers name their steps as such.
_KEPT_TYPES = [np.float64, np.float32, *(np.dtype(code) for code in "bBhHiIlLqQ")]
# Shares of the weight that are this close are equal, whatever order they were summed in.
_ROUNDING = 1e-10


class ValueWeights(NamedTuple):
    """The sorted distinct numbers in some rows, and the weight of each."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, numbers: Array, weights: Array | None) -> "ValueWeights":
        if weights is not None and not weights.all():
            numbers, weights = numbers[weights > 0.0], weights[weights > 0.0]
        values, codes = np.unique(numbers, return_inverse=True)
        return cls(values, np.bincount(codes, weights, len(values)))

    def __add__(self, other: Any) -> Any:
        return ValueWeights.of(*map(np.concatenate, zip(self, other, strict=True)))


class Order(NamedTuple):
    """The levels of an ordered variable."""

    #: In order, and for numbers the lowest value of each. A missing category is NaN, and is last.
    levels: Array
    #: The highest training value of each level.
    highest: Array
    #: All the categories that the column's type listed. None for numbers.
    declared: Array | None

    @classmethod
    def of_numbers(cls, found: ValueWeights) -> "Order":
        """A level begins at the first value that has another 1/255 of the weight below it."""
        values, firsts = found.values, np.arange(len(found.values))
        if len(values) > MOST_LEVELS:
            below = (found.weights.cumsum() - found.weights) / found.weights.sum()
            firsts = np.unique(below.searchsorted(np.arange(MOST_LEVELS) / MOST_LEVELS - _ROUNDING))
            firsts = firsts[firsts < len(values)]
        return cls(values[firsts], values[np.append(firsts[1:], len(values)) - 1], None)

    @classmethod
    def of_categories(cls, declared: list[Any], held: Collection[Any]) -> "Order":
        """``held`` are the values that become levels, with None for a missing one."""
        levels = level_array([value for value in declared if value in held], None in held)
        return cls(levels, levels, level_array(declared, False))

    @property
    def n_in_order(self) -> int:
        """The number of levels, less the missing one."""
        return len(self.levels) - (len(self.levels) > 1 and is_missing(self.levels[-1]))

    def step_names(self, column: str) -> list[str]:
        steps = [f"{column}>={level!s}" for level in self.levels[1 : self.n_in_order]]
        return steps + [f"{column}_nan"] * (len(self.levels) - self.n_in_order)

    def factorize(self, table: Any, place: int, column: Any) -> Factor:
        """Each value is replaced by the level at or below it, or else by the first."""
        levels = self.levels.tolist()
        if self.declared is None:
            numbers, lowest = read_numbers(table, place, column), self.levels
            if np.float32 in (numbers.dtype, lowest.dtype):
                # A level must not be missed because its value was rounded to another type.
                numbers, lowest = numbers.astype(np.float32), lowest.astype(np.float32)
            return Factor((lowest.searchsorted(numbers, "right") - 1).clip(0), [*levels, None])
        codes, values = factorize(table, place)
        ranks = find_levels(self.declared, values)
        ranks_of_levels = find_levels(self.declared, [*levels[: self.n_in_order], None])[:-1]
        below = (ranks_of_levels.searchsorted(ranks, "right") - 1).clip(0)
        taken = zip(values, ranks, below, strict=True)
        return Factor(codes, [value if rank < 0 else levels[k] for value, rank, k in taken])


def declared_order(table: Any, place: int, column: Any) -> list[Any] | None:
    """The categories of a column in ``ordered_features``, or None if it holds numbers."""
    if has_declared_order(table, place):
        return declared_levels(table, place)
    if column_kinds(table).get(place) in (Kind.TEXT, Kind.CATEGORY, Kind.OTHER_CATEGORY):
        raise _without_order(column)
    return None


def read_numbers(table: Any, place: int, column: Any) -> Array:
    try:
        numbers = to_floats(take_column(table, place), "X", _KEPT_TYPES, ensure_all_finite=False)
    except ValueError as error:
        raise _without_order(column) from error
    if not np.isfinite(numbers).all():
        raise ValueError(
            f"The ordered column {column!r} contains NaN or infinity. Fill in those values, or "
            "make it an ordered category, where a missing value is a level of its own."
        )
    return numbers[:, 0].astype(np.int64) if holds_integers(table, place) else numbers[:, 0]


def _without_order(column: Any) -> ValueError:
    return ValueError(
        f"ordered_features lists the column {column!r}, whose values have no order. It must hold "
        "numbers, or be a pd.Categorical(values, categories=[...], ordered=True) or a polars Enum."
    )
