"""Preconditioners for conjugate gradients. Each acts on vectors of a `HessianOperator`.

A shift-invariant loss is flat along equal changes of all outputs. Removing that part of the result
lets the outputs be preconditioned one by one almost as well as together.
"""

from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._design import INTERCEPT
from skblockcd._problem import DataFit
from skblockcd._solvers.working_set.explicit.cholesky import (
    factor_space,
    rounding_shift,
    solve_lower,
    solve_upper,
)
from skblockcd._typing import Array


@kernel
def _divide(
    residual: Array, ridge: Array, squares: Array, curvature: Array, centre: bool, out: Array
) -> None:
    for j in range(len(ridge)):
        mean = out.dtype.type(0.0)
        for k in range(len(curvature)):
            out[j, k] = residual[j, k] / (ridge[j] + squares[j] * curvature[k])
            mean += out[j, k]
        if centre:
            mean /= out.dtype.type(len(curvature))
            for k in range(len(curvature)):
                out[j, k] -= mean


class DiagonalPreconditioner:
    """Each column's mean square times each output's mean curvature. It costs no pass over X."""

    def __init__(
        self, datafit: DataFit, mean_curvature: Array, ridge: Array, fitted: Array
    ) -> None:
        # On wide data the ridge gathers most eigenvalues at one point; a full diagonal would
        # scatter them.
        share = min(1.0, datafit.n_samples / len(ridge))
        self._squares = np.append(share * datafit.scaling.rms**2, 1.0)
        self._ridge = np.where(fitted, ridge, 1e30)
        self._curvature = np.maximum(mean_curvature, 1e-6 * mean_curvature.max())
        self._fixed = (~fitted).nonzero()[0]
        self._centre = datafit.loss.shift_invariant

    def apply(self, residual: Array, out: Array) -> None:
        _divide(residual, self._ridge, self._squares, self._curvature, self._centre, out)
        out[self._fixed] = 0.0


class OutputBlockPreconditioner:
    """The Cholesky factor of each output's own Hessian. Raises LinAlgError if there is none."""

    def __init__(
        self, datafit: DataFit, curvature: Any, ridge: Array, fitted: Array, dtype: Any
    ) -> None:
        self._datafit = datafit
        # The intercept's row is last in a vector, and INTERCEPT indexes it; a Hessian has it first.
        features = fitted[:-1].nonzero()[0]
        self._rows = np.append(INTERCEPT, features) if datafit.fit_intercept else features
        size = len(self._rows)
        self._factors: list[Array] = []
        for output in range(1 if datafit.loss.quadratic else datafit.n_outputs):
            hessian = datafit.hessian(curvature, self._rows, np.full(size, output), 0, dtype)
            hessian.flat[:: size + 1] *= 1.0 + rounding_shift(dtype)
            hessian.flat[:: size + 1] += ridge[self._rows]
            self._factors.append(factor_space(size))
            self._factors[-1][:size, :size] = np.linalg.cholesky(hessian.T).T
        self._work = factor_space(size, 2)

    def apply(self, residual: Array, out: Array) -> None:
        datafit, rows = self._datafit, self._rows
        values = np.array(residual[rows, : datafit.n_outputs].T, np.float64, order="C")
        shift = None if datafit.shift is None else datafit.shift[rows[1:]]
        if shift is not None:
            values[:, 1:] += values[:, :1] * shift
        for output, vector in enumerate(values):
            factor = self._factors[output % len(self._factors)]
            self._work[0, : len(rows)] = vector
            solve_lower(factor, len(rows), self._work)
            solve_upper(factor, len(rows), self._work)
            vector[:] = self._work[1, : len(rows)]
        if shift is not None:
            values[:, 0] += values[:, 1:] @ shift
        if datafit.loss.shift_invariant:
            values -= values.mean(axis=0)
        out[rows, : datafit.n_outputs] = values.T
