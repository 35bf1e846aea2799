"""Rows so far out in X that they are left out of the fit at every alpha.

A bounded loss ignores a wrong entry only while its coefficient is nonzero. At zero the row looks
ordinary, and its gradient is as large as the entry, so it would set alpha_max, the columns' scales
and the unit of the stopping rule.
"""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._robust.entries import GROSS_RATIO, column_ranges, entries_outside
from skblockcd._typing import Array

# The fence stands this many times the trusted rows' range beyond that range. A nearer one would
# catch the tails of clean columns, and a farther one would let in more wrong entries.
_MARGIN_IN_RANGES = 2.0


class Fence(NamedTuple):
    """The columns' ranges over the trusted rows, and the pilot that judges the rows beyond them."""

    low: Array
    high: Array
    coef: Array
    intercept: float
    cutoff: float

    @classmethod
    def around(
        cls, X: Any, trusted: Array, coef: Array, intercept: float, cutoff: float
    ) -> "Fence":
        low, high = column_ranges(X, trusted)
        # Of a column that is constant there, such as a rare level, nothing is known.
        varies = low < high
        low, high = np.where(varies, low, -np.inf), np.where(varies, high, np.inf)
        return cls(low, high, coef, intercept, cutoff)

    def excludes(self, X: Any, y: Array) -> Array:
        """A mask of the rows beyond the fence, except those that the pilot fits.

        A row with a gross entry is excluded even then, if the pilot gives that entry no effect.
        """
        margin = _MARGIN_IN_RANGES * (self.high - self.low)
        rows, columns, values = entries_outside(X, self.low - margin, self.high + margin)
        is_excluded = np.zeros(len(y), np.bool_)
        far = np.unique(rows)
        is_excluded[far] = np.abs(y[far] - self.intercept - X[far] @ self.coef) >= self.cutoff
        is_gross = np.abs(values) > GROSS_RATIO * np.maximum(-self.low, self.high)[columns]
        is_excluded[rows[is_gross & (np.abs(values * self.coef[columns]) < self.cutoff)]] = True
        return is_excluded
