"""The indicator columns of X, and fits of them that lose no level.

An indicator has no outlying values, so least absolute deviations resist outliers there. Unlike a
bounded loss they have no local minimum in which all rows of a level are outliers.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from skblockcd._robust.entries import canonical, column_ranges, entries_outside, row_runs
from skblockcd._robust.reweighted import Regression
from skblockcd._robust.rows import Rows
from skblockcd._robust.scale import WEIGHT_SLACK, m_scale
from skblockcd._typing import Array

# The S-estimate's search copes with fewer indicators than this.
_LEAST_INDICATORS = 4
# With fewer rows for each, most levels would be fitted exactly and say nothing of the noise.
_LEAST_ROWS_PER_INDICATOR = 1.5
# Rows with more indicators than this, on average, more likely hold binary features than levels.
_MOST_PER_ROW = 5
# This many rows show most numeric columns to have too many values, which saves reading them whole.
_PREVIEW_ROWS = 16
#: The breakdown point is (1 - p / n) / 2. Many levels could make it zero, so 1 - p / n is kept
#: above this.
LEAST_FREE_SHARE = 0.1

# Reweighted steps towards least absolute deviations, which only have to come near.
_ABSOLUTE_STEPS = 8
# The typical residual is this quantile: above the median, which is zero if half are fitted exactly.
_TYPICAL_QUANTILE = 0.6
# About this many rows give that quantile, which need only be rough.
_QUANTILE_ROWS = 500
# Residuals under this share of the typical one get equal weights, or a step would stick to a row
# that it happens to fit. A larger share is closer to least squares, and less robust.
_SMOOTHING = 0.5

# Steps on Cauchy's loss that are always taken: a few levels may move while the scale does not.
_LEAST_CAUCHY_STEPS = 4
# More follow while each takes the scale below this share of the last, as on nearly exact data.
_CAUCHY_PROGRESS = 0.9
# This bounds their cost where the scale keeps falling.
_MOST_CAUCHY_STEPS = 40
# Cauchy's weight is one half at this many scales. Less rejects outliers harder, but wastes rows.
_CAUCHY_TUNING = 1.5

# Enough for a few crossed factors, and the next reweighted step makes up for the rest.
_CONJUGATE_STEPS = 25
# For the same reason, they stop once the gradient's squared norm has fallen by this factor.
_CONJUGATE_TOLERANCE = 1e-4
# A squared norm below this share of the targets' sum of squares is rounding.
_SQUARED_ROUNDING = 1e-24
# Indicators may be collinear, and a direction with less relative curvature is in their null space.
_LEAST_CURVATURE = 1e-12


class Levels:
    """The indicators, and the intercept's column if there is one, on some weighted rows."""

    def __init__(self, matrix: Any, weights: Array, has_intercept: bool) -> None:
        self.matrix, self.weights, self.has_intercept = matrix, weights, has_intercept
        self._transposed = matrix.T
        self._squares = self._transposed.power(2)

    def shares_its_levels(self) -> Array:
        """A mask of the rows that are not alone in a level, or of all rows if each is alone."""
        is_single = self._squares @ np.ones(len(self.weights)) == 1.0
        accompanied = self._squares.T @ is_single.astype(np.float64) == 0.0
        return accompanied if accompanied.any() else ~accompanied

    def least_absolute(self, targets: Array) -> Array:
        """The effects on each column of targets, by reweighted steps from its median."""
        effects, residuals = np.zeros((self.matrix.shape[1], targets.shape[1])), targets
        if self.has_intercept:
            effects[-1] = np.median(targets, axis=0)
            residuals = targets - effects[-1]
        for _ in range(_ABSOLUTE_STEPS):
            sizes = np.abs(residuals)
            typical = np.quantile(
                sizes[:: 1 + len(sizes) // _QUANTILE_ROWS], _TYPICAL_QUANTILE, axis=0
            )
            smoothing = np.maximum(_SMOOTHING * typical, 1e-30 * sizes.max(axis=0) + 1e-100)
            effects += self._least_squares(smoothing / np.maximum(sizes, smoothing), residuals)
            residuals = targets - self.matrix @ effects
        return effects

    def fit_robustly(
        self, target: Array, breakdown: float, floor: float
    ) -> tuple[Array, Array, float]:
        """The effects, their residuals and the M-scale of those.

        Where half of a level is wrong, its least absolute deviations may lie between the halves
        and fit no row. Steps on Cauchy's loss take it to the nearer half.
        """
        effects = self.least_absolute(target[:, None])[:, 0]
        residuals, scale = target - self.matrix @ effects, np.inf
        for step in range(_MOST_CAUCHY_STEPS):
            before, scale = scale, m_scale(residuals, self.weights, breakdown, floor, 1.0)
            if step >= _LEAST_CAUCHY_STEPS and scale > _CAUCHY_PROGRESS * before:
                break
            weights = 1.0 / (1.0 + np.square(residuals / (_CAUCHY_TUNING * scale)))
            effects += self._least_squares(weights[:, None], residuals[:, None])[:, 0]
            residuals = target - self.matrix @ effects
        return effects, residuals, scale

    def _least_squares(self, weights: Array, targets: Array) -> Array:
        """Weighted least squares for each column of targets, with its own column of weights.

        By conjugate gradients with a diagonal preconditioner. A single factor takes a few steps.
        """
        weights = weights * self.weights[:, None]
        preconditioner = 1.0 / (self._squares @ weights + 1e-200)
        gradient = self._transposed @ (weights * targets)
        effects, direction = np.zeros(gradient.shape), preconditioner * gradient
        norm_squared = (gradient * direction).sum(axis=0)
        rounding = _SQUARED_ROUNDING * (weights * targets**2).sum(axis=0)
        tolerance = np.maximum(_CONJUGATE_TOLERANCE * norm_squared, rounding)
        for _ in range(_CONJUGATE_STEPS):
            is_active = norm_squared > tolerance
            if not is_active.any():
                break
            product = self._transposed @ (weights * (self.matrix @ direction))
            curvature = (direction * product).sum(axis=0)
            is_active &= curvature > _LEAST_CURVATURE * norm_squared
            step = is_active * norm_squared / np.where(is_active, curvature, 1.0)
            effects += step * direction
            gradient -= step * product
            before = norm_squared
            norm_squared = is_active * (preconditioner * gradient**2).sum(axis=0)
            direction = preconditioner * gradient + norm_squared / (before + 1e-300) * direction
        return effects


class Factors(NamedTuple):
    """``matrix`` holds ``(X[:, features] - base) / unit``, then the intercept's column if any."""

    features: Array
    base: Array
    unit: Array
    matrix: Any

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    @property
    def is_crowded(self) -> bool:
        """Whether the indicators are more likely binary features than levels."""
        return bool(self.matrix.nnz > _MOST_PER_ROW * self.matrix.shape[0])

    def on(self, rows: Rows) -> Levels:
        return Levels(self.matrix[rows.indices], rows.weights, self.size > len(self.features))

    def largest_dropped_level_mean(self, values: Array, weights: Array) -> float:
        """The largest absolute mean of these values over a level that has no column.

        A run of indicators that never share a row is taken for a factor, and the rows with none of
        them for its dropped level.
        """
        members = abs(self.matrix[:, : len(self.features)])
        members.sort_indices()
        # For each indicator, the nearest one before it that shares a row with it.
        rows, columns = members.nonzero()
        follows, nearest = rows[1:] == rows[:-1], np.full(len(self.features), -1)
        np.maximum.at(nearest, columns[1:][follows], columns[:-1][follows])
        firsts = [0]
        for column, other in enumerate(nearest.tolist()):
            if other >= firsts[-1]:
                firsts.append(column)
        sums = np.column_stack([weights, weights * values])
        weight, total = (sums.sum(axis=0) - np.add.reduceat(members.T @ sums, firsts)).T
        is_factor = np.diff([*firsts, len(self.features)]) >= _LEAST_INDICATORS
        has_dropped = is_factor & (weight > WEIGHT_SLACK * weights.sum())
        return float(np.abs(total[has_dropped] / weight[has_dropped]).max(initial=0.0))

    def added_to(self, coef: Array, effects: Array) -> tuple[Array, float]:
        """A column of the numeric coefficients with these effects put in, and the intercept."""
        coef, count = coef.copy(), len(self.features)
        coef[self.features, 0] = slopes = effects[:count] / self.unit
        return coef, float(effects[count:].sum() - self.base @ slopes)


def find_factors(data: Regression, features: Array, rows: Array, n_distinct: int) -> Factors | None:
    """The columns that, in the rows of this mask, are either at a base or one unit from it.

    That covers dummies, also standardized, and contrasts of -1, 0 and 1.
    """
    X = data.X
    if isinstance(X, np.ndarray):
        # An indicator has at most three values, so its sorted entries change at most twice.
        preview = np.sort(X[rows.nonzero()[0][:_PREVIEW_ROWS]][:, features], axis=0)
        features = features[np.count_nonzero(np.diff(preview, axis=0), axis=0) <= 2]
    if len(features) < _LEAST_INDICATORS:
        return None
    low, high = column_ranges(X, rows)
    base = np.zeros(len(low))
    if data.fit_intercept and isinstance(X, np.ndarray):
        common = np.where(data.design.scaling.offset < 0.5 * (low + high), low, high)
        base = np.where((low == 0.0) | (high == 0.0) | (low == -high), 0.0, common)
    unit = np.maximum(high - base, base - low)

    is_indicator = np.zeros(len(low), np.bool_)
    is_indicator[features] = low[features] < high[features]
    if isinstance(X, np.ndarray):
        for run in row_runs(X):
            sizes = np.abs(X[run][rows[run]] - base)
            is_indicator &= ((sizes == 0.0) | (sizes == unit)).all(axis=0)
    else:
        entries = canonical(X).tocoo()
        is_other = rows[entries.row] & (entries.data != 0.0)
        is_indicator[entries.col[is_other & (np.abs(entries.data) != unit[entries.col])]] = False
    features = is_indicator.nonzero()[0]
    if not _LEAST_INDICATORS <= len(features) <= n_distinct / _LEAST_ROWS_PER_INDICATOR:
        return None

    limits = np.where(is_indicator, base, [[-np.inf], [np.inf]])
    members, columns, values = entries_outside(X, *limits)
    places = members, np.searchsorted(features, columns)
    values = (values - base[columns]) / unit[columns]
    matrix = scipy.sparse.csr_array((values, places), shape=(len(rows), len(features)))
    if data.fit_intercept:
        ones = scipy.sparse.csr_array(np.ones((len(rows), 1)))
        matrix = scipy.sparse.csr_array(scipy.sparse.hstack([matrix, ones]))
    return Factors(features, base[features], unit[features], matrix)
