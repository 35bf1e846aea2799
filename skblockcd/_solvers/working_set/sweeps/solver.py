"""Sweeps over columns of X, for working sets too large or too sparse for a matrix.

On sparse X, finding a column's rows takes longer than the arithmetic. So the subproblems of several
alphas are swept together, each in one lane of the processor's vectors.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._compiled.lanes import padded, padded_zeros
from skblockcd._compiled.lanewise import LANES, like, read, write
from skblockcd._design import INTERCEPT
from skblockcd._design.columns import Columns, row_of
from skblockcd._design.compressed import Lines
from skblockcd._losses import Curvature
from skblockcd._problem import LocalDataFit, Problem
from skblockcd._solvers.working_set.costs import Costs, sweeps_by_rows, sweeps_in_lanes
from skblockcd._solvers.working_set.explicit.cholesky import least_curvature, rounding_shift
from skblockcd._solvers.working_set.progress import Progress
from skblockcd._solvers.working_set.step import QuadraticSolver
from skblockcd._solvers.working_set.subproblem import Step, Subproblem
from skblockcd._solvers.working_set.sweeps.classes import ClassState, sweep_by_class
from skblockcd._solvers.working_set.sweeps.kernel import Blocks, sweep
from skblockcd._solvers.working_set.sweeps.momentum import accelerated_sweeps
from skblockcd._solvers.working_set.sweeps.states import (
    ColumnState,
    RowState,
    WorkingColumns,
    column_of,
)
from skblockcd._solvers.working_set.terms import Terms
from skblockcd._typing import Array

# A step need not solve a hard model to the end.
_MOST_SWEEPS = 150
# A shared Hessian costs a run more than its price, so sweeps get this many however cheap it is.
_LEAST_SWEEPS_IN_RUN = 25
# Fewer subproblems than this are swept sooner one after another.
_FEWEST_IN_LANES = 3


class SweepSolver(QuadraticSolver):
    """Coordinate descent with the exact Hessian, at one pass over a column a step."""

    @staticmethod
    def applies(problem: Problem) -> bool:
        return problem.datafit.in_memory

    def begin(self, problem: Problem, same_data: bool) -> None:
        if not same_data:
            self.release()

    def release(self) -> None:
        self._copy: ColumnCopy | None = None

    def minimize(self, sub: Subproblem, progress: Progress, costs: Costs) -> Step:
        datafit, dtype = sub.problem.datafit.local, progress.dtype(np.inf)
        if self._copy is None or not self._copy.serves(sub.layout.features, dtype):
            self._copy = None
            self._copy = ColumnCopy(datafit, sub.layout.features, dtype)
        n_alphas = len(sub.points)
        curvatures = [progress.curvature(point, index) for index, point in enumerate(sub.points)]
        has_lanes = sweeps_in_lanes(sub.problem) and dtype == np.float32
        width = LANES if has_lanes and n_alphas >= _FEWEST_IN_LANES else 1
        most_sweeps = costs.most_passes(costs.sweep, _MOST_SWEEPS)
        if progress.in_run:
            most_sweeps = max(most_sweeps, _LEAST_SWEEPS_IN_RUN)
        steps = []
        for first in range(0, n_alphas, width):
            # Spare lanes repeat the last alpha.
            lanes = np.arange(first, first + width).clip(max=n_alphas - 1)
            steps.append(self._copy.sweep(sub, lanes, curvatures, most_sweeps, not progress.misled))
        coefs, intercept_changes, counts, reached = zip(*steps, strict=True)
        progress.learn_from_sweeps(max(counts), all(reached))
        coef, intercept_change = np.vstack(coefs), np.vstack(intercept_changes)
        return Step(coef[:n_alphas], intercept_change[:n_alphas], max(counts), all(reached))


class ColumnCopy:
    """A copy of some features' columns, on which subproblems can be swept."""

    def __init__(self, datafit: LocalDataFit, features: Array, dtype: Any) -> None:
        self._datafit, self._dtype, design = datafit, dtype, datafit.design
        # The last slot is that of INTERCEPT.
        self._slots = np.full(design.n_features + 1, -1)
        self._slots[features] = 0
        distinct = (self._slots == 0).nonzero()[0]
        self._slots[distinct] = np.arange(len(distinct))
        self._columns = columns = design.columns(distinct, design.root_weights, dtype)
        rows = None if columns.rows is None else np.arange(design.n_samples, dtype=np.uint32)
        ones = design.root_weights.astype(dtype)
        self._intercept = Columns(ones, rows, np.array([0, design.n_samples]))

    def serves(self, features: Array, dtype: Any) -> bool:
        return dtype == self._dtype and bool((self._slots[features] >= 0).all())

    def sweep(
        self,
        sub: Subproblem,
        lanes: Array,
        curvatures: list[Curvature],
        most_sweeps: int,
        bold: bool,
    ) -> Step:
        """Minimize at one of the subproblem's alphas, or at `LANES` of them."""
        datafit, size, coupled = self._datafit, sub.coef.shape[1], curvatures[0].coupled
        by_rows = sweeps_by_rows(sub.problem)
        by_class = coupled and sub.problem.penalty.elementwise
        # Where a state cannot keep the intercepts at their best, they are swept as coordinates.
        sweeps_intercepts = datafit.fit_intercept and (by_rows or coupled) and not by_class
        if sweeps_intercepts:
            sub = _with_intercepts(sub)
        gradient, terms = sub.damped()
        base, outputs = _in_lanes(gradient, lanes), sub.layout.outputs
        columns = WorkingColumns(self._columns, self._intercept, self._slots[sub.layout.features])
        ones = np.broadcast_to(1.0, (datafit.n_outputs, datafit.n_samples))
        values = [ones if curvatures[a].values is None else curvatures[a].values for a in lanes]
        intercept_base = _in_lanes(sub.intercept_gradient, lanes)
        state: Any
        if by_rows:
            state, diagonal = self._row_state(columns, outputs, base, values[0], coupled)
            moving = [state.residual]
        elif by_class:
            unit = sub.intercept_unit if datafit.fit_intercept else np.inf
            state = self._class_state(columns, outputs, base, values, intercept_base, unit)
            diagonal = state.own.diagonal
            moving = [state.own.residual, state.mean, state.intercept_change]
        else:
            curvature = self._side_by_side(values)
            state, scale = self._column_state(columns, outputs, base, curvature, coupled)
            state.intercept_gradient[:], diagonal = scale * intercept_base, state.diagonal
            moving = [state.residual, state.mean, state.intercept_gradient]

        l1, ridge, norm = (_in_lanes(row, lanes) for row in (terms.l1, terms.ridge, terms.norm))
        terms = terms._replace(l1=l1, ridge=ridge, norm=norm)
        coef, target = _in_lanes(sub.coef, lanes), _in_lanes(sub.targets[:, None], lanes)
        blocks = Blocks.of(terms, coef, diagonal, sub.units, target, sub.centred_run)
        once: Callable[[bool], float] = functools.partial(sweep, state, blocks)
        if by_class:
            once = sweep_by_class(state, blocks)
        count, reached = accelerated_sweeps(once, blocks, moving, most_sweeps, bold)

        coef = coef.reshape(len(coef), len(lanes)).T
        intercept_change = np.zeros((len(lanes), datafit.n_outputs))
        if sweeps_intercepts:
            intercept_change = coef[:, size:]
        elif by_class:
            intercept_change += state.intercept_change.T
        elif not by_rows:
            intercept_change -= (scale * state.intercept_gradient).T
        return Step(np.ascontiguousarray(coef[:, :size]), intercept_change, count, reached)

    def _side_by_side(self, values: list[Array]) -> Array:
        """Each alpha's outputs x samples, as one array with a lane for each of several."""
        lane_shape = (len(values),) if len(values) > 1 else ()
        joined = _aligned_zeros((*values[0].shape, *lane_shape), self._dtype)
        for lane, own in enumerate(values):
            joined.reshape(*own.shape, -1)[:, :, lane] = own
        return joined

    def _column_state(
        self, columns: WorkingColumns, outputs: Array, base: Array, curvature: Array, coupled: bool
    ) -> tuple[ColumnState, Array]:
        """Also returns one over the root of each eliminated intercept's curvature, or zeros."""
        n_outputs, n_samples, *lane_shape = curvature.shape
        residual = _aligned_zeros(curvature.shape, self._dtype)
        mean = _aligned_zeros((n_samples if coupled else 0, *lane_shape), self._dtype)
        diagonal, coupling = np.empty((2, *base.shape))
        of_intercepts, gradient = np.zeros((2, n_outputs, *lane_shape))
        state = ColumnState(
            columns, outputs, base, diagonal, curvature, residual, mean, coupling, gradient
        )
        rounding, least = 10.0 * rounding_shift(self._dtype), least_curvature(self._datafit)
        _hessian_entries(state, rounding, of_intercepts)
        scale = (self._datafit.fit_intercept and not coupled) / np.sqrt(of_intercepts + least)
        coupling *= scale[outputs]
        np.maximum(diagonal - coupling * coupling, rounding * diagonal, out=diagonal)
        diagonal[columns.slots < 0] += least
        return state, scale

    def _class_state(
        self,
        columns: WorkingColumns,
        outputs: Array,
        base: Array,
        values: list[Array],
        intercept_base: Array,
        unit: float,
    ) -> ClassState:
        probability = self._side_by_side(values)
        probability.clip(max=1.0 - rounding_shift(self._dtype), out=probability)
        curvature = _aligned_zeros(probability.shape, self._dtype)
        np.multiply(probability, 1.0 - probability, out=curvature)
        own, scale = self._column_state(columns, outputs, base, curvature, False)
        mean, order = _aligned_zeros(curvature.shape[1:], self._dtype), np.arange(len(scale))
        change = np.zeros(scale.shape)
        return ClassState(own, probability, mean, order, intercept_base, scale, change, unit)

    def _row_state(
        self, columns: WorkingColumns, outputs: Array, base: Array, values: Array, coupled: bool
    ) -> tuple[RowState, Array]:
        """Also returns the Hessian's diagonal."""
        (n_outputs, n_samples), copied = values.shape, self._columns
        assert copied.rows is not None
        own = values * (1.0 - values) if coupled else values
        squares = Lines.from_arrays(copied.values**2, copied.rows, copied.starts)
        of_features = squares.dot(padded(own.T, self._dtype))[:, :n_outputs]
        of_intercepts = self._datafit.design.mean(own) + least_curvature(self._datafit)
        diagonal = np.vstack([of_features, of_intercepts])[columns.slots, outputs]
        residual, scratch = (padded_zeros(size, n_outputs, self._dtype) for size in (n_samples, 1))
        curvature = padded(values.T, self._dtype)
        return RowState(columns, n_outputs, base, curvature, residual, coupled, scratch), diagonal


def _aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    length = math.prod(shape)
    return padded_zeros(1, max(length, 2), dtype)[0, :length].reshape(shape)


def _in_lanes(rows: Array, lanes: Array) -> Array:
    """From a row for each alpha, to one number or one row of lanes for each index."""
    return rows[lanes[0]].copy() if len(lanes) == 1 else rows[lanes].T.copy()


def _with_intercepts(sub: Subproblem) -> Subproblem:
    """The intercepts' changes follow the coordinates, in a block without a penalty."""
    layout, terms, (n_alphas, n_outputs) = sub.layout, sub.terms, sub.intercept_gradient.shape
    zeros, ones = np.zeros((n_alphas, n_outputs)), np.ones(n_outputs)
    return sub._replace(
        layout=layout._replace(
            features=np.append(layout.features, np.full(n_outputs, INTERCEPT)),
            outputs=np.append(layout.outputs, np.arange(n_outputs)),
        ),
        coef=np.hstack([sub.coef, zeros]),
        gradient=np.hstack([sub.gradient, sub.intercept_gradient]),
        terms=Terms(
            np.append(terms.starts, terms.starts[-1] + n_outputs),
            np.hstack([terms.l1, zeros]),
            np.hstack([terms.ridge, zeros]),
            np.hstack([terms.norm, zeros[:, :1]]),
            np.append(terms.lower, -np.inf * ones),
            np.append(terms.upper, np.inf * ones),
        ),
        damping=np.append(sub.damping, zeros[0]),
        units=np.append(sub.units, sub.intercept_unit * ones),
    )


@kernel
def _hessian_entries(state: ColumnState, rounding: float, of_intercepts: Array) -> None:
    """Each coordinate's Hessian entries with itself and its intercept, and each intercept's own.

    A coupled loss has h (1 - h) for h on its diagonal, which is only known to ``rounding`` of h.
    """
    ones, is_coupled = state.columns.intercept.values, len(state.mean) > 0
    for c in range(len(state.outputs)):
        values, rows, first = column_of(state.columns, c)
        curvature = state.curvature[state.outputs[c]]
        square, other = like(curvature, 0.0), like(curvature, 0.0)
        if is_coupled:
            for t in range(len(values)):
                weight = read(curvature, row_of(rows, first, t))
                square += values[t] * values[t] * weight * (like(curvature, 1.0) - weight)
                other += values[t] * values[t] * weight
            write(state.diagonal, c, square + 0.01 * rounding * other)
        else:
            for t in range(len(values)):
                i = row_of(rows, first, t)
                square += values[t] * read(curvature, i) * values[t]
                other += values[t] * read(curvature, i) * ones[i]
            write(state.diagonal, c, square)
        write(state.intercept_coupling, c, other)
    if not is_coupled:
        for k in range(len(of_intercepts)):
            total = like(of_intercepts, 0.0)
            for i in range(len(ones)):
                total += read(state.curvature[k], i) * ones[i] * ones[i]
            write(of_intercepts, k, total)
