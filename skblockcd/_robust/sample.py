"""A small dense regression in robust units, on which many candidate fits run side by side."""

from typing import NamedTuple

import numpy as np

from skblockcd._robust.entries import GROSS_RATIO
from skblockcd._robust.scale import MAD_TO_SIGMA, m_scales
from skblockcd._typing import Array

# The weighted copies of a block that are held at once have at most this many entries.
_BATCH_ENTRIES = 1 << 17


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
        self._heaviest = np.append(0.0, np.sort(weights)[::-1].cumsum())

    def breakdown(self, n_parameters: int) -> float:
        """That of the M-scale: one half, less the share of rows that can be fitted exactly."""
        heaviest = self._heaviest[min(n_parameters, len(self.y))]
        return max(min(0.5 * (1.0 - n_parameters / self.count), 0.75 * (1.0 - heaviest)), 0.01)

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
        last = (self.weights[order].cumsum(axis=1) < share - 1e-9).sum(axis=1)
        each = np.arange(len(values))
        limit = values[each, order[each, last]][:, None]
        # Values that differ by rounding alone stay together.
        return values <= limit + 1e-9 * np.abs(limit)

    def without_clusters(self, points: Array, n_seeds: int, share: float) -> Array:
        """Masks that each leave out a share of the rows, lying together on one side of the rest.

        The direction of a seed row turns, step by step, to the mean of the rows furthest along it.
        A cluster of outliers attracts it.
        """
        seeds = np.searchsorted(self.weights.cumsum(), (np.arange(n_seeds) + 0.5**0.5) / n_seeds)
        along = points[seeds] @ points.T
        for _ in range(4):
            weights = self.weights * np.maximum(along, 0.0) ** 2
            weights /= weights.sum(axis=1, keepdims=True) + 1e-300
            along = (weights @ points) @ points.T
        return self.lowest(along, 1.0 - share)


def least_squares(columns: Array, weights: Array, targets: Array) -> Array:
    """One weighted fit for each row of ``weights`` and ``targets``.

    ``columns`` is samples x parameters, or a stack of those. A direction that the weights leave
    undetermined gets about zero.
    """
    n_fits, size = len(weights), columns.shape[-1]
    grams, moments = np.empty((n_fits, size, size)), np.empty((n_fits, size, 1))
    batch = max(1, _BATCH_ENTRIES // max(columns.shape[-2] * size, 1))
    for first in range(0, n_fits, batch):
        some = slice(first, first + batch)
        block = columns[some] if columns.ndim == 3 else columns
        weighted = block.swapaxes(-1, -2) * weights[some, None, :]
        np.matmul(weighted, block, out=grams[some])
        np.matmul(weighted, targets[some, :, None], out=moments[some])
    diagonal = grams.reshape(n_fits, -1)[:, :: size + 1]
    diagonal += 1e-12 * diagonal + 1e-14
    return np.linalg.solve(grams, moments)[:, :, 0]


def conjugate_gradients(columns: Array, weights: Array, targets: Array, n_steps: int) -> Array:
    """Steps towards `least_squares`, which come near if the columns are about orthonormal."""
    gradient = (weights * targets) @ columns
    coef, direction = np.zeros(gradient.shape), gradient.copy()
    size = np.square(gradient).sum(axis=1, keepdims=True)
    for _ in range(n_steps):
        moved = direction @ columns.T
        weighted = weights * moved
        step = size / ((weighted * moved).sum(axis=1, keepdims=True) + 1e-300)
        coef += step * direction
        gradient -= step * (weighted @ columns)
        before, size = size, np.square(gradient).sum(axis=1, keepdims=True)
        direction = gradient + size / (before + 1e-300) * direction
    return coef
