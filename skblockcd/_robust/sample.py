"""A small dense regression in robust units, on which many candidate fits run side by side."""

from typing import NamedTuple

import numpy as np

from skblockcd._robust.entries import GROSS_RATIO
from skblockcd._robust.rows import SYSTEMATIC_PHASE
from skblockcd._robust.scale import MAD_TO_SIGMA, WEIGHT_SLACK, m_scales
from skblockcd._typing import Array

# The weighted copies of a block that are held at once have at most this many entries.
_BATCH_ENTRIES = 1 << 17
# An exact fit of the heaviest rows must not have zero scale, so the breakdown point is at most this
# share of the other rows' weight.
_MOST_BREAKDOWN_SHARE = 0.75
# The M-scale needs a positive breakdown point, even if every row can be fitted exactly.
_LEAST_BREAKDOWN = 0.01
# Values this close, relatively, differ by rounding alone and stay on one side of a quantile.
_TIE_SLACK = 1e-9
# Steps that turn a direction towards a cluster. It only picks a starting subset, so a few will do.
_CLUSTER_STEPS = 4
# A ridge, relative to the diagonal, that keeps the normal equations of collinear columns solvable.
_RELATIVE_RIDGE = 1e-12
# An absolute ridge, for a column that is zero on all rows with weight.
_ABSOLUTE_RIDGE = 1e-14


class Fit(NamedTuple):
    """Coefficients of some of a sample's columns, in the data's units, and their M-scale."""

    columns: Array
    coef: Array
    intercept: float
    scale: float
    breakdown: float


class Sample:
    """``X`` has each column's median (if there is an intercept) and typical size taken out."""

    def __init__(
        self, X: Array, y: Array, weights: Array, fit_intercept: bool, count: float, floor: float
    ) -> None:
        """Takes over ``X``. The rows stand for ``count`` samples; no scale is below ``floor``."""
        self.centre = np.median(X, axis=0) if fit_intercept else np.zeros(X.shape[1])
        X -= self.centre
        sizes = np.abs(X)
        sizes.sort(axis=0)
        median = sizes[[(len(X) - 1) // 2, len(X) // 2]].mean(axis=0)
        # A column that is mostly zero is measured by its largest entry short of a gross one.
        middle = len(X) - 1 - np.count_nonzero(sizes, axis=0) // 2
        largest = sizes.max(
            axis=0, where=sizes <= GROSS_RATIO * sizes[middle, range(len(middle))], initial=0
        )
        self.unit = np.where(
            median > 0.0, MAD_TO_SIGMA * median, np.where(largest > 0.0, largest, 1.0)
        )
        X /= self.unit
        self.X, self.y, self.weights = X, y, weights
        self.fit_intercept, self.count, self.floor = fit_intercept, count, floor
        # Entry k is the total weight of the k heaviest rows.
        self._heaviest = np.append(0.0, np.sort(weights)[::-1].cumsum())

    def breakdown(self, n_parameters: int) -> float:
        """The M-scale's breakdown point: (1 - p / n) / 2, or less if a few rows are heavy."""
        heaviest = self._heaviest[min(n_parameters, len(self.y))]
        by_count = 0.5 * (1.0 - n_parameters / self.count)
        return max(min(by_count, _MOST_BREAKDOWN_SHARE * (1.0 - heaviest)), _LEAST_BREAKDOWN)

    def scales(self, residuals: Array, n_parameters: int, guess: Array | float) -> Array:
        return m_scales(residuals, self.weights, self.breakdown(n_parameters), self.floor, guess)

    def with_ones(self, columns: Array) -> Array:
        """The intercept's column, if there is one, before these (along the last axis)."""
        ones = np.ones((*columns.shape[:-1], int(self.fit_intercept)))
        return np.concatenate([ones, columns], axis=-1)

    def fit(self, columns: Array, parameters: Array, scale: float, rank: int) -> Fit:
        """The fit whose parameters belong to `with_ones` of these columns."""
        coef = parameters[int(self.fit_intercept) :] / self.unit[columns]
        intercept = parameters[0] - self.centre[columns] @ coef if self.fit_intercept else 0.0
        return Fit(columns, coef, float(intercept), float(scale), self.breakdown(rank))

    def lowest(self, values: Array, share: Array | float) -> Array:
        """For each row of values, a mask of the smallest that make up this share of the weight."""
        order = np.argsort(values, axis=1)
        last = (self.weights[order].cumsum(axis=1) < share - WEIGHT_SLACK).sum(axis=1)
        each = np.arange(len(values))
        limit = values[each, order[each, last]][:, None]
        return values <= limit + _TIE_SLACK * np.abs(limit)

    def without_clusters(self, points: Array, n_seeds: int, share: float) -> Array:
        """Masks that each leave out a share of the rows, lying together on one side of the rest.

        The direction of a seed row turns, step by step, to the mean of the rows furthest along it.
        A cluster of outliers attracts it.
        """
        quantiles = (np.arange(n_seeds) + SYSTEMATIC_PHASE) / n_seeds
        seeds = np.searchsorted(self.weights.cumsum(), quantiles)
        projections = points[seeds] @ points.T
        for _ in range(_CLUSTER_STEPS):
            weights = self.weights * np.maximum(projections, 0.0) ** 2
            weights /= weights.sum(axis=1, keepdims=True) + 1e-300
            projections = (weights @ points) @ points.T
        return self.lowest(projections, 1.0 - share)


def least_squares(columns: Array, weights: Array, targets: Array) -> Array:
    """One weighted fit for each row of ``weights`` and ``targets``.

    ``columns`` is samples x parameters, or a stack of those. A direction that the weights leave
    undetermined gets about zero.
    """
    n_fits, size = len(weights), columns.shape[-1]
    grams, right_sides = np.empty((n_fits, size, size)), np.empty((n_fits, size, 1))
    batch = max(1, _BATCH_ENTRIES // max(columns.shape[-2] * size, 1))
    for first in range(0, n_fits, batch):
        fits = slice(first, first + batch)
        block = columns[fits] if columns.ndim == 3 else columns
        weighted = block.swapaxes(-1, -2) * weights[fits, None, :]
        np.matmul(weighted, block, out=grams[fits])
        np.matmul(weighted, targets[fits, :, None], out=right_sides[fits])
    diagonal = grams.reshape(n_fits, -1)[:, :: size + 1]
    diagonal += _RELATIVE_RIDGE * diagonal + _ABSOLUTE_RIDGE
    return np.linalg.solve(grams, right_sides)[:, :, 0]


def conjugate_gradients(columns: Array, weights: Array, targets: Array, n_steps: int) -> Array:
    """Steps towards `least_squares`, which come near if the columns are about orthonormal."""
    gradient = (weights * targets) @ columns
    coef, direction = np.zeros(gradient.shape), gradient.copy()
    norm_squared = np.square(gradient).sum(axis=1, keepdims=True)
    for _ in range(n_steps):
        fitted = direction @ columns.T
        weighted = weights * fitted
        step = norm_squared / ((weighted * fitted).sum(axis=1, keepdims=True) + 1e-300)
        coef += step * direction
        gradient -= step * (weighted @ columns)
        before, norm_squared = norm_squared, np.square(gradient).sum(axis=1, keepdims=True)
        direction = gradient + norm_squared / (before + 1e-300) * direction
    return coef
