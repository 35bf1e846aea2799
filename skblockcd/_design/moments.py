"""Weighted column means and variances, in the one pass over X that also checks its values."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import kernel, read_only
from skblockcd._compiled.threads import run_parts, split_evenly
from skblockcd._design.products import add_scaled
from skblockcd._design.skinny import four_apart, four_factors
from skblockcd._typing import Array

# Within these magnitudes the fourth powers that a fit forms stay inside float64.
LARGEST, SMALLEST = 1e60, 1e-60
# On an array this small NumPy is as fast as a kernel, which a first fit would have to compile.
FEW_ENTRIES = 8192


class Moments(NamedTuple):
    """The variance of a constant column is exactly zero."""

    mean: Array
    variance: Array

    def merged(self, weight: float, other: "Moments", added: float) -> tuple[float, "Moments"]:
        """The weight and the moments of our rows and of others, whose weight is ``added``.

        Equal means stay exactly so, and a constant column keeps a variance of exactly zero.
        """
        total = weight + added
        if not (weight and added):
            return total, self if weight else other
        jump, share = other.mean - self.mean, added / total
        variance = weight / total * (self.variance + share * jump**2) + share * other.variance
        return total, Moments(self.mean + share * jump, variance)


class Scaling(NamedTuple):
    """The solvers see column j as ``(X[:, j] - offset[j]) * multiplier[j]``.

    ``rms`` is that column's weighted root mean square. It is zero where nothing is left to fit.
    """

    offset: Array
    multiplier: Array
    rms: Array

    @classmethod
    def from_moments(
        cls, moments: Moments, *, center: bool, standardize: bool, variables: Array | None = None
    ) -> "Scaling":
        """Columns with the same number in ``variables`` are standardized by one scale."""
        mean, variance = moments
        deviation = np.sqrt(variance)
        rms = deviation if center else np.hypot(mean, deviation)
        multiplier = (rms > 0.0).astype(np.float64)
        if standardize:
            scale = deviation if variables is None else np.sqrt(pooled(variance, variables))
            np.divide(multiplier, scale, out=multiplier, where=scale > 0.0)
        return cls(mean if center else np.zeros_like(mean), multiplier, rms * multiplier)

    def sizes(self) -> Array:
        """Each column's root mean square before centring, which sets its rounding."""
        return np.hypot(self.rms, self.offset * self.multiplier)

    def take(self, features: Array) -> "Scaling":
        return Scaling(self.offset[features], self.multiplier[features], self.rms[features])


def pooled(variance: Array, variables: Array | None) -> Array:
    """For each column, the mean variance of its variable's columns."""
    if variables is None:
        return variance
    return np.bincount(variables, variance)[variables] / np.bincount(variables)[variables]


@kernel
def _sums_by_rows(X: Array, weights: Array, probe: Array, origin: Array, sums: Array) -> None:
    for i in range((len(X) + 3) // 4):
        four = four_apart(i, len(X))
        w, u = four_factors(weights, i, len(X)), four_factors(probe, i, len(X))
        for j in range(X.shape[1]):
            a, b = X[i, j] - origin[j], X[four[1], j] - origin[j]
            c, d = X[four[2], j] - origin[j], X[four[3], j] - origin[j]
            wa, wb, wc, wd = w[0] * a, w[1] * b, w[2] * c, w[3] * d
            sums[0, j] += wa + wb + wc + wd
            sums[1, j] += wa * a + wb * b + wc * c + wd * d
            sums[2, j] += u[0] * a + u[1] * b + u[2] * c + u[3] * d


@kernel
def _sums_by_columns(
    columns: Array, weights: Array, probe: Array, origin: Array, sums: Array
) -> None:
    for j in range((len(columns) + 3) // 4):
        a, b, c, d = four = four_apart(j, len(columns))
        first = second = probed = 0.0, 0.0, 0.0, 0.0
        for i in range(columns.shape[1]):
            s, t = columns[a, i] - origin[a], columns[b, i] - origin[b]
            u, v = columns[c, i] - origin[c], columns[d, i] - origin[d]
            first = add_scaled(first, weights[i], (s, t, u, v))
            second = add_scaled(second, weights[i], (s * s, t * t, u * u, v * v))
            probed = add_scaled(probed, probe[i], (s, t, u, v))
        for q in range(4):
            sums[four[q], 0], sums[four[q], 1], sums[four[q], 2] = first[q], second[q], probed[q]


def _sums(X: Array, weights: Array, probe: Array, origin: Array) -> Array:
    n_samples, n_features = X.shape
    parts = split_evenly(n_samples if X.flags.c_contiguous else n_features, 0.4 * X.size)

    def of_rows(part: int) -> Array:
        run, sums = parts[part], np.zeros((3, n_features))
        _sums_by_rows(X[run], weights[run], probe[run], origin, sums)
        return sums

    def of_columns(part: int) -> Array:
        run, sums = parts[part], np.zeros((n_features, 3))
        _sums_by_columns(X.T[run], weights, probe, origin[run], sums[run])
        return sums.T

    sums, *others = run_parts(of_rows if X.flags.c_contiguous else of_columns, len(parts))
    return sum(others, sums)


def dense_moments(X: Array, weights: Array, probe: Array) -> tuple[Moments, Array]:
    """The moments of a contiguous array, for weights that sum to one.

    The same pass gives the product of ``probe`` with the centred columns.
    """
    # Sums around one of the rows lose no digits to a large mean, and are zero on a constant.
    origin = X[weights.argmax()].astype(np.float64)
    if X.size <= FEW_ENTRIES:
        with np.errstate(over="ignore", invalid="ignore"):
            shifted = X - origin
            first, second, probed = weights @ shifted, weights @ shifted**2, probe @ shifted
    else:
        first, second, probed = _sums(read_only(X), weights, probe, origin)
    magnitudes = np.sqrt(second) + np.abs(first) + np.abs(origin)
    # Tiny values may cancel while their squares underflow, so a column that seems zero is reread.
    vanished = (magnitudes == 0.0).nonzero()[0]
    for start in range(0, len(vanished), 16):
        features = vanished[start : start + 16]
        magnitudes[features] = weights @ np.abs(X[:, features])
    check_magnitudes(magnitudes, X)
    moments = Moments(origin + first, np.maximum(second - first * first, 0.0))
    return moments, probed - first * probe.sum()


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
