"""The slopes of numeric columns beside factors, after Maronna and Yohai's M-S estimator (2000).

y and each numeric column are adjusted for the factors by least absolute deviations. A
high-breakdown search runs on what is left. Then reweighted steps in the slopes alternate with new
fits of the levels, for as long as the scale falls.
"""

from collections.abc import Iterator

import numpy as np

from skblockcd._robust.factors import LEAST_FREE_SHARE, Levels
from skblockcd._robust.forward import forward_search, initial_trust
from skblockcd._robust.rows import Rows
from skblockcd._robust.s_estimate import AMPLE_ROWS_PER_FEATURE, LEAST_ROWS_PER_FEATURE, s_estimate
from skblockcd._robust.sample import Fit, Sample, least_squares
from skblockcd._robust.scale import tukey_weights
from skblockcd._typing import Array

# The search sees this many rows, which show any pattern of outliers that matters.
_SEARCH_ROWS = 1000
# With many numeric columns it needs this many for each, or it overfits.
_SEARCH_ROWS_PER_FEATURE = 8
# Between the S-estimate's cutoff, which wastes the rows of small levels, and the efficient one.
_DESCENT_TUNING = 3.0
# A safeguard: the scale stops falling within a few steps.
_MOST_DESCENT_STEPS = 50
# Each step refits all levels, so the descent goes on only while the scale falls below this share.
_DESCENT_PROGRESS = 0.98
# The S-estimate only starts that descent, so it can be rough.
_SEARCH_TOLERANCE = 1e-2
# The second search drops rows beyond this many median distances in X, which few clean rows reach.
_LEVERAGE_DISTANCE = 2.5
# If over this share of the rows remains, the second search would all but repeat the first.
_MOST_NEAR_SHARE = 0.95


def m_s_estimate(levels: Levels, X: Array, y: Array, floor: float) -> Fit:
    """The slopes of the columns of X. The caller fits the levels and the intercept anew."""
    joint = np.column_stack([X, y])
    adjusted = joint - levels.matrix @ levels.least_absolute(joint)
    n_free = len(y) - levels.matrix.shape[1]
    descents = [
        _descend(fit, levels, X, adjusted, y, n_free, floor)
        for fit in _searches(adjusted, levels, n_free, floor)
    ]
    feature_penalty = (np.log(X.shape[1]) + 1.0) / len(y)
    return min(descents, key=lambda fit: np.log(fit.scale) + feature_penalty * len(fit.columns))


def _descend(
    fit: Fit, levels: Levels, X: Array, adjusted: Array, y: Array, n_free: int, floor: float
) -> Fit:
    breakdown = 0.5 * max((n_free - len(fit.columns)) / len(y), LEAST_FREE_SHARE)
    X, adjusted = X[:, fit.columns], adjusted[:, fit.columns]
    residuals, scale = levels.fit_robustly(y - X @ fit.coef, breakdown, floor)[1:]
    fit = fit._replace(scale=scale)
    if not len(fit.columns):
        return fit
    for _ in range(_MOST_DESCENT_STEPS):
        weights = levels.weights * tukey_weights(residuals, _DESCENT_TUNING * scale)
        unit = np.sqrt(weights @ adjusted**2) + 1e-100
        coef = fit.coef + least_squares(adjusted / unit, weights[None], residuals[None])[0] / unit
        before = scale
        residuals, scale = levels.fit_robustly(y - X @ coef, breakdown, floor)[1:]
        if scale < before:
            fit = fit._replace(coef=coef, scale=scale)
        if scale > _DESCENT_PROGRESS * before:
            break
    return fit


def _searches(adjusted: Array, levels: Levels, n_free: int, floor: float) -> Iterator[Fit]:
    """A sparse fit if rows are few, and S-estimates with and without the rows far out in X.

    Adjusting adds noise in proportion to the slopes, which favours a flat fit of leverage points.
    """
    n_features = adjusted.shape[1] - 1
    # The only row of a level is fitted by any slopes.
    rows = Rows(np.arange(len(adjusted)), levels.weights).among(levels.shares_its_levels())
    rows = rows.thinned(max(_SEARCH_ROWS, _SEARCH_ROWS_PER_FEATURE * n_features))
    for is_first in (True, False):
        X, y = adjusted[rows.indices, :-1], adjusted[rows.indices, -1]
        sample = Sample(X, y, rows.weights, False, len(y), floor)
        if is_first and n_free < AMPLE_ROWS_PER_FEATURE * n_features:
            yield forward_search(sample, initial_trust(sample), n_features)[0]
        if n_free < LEAST_ROWS_PER_FEATURE * n_features:
            return
        yield s_estimate(sample, _SEARCH_TOLERANCE)
        distance = np.abs(sample.X).max(axis=1)
        is_near = distance <= _LEVERAGE_DISTANCE * np.median(distance)
        if is_near.mean() > _MOST_NEAR_SHARE or is_near.sum() < LEAST_ROWS_PER_FEATURE * n_features:
            return
        rows = Rows(rows.indices[is_near], rows.weights[is_near] / rows.weights[is_near].sum())
