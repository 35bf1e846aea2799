"""The penalized quadratic model that an outer iteration minimizes."""

from typing import NamedTuple

import numpy as np

from skblockcd._penalty import Layout
from skblockcd._typing import Array


class Subproblem(NamedTuple):
    """Over the layout's coordinates x and the intercept, with d their change, minimize::

        gradient . d + d^T H d / 2 + damping . d^2 / 2 + penalty(x)

    until no block is further than ``target`` from stationarity, in units of ``rms``.
    """

    layout: Layout
    coef: Array
    gradient: Array
    intercept_gradient: Array
    l1: Array
    l2: Array
    norm: Array
    damping: Array
    rms: Array
    positive: bool
    elementwise: bool
    smooth: bool
    target: float

    def lengths(self, coef: Array) -> Array:
        """Each block's norm."""
        return np.sqrt(np.add.reduceat(coef * coef, self.layout.starts[:-1]))

    def penalty_change(self, coef: Array) -> float:
        """penalty(coef) - penalty(self.coef), without the cancellation of two large sums."""
        half_square = 0.5 * (coef - self.coef) * (coef + self.coef)
        change = (self.l1 * (np.abs(coef) - np.abs(self.coef)) + self.l2 * half_square).sum()
        if not self.elementwise:
            total = np.maximum(self.lengths(coef) + self.lengths(self.coef), 1e-300)
            squares = 2.0 * np.add.reduceat(half_square, self.layout.starts[:-1])
            change += (self.norm * squares / total).sum()
        return float(change)


class Step(NamedTuple):
    """A model's minimizer. ``n_passes`` counts its sweeps over the working set's columns."""

    coef: Array
    intercept_change: Array
    n_passes: int = 0
    reached_target: bool = True
