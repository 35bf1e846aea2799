"""The S-estimate: the coefficients whose residuals have the smallest M-scale.

The search is that of Salibian-Barrera and Yohai's Fast-S: many candidates take a few reweighted
steps, and the best few go on. Exact fits of random rows are almost never clean beyond ten features,
so least-squares fits of halves that avoid likely outliers compete with them.
"""

from typing import NamedTuple

import numpy as np

from skblockcd._robust.sample import Fit, Sample, conjugate_gradients, least_squares
from skblockcd._robust.scale import HIGH_BREAKDOWN_TUNING, tukey_weights
from skblockcd._typing import Array


class _Stage(NamedTuple):
    """The best ``n_candidates`` so far take up to ``most_steps`` reweighted steps."""

    n_candidates: int
    most_steps: int
    #: Conjugate gradient iterations in each reweighted step; None solves the normal equations.
    n_inner: int | None = None


#: With fewer rows for each feature, any half of them can be fitted exactly.
LEAST_ROWS_PER_FEATURE = 2
#: With fewer rows for each feature the S-estimate overfits, so a sparse fit competes with it.
AMPLE_ROWS_PER_FEATURE = 5
# Beyond this many parameters, exact fits are never clean and normal equations are slow.
_MANY_PARAMETERS = 40
# A few steps rank the candidates well enough, so only the best are iterated to convergence.
_STAGES = [_Stage(48, 2), _Stage(8, 6), _Stage(2, 200)]
# With many parameters a step costs more, so there are fewer candidates and the last are inexact.
_STAGES_FOR_MANY = [_Stage(16, 2), _Stage(4, 4), _Stage(1, 1), _Stage(1, 200, 2)]
# With this many rows a parameter, half-samples are conditioned well enough for conjugate gradients.
_TALL_ROWS_PER_PARAMETER = 6
# The exact step is for rare categories, which conjugate gradients would not find.
_STAGES_FOR_TALL = [_Stage(16, 2, 5), _Stage(4, 4, 3), _Stage(1, 1), _Stage(1, 200, 2)]
# A fit from zero needs more conjugate gradient iterations than a reweighted step does.
_COLD_START_ITERATIONS = 12
# Among many parameters the scale has local minima that differ by far more than this.
_TOLERANCE_FOR_MANY = 1e-5
# Elemental fits, the exact fits of random rows, number this many times 2**rank: with half of the
# rows wrong, one subset in 2**rank is clean.
_CLEAN_ELEMENTAL_FITS = 25
# The doubling stops at this rank, where it has already passed `_MOST_ELEMENTAL_FITS`.
_MOST_DOUBLINGS = 5
# This bounds their cost. The half-samples take over where so many hold no clean one.
_MOST_ELEMENTAL_FITS = 500
# Their residuals have about this many entries at most, which bounds the cost on many rows.
_ELEMENTAL_ENTRIES = 1 << 16
# A half-sample has a little over half of the weight, so that it can be the majority.
_HALF_SAMPLE_SHARE = 0.55
# Half-samples that leave out a cluster of whitened rows. Each may find another, but costs a fit.
_N_WHITENED_SEEDS = 16
# Fewer for rows that are only standardized, since a cluster far out attracts most directions.
_N_STANDARDIZED_SEEDS = 6
# A row is far out in X beyond about this many median distances, which few clean rows reach.
_FAR_DISTANCE = 2.0
# Rejected rows keep a weight of this order. It settles what the others leave undetermined, such as
# the coefficient of a rare category, and is too small to move the rest.
_REJECTED_WEIGHT = 1e-9
# Below this ratio of its eigenvalues, a Gram matrix has lost too many digits of the smallest.
_LEAST_EIGENVALUE_RATIO = 1e-6
# A singular value below this share of the largest is rounding: the columns are collinear.
_RANK_TOLERANCE = 1e-11


def s_estimate(sample: Sample, tolerance: float) -> Fit:
    """Search until a step lowers the best scale by less than the relative ``tolerance``."""
    columns = sample.with_ones(sample.X)
    distance = np.linalg.norm(sample.X, axis=1)
    # Rows far out in X count for less here, so that they do not set the columns' sizes.
    closeness = 1.0 / np.maximum(distance / (_FAR_DISTANCE * np.median(distance) + 1.0), 1.0)
    basis = _whitening(columns, sample.weights * closeness**2)
    columns = columns @ basis
    rank, y = basis.shape[1], sample.y

    halves = _half_samples(sample, columns, distance) * sample.weights
    targets, stages = np.broadcast_to(y, halves.shape), _STAGES
    if rank <= _MANY_PARAMETERS:
        elemental = _elemental_fits(sample, columns, _STAGES[0].n_candidates - len(halves))
        coef = np.concatenate([least_squares(columns, halves, targets), elemental])
    elif len(y) < _TALL_ROWS_PER_PARAMETER * rank:
        coef, stages = least_squares(columns, halves, targets), _STAGES_FOR_MANY
    else:
        coef = conjugate_gradients(columns, halves, targets, _COLD_START_ITERATIONS)
        stages = _STAGES_FOR_TALL
    if rank > _MANY_PARAMETERS:
        tolerance = max(tolerance, _TOLERANCE_FOR_MANY)
    residuals = y - coef @ columns.T
    scales = sample.scales(residuals, rank, 1.0)
    for n_kept, n_steps, n_inner in stages:
        best = np.argsort(scales, kind="stable")[:n_kept]
        coef, residuals, scales = coef[best], residuals[best], scales[best]
        for _ in range(n_steps):
            cutoffs = HIGH_BREAKDOWN_TUNING * scales[:, None]
            tiny = _REJECTED_WEIGHT * closeness**2 * cutoffs / (cutoffs + np.abs(residuals))
            weights = sample.weights * (tukey_weights(residuals, cutoffs) + tiny)
            if n_inner is None:
                coef += least_squares(columns, weights, residuals)
            else:
                coef += conjugate_gradients(columns, weights, residuals, n_inner)
            residuals = y - coef @ columns.T
            before, scales = scales, sample.scales(residuals, rank, scales)
            if (np.abs(scales - before) <= tolerance * before).all():
                break
    winner = scales.argmin()
    return sample.fit(np.arange(sample.X.shape[1]), basis @ coef[winner], scales[winner], rank)


def _whitening(columns: Array, weights: Array) -> Array:
    """Combinations of the columns that are orthonormal under the weights, and span them all."""
    weighted = columns * np.sqrt(weights)[:, None]
    eigenvalues, directions = np.linalg.eigh(weighted.T @ weighted)
    if len(eigenvalues) and eigenvalues[0] > _LEAST_EIGENVALUE_RATIO * eigenvalues[-1]:
        return directions / np.sqrt(eigenvalues)
    # The SVD is slower, but does not square the condition number.
    triangle = np.linalg.qr(weighted, mode="r")
    _, singular_values, directions = np.linalg.svd(triangle, full_matrices=False)
    kept = singular_values > _RANK_TOLERANCE * singular_values.max(initial=0.0)
    return directions[kept].T / singular_values[kept]


def _half_samples(sample: Sample, columns: Array, distance: Array) -> Array:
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
            sample.lowest(criteria, _HALF_SAMPLE_SHARE),
            sample.without_clusters(whitened, _N_WHITENED_SEEDS, share=1.0 - _HALF_SAMPLE_SHARE),
            sample.without_clusters(joint, _N_STANDARDIZED_SEEDS, share=1.0 - _HALF_SAMPLE_SHARE),
        ]
    )


def _elemental_fits(sample: Sample, columns: Array, n_kept: int) -> Array:
    """The best of many exact fits, each of as many random rows as there are parameters."""
    n_rows, rank = columns.shape
    n_wanted = _CLEAN_ELEMENTAL_FITS << min(rank, _MOST_DOUBLINGS)
    n_fits = min(_MOST_ELEMENTAL_FITS, n_wanted, max(n_kept, _ELEMENTAL_ENTRIES // n_rows))
    # The rows with the smallest exponential keys are a weighted sample without replacement.
    keys = np.random.default_rng(0).standard_exponential((n_fits, n_rows)) / sample.weights
    picked = np.argpartition(keys, rank - 1, axis=1)[:, :rank]
    coef = least_squares(columns[picked], np.ones(picked.shape), sample.y[picked])
    scales = sample.scales(sample.y - coef @ columns.T, rank, 1.0)
    return coef[np.argsort(scales, kind="stable")[:n_kept]]
