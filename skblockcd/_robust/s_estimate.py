"""The S-estimate: the coefficients whose residuals have the smallest M-scale.

The search is that of Salibian-Barrera and Yohai's Fast-S: many candidates take a few reweighted
steps, and the best few go on. Exact fits of random rows are almost never clean beyond ten features,
so least-squares fits of halves that avoid likely outliers compete with them.
"""

import numpy as np

from skblockcd._robust.sample import Fit, Sample, least_squares
from skblockcd._robust.scale import HIGH_BREAKDOWN_TUNING, tukey_weights
from skblockcd._typing import Array

# Each stage's number of candidates, and the most steps that they take.
_STAGES = (48, 2), (8, 6), (2, 200)
_MANY_PARAMETERS, _STAGES_FOR_MANY = 40, ((16, 2), (4, 4), (1, 200))
# The elemental fits' residuals have at most about this many entries.
_ELEMENTAL_ENTRIES = 1 << 16
_HALF = 0.55


def s_estimate(sample: Sample, tolerance: float) -> Fit:
    """Search until a step lowers the best scale by less than the relative ``tolerance``."""
    columns = sample.with_ones(sample.X)
    distance = np.linalg.norm(sample.X, axis=1)
    closeness = 1.0 / np.maximum(distance / (2.0 * np.median(distance) + 1.0), 1.0)
    basis = _whitening(columns, sample.weights * closeness**2)
    columns = columns @ basis
    rank, y = basis.shape[1], sample.y

    halves = _halves(sample, columns, distance) * sample.weights
    coef = least_squares(columns, halves, np.broadcast_to(y, halves.shape))
    stages = _STAGES if rank <= _MANY_PARAMETERS else _STAGES_FOR_MANY
    if rank <= _MANY_PARAMETERS:
        coef = np.concatenate([coef, _elemental_fits(sample, columns, stages[0][0] - len(coef))])
    residuals = y - coef @ columns.T
    scales = sample.scales(residuals, rank, 1.0)
    for n_kept, n_steps in stages:
        best = np.argsort(scales, kind="stable")[:n_kept]
        coef, residuals, scales = coef[best], residuals[best], scales[best]
        for _ in range(n_steps):
            cutoffs = HIGH_BREAKDOWN_TUNING * scales[:, None]
            # The faint pull of the rejected rows settles what the others leave undetermined,
            # such as the coefficient of a rare category.
            faint = 1e-9 * closeness**2 * cutoffs / (cutoffs + np.abs(residuals))
            weights = sample.weights * (tukey_weights(residuals, cutoffs) + faint)
            coef += least_squares(columns, weights, residuals)
            residuals = y - coef @ columns.T
            before, scales = scales, sample.scales(residuals, rank, scales)
            if (np.abs(scales - before) <= tolerance * before).all():
                break
    winner = scales.argmin()
    return sample.fit(np.arange(sample.X.shape[1]), basis @ coef[winner], scales[winner], rank)


def _whitening(columns: Array, weights: Array) -> Array:
    """Combinations of the columns that are orthonormal under the weights, and span them all."""
    triangle = np.linalg.qr(columns * np.sqrt(weights)[:, None], mode="r")
    _, sizes, directions = np.linalg.svd(triangle, full_matrices=False)
    kept = sizes > 1e-11 * sizes.max(initial=0.0)
    return directions[kept].T / sizes[kept]


def _halves(sample: Sample, columns: Array, distance: Array) -> Array:
    """Masks of all rows, and of about half of them chosen to miss one kind of outlier each."""
    y, weights = sample.y, sample.weights
    leverage = np.linalg.norm(columns, axis=1)
    criteria = np.array([np.abs(y), y, -y, distance, leverage, np.hypot(distance, y)])
    joint = np.column_stack([sample.X, y])
    joint -= weights @ joint
    sizes = np.sqrt(weights @ joint**2)
    joint /= np.where(sizes > 0.0, sizes, 1.0)
    # Whitening shows a cluster that breaks the correlations, but blurs one that lies far out.
    whitened = joint @ _whitening(joint, weights)
    return np.concatenate(
        [
            np.ones((1, len(y))),
            sample.lowest(criteria, _HALF),
            sample.off_clusters(whitened, 16, 1.0 - _HALF),
            sample.off_clusters(joint, 6, 1.0 - _HALF),
        ]
    )


def _elemental_fits(sample: Sample, columns: Array, n_kept: int) -> Array:
    """The best of many exact fits, each of as many random rows as there are parameters."""
    n_rows, rank = columns.shape
    n_fits = min(500, 25 << min(rank, 5), max(n_kept, _ELEMENTAL_ENTRIES // n_rows))
    waits = np.random.default_rng(0).standard_exponential((n_fits, n_rows)) / sample.weights
    picked = np.argpartition(waits, rank - 1, axis=1)[:, :rank]
    coef = least_squares(columns[picked], np.ones(picked.shape), sample.y[picked])
    scales = sample.scales(sample.y - coef @ columns.T, rank, 1.0)
    return coef[np.argsort(scales, kind="stable")[:n_kept]]
