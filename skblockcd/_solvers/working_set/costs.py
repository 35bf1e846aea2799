"""The table of costs: rough times, in nanoseconds. Only their ratios matter."""

import math
from typing import NamedTuple

import numpy as np

from skblockcd._design.sparse import DENSE_ENOUGH
from skblockcd._penalty import Layout
from skblockcd._problem import DataFit, Point, Problem

#: Work under this is not worth saving. It also makes every choice on a small problem independent
#: of the number of rows, so that integer weights take the very steps that repeated rows take.
NEGLIGIBLE = 300_000.0
#: A call that does next to nothing, with the Python around it.
CALL = 50_000.0

# Scores and a gradient: for an entry of X, and more for each of its outputs.
_SPARSE_ENTRY = 1.5
_SPARSE_ENTRY_AN_OUTPUT = 0.125
_DENSE_ENTRY = 0.35
_DENSE_ENTRY_AN_OUTPUT = 0.05
# The loss and its derivative, for one sample and output.
_LOSS = 5.0

# A sweep: for an entry of a column, for a coordinate, and for the Python between two sweeps.
_SWEPT_SPARSE_ENTRY = 1.6
_SWEPT_DENSE_ENTRY = 0.15
_SWEPT_COORDINATE = 30.0
_BETWEEN_SWEEPS = 15_000.0
# A sweep by rows: for an entry of X, and more for each of its outputs.
_SWEPT_ROW_ENTRY = 3.5
_SWEPT_ROW_ENTRY_AN_OUTPUT = 0.15
#: A sweep in lanes takes as long as this many for one alpha.
SWEEP_IN_LANES = 1.8
#: Copying the columns, and the Hessian's diagonal, take as long as this many sweeps.
SWEEPS_TO_START = 4.0

# A dense Hessian: to gather an entry of X, and for a product in float64, in float32 where the
# outputs are coupled, and in float32 otherwise.
_GATHERED_ENTRY = 0.7
_EXACT_PRODUCT = 0.014
_COUPLED_PRODUCT = 0.009
_PRODUCT = 0.007
# A sparse one: for a pair of entries in a row, also if coupled, for an entry, and to find an entry.
_SPARSE_PAIR = 0.6
_COUPLED_SPARSE_PAIR = 1.8
_SPARSE_HESSIAN_ENTRY = 3.0
_FOUND_ENTRY = 2.0
# To solve with it: for an entry, and for the cube of its size. A singular one sheds its surplus
# coordinates one triangular solve at a time.
_MATRIX_ENTRY = 4.0
_FACTORING = 1 / 400
_SINGULAR_FACTORING = 1 / 60

# An interior-point step: for an entry of an output's block, the cube of its size, and a sample.
_BLOCK_ENTRY = 10.0
_INVERTING = 0.025
_INTERIOR_SAMPLE = 150.0
# Its conjugate gradients take about this many products.
_INTERIOR_PRODUCTS = 12

# A Hessian may have this many entries, or as many as X if that is more.
_ALWAYS_FITS = 2500**2
# A copy of the swept columns is large above this share of X, and this multiple of the Hessian.
_LARGE_SHARE = 0.1
_LARGE_MULTIPLE = 12.0
# A step gets this many sweeps or products, however cheap a Hessian is.
_FEWEST_PASSES = 10


def sweeps_by_rows(problem: Problem) -> bool:
    """Whether a sweep takes all of a feature's outputs at once; see `RowState`."""
    datafit = problem.datafit
    return datafit.sparse and datafit.n_outputs > 4 and not problem.penalty.elementwise


def sweeps_in_lanes(problem: Problem) -> bool:
    """Whether a sweep can take several alphas at once."""
    return problem.datafit.sparse and not sweeps_by_rows(problem)


class Costs(NamedTuple):
    """To form and solve a Hessian, to sweep its columns, and to take scores and a gradient."""

    hessian: float
    sweep: float
    gradient: float
    hessian_fits: bool
    #: The part of ``hessian`` that each solve with it takes.
    solving: float = 0.0
    #: Whether sweeps would copy much of X, where a Hessian would stay small beside it.
    copy_is_large: bool = False

    def most_passes(self, one_pass: float, most: int) -> int:
        """Past the price of a Hessian, the next step had better buy one."""
        affordable = self.hessian / one_pass if self.hessian_fits else math.inf
        return int(min(max(affordable, _FEWEST_PASSES), most))


class CostModel:
    def __init__(self, problem: Problem) -> None:
        self._datafit = datafit = problem.datafit
        self._n_entries, self._by_rows = float(datafit.counts.sum()), sweeps_by_rows(problem)
        if datafit.sparse:
            entry = _SPARSE_ENTRY + _SPARSE_ENTRY_AN_OUTPUT * datafit.n_outputs
        else:
            entry = _DENSE_ENTRY + _DENSE_ENTRY_AN_OUTPUT * datafit.n_outputs
        self._n_scores = datafit.n_samples * datafit.n_outputs
        self.gradient = entry * self._n_entries + _LOSS * self._n_scores + CALL

    def of_working_set(self, layout: Layout, point: Point) -> Costs:
        datafit, size = self._datafit, len(layout.features)
        n_entries = float(datafit.counts[layout.features].sum())
        n_pieces = 1 if datafit.loss.shift_invariant else datafit.n_outputs
        forming = _curved_share(datafit, point) * self._forming(size, n_entries, n_pieces)
        entry = _SWEPT_SPARSE_ENTRY if datafit.sparse else _SWEPT_DENSE_ENTRY
        if self._by_rows:
            entry = _SWEPT_ROW_ENTRY / datafit.n_outputs + _SWEPT_ROW_ENTRY_AN_OUTPUT
        sweep = entry * n_entries + _SWEPT_COORDINATE * size + self._n_scores + _BETWEEN_SWEEPS
        is_lean = datafit.n_outputs == 1 and not datafit.sparse
        is_large = n_entries > max(_LARGE_SHARE * self._n_entries, _LARGE_MULTIPLE * size * size)
        copy_is_large = (is_lean and is_large) or not datafit.has_cheap_columns
        solving, fits = self._solving(size), self._fits(size * size)
        return Costs(forming + solving, sweep, self.gradient, fits, solving, copy_is_large)

    def of_output_blocks(self, n_features: int) -> Costs:
        """The costs of all features, where the Hessian is only each output's own block."""
        n_blocks = 1 if self._datafit.loss.quadratic else self._datafit.n_outputs
        block = self._forming(n_features, self._n_entries, 1) + self._solving(n_features) + CALL
        fits = self._fits(n_blocks * n_features * n_features)
        return Costs(n_blocks * block, self.gradient, self.gradient, fits)

    def interior_point_step(self, n_features: int, n_rows: int) -> float:
        """``n_rows`` is the number of samples that an output's block is formed from."""
        entry = _EXACT_PRODUCT * n_rows + _INVERTING * n_features + _BLOCK_ENTRY
        block = n_features**2 * entry + _INTERIOR_SAMPLE * self._datafit.n_samples + NEGLIGIBLE
        return self._datafit.n_outputs * block + _INTERIOR_PRODUCTS * self.gradient

    def _forming(self, size: int, n_entries: float, n_pieces: int) -> float:
        """``n_pieces`` is the number of diagonal blocks that hold all of the Hessian's entries."""
        n_samples, loss = self._datafit.n_samples, self._datafit.loss
        product = _COUPLED_PRODUCT if loss.shift_invariant else _PRODUCT
        if loss.quadratic:
            product = _EXACT_PRODUCT
        time = n_samples * size * (_GATHERED_ENTRY + product * size / n_pieces)
        if not (self._datafit.sparse and self._datafit.separable):
            return time
        if n_entries < DENSE_ENOUGH * size * n_samples:
            n_pairs = n_entries * n_entries / (n_samples * n_pieces)
            pair = _COUPLED_SPARSE_PAIR if loss.shift_invariant else _SPARSE_PAIR
            time = pair * n_pairs + _SPARSE_HESSIAN_ENTRY * n_entries
        return time + _FOUND_ENTRY * n_entries

    def _solving(self, size: int) -> float:
        factoring = _SINGULAR_FACTORING if size > self._n_scores else _FACTORING
        return size * size * (_MATRIX_ENTRY + factoring * size)

    def _fits(self, n_entries: float) -> bool:
        most = min(max(_ALWAYS_FITS, self._n_entries), self._datafit.most_hessian_entries)
        return n_entries <= most


def _curved_share(datafit: DataFit, point: Point) -> float:
    """The share of the samples that a Hessian has to read."""
    if not (datafit.loss.clipped and datafit.in_memory):
        return 1.0
    derivative = point.local.derivative
    return np.count_nonzero(derivative != 0.0) / derivative.size
