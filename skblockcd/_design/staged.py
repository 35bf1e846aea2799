"""A design in two stages, since its scaling need not come from these rows alone."""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._design.base import Design
from skblockcd._design.dense import DenseDesign
from skblockcd._design.mapped import MappedDesign, MappedMatrix
from skblockcd._design.moments import Moments, Scaling, check_magnitudes, dense_moments
from skblockcd._design.sparse import SparseDesign
from skblockcd._design.sparse_moments import sparse_moments
from skblockcd._typing import Array


class Measured(NamedTuple):
    """X with its values checked, the entries stored for each column, and their moments."""

    X: Any
    counts: Array
    moments: Moments
    #: The probe's product with the centred columns.
    probed: Array

    def design(self, weights: Array, scaling: Scaling) -> Design:
        if isinstance(self.X, MappedMatrix):
            return MappedDesign(self.X, weights, scaling)
        if isinstance(self.X, np.ndarray):
            return DenseDesign(self.X, weights, scaling)
        return SparseDesign(self.X, weights, scaling, self.counts)


def measure(X: Any, weights: Array, probe: Array | None = None) -> Measured:
    """Take one pass over X, for weights that sum to one. ``probe`` has a value for each row."""
    if isinstance(X, MappedMatrix):
        base = measure(X.base, weights, probe)
        return Measured(X.with_base(base.X), *X.measures(*base[1:]))
    probe = weights if probe is None else probe
    if np.count_nonzero(weights) < len(weights):
        # The moments do not see a row without weight, but products would overflow on it.
        values = X if isinstance(X, np.ndarray) else X.data
        largest = max(values.max(initial=1.0), -values.min(initial=0.0))
        check_magnitudes(np.array([largest], np.float64), values)
    if isinstance(X, np.ndarray):
        return Measured(X, np.full(X.shape[1], len(X)), *dense_moments(X, weights, probe))
    return Measured(*sparse_moments(X, weights, probe))
