"""What the rest of the package may ask of a design matrix."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from skblockcd._cached import cached_property
from skblockcd._design.columns import Columns
from skblockcd._design.moments import Scaling
from skblockcd._losses import Curvature
from skblockcd._typing import Array

# The feature index that stands for the intercept's column of ones.
INTERCEPT = -1


def nonzero_rows(coef: Array) -> Array:
    """The features that have a nonzero coefficient."""
    # NumPy finds nonzeros fastest in a flat boolean array.
    rows = (coef != 0.0).ravel().nonzero()[0]
    if coef.shape[1] == 1:
        return rows
    is_nonzero = np.zeros(len(coef), np.bool_)
    is_nonzero[rows // coef.shape[1]] = True
    return is_nonzero.nonzero()[0]


class Design(ABC):
    """X in memory, centred and scaled implicitly, with its sample weights.

    Coefficients are features x outputs, and anything that has a value for each sample is
    outputs x samples. X itself is never written to.

    Products are with the centred columns. `columns` and `hessian` must keep sparse data sparse,
    so they use the *stored* columns: the centred ones plus ``shift``.
    """

    sparse: bool
    shift: Array | None = None
    #: The number of entries stored for each feature.
    counts: Array
    nbytes: int
    #: Whether speed may be bought with a float32 copy of float64 X.
    may_copy = False

    def __init__(self, weights: Array, scaling: Scaling) -> None:
        self.weights = weights
        self.scaling = scaling
        self.n_samples = len(weights)
        self.n_features = len(scaling.rms)

    @property
    def has_steps(self) -> bool:
        """Whether some features are sums of stored columns, so that copying them is dear."""
        return False

    @cached_property
    def root_weights(self) -> Array:
        return np.sqrt(self.weights)

    @cached_property
    def weighted_rows(self) -> Array:
        """The rows whose weight is not zero."""
        return (self.weights > 0.0).nonzero()[0]

    def mean(self, values: Array) -> Array:
        """The weighted sum over samples, for each output."""
        # On long rows BLAS would wake its threads, which then spin in the way of ours.
        if values.size < 8192:
            return values.dot(self.weights)
        return np.einsum("kn,n->k", values, self.weights)

    @abstractmethod
    def scores(self, coef: Array) -> Array:
        """(X @ coef)^T."""

    @abstractmethod
    def gradient(self, derivative: Array) -> Array:
        """X^T @ (weights * derivative)^T."""

    @abstractmethod
    def columns(self, features: Array, row_scale: Array, dtype: Any) -> Columns:
        """A copy of some stored columns, each row multiplied by its ``row_scale``."""

    @abstractmethod
    def hessian(
        self, curvature: Curvature, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        """Rows ``first:`` of the Hessian in the coordinates (features[c], outputs[c]).

        Coordinates of `INTERCEPT` come before all others. Products are formed in ``dtype``; the
        result is float64.
        """

    @abstractmethod
    def restrict(self, features: Array) -> "Design":
        """The design of these features alone."""

    def centred_columns(self, features: Array) -> Array:
        """A dense copy of a few centred columns, features x samples."""
        values, rows, starts = self.columns(features, np.ones(self.n_samples), np.float64)
        if rows is None:
            return values.reshape(len(features), self.n_samples)
        columns = np.zeros((len(features), self.n_samples))
        columns[np.arange(len(features)).repeat(np.diff(starts)), rows] = values
        return columns if self.shift is None else columns - self.shift[features, None]

    def rows_in_cache(self, row_bytes: int, n_threads: int = 1, at_least: int = 64) -> int:
        """The length of a run of rows that stays in cache, and stays small beside X."""
        share = self.nbytes if self.may_copy else self.nbytes // (24 * n_threads)
        budget = min(1 << 19, max(1 << 17, share))
        return max(at_least, budget // max(row_bytes, 1) // 16 * 16)
