"""Weighted column means and variances, in the one pass over X that also checks its values."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import kernel, read_only
from skblockcd._compiled.threads import run_parts, split_evenly
from skblockcd._typing import Array

# Within these magnitudes the fourth powers that a fit forms stay inside float64.
LARGEST, SMALLEST = 1e60, 1e-60


class Moments(NamedTuple):
    """The variance of a constant column is exactly zero."""

    mean: Array
    variance: Array


class Scaling(NamedTuple):
    """The solvers see column j as ``(X[:, j] - offset[j]) * multiplier[j]``.

    ``rms`` is that column's weighted root mean square. It is zero where nothing is left to fit.
    """

    offset: Array
    multiplier: Array
    rms: Array

    @classmethod
    def from_moments(cls, moments: Moments, *, center: bool, standardize: bool) -> "Scaling":
        mean, variance = moments
        deviation = np.sqrt(variance)
        rms = deviation if center else np.hypot(mean, deviation)
        multiplier = (rms > 0.0).astype(np.float64)
        if standardize:
            np.divide(1.0, deviation, out=multiplier, where=deviation > 0.0)
        return cls(mean if center else np.zeros_like(mean), multiplier, rms * multiplier)

    def take(self, features: Array) -> "Scaling":
        return Scaling(self.offset[features], self.multiplier[features], self.rms[features])


@kernel
def _sums_by_rows(X: Array, weights: Array, origin: Array, sums: Array) -> None:
    first, second, absolute = sums[0], sums[1], sums[2]
    last = X.shape[0] - 1
    # Two rows at a time halve the traffic to the sums.
    for i in range(0, last + 1, 2):
        row, next_row = X[i], X[min(i + 1, last)]
        weight, next_weight = weights[i], weights[i + 1] if i < last else 0.0
        for j in range(X.shape[1]):
            a, b = row[j] - origin[j], next_row[j] - origin[j]
            first[j] += weight * a + next_weight * b
            second[j] += weight * a * a + next_weight * b * b
            absolute[j] += weight * abs(a) + next_weight * abs(b)


@kernel
def _sums_by_columns(
    columns: Array, weights: Array, origin: Array, skipped: int, sums: Array
) -> None:
    for c in range(columns.shape[0]):
        j, first, second, absolute = skipped + c, 0.0, 0.0, 0.0
        for i in range(columns.shape[1]):
            a = columns[c, i] - origin[j]
            first += weights[i] * a
            second += weights[i] * a * a
            absolute += weights[i] * abs(a)
        sums[0, j], sums[1, j], sums[2, j] = first, second, absolute


def dense_moments(X: Array, weights: Array) -> Moments:
    """The moments of a contiguous array, for weights that sum to one."""
    # Sums around one of the rows lose no digits to a large mean, and are zero on a constant.
    origin = X[weights.argmax()].astype(np.float64)
    X = read_only(X)
    by_rows = X.flags.c_contiguous
    parts = split_evenly(X.shape[0 if by_rows else 1], 0.4 * X.size)

    def partial_sums(part: int) -> Array:
        run, sums = parts[part], np.zeros((3, X.shape[1]))
        if by_rows:
            _sums_by_rows(X[run], weights[run], origin, sums)
        else:
            _sums_by_columns(X.T[run], weights, origin, run.start, sums)
        return sums

    sums, *others = run_parts(partial_sums, len(parts))
    first, second, absolute = sum(others, sums)
    check_magnitudes(absolute + np.abs(origin), X)
    return Moments(origin + first, np.maximum(second - first * first, 0.0))


def check_magnitudes(magnitudes: Array, values: Array, name: str = "X") -> None:
    """Refuse columns of these magnitudes if float64 cannot fit them; ``values`` tell why."""
    if not magnitudes.max() <= LARGEST:
        if np.isnan(values).any():
            raise ValueError(f"Input {name} contains NaN. Impute or drop the missing values.")
        if np.isinf(values).any():
            raise ValueError(f"Input {name} contains infinity.")
        raise ValueError(f"Input {name} has values too large to fit (over {LARGEST}). Rescale it.")
    if magnitudes.min() < SMALLEST and magnitudes[magnitudes < SMALLEST].any():
        raise ValueError(
            f"Input {name} has a column of values too small to fit (under {SMALLEST}). Rescale it."
        )
