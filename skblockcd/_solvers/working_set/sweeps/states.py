"""The ways to hold a quadratic during sweeps. Each gives a block's gradient, and moves a block.

A move returns the change in the quadratic. Columns carry the square roots of the sample weights,
and ``base`` is the gradient before any move.
"""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._compiled.jit import expanded, nested
from skblockcd._compiled.lanes import lane_count, lane_sum, load, splat, store
from skblockcd._compiled.lanewise import like, read, write
from skblockcd._design.columns import Columns, column_values, row_of
from skblockcd._typing import Array


class MatrixState(NamedTuple):
    """An explicit Hessian, and the gradient kept up to date."""

    hessian: Array
    gradient: Array


@nested
def add_row(matrix: Array, c: int, factor: float, vector: Array) -> None:
    row = matrix[c]
    for j in range(len(vector)):
        vector[j] += factor * row[j]


def _matrix_gradient(state: MatrixState, start: int, stop: int, out: Array) -> None:
    for c in range(start, stop):
        write(out, c - start, read(state.gradient, c))


def _matrix_move(state: MatrixState, start: int, stop: int, change: Array) -> float:
    gain = 0.0
    for c in range(start, stop):
        step = change[c - start]
        if step != 0.0:
            gain += step * (state.gradient[c] + 0.5 * step * state.hessian[c, c])
            add_row(state.hessian, c, step, state.gradient)
    return gain


class WorkingColumns(NamedTuple):
    """Coordinate c has column ``slots[c]`` of the features, or the intercept's if that is -1."""

    features: Columns
    intercept: Columns
    slots: Array


@expanded
def column_of(columns: WorkingColumns, c: int) -> tuple[Array, Any, int]:
    """A coordinate's values, and what `row_of` needs to find their rows."""
    slot = columns.slots[c]
    source = columns.intercept if slot < 0 else columns.features
    slot = max(slot, 0)
    return column_values(source, slot), source.rows, source.starts[slot]


class ColumnState(NamedTuple):
    """A coordinate costs one pass over its column x. With d the change in scores, its gradient is::

        base + x . (residual[k] - curvature[k] * mean) - intercept_coupling * intercept_gradient[k]

    Here k is its output, ``residual`` is ``curvature * d``, and ``mean`` is the residuals' sum over
    the outputs of a coupled loss. For any other loss ``mean`` is empty, and the last term keeps the
    intercept at its best. Its factors are both divided by the root of the intercept's curvature.

    Each entry is one number, or has a lane for each of several alphas.
    """

    columns: WorkingColumns
    outputs: Array
    base: Array
    diagonal: Array
    curvature: Array
    residual: Array
    mean: Array
    intercept_coupling: Array
    intercept_gradient: Array


@expanded
def _gradient_from(state: ColumnState, c: int, product: Any) -> Any:
    coupling = read(state.intercept_coupling, c)
    of_intercept = coupling * read(state.intercept_gradient, state.outputs[c])
    return read(state.base, c) + product - of_intercept


def _column_gradient(state: ColumnState, start: int, stop: int, out: Array) -> None:
    for c in range(start, stop):
        values, rows, first = column_of(state.columns, c)
        curvature, residual = state.curvature[state.outputs[c]], state.residual[state.outputs[c]]
        product = like(residual, 0.0)
        if len(state.mean):
            for t in range(len(values)):
                i = row_of(rows, first, t)
                centred = read(residual, i) - read(curvature, i) * read(state.mean, i)
                product += values[t] * centred
        elif rows is None:
            for i in range(len(values)):
                product += values[i] * read(residual, i)
        else:
            # Two sums take turns, so that neither waits for the last addition.
            other = like(residual, 0.0)
            for t in range(len(values)):
                product, other = other + values[t] * read(residual, row_of(rows, first, t)), product
            product += other
        write(out, c - start, _gradient_from(state, c, product))


def _column_move(state: ColumnState, start: int, stop: int, change: Array) -> Any:
    gain = like(change, 0.0)
    for c in range(start, stop):
        values, rows, first = column_of(state.columns, c)
        k, step = state.outputs[c], read(change, c - start)
        curvature, residual = state.curvature[k], state.residual[k]
        rounded_step, product = like(residual, step), like(residual, 0.0)
        if len(state.mean):
            for t in range(len(values)):
                i = row_of(rows, first, t)
                own, mean, weight = read(residual, i), read(state.mean, i), read(curvature, i)
                product += values[t] * (own - weight * mean)
                added = values[t] * rounded_step * weight
                write(residual, i, own + added)
                write(state.mean, i, mean + added)
        else:
            for t in range(len(values)):
                i = row_of(rows, first, t)
                own = read(residual, i)
                product += values[t] * own
                write(residual, i, own + values[t] * rounded_step * read(curvature, i))
        gain += step * (_gradient_from(state, c, product) + 0.5 * step * read(state.diagonal, c))
        moved = read(state.intercept_gradient, k) + step * read(state.intercept_coupling, c)
        write(state.intercept_gradient, k, moved)
    return gain


class RowState(NamedTuple):
    """For blocks of whole features of sparse X: one pass over a column serves all its outputs.

    ``residual`` is each sample's Hessian times its change in scores, as samples x padded outputs.
    """

    columns: WorkingColumns
    n_outputs: int
    base: Array
    curvature: Array
    residual: Array
    coupled: bool
    scratch: Array


def _row_gradient(state: RowState, start: int, stop: int, out: Array) -> None:
    residual = state.residual
    lanes, width = lane_count(residual), residual.shape[1]
    for c in range(start, stop, state.n_outputs):
        values, rows, first = column_of(state.columns, c)
        # Two vectors a pass hide the latency of each one's sum. An odd last one is done twice.
        for low in range(0, width, 2 * lanes):
            high = min(low + lanes, width - lanes)
            low_total = high_total = splat(residual, 0.0)
            for t in range(len(values)):
                i, value = row_of(rows, first, t), splat(residual, values[t])
                low_total = low_total + value * load(residual, i, low)
                high_total = high_total + value * load(residual, i, high)
            store(state.scratch, 0, low, low_total)
            store(state.scratch, 0, high, high_total)
        for k in range(state.n_outputs):
            out[c - start + k] = state.base[c + k] + state.scratch[0, k]


def _row_move(state: RowState, start: int, stop: int, change: Array) -> float:
    residual, curvature, step = state.residual, state.curvature, state.scratch
    lanes, width = lane_count(residual), residual.shape[1]
    zero, half = splat(residual, 0.0), splat(residual, 0.5)
    gain, total = 0.0, zero
    for c in range(start, stop, state.n_outputs):
        values, rows, first = column_of(state.columns, c)
        for k in range(state.n_outputs):
            step[0, k] = change[c - start + k]
            gain += change[c - start + k] * state.base[c + k]
        for t in range(len(values)):
            i, value, mean = row_of(rows, first, t), splat(residual, values[t]), zero
            if state.coupled:
                for k in range(0, width, lanes):
                    mean = mean + load(curvature, i, k) * load(step, 0, k)
                mean = splat(residual, lane_sum(mean))
            row_total = zero
            for k in range(0, width, lanes):
                before, direction = load(residual, i, k), load(step, 0, k)
                added = value * load(curvature, i, k) * (direction - mean)
                store(residual, i, k, before + added)
                row_total = row_total + direction * (before + half * added)
            total = total + value * row_total
    return gain + np.float64(lane_sum(total))


GRADIENTS: dict[type, Any] = {
    MatrixState: _matrix_gradient,
    ColumnState: _column_gradient,
    RowState: _row_gradient,
}
MOVES: dict[type, Any] = {MatrixState: _matrix_move, ColumnState: _column_move, RowState: _row_move}
