"""A sparse high-breakdown fit, for data with too many features for the S-estimate.

Each candidate starts from its own subset of the rows, adds features greedily, and reweights the
rows after each addition. The winner has the smallest log(M-scale) plus a penalty for each feature,
as in the extended BIC.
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
# More than one, since the leader at that size need not be the best in the end.
_N_FINALISTS = 3
# A search stops at twice the features of its best fit plus this many, as it then fits only noise.
_PATIENCE = 20
# An incomplete model has too large a scale, so its cutoff is lower than usual.
_SELECTION_TUNING = 0.75 * TukeyLoss.efficient_tuning
# A fit keeps this many rows for each feature, or its scale would fall from overfitting alone.
_ROWS_PER_SELECTED_FEATURE = 3
# A step adds one more feature for each this many in the fit: fewer steps, but a coarser search.
_FEATURES_PER_EXTRA = 6
# Reweighted fits at each size. The later ones use weights that reflect the new features.
_REWEIGHTED_STEPS = 2
# Centring leaves this share of the squared mean, so that rounding cannot make a variance negative.
_CENTRING_SLACK = 1e-9

# An entry is outlying beyond this many robust standard deviations, the customary limit.
_OUTLYING_ENTRY = 2.5
# Outliers may shift few columns or many, so rows are projected on this many of the most skewed.
_N_SKEWED_COLUMNS = (3, 10)
# Rows are also measured in this many of the heaviest-tailed columns. More would dilute them.
_N_HEAVY_COLUMNS = 5
# Most starting subsets keep this share of the weight, which loses little where outliers are few.
_MILD_SHARE = 0.8
# The others keep this share, and so drop nearly as many rows as may be wrong.
_SEVERE_SHARE = 0.62
# Subsets that leave out a cluster. Each is one more candidate to fit at every size.
_N_CLUSTER_SEEDS = 4
# The share that those leave out: more covers a larger cluster, but leaves fewer rows to select by.
_CLUSTER_SHARE = 0.25


def initial_trust(sample: Sample) -> Array:
    """Each candidate's trust in the rows, before anything is fitted."""
    X, y = sample.X, sample.y
    distance = np.linalg.norm(X, axis=1)
    # Rows that are outlying in a few columns of many hardly differ in their norm.
    excess = np.linalg.norm(np.maximum(np.abs(X) - _OUTLYING_ENTRY, 0.0), axis=1)
    # Those columns have a mean far from their median, or a mean square far over one.
    means, mean_squares = sample.weights @ X, sample.weights @ (X * X)
    skewed, heavy = np.argsort(-np.abs(means)), np.argsort(-mean_squares)
    suspects = [X[:, skewed[:size]] @ means[skewed[:size]] for size in _N_SKEWED_COLUMNS]
    suspects.append(np.linalg.norm(X[:, heavy[:_N_HEAVY_COLUMNS]], axis=1))
    # Each measure of outlyingness gives a subset: the rows in which it is lowest.
    mild = np.array([np.abs(y), y, -y, distance, excess, *suspects])
    severe = np.array([np.abs(y), y, -y, excess, suspects[1]])
    return np.concatenate(
        [
            np.ones((1, len(y))),
            sample.lowest(mild, _MILD_SHARE),
            sample.lowest(severe, _SEVERE_SHARE),
            sample.without_clusters(X, n_seeds=_N_CLUSTER_SEEDS, share=_CLUSTER_SHARE),
        ]
    )


def forward_search(sample: Sample, trust: Array, n_features: int) -> tuple[Fit, float, Array]:
    """The best fit, its criterion, and the trust that it and its closest rivals put in the rows.

    The sample's columns were picked from ``n_features``.
    """
    X, y, n_rows = sample.X, sample.y, len(sample.y)
    squares, n_ones = X * X, int(sample.fit_intercept)
    feature_penalty = (np.log(max(n_features, 1)) + 1.0) / n_rows
    most_features = min(X.shape[1], (n_rows - 1) // _ROWS_PER_SELECTED_FEATURE, _MOST_FEATURES)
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
        for _ in range(_REWEIGHTED_STEPS):
            cutoffs = _SELECTION_TUNING * scales[:, None]
            weights = sample.weights * trust * tukey_weights(residuals, cutoffs)
            coef += least_squares(columns, weights, unexplained)
            residuals = unexplained = y - (columns @ coef[:, :, None])[:, :, 0]
            scales = sample.scales(residuals, size + n_ones, scales)

        criteria = np.log(scales) + feature_penalty * size
        better = criteria < lowest
        lowest[better] = criteria[better]
        cutoffs = _SELECTION_TUNING * scales[better, None]
        next_trust[better] = tukey_weights(residuals[better], cutoffs)
        winner = criteria.argmin()
        if best_fit is None or criteria[winner] < best_criterion:
            best_fit = sample.fit(support[winner], coef[winner], scales[winner], size + n_ones)
            best_criterion = float(criteria[winner])
        if size >= min(most_features, _PATIENCE + 2 * len(best_fit.columns)):
            return (
                best_fit,
                best_criterion,
                next_trust[np.argsort(lowest, kind="stable")[:_N_FINALISTS]],
            )

        n_added = min(1 + size // _FEATURES_PER_EXTRA, most_features - size)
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
        variance -= (1.0 - _CENTRING_SLACK) * (weights @ sample.X) ** 2 / total
    gain = ((weights * residuals) @ sample.X) ** 2 / (variance + 1e-14)
    np.put_along_axis(gain, support, -1.0, axis=1)
    return np.argpartition(gain, -count, axis=1)[:, -count:]
