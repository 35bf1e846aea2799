"""Side columns: those of X that are an input but no feature, such as an exposure.

A family lists the parameters that name one in ``_side_parameters``. Their places are kept as a dict
by parameter, and such a column gets no coefficient. Offsets and exposures are read here.
"""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._checks import NONE, find_column, instance_of, integer
from skblockcd._data.categorical import label
from skblockcd._data.conversion import to_floats
from skblockcd._data.inputs import read_feature_names
from skblockcd._data.offsets import check_offset_values, offset_for_fit
from skblockcd._data.tables import take_column
from skblockcd._typing import Array

SIDE_COLUMN = NONE | instance_of(str, "a column name") | integer(0)
OFFSET, EXPOSURE = "offset_column", "exposure_column"


def side_settings(model: Any) -> dict[str, Any]:
    """The model's parameters that name a side column, if they are set."""
    settings = {name: getattr(model, name) for name in model._side_parameters}
    return {name: column for name, column in settings.items() if column is not None}


def find_side_columns(model: Any, n_inputs: int, names: Array | None) -> dict[str, int]:
    places = {
        name: find_column(f"{name} is", column, n_inputs, names)
        for name, column in side_settings(model).items()
    }
    if len(set(places.values())) < len(places):
        raise ValueError(f"{' and '.join(places)} must be different columns of X.")
    if places and len(places) == n_inputs:
        raise ValueError(f"X has no feature: it holds nothing but the {' and '.join(places)}.")
    return places


def refuse_absent_side_columns(places: dict[str, int], names: Array | None, X: Any) -> None:
    """For an X with too few columns. A frame that lacks only others is left to the usual error."""
    given = read_feature_names(X)
    for parameter, place in places.items():
        if (column := label(place, names)) not in list(given if given is not None else ()):
            raise ValueError(
                f"X has fewer columns than in fit. It needs them all, also the {parameter} "
                f"{column!r}."
            )


def check_one_output(n_outputs: int) -> None:
    if n_outputs > 1:
        raise ValueError(
            f"offset_column adds one value to a row's score, but these {n_outputs} classes have a "
            "score each. Pass offset=..., with a column for each class."
        )


class OffsetColumns(NamedTuple):
    """The side columns that add to the scores, among ``places``."""

    places: dict[str, int]
    names: Array | None

    @property
    def exist(self) -> bool:
        return OFFSET in self.places or EXPOSURE in self.places

    def exposure(self, table: Any) -> Array | None:
        if EXPOSURE not in self.places:
            return None
        exposure = self._numbers(table, EXPOSURE)
        if exposure.min() < 0.0:
            raise ValueError(
                f"{self._title(EXPOSURE)} has a negative value, {exposure.min():g}. If it holds "
                "logarithms, pass it as offset_column."
            )
        if exposure.max() == np.inf:
            raise ValueError(f"{self._title(EXPOSURE)} contains infinity.")
        return exposure

    def for_prediction(self, table: Any) -> Array:
        """Their sum, samples x 1. It is minus infinity where the exposure is zero."""
        total = np.zeros((table.shape[0], 1))
        if OFFSET in self.places:
            total[:, 0] = self._numbers(table, OFFSET)
            check_offset_values(total[total != -np.inf], self._title(OFFSET))
        if (exposure := self.exposure(table)) is not None:
            with np.errstate(divide="ignore"):
                total[:, 0] += np.log(exposure)
        return total

    def for_fit(self, table: Any, weights: Array | None, offset: Array | None) -> Array:
        """Their sum with the ``offset`` that was passed to ``fit``."""
        total = np.zeros((table.shape[0], 1)) if offset is None else offset.copy()
        if OFFSET in self.places:
            column = self._numbers(table, OFFSET)[:, None]
            total += offset_for_fit(column, weights, self._title(OFFSET))
        if (exposure := self.exposure(table)) is not None:
            if weights is not None:
                exposure = np.where(weights > 0.0, exposure, 1.0)
            if not exposure.all():
                raise ValueError(
                    f"{self._title(EXPOSURE)} is zero in some rows, which say nothing of the "
                    "model. Drop them, or give them a sample_weight of 0."
                )
            total[:, 0] += np.log(exposure)
        return total

    def _numbers(self, table: Any, parameter: str) -> Array:
        column, title = take_column(table, self.places[parameter]), self._title(parameter)
        try:
            values = to_floats(column, parameter, np.float64, ensure_all_finite=False)[:, 0]
        except ValueError as error:
            raise ValueError(f"{title} must hold a number in every row.") from error
        if np.isnan(values).any():
            raise ValueError(
                f"{title} contains NaN. Fill in the missing values, or drop their rows."
            )
        return values

    def _title(self, parameter: str) -> str:
        return f"The {parameter} {label(self.places[parameter], self.names)!r}"
