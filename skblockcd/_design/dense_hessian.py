"""Hessians from dense blocks of columns, which are gathered a run of rows at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._compiled.lanes import HAS_WIDE_REGISTERS, padded_empty
from skblockcd._compiled.threads import run_parts, split_evenly
from skblockcd._design.base import INTERCEPT, Design
from skblockcd._design.hessian_parts import by_output, curved_rows, members_by_output, place_block
from skblockcd._design.products import Products
from skblockcd._losses import Curvature
from skblockcd._typing import Array

# fill(rows, row_scale, out) writes some features' stored columns to out[:, :len(rows)].
Fill = Callable[[Array, Array, Array], object]
Filler = Callable[[Array, Any], Fill]


def hessian_from_blocks(
    design: Design,
    filler: Filler,
    curvature: Curvature,
    coordinates: tuple[Array, Array],
    first: int,
    dtype: Any,
) -> Array:
    """`Design.hessian`, for a design whose ``filler(features, dtype)`` gathers dense blocks."""
    (features, outputs), source = coordinates, _Source(design, filler, dtype)
    if curvature.coupled and np.count_nonzero(outputs != outputs[0]):
        return _of_coupled_outputs(source, curvature, coordinates, first)

    def of_output(output: int, own: Array, n_old: int) -> Array:
        return _of_one_output(source, curvature.diagonal(output), own, n_old)

    return by_output(of_output, features, outputs, first)


class _Source(NamedTuple):
    design: Design
    filler: Filler
    dtype: Any

    def add_up(
        self,
        features: Array,
        rows: Array,
        row_scale: Array,
        spans: list[tuple[int, int, int]],
        add: Callable[[list[Products], Array, Array], None],
    ) -> list[Array]:
        """Each span's `Products`, which ``add(products, block, its rows)`` adds to."""
        n_ones = int(features[0] == INTERCEPT)
        fill = self.filler(features[n_ones:], self.dtype)
        itemsize, height = np.dtype(self.dtype).itemsize, max(stop for *_, stop in spans)
        n_products = sum((stop - new) * (stop + new - 2 * start) / 2 for start, new, stop in spans)
        # Elsewhere BLAS multiplies, on threads of its own.
        work = HAS_WIDE_REGISTERS * len(rows) * (0.3 * height + 0.0035 * itemsize * n_products)
        parts = split_evenly(len(rows), work)
        n_new = max(stop - new for _, new, stop in spans)
        # Shorter runs would spend their time adding to the sums.
        shortest = max(64, min(2 * n_new, 512) if HAS_WIDE_REGISTERS else 2 * n_new)
        run = self.design.rows_in_cache(height * itemsize, len(parts), shortest)

        def add_part(part: int) -> list[Products]:
            products = [Products(*span, len(rows)) for span in spans]
            own_rows, own_scale = rows[parts[part]], row_scale[parts[part]]
            block = padded_empty(len(features), min(run, len(own_rows)), self.dtype)
            for start in range(0, len(own_rows), run):
                picked, scale = own_rows[start : start + run], own_scale[start : start + run]
                if not start or len(picked) < run:
                    block[:, len(picked) :] = 0.0
                block[:n_ones, : len(picked)] = scale
                fill(picked, scale, block[n_ones:])
                add(products, block, picked)
            return products

        by_span = zip(*run_parts(add_part, len(parts)), strict=True)
        return [own.total(others) for own, *others in by_span]


def _of_one_output(source: _Source, diagonal: Array | None, features: Array, first: int) -> Array:
    design = source.design
    rows = curved_rows(design, diagonal, source.dtype)
    row_scale = design.root_weights if diagonal is None else np.sqrt(design.weights * diagonal[0])
    if len(rows) < design.n_samples:
        row_scale = row_scale[rows]

    def add(products: list[Products], block: Array, picked: Array) -> None:
        products[0].add(block, len(picked))

    return source.add_up(features, rows, row_scale, [(0, first, len(features))], add)[0]


def _of_coupled_outputs(
    source: _Source,
    curvature: Curvature,
    coordinates: tuple[Array, Array],
    first: int,
) -> Array:
    """Entries within an output come from p (1 - p): the difference of p and p^2 would cancel."""
    (features, outputs), design, dtype = coordinates, source.design, source.dtype
    diagonal = curvature.diagonal()
    assert diagonal is not None and curvature.values is not None
    probabilities, roots = curvature.values.astype(dtype), np.sqrt(diagonal, dtype=dtype)
    rows = curved_rows(design, diagonal, dtype)
    distinct, slots = np.unique(features, return_inverse=True)
    members, spans, stop = members_by_output(outputs, first), [(0, first, len(features))], 0
    for own, n_old in members:
        spans.append((stop, stop + n_old, stop := stop + len(own)))
    order = np.concatenate([own for own, _ in members])

    def add(products: list[Products], block: Array, picked: Array) -> None:
        scaled = padded_empty(len(slots), len(picked), dtype)
        _scale_lines(block, slots, probabilities.take(picked, axis=1), outputs, scaled)
        products[0].add(scaled, len(picked))
        _scale_lines(block, slots[order], roots.take(picked, axis=1), outputs[order], scaled)
        for own in products[1:]:
            own.add(scaled, len(picked))

    between, *blocks = source.add_up(distinct, rows, design.root_weights[rows], spans, add)
    hessian = np.negative(between)
    for (own, n_old), block in zip(members, blocks, strict=True):
        place_block(block, own[n_old:] - first, own, hessian)
    return hessian


@kernel
def _scale_lines(block: Array, slots: Array, factors: Array, outputs: Array, out: Array) -> None:
    for c in range(len(slots)):
        line, factor, result = block[slots[c]], factors[outputs[c]], out[c]
        for i in range(len(factor)):
            result[i] = line[i] * factor[i]
        for i in range(len(factor), len(result)):
            result[i] = 0.0
