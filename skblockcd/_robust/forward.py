"""A sparse high-breakdown fit, for data with too many features for the S-estimate.

Candidates that each distrust other rows add features greedily, and reweigh the rows as they go.
The winner has the smallest M-scale, after a penalty for each feature as in the extended BIC.
"""

import numpy as np

from skblockcd._losses import TukeyLoss
from skblockcd._robust.sample import Fit, Sample, least_squares
from skblockcd._robust.scale import tukey_weights
from skblockcd._typing import Array

# Each step solves normal equations for every candidate, which bounds the features.
_MOST_FEATURES = 150
# Beyond this many features only the finalists go on, which saves most of the time.
_FEATURES_FOR_ALL = 24
_N_FINALISTS = 3
# With this many features more than twice those of its best fit, a search only adds noise.
_PATIENCE = 20
# An incomplete model has too large a scale, so its cutoff is lower than usual.
_TUNING = 0.75 * TukeyLoss.efficient_tuning


def initial_trust(sample: Sample) -> Array:
    """Each candidate's trust in the rows, before anything is fitted."""
    X, y = sample.X, sample.y
    distance = np.linalg.norm(X, axis=1)
    # Rows that are outlying in a few columns of many hardly differ in their norm.
    excess = np.linalg.norm(np.maximum(np.abs(X) - 2.5, 0.0), axis=1)
    # Those columns have a mean far from their median, or a mean square far over one.
    means, mean_squares = sample.weights @ X, sample.weights @ (X * X)
    skewed, heavy = np.argsort(-np.abs(means)), np.argsort(-mean_squares)
    suspects = [X[:, skewed[:size]] @ means[skewed[:size]] for size in (3, 10)]
    suspects.append(np.linalg.norm(X[:, heavy[:5]], axis=1))
    # The first drop a fifth of the rows, and the second nearly as many as may be wrong.
    mild = np.array([np.abs(y), y, -y, distance, excess, *suspects])
    severe = np.array([np.abs(y), y, -y, excess, suspects[1]])
    return np.concatenate(
        [
            np.ones((1, len(y))),
            sample.lowest(mild, 0.8),
            sample.lowest(severe, 0.62),
            sample.without_clusters(X, n_seeds=4, share=0.25),
        ]
    )


def forward_search(sample: Sample, trust: Array, n_features: int) -> tuple[Fit, float, Array]:
    """The best fit, its criterion, and the trust that it and its closest rivals put in the rows.

    The sample's columns were picked from ``n_features``.
    """
    X, y, n_rows = sample.X, sample.y, len(sample.y)
    squares, n_ones = X * X, int(sample.fit_intercept)
    charge = (np.log(max(n_features, 1)) + 1.0) / n_rows
    most = min(X.shape[1], (n_rows - 1) // 3, _MOST_FEATURES)
    support: Array = np.empty((len(trust), 0), np.intp)
    residuals = np.tile(y, (len(trust), 1))
    scales = sample.scales(residuals, n_ones, 1.0)
    lowest: Array = np.full(len(trust), np.inf)
    next_trust: Array = np.empty(trust.shape)
    best_fit, best_criterion = None, np.inf
    while True:
        size = support.shape[1]
        columns = sample.with_ones(X.T[support].swapaxes(1, 2))
        coef, unexplained = np.zeros((len(trust), size + n_ones)), y[None].repeat(len(trust), 0)
        for _ in range(2):
            weights = sample.weights * trust * tukey_weights(residuals, _TUNING * scales[:, None])
            coef += least_squares(columns, weights, unexplained)
            residuals = unexplained = y - (columns @ coef[:, :, None])[:, :, 0]
            scales = sample.scales(residuals, size + n_ones, scales)

        criteria = np.log(scales) + charge * size
        better = criteria < lowest
        lowest[better] = criteria[better]
        next_trust[better] = tukey_weights(residuals[better], _TUNING * scales[better, None])
        winner = criteria.argmin()
        if best_fit is None or criteria[winner] < best_criterion:
            best_fit = sample.fit(support[winner], coef[winner], scales[winner], size + n_ones)
            best_criterion = float(criteria[winner])
        if size >= min(most, _PATIENCE + 2 * len(best_fit.columns)):
            return (
                best_fit,
                best_criterion,
                next_trust[np.argsort(lowest, kind="stable")[:_N_FINALISTS]],
            )

        n_added = min(1 + size // 6, most - size)
        added = _most_correlated(sample, squares, weights, residuals, support, n_added)
        support = np.hstack([support, added])
        if size >= _FEATURES_FOR_ALL and len(trust) > _N_FINALISTS:
            kept = np.argsort(lowest, kind="stable")[:_N_FINALISTS]
            support, trust, residuals, scales, lowest, next_trust = (
                each[kept] for each in (support, trust, residuals, scales, lowest, next_trust)
            )


def _most_correlated(
    sample: Sample, squares: Array, weights: Array, residuals: Array, support: Array, count: int
) -> Array:
    """For each candidate, the unused columns that best explain its weighted residuals."""
    variance = weights @ squares
    if sample.fit_intercept:
        total = weights.sum(axis=1, keepdims=True) + 1e-300
        variance -= (1.0 - 1e-9) * (weights @ sample.X) ** 2 / total
    gain = ((weights * residuals) @ sample.X) ** 2 / (variance + 1e-14)
    np.put_along_axis(gain, support, -1.0, axis=1)
    return np.argpartition(gain, -count, axis=1)[:, -count:]
