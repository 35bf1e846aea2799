"""The slopes of numeric columns beside factors, after Maronna and Yohai's M-S estimator (2000).

y and each numeric column are adjusted for the factors by least absolute deviations. A
high-breakdown search runs on what is left. Then reweighted steps in the slopes alternate with new
fits of the levels, for as long as the scale falls.
"""

from collections.abc import Iterator

import numpy as np

from skblockcd._robust.factors import Levels
from skblockcd._robust.forward import forward_search, initial_trust
from skblockcd._robust.rows import Rows
from skblockcd._robust.s_estimate import s_estimate
from skblockcd._robust.sample import Fit, Sample, least_squares
from skblockcd._robust.scale import tukey_weights
from skblockcd._typing import Array

# The search sees this many rows, which show any pattern of outliers that matters.
_SEARCH_ROWS = 1000
# With many numeric columns it needs this many for each, or it overfits.
_SEARCH_ROWS_PER_FEATURE = 8
# Between the S-estimate's cutoff, which wastes the rows of small levels, and the efficient one.
_TUNING = 3.0
# A safeguard: the scale stops falling within a few steps.
_MOST_STEPS = 50


def m_s_estimate(levels: Levels, X: Array, y: Array, floor: float) -> Fit:
    """Only the slopes of the result have a meaning."""
    joint = np.column_stack([X, y])
    adjusted = joint - levels.matrix @ levels.least_absolute(joint)
    n_free = len(y) - levels.matrix.shape[1]
    descents = [
        _descend(fit, levels, X, adjusted, y, n_free, floor)
        for fit in _searches(adjusted, levels, n_free, floor)
    ]
    charge = (np.log(X.shape[1]) + 1.0) / len(y)
    return min(descents, key=lambda fit: np.log(fit.scale) + charge * len(fit.columns))


def _descend(
    fit: Fit, levels: Levels, X: Array, adjusted: Array, y: Array, n_free: int, floor: float
) -> Fit:
    breakdown = 0.5 * max((n_free - len(fit.columns)) / len(y), 0.1)
    X, adjusted = X[:, fit.columns], adjusted[:, fit.columns]
    residuals, scale = levels.fit_robustly(y - X @ fit.coef, breakdown, floor)[1:]
    fit = fit._replace(scale=scale)
    for _ in range(_MOST_STEPS if len(fit.columns) else 0):
        weights = levels.weights * tukey_weights(residuals, _TUNING * scale)
        unit = np.sqrt(weights @ adjusted**2) + 1e-100
        coef = fit.coef + least_squares(adjusted / unit, weights[None], residuals[None])[0] / unit
        before = scale
        residuals, scale = levels.fit_robustly(y - X @ coef, breakdown, floor)[1:]
        if scale < before:
            fit = fit._replace(coef=coef, scale=scale)
        if scale > 0.98 * before:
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
        if is_first and n_free < 5 * n_features:
            yield forward_search(sample, initial_trust(sample), n_features)[0]
        if n_free < 2 * n_features:
            return
        yield s_estimate(sample, 1e-2)
        distance = np.abs(sample.X).max(axis=1)
        is_near = distance <= 2.5 * np.median(distance)
        if is_near.mean() > 0.95 or is_near.sum() < 2 * n_features:
            return
        rows = Rows(rows.indices[is_near], rows.weights[is_near] / rows.weights[is_near].sum())
