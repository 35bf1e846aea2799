"""X M, for a fixed matrix M of zeros and ones. The product is never stored.

Each of its columns is the sum of a run of columns of X. Overlapping groups repeat single columns.
An ordered variable's step is the sum of the indicators of its level and of all above it.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from skblockcd._design.base import INTERCEPT, Design
from skblockcd._design.columns import Columns
from skblockcd._design.dense import DenseDesign
from skblockcd._design.moments import Moments, Scaling
from skblockcd._design.sparse import SparseDesign
from skblockcd._losses import Curvature
from skblockcd._typing import Array

# A restricted design may copy its columns if they number at most this share of those of X.
_COPIED_SHARE = 0.1


class Runs(NamedTuple):
    """Run c holds the indices ``starts[c]:stops[c]``."""

    starts: Array
    stops: Array

    def take(self, runs: Any) -> "Runs":
        return Runs(self.starts[runs], self.stops[runs])

    def spelled_out(self) -> tuple[Array, Array]:
        """The indices of one run after another, and the run of each."""
        lengths = self.stops - self.starts
        owners = np.arange(len(lengths)).repeat(lengths)
        return np.arange(len(owners)) + (self.stops - lengths.cumsum())[owners], owners

    def matrix(self, n_rows: int) -> Any:
        """The CSC matrix whose column c has ones in run c."""
        rows, bounds = self.spelled_out()[0], np.append(0, (self.stops - self.starts).cumsum())
        return scipy.sparse.csc_array((np.ones(len(rows)), rows, bounds), (n_rows, len(bounds) - 1))


class MappedMatrix(LinearOperator):
    """Column c is the sum of the columns ``runs[c]`` of ``base``, an array or a sparse matrix.

    A run of several lies within ``variables[c]``: indicators of which each row has exactly one.
    Rows are picked as from a sparse matrix. Picking columns too gives a stored matrix.
    """

    def __init__(self, base: Any, runs: Runs, variables: Runs, matrix: Any = None) -> None:
        super().__init__(base.dtype, (base.shape[0], len(runs.starts)))
        self.base, self.runs, self.variables = base, runs, variables
        #: M.
        self.matrix = runs.matrix(base.shape[1]) if matrix is None else matrix

    def with_base(self, base: Any) -> "MappedMatrix":
        return MappedMatrix(base, self.runs, self.variables, self.matrix)

    def __getitem__(self, key: Any) -> Any:
        rows, features = key if isinstance(key, tuple) else (key, None)
        is_all = isinstance(rows, slice) and rows == slice(None)
        base = self.base if is_all else self.base[rows]
        if features is None:
            return self.with_base(base)
        if isinstance(base, np.ndarray):
            return base.take(self.runs.starts[features], axis=1)
        return base @ self.matrix[:, features].astype(self.dtype)

    def __ne__(self, other: Any) -> Any:
        """As for a sparse matrix, ``X != 0`` marks the nonzero entries."""
        return self.with_base(self.base != other)

    def sum(self, axis: int) -> Array:
        return self.T @ np.ones(self.shape[0]) if axis == 0 else self @ np.ones(self.shape[1])

    def _matmat(self, vectors: Array) -> Array:
        dtype = np.result_type(self.dtype, vectors.dtype)
        return self.base @ (self.matrix @ vectors).astype(dtype, copy=False)

    def _rmatmat(self, vectors: Array) -> Array:
        return self.matrix.T @ (self.base.T @ vectors)

    def _rmatvec(self, vector: Array) -> Array:
        return self._rmatmat(vector)

    def measures(
        self, counts: Array, of_base: Moments, probed: Array
    ) -> tuple[Array, Moments, Array]:
        """The entries, moments and probe's products of the columns, from those of ``base``."""
        mean, variance = of_base.mean[self.runs.starts], of_base.variance[self.runs.starts]
        steps = np.flatnonzero(self.runs.stops - self.runs.starts > 1)
        inside = self.matrix[:, steps]
        outside = self.variables.take(steps).matrix(self.base.shape[1]) - inside
        # Both shares are summed, so that a constant step has exactly no variance.
        ones, zeros = inside.T @ of_base.mean, outside.T @ of_base.mean
        mean[steps], variance[steps] = ones / (ones + zeros), ones * zeros / (ones + zeros) ** 2
        return (
            (self.matrix.T @ counts).astype(np.int64),
            Moments(mean, variance),
            self.matrix.T @ probed,
        )


def picked_columns(X: Any, features: Array) -> Any:
    """These columns of any matrix, which may repeat, without a copy."""
    if not isinstance(X, MappedMatrix):
        runs = Runs(features, features + 1)
        return MappedMatrix(X, runs, runs)
    runs, whole = X.runs.take(features), np.arange(X.base.shape[1])
    if np.array_equal(runs.starts, whole) and np.array_equal(runs.stops, whole + 1):
        return X.base
    return MappedMatrix(X.base, runs, X.variables.take(features))


def base_of(X: Any) -> Any:
    """The matrix that is stored."""
    return X.base if isinstance(X, MappedMatrix) else X


def stored(X: Any) -> Any:
    """Any matrix with all its columns written out."""
    return X[:, np.arange(X.shape[1])] if isinstance(X, MappedMatrix) else X


def spanning_columns(X: MappedMatrix, features: Array) -> Any:
    """A stored matrix with the span of these columns, and no more entries than the base.

    Copies of a column count once, and steps become indicators of the ranges between them.
    """
    starts, firsts = np.unique(X.runs.starts[features], return_index=True)
    stops = np.minimum(X.runs.stops[features][firsts], np.append(starts[1:], X.base.shape[1]))
    if len(starts) == X.base.shape[1]:
        return X.base
    ranges = Runs(starts, stops)
    return stored(MappedMatrix(X.base, ranges, ranges))


class MappedDesign(Design):
    """The design of a `MappedMatrix`, through a design of its base.

    A *plain* feature is a column of the base, which centres and scales it. The indicators under
    steps stay as they are there, so feature c is ``factor[c] * its run's sum - centre[c]``.
    """

    def __init__(self, X: MappedMatrix, weights: Array, scaling: Scaling) -> None:
        super().__init__(weights, scaling)
        self.X, (starts, stops), n_base = X, X.runs, X.base.shape[1]
        is_summed = X.matrix @ (stops - starts > 1).astype(np.float64) > 0.0
        self._is_plain = ~is_summed[starts]
        self._factor = np.where(self._is_plain, 1.0, scaling.multiplier)
        self._centre = np.where(self._is_plain, 0.0, scaling.offset * scaling.multiplier)

        own = Scaling(np.zeros(n_base), np.ones(n_base), np.ones(n_base))
        for of_base, of_features in zip(own, scaling, strict=True):
            of_base[starts[self._is_plain]] = of_features[self._is_plain]
        self.base = _design_of(X.base, weights, own)
        self.sparse, self.nbytes = self.base.sparse, self.base.nbytes
        self.counts = (X.matrix.T @ self.base.counts).astype(np.int64)
        shift = self._centre + (0.0 if self.base.shift is None else self.base.shift[starts])
        self.shift = shift if shift.any() else None

    @property
    def has_steps(self) -> bool:
        """If so, `columns` are half full, while products and `hessian` cost what the base's do."""
        return not self._is_plain.all()

    def scores(self, coef: Array) -> Array:
        if not self.has_steps:
            return self.base.scores(self.X.matrix @ coef)
        scores = self.base.scores(self.X.matrix @ (self._factor[:, None] * coef))
        scores -= (self._centre @ coef)[:, None]
        return scores

    def gradient(self, derivative: Array) -> Array:
        of_base = self.base.gradient(derivative)
        if not self.has_steps:
            return of_base.take(self.X.runs.starts, axis=0)
        gradient = self._factor[:, None] * (self.X.matrix.T @ of_base)
        return gradient - np.outer(self._centre, self.mean(derivative))

    def columns(self, features: Array, row_scale: Array, dtype: Any) -> Columns:
        if self._is_plain[features].all():
            return self.base.columns(self.X.runs.starts[features], row_scale, dtype)
        terms, owners = self.X.runs.take(features).spelled_out()
        needed, places = np.unique(terms, return_inverse=True)
        values, rows, starts = self.base.columns(needed, row_scale, dtype)
        assert rows is not None
        block = scipy.sparse.csc_array(
            (values, rows.view(np.int32), starts), (self.n_samples, len(needed))
        )
        factors = self._factor[features][owners].astype(dtype)
        summed = block @ scipy.sparse.csc_array((factors, (places, owners)))
        summed.sort_indices()
        return Columns(
            summed.data, summed.indices.astype(rows.dtype), summed.indptr.astype(np.int64)
        )

    def hessian(
        self, curvature: Curvature, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        """T^T H T, for the base's Hessian H in the coordinates that these are sums of."""
        is_intercept, n_outputs = features == INTERCEPT, int(outputs.max()) + 1
        starts = np.where(is_intercept, INTERCEPT, self.X.runs.starts[features])
        stops = np.where(is_intercept, INTERCEPT + 1, self.X.runs.stops[features])
        terms, owners = Runs(starts, stops).spelled_out()
        keys, places = np.unique(terms * n_outputs + outputs[owners], return_inverse=True)

        # The coordinates that the wanted rows need come last, unless an intercept is among them.
        is_wanted = np.full(len(keys), is_intercept[first:].any())
        is_wanted[places[owners >= first]] = True
        order, n_skipped = np.argsort(is_wanted, kind="stable"), int((~is_wanted).sum())
        keys, places = keys[order], order.argsort()[places]
        rows = self.base.hessian(curvature, *np.divmod(keys, n_outputs), n_skipped, dtype)

        factors = np.where(is_intercept, 1.0, self._factor[features])[owners]
        sums = scipy.sparse.csr_array((factors, (owners, places)))
        return np.ascontiguousarray(sums[first:, n_skipped:] @ (sums @ rows.T).T)

    def restrict(self, features: Array) -> Design:
        is_few = len(features) <= _COPIED_SHARE * self.base.n_features
        if is_few and self._is_plain[features].all():
            return self.base.restrict(self.X.runs.starts[features])
        restricted, X = copy.copy(self), self.X
        Design.__init__(restricted, self.weights, self.scaling.take(features))
        restricted.X = MappedMatrix(X.base, X.runs.take(features), X.variables.take(features))
        restricted.counts, restricted._is_plain = self.counts[features], self._is_plain[features]
        restricted._factor, restricted._centre = self._factor[features], self._centre[features]
        restricted.shift = None if self.shift is None else self.shift[features]
        return restricted


def _design_of(X: Any, weights: Array, scaling: Scaling) -> Design:
    if isinstance(X, np.ndarray):
        return DenseDesign(X, weights, scaling)
    counts = (
        np.bincount(X.indices, minlength=X.shape[1]) if X.format == "csr" else np.diff(X.indptr)
    )
    return SparseDesign(X, weights, scaling, counts.astype(np.int64))
