"""A fitted model's predictions for rows in memory: all of X, or one Dask chunk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite

from skblockcd._data.coding import Coding, warn_of_unseen
from skblockcd._data.inputs import name_missing_number
from skblockcd._data.offsets import add_offset
from skblockcd._design.mapped import base_of
from skblockcd._typing import Array


@dataclass(eq=False)
class Predictor:
    """Of the chunks that one process predicts, only the first warns of unseen levels."""

    coef: Array
    intercept: Array
    names: Array | None
    coding: Coding | None
    #: From scores to what the method returns. It must pickle.
    finish: Callable[[Array], Array]
    #: Whether to return what the side columns add to the scores, in one more column after them.
    offset_apart: bool = False

    def __call__(self, table: Any, offset: Array | None) -> Array:
        """``table`` comes from `read_features`, or from `as_table` if there is a coding."""
        coding, scores = self.coding, self._scores(table)
        if offset is not None:
            scores = add_offset(scores, offset)
        if coding is None or not coding.offsets.exist:
            return self.finish(scores)
        added = coding.offsets.for_prediction(table)
        if self.offset_apart:
            return np.column_stack([scores, added])
        return self.finish(add_offset(scores, added))

    def for_no_rows(self, dtype: Any) -> Array:
        """An empty result for X of this float type."""
        if self.offset_apart:
            return np.empty((0, 2))
        scores = np.zeros((1, self.coef.shape[-1]), dtype) @ self.coef.T + self.intercept
        return self.finish(scores)[:0]

    def _scores(self, table: Any) -> Array:
        X, columns = table, None
        if (coding := self.coding) is not None:
            factors, columns = coding.factorize(table), coding.columns
            X, unseen = coding.encode(table, factors), coding.unseen(factors)
            if unseen and vars(self).setdefault("first_unseen", unseen) is unseen:
                warn_of_unseen(unseen)
        base = base_of(X)
        try:
            assert_all_finite(base if isinstance(base, np.ndarray) else base.data, input_name="X")
        except ValueError:
            name_missing_number(X, self.names, columns)
            raise
        return X @ self.coef.T + self.intercept
