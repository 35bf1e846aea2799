"""The squared loss on tall data, held as its Gram matrix, so that no step reads the rows again."""

from typing import Any

import numpy as np

from skblockcd._compiled.jit import read_only
from skblockcd._design.base import nonzero_rows
from skblockcd._design.skinny import combine_lines
from skblockcd._penalty import Penalty
from skblockcd._problem.datafit import DataFit, Point
from skblockcd._typing import Array

# A Gram matrix of this many features is cheap whatever the size of X.
_SMALL_GRAM = 500
# Picking the rows that a product needs takes as long as multiplying this many more.
_ALWAYS_WHOLE = 200


def suits_gram(datafit: DataFit, penalty: Penalty) -> bool:
    """Whether the Gram matrix can stand in for the data, and is small or smaller than it."""
    n_features = len(datafit.counts)
    fits = n_features * datafit.n_outputs <= min(2000, datafit.most_hessian_entries**0.5)
    smaller = n_features <= _SMALL_GRAM or n_features**2 <= datafit.counts.sum()
    return bool(datafit.loss.quadratic and not len(penalty.free_groups) and fits and smaller)


class GramPoint(Point):
    """The intercept is always the null model's, which is optimal beside centred columns."""

    def __init__(self, coef: Array, intercept: Array, loss: float, gradient: Array) -> None:
        self.coef, self.intercept, self.loss = coef, intercept, loss
        self.intercept_gradient = np.zeros(len(intercept))
        self._gradient = gradient

    @property
    def gradient(self) -> Array:
        return self._gradient


class GramDataFit(DataFit):
    """With G = X^T S X and g the null model's gradient, the loss is F0 + g . W + W . G W / 2.

    It serves problems in which every group is penalized and the Hessian is explicit.
    """

    def __init__(self, rows: DataFit) -> None:
        self.loss, self.n_samples, self.n_outputs = rows.loss, rows.n_samples, rows.n_outputs
        self.scaling, self.counts, self.mean_target = rows.scaling, rows.counts, rows.mean_target
        self.fit_intercept, self.shift, self.sparse = False, None, False
        null = rows.null
        self.null = GramPoint(null.coef, null.intercept, null.loss, null.gradient)
        self._gram = rows.whole_gram = np.ascontiguousarray(rows.gram(np.arange(len(rows.counts))))

    def at(self, coef: Array, intercept: Array) -> GramPoint:
        null, active = self.null, nonzero_rows(coef)
        if self.n_outputs == 1 and 2 * len(active) < len(coef) - _ALWAYS_WHOLE:
            gradient = (
                combine_lines(read_only(self._gram), active, coef[active].T).T + null.gradient
            )
        else:
            gradient = self._gram @ coef + null.gradient
        loss = null.loss + 0.5 * float(np.vdot(gradient + null.gradient, coef))
        return GramPoint(coef, null.intercept, max(loss, 0.0), gradient)

    def curvature(self, point: Any, caution: float = 0.0) -> None:
        return None

    def hessian(
        self, curvature: Any, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        rows = self._gram[features[first:]].take(features, axis=1)
        return rows if self.n_outputs == 1 else rows * (outputs[first:, None] == outputs)

    def conjugate(self, point: Point, mix: float, scale: float) -> float:
        # The derivatives are the errors e: mean(e^2) is twice the loss, and mean(e y) follows
        # from e = X W - y. The last term covers what these differences lose to rounding.
        error_times_target = np.vdot(point.gradient, point.coef) - 2.0 * point.loss
        magnitude = float(np.square(self.scaling.rms @ np.abs(point.coef)).sum())
        return float(scale * (scale * point.loss + error_times_target)) + 1e-15 * magnitude
