"""The rows and the outputs that a Hessian falls into, whether X is dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._design.base import Design
from skblockcd._typing import Array

# Rows are left out while together they hold at most this share of the curvature.
_NEGLIGIBLE = {np.float32: 1e-3, np.float64: 1e-12}


def curved_rows(design: Design, diagonal: Array | None, dtype: Any) -> Array:
    """The rows that add to a Hessian whose samples have this diagonal."""
    if diagonal is None:
        return design.weighted_rows
    total = (diagonal[0] if len(diagonal) == 1 else diagonal.sum(axis=0)) * design.weights
    return (total > _NEGLIGIBLE[dtype] * total.sum() / len(total)).nonzero()[0]


def by_output(
    of_output: Callable[[int, Array, int], Array], features: Array, outputs: Array, first: int
) -> Array:
    """A Hessian without entries between outputs, from ``of_output(k, its features, its first)``."""
    if not np.count_nonzero(outputs != outputs[0]):
        return of_output(outputs[0], features, first)
    hessian = np.zeros((len(features) - first, len(features)))
    for own, n_old in members_by_output(outputs, first):
        place_block(
            of_output(outputs[own[0]], features[own], n_old), own[n_old:] - first, own, hessian
        )
    return hessian


def members_by_output(outputs: Array, first: int) -> list[tuple[Array, int]]:
    """Each output's coordinates and how many lie before ``first``, unless all of them do."""
    members = [(outputs == k).nonzero()[0] for k in np.bincount(outputs[first:]).nonzero()[0]]
    return [(own, int(own.searchsorted(first))) for own in members]


@kernel
def place_block(block: Array, rows: Array, columns: Array, matrix: Array) -> None:
    for a in range(len(rows)):
        for b in range(len(columns)):
            matrix[np.uintp(rows[a]), np.uintp(columns[b])] = block[a, b]
