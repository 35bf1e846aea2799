"""Solves with a Hessian that is one block an output, less one rank-one term for each group.

The outputs are inverted apart, and joined by Woodbury's identity. Vectors are rows x outputs, with
a first row for the intercept and one for each of some features.
"""

from typing import Any

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve, lapack

from skblockcd._design import INTERCEPT
from skblockcd._losses import Curvature
from skblockcd._problem import LocalDataFit
from skblockcd._solvers.working_set.explicit.cholesky import rounding_shift
from skblockcd._typing import Array

# An output's block is formed from this many samples a feature, those with the most curvature. The
# rest count by their mean, which costs a few more conjugate-gradient steps.
_SAMPLES_A_FEATURE = 2
_SPARE_SAMPLES = 200


def rows_in_a_block(n_features: int) -> int:
    return _SAMPLES_A_FEATURE * n_features + _SPARE_SAMPLES


class OutputBlocks:
    def __init__(self, datafit: LocalDataFit, features: Array) -> None:
        self._datafit, self._columns = datafit, np.append(INTERCEPT, features)
        self._n_kept = rows_in_a_block(len(self._columns))
        self._gram: Array | None = None
        self._joint: Any = None

    def factor(self, curvature: Array, diagonal: Array, dtype: Any) -> None:
        self._inverses, self._joint = [], None
        for values, added in zip(curvature, diagonal.T, strict=True):
            block = self._approximate(values, dtype)
            block.flat[:: len(block) + 1] = (1.0 + rounding_shift(dtype)) * block.diagonal() + added
            lower, failed = lapack.dpotrf(block.T, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("An output's block is not positive definite.")
            # Only the lower triangle is filled.
            self._inverses.append(lapack.dpotri(lower, lower=True, overwrite_c=True)[0])

    def subtract(self, rows: Array, firsts: Array, vectors: Array, inverse_weights: Array) -> None:
        """Take off v v^T / inverse weight for each run of ``rows``, with v its ``vectors``."""
        whole = np.zeros((len(self._columns), vectors.shape[1]))
        whole[rows], total = vectors, np.zeros((len(whole), len(whole)))
        for inverse, vector in zip(self._inverses, whole.T, strict=True):
            total += inverse * vector * vector[:, None]
        total = (total + np.tril(total, -1).T)[np.ix_(rows, rows)]
        if len(firsts) < len(rows):
            total = np.add.reduceat(np.add.reduceat(total, firsts), firsts, axis=1)
        factor = cho_factor(np.diag((1.0 + 1e-12) * inverse_weights) - total, check_finite=False)
        self._joint = rows, firsts, vectors, factor

    def solve(self, right: Array) -> Array:
        apart = self._solve_apart(right)
        if self._joint is None:
            return apart
        rows, firsts, vectors, factor = self._joint
        along = np.add.reduceat((vectors * apart[rows]).sum(axis=1), firsts)
        shares = cho_solve(factor, along, check_finite=False).repeat(
            np.diff(firsts, append=len(rows))
        )
        added = np.zeros(right.shape)
        added[rows] = shares[:, None] * vectors
        return apart + self._solve_apart(added)

    def _solve_apart(self, right: Array) -> Array:
        pairs = zip(self._inverses, right.T, strict=True)
        return np.array([blas.dsymv(1.0, inverse, part, lower=True) for inverse, part in pairs]).T

    def _approximate(self, values: Array, dtype: Any) -> Array:
        weighted = values * self._datafit.design.weights
        if len(values) < 1.5 * self._n_kept:
            return self._exact(values[None], dtype)
        if self._gram is None:
            self._gram = self._exact(None, np.float64)
        is_kept = weighted > np.partition(weighted, -self._n_kept)[-self._n_kept]
        rest = weighted[~is_kept].sum()
        return self._exact(np.where(is_kept, values, 0.0)[None], dtype) + rest * self._gram

    def _exact(self, values: Array | None, dtype: Any) -> Array:
        datafit, columns = self._datafit, self._columns
        block = datafit.hessian(Curvature(values), columns, 0 * columns, 0, dtype)
        if datafit.shift is not None:
            block[1:] -= np.outer(datafit.shift[columns[1:]], block[0])
            block[:, 1:] -= np.outer(block[:, 0], datafit.shift[columns[1:]])
        if not datafit.fit_intercept:
            block[0] = block[:, 0] = 0.0
            block[0, 0] = 1.0
        return block
