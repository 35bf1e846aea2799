"""A high-breakdown fit that does not depend on alpha, and says which rows to trust."""

from typing import NamedTuple

import numpy as np

from skblockcd._losses import TukeyLoss
from skblockcd._robust.factors import LEAST_FREE_SHARE, Factors, find_factors
from skblockcd._robust.forward import forward_search, initial_trust
from skblockcd._robust.m_s_estimate import m_s_estimate
from skblockcd._robust.reweighted import Regression, ReweightedSquares
from skblockcd._robust.rows import Rows, dense_block, distinct_rows, with_rare_columns
from skblockcd._robust.s_estimate import AMPLE_ROWS_PER_FEATURE, LEAST_ROWS_PER_FEATURE, s_estimate
from skblockcd._robust.sample import Fit, Sample
from skblockcd._robust.scale import HIGH_BREAKDOWN_TUNING, m_scale, tukey_weights
from skblockcd._typing import Array

# The S-estimate's search copies a sample of rows to a dense block, which bounds its features.
_MOST_S_FEATURES = 300
# Where X is mostly zeros, a sample shows too little of more columns than this.
_MOST_SPARSE_S_FEATURES = 100
# X is mostly zeros if at most this share is nonzero. Then a sample has few entries of each column.
_SPARSE_DENSITY = 0.25
# This many rows give that share, which need only be rough.
_DENSITY_ROWS = 100
# A sample has this many rows, which show any pattern of outliers that matters.
_SAMPLE_ROWS = 1000
# With many features it has this many for each, or the search overfits.
_SAMPLE_ROWS_PER_FEATURE = 20
# This keeps the dense block within a few megabytes.
_MOST_SAMPLE_ROWS = 2400
# With this many rows of a level, its outliers are seldom half of them.
_SAMPLE_ROWS_PER_LEVEL = 12
# A search sees the columns that a screening ranks first, up to this many entries (4 MB).
_MOST_ENTRIES = 1 << 19
# However many rows the levels need, screening leaves this many numeric columns to search.
_LEAST_SCREENED = 10
# Rows this many median absolute deviations beyond the median norm are too far out to screen by.
_SCREENING_DISTANCE = 6.0
# Those rows may be right, so one in this many columns is still chosen with their help.
_ALL_ROWS_DIVISOR = 4
# With few rows for each feature the S-estimate overfits, so a sparse fit may have this much more
# scale and still be preferred.
_SPARSE_ADVANTAGE = 1.5
# With this few features a selection has little to leave out, so the S-estimate stands alone.
_FEW_FEATURES = 8
# The S-estimate of all rows is the pilot itself, so it is iterated to convergence.
_FINAL_TOLERANCE = 1e-8
# That of a sample is refined on all rows afterwards, so it can be rough.
_SAMPLE_TOLERANCE = 1e-3
# Refining fits every feature, which overfits unless there are this many rows for each.
_REFINING_ROWS_PER_FEATURE = 4
# Each refining step is a fit of all data, so they stop at this relative change of the scale.
_REFINING_TOLERANCE = 5e-4
# This bounds their cost where the scale settles slowly.
_MOST_REFINING_STEPS = 50
#: A residual that any fit rejects, in units of the spread of y.
REJECTED = 1e6


class Pilot(NamedTuple):
    """Each row's weight from 0 to 1, and the M-scale at ``breakdown`` of the pilot's residuals."""

    trust: Array
    scale: float
    breakdown: float
    #: A column of coefficients, in the data's units.
    coef: Array
    intercept: float
    factors: Factors | None = None


class PilotSearch:
    """``spread`` is the size of y, ``floor`` the least scale, ``count`` the number of samples.

    ``is_regular`` marks the rows that have weight and no gross entry.
    """

    def __init__(
        self,
        data: Regression,
        sample_weight: Array | None,
        features: Array,
        count: float,
        spread: float,
        floor: float,
        is_regular: Array,
    ) -> None:
        self.data, self.features, self.count = data, features, count
        self.spread, self.floor, self.is_regular = spread, floor, is_regular
        # The search sees the same y whatever its units and sign.
        self.unit = spread if data.design.weights @ data.y >= 0.0 else -spread
        self.rows = distinct_rows(data.design, data.y / self.unit, sample_weight)

    def run(self, forced_out: Array | None = None) -> Pilot:
        """The rows of the mask ``forced_out`` count as outliers, whatever the fit."""
        self._forced_out = (
            np.zeros(len(self.data.y), np.bool_) if forced_out is None else forced_out
        )
        n_rows, n_features = len(self.rows.indices), len(self.features)
        n_parameters = n_features + self.data.fit_intercept
        factors = find_factors(self.data, self.features, self.is_regular, n_rows)
        if factors is not None:
            pilot = self._with_factors(factors)._replace(factors=factors)
            if n_rows >= AMPLE_ROWS_PER_FEATURE * n_features or not factors.is_crowded:
                return pilot
            sparse = self._forward_selection()
            return sparse if _SPARSE_ADVANTAGE * sparse.scale < pilot.scale else pilot
        has_enough_rows = n_rows >= LEAST_ROWS_PER_FEATURE * n_parameters
        if not (n_features and has_enough_rows and self._affords_dense_sample()):
            sparse = self._forward_selection()
            can_refine = 0 < _REFINING_ROWS_PER_FEATURE * n_features <= n_rows
            return self._refined(sparse) if can_refine else sparse
        full = self._s_estimate()
        if n_rows >= AMPLE_ROWS_PER_FEATURE * n_features or n_features <= _FEW_FEATURES:
            return full
        sparse = self._forward_selection()
        return sparse if sparse.scale < _SPARSE_ADVANTAGE * full.scale else full

    def _affords_dense_sample(self) -> bool:
        """Judged by the share of nonzeros, so that dense and sparse X get the same fit."""
        if not _MOST_SPARSE_S_FEATURES < len(self.features) <= _MOST_S_FEATURES:
            return len(self.features) <= _MOST_S_FEATURES
        block = dense_block(self.data.X, self.rows.thinned(_DENSITY_ROWS).indices, self.features)
        return bool(np.count_nonzero(block) > _SPARSE_DENSITY * block.size)

    def _sample(self, rows: Rows, features: Array) -> Sample:
        data = self.data
        count = self.count if rows is self.rows else len(rows.indices)
        block, y = dense_block(data.X, rows.indices, features), data.y[rows.indices] / self.unit
        if (is_out := self._forced_out[rows.indices]).any():
            block[is_out], y[is_out] = np.median(block, axis=0), REJECTED
        return Sample(block, y, rows.weights, data.fit_intercept, count, self.floor / self.spread)

    def _in_units(self, fit: Fit, features: Array) -> tuple[Array, float]:
        coef = np.zeros((self.data.X.shape[1], 1))
        coef[features[fit.columns], 0] = self.unit * fit.coef
        return coef, self.unit * fit.intercept

    def _pilot(self, coef: Array, intercept: float, breakdown: float, tuning: float) -> Pilot:
        residuals = self.data.residuals(coef, intercept)
        residuals[self._forced_out] = REJECTED * self.spread
        scale = m_scale(residuals, self.data.design.weights, breakdown, self.floor, self.spread)
        return Pilot(tukey_weights(residuals, tuning * scale), scale, breakdown, coef, intercept)

    def _with_factors(self, factors: Factors) -> Pilot:
        """The M-S estimate: the numeric columns are searched after adjusting for the factors."""
        data, numeric = self.data, np.setdiff1d(self.features, factors.features)
        regular = self.rows.among(self.is_regular & ~self._forced_out)
        rows = regular.thinned(
            max(_MOST_SAMPLE_ROWS, _SAMPLE_ROWS_PER_LEVEL * len(factors.features))
        )
        coef, n_used = np.zeros((data.X.shape[1], 1)), 0
        capacity = min(_MOST_S_FEATURES, max(_MOST_ENTRIES // len(rows.indices), _LEAST_SCREENED))
        screened = len(numeric) > capacity
        if screened:
            first = self._levels_fitted(factors, regular, coef, 0)
            residuals = data.residuals(first.coef, first.intercept)
            numeric = self._screen(residuals, first.trust, numeric[:0], capacity, numeric)
        if len(numeric):
            block, y = dense_block(data.X, rows.indices, numeric), data.y[rows.indices] / self.unit
            fit = m_s_estimate(factors.on(rows), block, y, self.floor / self.spread)
            coef, n_used = self._in_units(fit, numeric)[0], len(fit.columns)
        pilot = self._levels_fitted(factors, regular, coef, n_used)
        if screened and _REFINING_ROWS_PER_FEATURE * len(self.features) <= len(self.rows.indices):
            coef = self._refined(pilot).coef
            coef[factors.features] = 0.0
            return self._levels_fitted(factors, regular, coef, len(self.features) - factors.size)
        return pilot

    def _levels_fitted(self, factors: Factors, rows: Rows, coef: Array, n_numeric: int) -> Pilot:
        """The pilot with these coefficients of the numeric columns."""
        levels = factors.on(rows)
        partial_residuals = self.data.residuals(coef, 0.0)[rows.indices] / self.unit
        breakdown = 0.5 * max(1.0 - (factors.size + n_numeric) / self.count, LEAST_FREE_SHARE)
        floor = self.floor / self.spread
        effects = self.unit * levels.fit_robustly(partial_residuals, breakdown, floor)[0]
        coef, intercept = factors.added_to(coef, effects)
        return self._pilot(coef, intercept, breakdown, TukeyLoss.efficient_tuning)

    def _s_estimate(self) -> Pilot:
        size = max(_SAMPLE_ROWS, _SAMPLE_ROWS_PER_FEATURE * len(self.features))
        rows = self.rows.thinned(min(size, _MOST_SAMPLE_ROWS))
        rows = with_rare_columns(self.data.X, self.features, rows, self.rows)
        sample, is_whole = self._sample(rows, self.features), rows is self.rows
        fit = s_estimate(sample, _FINAL_TOLERANCE if is_whole else _SAMPLE_TOLERANCE)
        coef, intercept = self._in_units(fit, self.features)
        if is_whole:
            return self._pilot(coef, intercept, fit.breakdown, HIGH_BREAKDOWN_TUNING)
        return self._refined(self._pilot(coef, intercept, 0.5, HIGH_BREAKDOWN_TUNING))

    def _refined(self, pilot: Pilot) -> Pilot:
        """Reweighted steps towards the S-estimate of all rows and features."""
        breakdown = 0.5 * (1.0 - (len(self.features) + self.data.fit_intercept) / self.count)
        for _ in range(_MOST_REFINING_STEPS):
            before = pilot.scale
            coef, intercept = ReweightedSquares(self.data, pilot.trust, before).fit(0.0)
            pilot = self._pilot(coef, intercept, breakdown, HIGH_BREAKDOWN_TUNING)
            if abs(pilot.scale - before) <= _REFINING_TOLERANCE * before:
                break
        return pilot

    def _forward_selection(self) -> Pilot:
        rows, features = self.rows.thinned(_SAMPLE_ROWS), self.features
        capacity = _MOST_ENTRIES // len(rows.indices)
        screened = len(features) > capacity
        if screened:
            features = self._first_screening(rows, capacity)
        sample = self._sample(rows, features)
        fit, criterion, trust = forward_search(sample, initial_trust(sample), len(self.features))
        model = self._in_units(fit, features)

        # A second search starts out knowing the outliers, and the features that the first masked.
        if screened:
            cutoff = TukeyLoss.efficient_tuning * fit.scale * self.spread
            kept, residuals = features[fit.columns], self.data.residuals(*model)
            features = self._screen(residuals, tukey_weights(residuals, cutoff), kept, capacity)
            sample = self._sample(rows, features)
        second, second_criterion, _ = forward_search(sample, trust, len(self.features))
        if second_criterion < criterion:
            fit, model = second, self._in_units(second, features)
        return self._pilot(*model, fit.breakdown, TukeyLoss.efficient_tuning)

    def _first_screening(self, rows: Rows, size: int) -> Array:
        y = self.data.y
        trust = tukey_weights(y, TukeyLoss.efficient_tuning * self.spread)
        features = self._screen(y, trust, self.features[:0], size)
        # Rows that are far out in many columns make all of those look correlated with y.
        distance = np.linalg.norm(self._sample(rows, features).X, axis=1)
        distance -= np.median(distance)
        is_near = distance <= _SCREENING_DISTANCE * np.median(np.abs(distance))
        near = np.zeros(len(y))
        near[rows.indices] = is_near * rows.weights / self.data.design.weights[rows.indices]
        if is_near.all() or not (near * trust).any():
            return features
        kept = self._screen(y, trust, self.features[:0], size // _ALL_ROWS_DIVISOR)
        return self._screen(y, near * trust, kept, size)

    def _screen(
        self, residuals: Array, trust: Array, kept: Array, size: int, among: Array | None = None
    ) -> Array:
        """``kept``, and the features that the trusted rows' residuals are most correlated with."""
        data = self.data._replace(y=residuals / self.spread)
        among = self.features if among is None else among
        if (trust * self.is_regular).any():
            trust = trust * self.is_regular
        datafit = ReweightedSquares(data, trust, 1.0).problem.datafit
        correlation = np.abs(datafit.null.gradient[:, 0]) / (datafit.scaling.rms + 1e-300)
        correlation[kept] = np.inf
        # Single precision makes ties of the values that differ by rounding alone.
        ranking = np.argsort(-correlation[among].astype(np.float32), kind="stable")
        return np.sort(among[ranking[:size]])
