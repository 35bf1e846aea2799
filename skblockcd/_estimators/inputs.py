"""How a fitted model's coefficients relate to the columns of its input."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from skblockcd._data.coding import Coding, input_names
from skblockcd._data.inputs import read_features
from skblockcd._data.overlap import parts_by_group
from skblockcd._data.side_columns import refuse_absent_side_columns
from skblockcd._data.tables import as_table
from skblockcd._typing import Array, Data


class _unless_stored:
    """An attribute that only a fit with coded columns stores. Any other derives it."""

    def __init__(self, derive: Callable[[Any], Any]) -> None:
        self.derive, self.__doc__ = derive, derive.__doc__

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        check_is_fitted(model)
        return self.derive(model)


class InputColumns:
    """For every estimator."""

    coef_: Array
    n_features_in_: int
    #: With ``overlap=True``, as `stored_parts` gives them.
    _parts: dict[str, Any] | None = None

    @_unless_stored
    def categories_(self) -> dict[Any, Array]:
        """The levels of each categorical or ordered column, by its name or index."""
        return {}

    @_unless_stored
    def level_weights_(self) -> dict[Any, Array]:
        """For each coded column, the training rows' weight times exposure at each level."""
        return {}

    @_unless_stored
    def ordered_features_(self) -> dict[Any, Array]:
        """For each ordered column, the highest training value at each of its levels."""
        return {}

    @_unless_stored
    def side_columns_(self) -> dict[str, int]:
        """The index of each column that is no feature, by the parameter that names it."""
        return {}

    @_unless_stored
    def coef_names_(self) -> Array:
        """The name of each column of ``coef_``."""
        return input_names(self.n_features_in_, getattr(self, "feature_names_in_", None)).copy()

    @_unless_stored
    def coef_columns_(self) -> Array:
        """The index of the input column that each column of ``coef_`` belongs to."""
        return np.arange(self.n_features_in_)

    @property
    def feature_importances_(self) -> Array:
        """For each input column, the sum of its coefficients' absolute values."""
        sizes = np.abs(np.atleast_2d(self.coef_)).sum(axis=0)
        return np.bincount(self.coef_columns_, sizes, self.n_features_in_)

    @property
    def group_coefs_(self) -> dict[Any, Array]:
        """With ``overlap=True``, the nonzero parts of ``coef_`` by their group's name."""
        check_is_fitted(self)
        if self._parts is None:
            raise AttributeError("group_coefs_ needs a fit with overlap=True.")
        return parts_by_group(self._parts, self.coef_)

    def _features(self, X: Data) -> Any:
        """X in memory as the coefficients see it. Its values are not checked here."""
        coding = Coding.of_state(vars(self))
        table = self._table(X, coding)
        return table if coding is None else coding.transform(table)

    def _table(self, X: Data, coding: Coding | None) -> Any:
        """X in memory, checked against the columns that were fitted, and not yet coded."""
        table = read_features(X, self) if coding is None else as_table(X)
        if coding is not None and table.shape[1] < coding.n_inputs:
            refuse_absent_side_columns(coding.side, coding.names, X)
        validate_data(self, X, reset=False, skip_check_array=True)
        return table
