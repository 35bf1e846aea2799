"""How many observations weighted rows stand for, which a dispersion or a scale depends on."""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._checks import BOOLEAN, NONE, warn_caller
from skblockcd._data.dataset import Dataset
from skblockcd._typing import Array

FREQUENCY_WEIGHTS = NONE | BOOLEAN


class WeightCounts(NamedTuple):
    total: float
    #: The rows that have weight.
    n_rows: float
    #: The rows whose weight is no whole number.
    n_fractional: float

    def are_repeats(self, frequency_weights: bool | None) -> bool:
        """Whether a weight counts copies of its row. It warns where it has to guess."""
        if frequency_weights is not None:
            return bool(frequency_weights)
        if not self.n_fractional and self.total > self.n_rows:
            warn_caller(
                f"The weights are whole numbers, so the {self.n_rows:.0f} rows count as "
                f"{self.total:.0f} observations. Pass frequency_weights=True if a weight repeats "
                "its row, or frequency_weights=False if it is a precision, such as the number of "
                "claims behind a mean amount."
            )
        return not self.n_fractional

    def n_observations(self, are_repeats: bool) -> float:
        return self.total if are_repeats else self.n_rows


def count_weights(dataset: Dataset, weights: Any) -> WeightCounts:
    """``weights`` is None, or has one for each row of the dataset."""
    if weights is None:
        return WeightCounts(dataset.X.shape[0], dataset.X.shape[0], 0.0)
    counts = _counts(weights) if dataset.in_memory else weights.map(_counts).total()
    return WeightCounts(*map(float, counts))


def _counts(weights: Array) -> tuple[Any, Any, Any]:
    return weights.sum(), np.count_nonzero(weights), np.count_nonzero(weights % 1)
