"""A CSR or CSC matrix as a list of sparse *lines*, and its two products.

Dense operands and results are in the padded layout of `skblockcd._compiled.lanes`.
"""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._compiled.jit import kernel, read_only
from skblockcd._compiled.lanes import lane_count, load, padded_zeros, splat, store
from skblockcd._compiled.threads import run_parts, thread_count
from skblockcd._typing import Array


class Lines(NamedTuple):
    """Line j is ``values[starts[j]:stops[j]]``, at the positions that ``indices`` holds."""

    values: Array
    indices: Array
    starts: Array
    stops: Array

    @classmethod
    def from_arrays(cls, values: Array, indices: Array, bounds: Array) -> "Lines":
        bounds = bounds.astype(np.int64)
        if indices.itemsize != 4:
            indices = indices.astype(np.uint32)
        unsigned = np.ascontiguousarray(indices).view(np.uint32)
        values = np.ascontiguousarray(values)
        return cls(read_only(values), read_only(unsigned), bounds[:-1], bounds[1:])

    def take(self, lines: Array | slice) -> "Lines":
        """Some of the lines, sharing their entries."""
        return Lines(self.values, self.indices, self.starts[lines], self.stops[lines])

    def split(self, width: int = 1) -> list[slice]:
        """Runs of lines with equal numbers of entries, one for each thread worth starting."""
        if thread_count(len(self.values) * (1 + width / 8)) == 1:
            return [slice(None)]
        ends = np.cumsum(self.stops - self.starts)
        n_parts = thread_count(ends[-1] * (1 + width / 8)) if len(ends) else 1
        if n_parts == 1:
            return [slice(None)]
        cuts = [0, *np.searchsorted(ends, np.arange(1, n_parts) * (ends[-1] // n_parts)), len(ends)]
        return [slice(cuts[part], cuts[part + 1]) for part in range(n_parts)]

    def dot(self, dense: Array, out: Array | None = None) -> Array:
        """Each line's product with ``dense``, which has a row for each position."""
        width = dense.shape[1]
        runs = self.split(width)
        result = padded_zeros(len(self.starts), width, dense.dtype) if out is None else out
        dot = _dot if width == 1 else _dot_vectors

        def fill(part: int) -> None:
            dot(*self.take(runs[part]), _operand(dense), _operand(result[runs[part]]))

        run_parts(fill, len(runs))
        return result

    def combine(self, factors: Array, length: int) -> Array:
        """The sum of the lines, each times its row of ``factors``; it has ``length`` rows."""
        width = factors.shape[1]
        runs = self.split(width)
        combine = _combine if width == 1 else _combine_vectors

        def partial_sum(part: int) -> Array:
            out = padded_zeros(length, width, factors.dtype)
            combine(*self.take(runs[part]), _operand(factors[runs[part]]), _operand(out))
            return out

        total, *others = run_parts(partial_sum, len(runs))
        for other in others:
            total += other
        return total


def _operand(array: Array) -> Array:
    return array.ravel() if array.shape[1] == 1 else array


@kernel
def _dot(
    values: Array, indices: Array, starts: Array, stops: Array, dense: Array, out: Array
) -> None:
    for j in range(len(starts)):
        total = 0.0
        for t in range(np.uintp(starts[j]), np.uintp(stops[j])):
            total += values[t] * dense[indices[t]]
        out[j] = total


@kernel
def _combine(
    values: Array, indices: Array, starts: Array, stops: Array, factors: Array, out: Array
) -> None:
    for j in range(len(starts)):
        factor = factors[j]
        for t in range(np.uintp(starts[j]), np.uintp(stops[j])):
            out[indices[t]] += factor * values[t]


@kernel
def _dot_vectors(
    values: Array, indices: Array, starts: Array, stops: Array, dense: Array, out: Array
) -> None:
    """A pass over a line takes up to three vectors, which hides the latency of each one's sum."""
    lanes, width = lane_count(dense), dense.shape[1]
    for j in range(len(starts)):
        start, stop = np.uintp(starts[j]), np.uintp(stops[j])
        for k in range(0, width, 3 * lanes):
            first = second = third = splat(dense, 0.0)
            if width - k == lanes:
                # Two sums take turns instead.
                for t in range(start, stop):
                    added = splat(dense, values[t]) * load(dense, indices[t], k)
                    first, second = second + added, first
                store(out, j, k, first + second)
                continue
            has_third = width - k > 2 * lanes
            for t in range(start, stop):
                i, value = indices[t], splat(dense, values[t])
                first = first + value * load(dense, i, k)
                second = second + value * load(dense, i, k + lanes)
                if has_third:
                    third = third + value * load(dense, i, k + 2 * lanes)
            store(out, j, k, first)
            store(out, j, k + lanes, second)
            if has_third:
                store(out, j, k + 2 * lanes, third)


@kernel
def _combine_vectors(
    values: Array, indices: Array, starts: Array, stops: Array, factors: Array, out: Array
) -> None:
    for j in range(len(starts)):
        for k in range(0, out.shape[1], lane_count(out)):
            factor = load(factors, j, k)
            for t in range(np.uintp(starts[j]), np.uintp(stops[j])):
                i = indices[t]
                store(out, i, k, load(out, i, k) + factor * splat(out, values[t]))


@kernel
def _copy_scaled(
    lines: Lines, line_scale: Array, position_scale: Array, values: Array, indices: Array
) -> None:
    filled = np.uintp(0)
    for j in range(len(lines.starts)):
        for t in range(np.uintp(lines.starts[j]), np.uintp(lines.stops[j])):
            indices[filled] = lines.indices[t]
            values[filled] = lines.values[t] * line_scale[j] * position_scale[lines.indices[t]]
            filled += np.uintp(1)


def bounds_of(counts: Array) -> Array:
    """Where each of these runs starts, and where the last one stops."""
    bounds = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=bounds[1:])
    return bounds


def scaled_copy(
    lines: Lines, line_scale: Array, position_scale: Array, dtype: Any
) -> tuple[Array, Array, Array]:
    """The lines' values, indices and bounds, packed together and scaled both ways."""
    bounds = bounds_of(lines.stops - lines.starts)
    values, indices = np.empty(bounds[-1], dtype), np.empty(bounds[-1], np.uint32)
    runs = lines.split(width=4)

    def copy(part: int) -> None:
        run, start = runs[part], bounds[runs[part].start or 0]
        own = lines.take(run), line_scale[run]
        _copy_scaled(*own, position_scale, values[start:], indices[start:])

    run_parts(copy, len(runs))
    return values, indices, bounds


@kernel
def _scatter_lines(
    lines: Lines,
    order: tuple[int, int, int],
    wanted: Array,
    cursors: Array,
    out: tuple[Array, Array],
    found: Array,
) -> None:
    (values, indices), (first, last, step) = out, order
    for j in range(first, last, step):
        # The wanted entries are listed first, since a branch on each would be mispredicted.
        count = np.uintp(0)
        for t in range(np.uintp(lines.starts[j]), np.uintp(lines.stops[j])):
            found[count] = t
            count += np.uintp(wanted[lines.indices[t]])
        for t in found[:count]:
            place = np.uintp(cursors[lines.indices[t]])
            values[place], indices[place] = lines.values[t], j
            cursors[lines.indices[t]] += step


def transpose_into(
    lines: Lines, wanted: Array, starts: Array, stops: Array, out: tuple[Array, Array]
) -> None:
    """Write the entries at each ``wanted`` position to its span of the values and indices ``out``.

    A second thread takes the lines from the last, and fills each span from its end.
    """
    runs, n_lines = lines.split(width=8), len(lines.starts)
    middle = int(runs[len(runs) // 2].start or n_lines)
    orders = (0, middle, 1), (n_lines - 1, middle - 1, -1)

    def scatter(part: int) -> None:
        cursors, found = stops - 1 if part else starts.copy(), np.empty(len(wanted) + 1, np.uintp)
        _scatter_lines(lines, orders[part], wanted, cursors, out, found)

    run_parts(scatter, 1 + (middle < n_lines))


@kernel
def _count_positions(lines: Lines, counts: Array) -> None:
    for j in range(len(lines.starts)):
        for t in range(np.uintp(lines.starts[j]), np.uintp(lines.stops[j])):
            counts[lines.indices[t]] += 1


def transposed(lines: Lines, length: int) -> Lines:
    """The same entries as ``length`` lines the other way."""
    counts = np.zeros(length, np.int64)
    _count_positions(lines, counts)
    bounds = bounds_of(counts)
    values, indices = np.empty(bounds[-1], lines.values.dtype), np.empty(bounds[-1], np.uint32)
    transpose_into(lines, np.ones(length, np.bool_), bounds[:-1], bounds[1:], (values, indices))
    return Lines.from_arrays(values, indices, bounds)
