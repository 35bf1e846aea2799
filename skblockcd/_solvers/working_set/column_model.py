"""The quadratic model as columns of X, for working sets too large or too sparse for a matrix."""

from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._compiled.lanes import padded, padded_zeros
from skblockcd._design.columns import Columns, column_values, row_of
from skblockcd._design.compressed import Lines
from skblockcd._losses import Curvature
from skblockcd._problem import LocalDataFit
from skblockcd._solvers.working_set.hessian_model import invert_intercept_hessian
from skblockcd._solvers.working_set.states import RowState, ScoreState
from skblockcd._solvers.working_set.subproblem import Step, Subproblem
from skblockcd._solvers.working_set.sweeps import SweepArrays, sweep_blocks
from skblockcd._typing import Array

# Blocks at zero mostly stay there, so only one sweep in this many visits them.
_FULL_SWEEP_EVERY = 5


@kernel
def _weighted_squares(
    columns: Columns, slots: Array, outputs: Array, diagonal: Array, out: Array
) -> None:
    for c in range(len(slots)):
        values, weights = column_values(columns, slots[c]), diagonal[outputs[c]]
        total = values.dtype.type(0.0)
        for t in range(len(values)):
            total += (
                values[t] * values[t] * weights[row_of(columns.rows, columns.starts[slots[c]], t)]
            )
        out[c] = total


class ColumnModel:
    """Coordinate descent with the exact Hessian, at one pass over a column a step."""

    def __init__(
        self, datafit: LocalDataFit, curvature: Curvature, dtype: Any, most_sweeps: int
    ) -> None:
        self.datafit, self.dtype, self.most_sweeps = datafit, dtype, most_sweeps
        values = np.ones(datafit.targets.shape) if curvature.values is None else curvature.values
        self.values, self.coupled = values.astype(dtype), curvature.coupled
        self.diagonal = (values * (1.0 - values)).astype(dtype) if self.coupled else self.values
        self.ones = datafit.design.root_weights.astype(dtype)
        self.weighted = self.values * self.ones
        hessian = np.zeros((datafit.n_outputs,) * 2)
        if self.coupled:
            hessian -= np.einsum("kn,ln->kl", self.weighted, self.weighted)
        np.fill_diagonal(hessian, np.einsum("kn,n->k", self.diagonal, self.ones**2))
        self.intercept_inverse = invert_intercept_hessian(hessian, self.coupled, dtype)

    def minimize(self, sub: Subproblem) -> Step:
        datafit = self.datafit
        base = sub.gradient - sub.damping * sub.coef
        by_rows = datafit.sparse and datafit.n_outputs > 1 and not sub.elementwise
        state, diagonal = (self._row_state if by_rows else self._score_state)(sub, base)
        run = datafit.n_outputs if datafit.loss.shift_invariant else 1
        arrays = SweepArrays.of(sub, sub.l2 + sub.damping, diagonal, run)
        intercept_change = np.zeros(datafit.n_outputs)
        violation = np.inf
        for sweep in range(self.most_sweeps):
            full = sweep % _FULL_SWEEP_EVERY == 0 or violation <= sub.target
            violation = sweep_blocks(state, arrays, not full, sweep)
            if datafit.fit_intercept:
                intercept_change += self._move_intercept(state, sub.intercept_gradient)
            if full and violation <= sub.target:
                return Step(arrays.coef, intercept_change, sweep + 1)
        return Step(arrays.coef, intercept_change, self.most_sweeps, reached_target=False)

    def _columns(self, features: Array) -> Columns:
        design = self.datafit.design
        return design.columns(features, design.root_weights, self.dtype)

    def _score_state(self, sub: Subproblem, base: Array) -> tuple[Any, Array]:
        features, slots = np.unique(sub.layout.features, return_inverse=True)
        columns, outputs, diagonal = (
            self._columns(features),
            sub.layout.outputs,
            np.empty(len(base)),
        )
        _weighted_squares(columns, slots, outputs, self.diagonal, diagonal)
        moved = np.zeros_like(self.values)
        mean = np.zeros(len(self.ones) if self.coupled else 0, self.dtype)
        state = ScoreState(columns, slots, outputs, base, diagonal, self.values, moved, mean)
        return state, diagonal

    def _row_state(self, sub: Subproblem, base: Array) -> tuple[Any, Array]:
        n_outputs, dtype = self.datafit.n_outputs, self.dtype
        columns = self._columns(sub.layout.features[::n_outputs])
        assert columns.rows is not None
        squares = Lines.from_arrays(columns.values**2, columns.rows, columns.starts)
        diagonal = squares.dot(padded(self.diagonal.T, dtype))[:, :n_outputs]
        curvature, moved = (
            padded(self.values.T, dtype),
            padded_zeros(len(self.ones), n_outputs, dtype),
        )
        work = padded_zeros(1, n_outputs, dtype)
        state = RowState(columns, n_outputs, base, curvature, moved, self.coupled, work)
        return state, diagonal.astype(np.float64).ravel()

    def _move_intercept(self, state: Any, base: Array) -> Array:
        """Minimize over the intercept; return its change."""
        if isinstance(state, ScoreState) and self.coupled:
            gradient = np.einsum("kn,kn->k", self.weighted, state.moved - state.mean)
            change = (-self.intercept_inverse @ (base + gradient)).astype(self.dtype)
            state.moved[:] += change[:, None] * self.ones
            state.mean[:] += np.einsum("k,kn->n", change, self.weighted)
            return change
        moved = state.moved if isinstance(state, ScoreState) else state.moved[:, : len(base)].T
        gradient = np.einsum("kn,n->k", moved, self.ones)
        change = (-self.intercept_inverse @ (base + gradient)).astype(self.dtype)
        moved += Curvature(self.values, self.coupled).times(change[:, None] * self.ones)
        return change
