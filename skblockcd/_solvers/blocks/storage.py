"""A copy of the blocks' part of X, with the intercept's column of ones."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from skblockcd._solvers.blocks.partition import Blocks
from skblockcd._typing import Array


class Entries(NamedTuple):
    """Centred and scaled ``values``; or, for dense float32 X, its ``narrow`` values as they are.

    Rounding those after centring would change the problem, so they are widened into ``buffer``
    as they are read, with each feature's ``offset`` and ``multiplier``.
    """

    values: Array
    narrow: Array
    offset: Array
    multiplier: Array
    buffer: Array

    @classmethod
    def wide(cls, values: Array) -> "Entries":
        return cls(values, np.empty(0, np.float32), np.empty(0), np.empty(0), np.empty(0))


def dense_entries(blocks: Blocks, order: Any) -> Entries:
    """Row after row if ``order`` is "C", column after column if it is "F"."""
    design: Any = blocks.datafit.design
    features, width = blocks.features, blocks.shape[1]
    copy = np.empty((design.n_samples, width), design.X.dtype, order)
    run = design.rows_in_cache(8 * width, at_least=16)
    for start in range(0, design.n_samples, run):
        copy[start : start + run, : len(features)] = design.X[start : start + run, features]
    copy[:, len(features) :] = 1.0
    offset = np.append(design.scaling.offset[features], 0.0)[:width]
    multiplier = np.append(design.scaling.multiplier[features], 1.0)[:width]
    if copy.dtype == np.float32:
        return Entries(
            np.empty(0), copy.ravel(order), offset, multiplier, np.empty(max(copy.shape))
        )
    copy -= offset
    copy *= multiplier
    return Entries.wide(copy.ravel(order))


def sparse_columns(blocks: Blocks) -> Any:
    """The columns as a CSC matrix."""
    design, width = blocks.datafit.design, blocks.shape[1]
    n_samples = design.n_samples
    values, rows, starts = design.columns(blocks.features, np.ones(n_samples), np.float64)
    assert rows is not None
    starts = np.append(starts, starts[-1])[: width + 1]
    matrix = scipy.sparse.csc_array((values, rows.view(np.int32), starts), (n_samples, width))
    constants = np.append(-blocks.centring, 1.0)[:width]
    if not constants.any():
        return matrix
    ones = scipy.sparse.csc_array(np.ones((n_samples, 1)))
    return scipy.sparse.csc_array(matrix + ones @ scipy.sparse.csc_array(constants[None]))
