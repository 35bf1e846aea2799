"""The start and the scale of the bounded loss, at each alpha."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from skblockcd._design import Design
from skblockcd._design.moments import pooled
from skblockcd._losses import BiweightLoss, TukeyLoss
from skblockcd._problem import Problem
from skblockcd._robust.entries import gross_rows
from skblockcd._robust.fence import Fence
from skblockcd._robust.pilot import REJECTED, Pilot, PilotSearch
from skblockcd._robust.reweighted import Regression, ReweightedSquares
from skblockcd._robust.scale import (
    MAD_TO_SIGMA,
    MEDIAN_SLACK,
    RELATIVE_ROUNDING,
    m_location,
    m_scale,
    weighted_median,
)
from skblockcd._typing import Array

# Residuals this small, in units of the spread of y, are rounding.
_FLOOR_IN_SPREADS = {np.dtype(np.float64): 1e-9, np.dtype(np.float32): 1e-5}
# A bounded loss has less curvature than squares, so the same alpha shrinks it more. The start is
# fitted at alpha over that mean curvature, times this margin for the loss's flat tails.
_CURVATURE_MARGIN = 0.85
# To keep a dropped level, the scale may grow to this many times the pilot's.
_MOST_WIDENING = 10.0
# Nor may the outliers that then regain weight add over this share to the variance of the fit.
_MOST_ADDED_VARIANCE = 0.5
# Noise scatters that level's rows about their mean, so this share of it is added in quadrature.
_LEVEL_NOISE_SHARE = 0.7
# Alphas are compared at a scale of at least this share of the spread of y. At a smaller one, every
# penalized fit of nearly exact data would have only outliers.
_LEAST_NOISE_IN_SPREADS = 0.01
# The mean curvature is integrated up to this many standard deviations, which hold all the mass.
_QUADRATURE_DEVIATIONS = 6.0
# Or up to this many cutoffs if that is less, so that the grid still resolves a narrow loss.
_QUADRATURE_CUTOFFS = 20.0
# The integrand is smooth, and only sets the start's alpha, so this many points are plenty.
_QUADRATURE_POINTS = 200


class LossChoice(NamedTuple):
    """The estimator's loss, its tuning constant, and its scale unless that is to be estimated."""

    kind: type[BiweightLoss]
    tuning: float
    scale: float | None

    def mean_curvature(self) -> float:
        """E[rho''(Z)] for standard normal Z, which is E[Z**2 * weight(Z)] by Stein's identity."""
        limit = min(_QUADRATURE_DEVIATIONS, _QUADRATURE_CUTOFFS * self.tuning)
        noise = np.linspace(0.0, limit, _QUADRATURE_POINTS)
        density = np.sqrt(2.0 / np.pi) * np.exp(-0.5 * noise**2) * noise[1]
        return float(density @ (noise**2 * self.kind(self.tuning).robust_weights(noise)))


class Start(NamedTuple):
    """All in the data's units. ``location`` is the intercept of the model without features."""

    coef: Array
    intercept: float
    scale: float
    loss: BiweightLoss
    location: float
    #: The size of y, and whether most rows are fitted exactly.
    spread: float
    exact: bool


class NullStart:
    """The model without features, and the M-scale of y about its median."""

    def __init__(self, data: Regression, median: float, choice: LossChoice) -> None:
        self.data, self.median, self.choice = data, median, choice
        sizes, weights = np.abs(data.y), data.design.weights
        typical = MAD_TO_SIGMA * weighted_median(sizes, weights)
        if not typical and (differs := (sizes > 0.0) & (weights > 0.0)).any():
            typical = weighted_median(sizes[differs], weights[differs] / weights[differs].sum())
        self.spread = typical or abs(median) or 1.0
        self.floor = max(
            _FLOOR_IN_SPREADS[data.X.dtype] * self.spread, RELATIVE_ROUNDING * abs(median)
        )

    @property
    def design(self) -> Design:
        """The design for the bounded loss, in which rows left out of the fit have no weight."""
        return self.data.design

    def left_out(self) -> Array | None:
        """The weight that each row has lost in `design`, if any has."""
        return None

    def noise_scale(self) -> float:
        """A scale that is the same for all alphas, by which to compare them."""
        scale = m_scale(self.data.y, self.data.design.weights, 0.5, self.floor, self.spread)
        # Most of y may be tied, and a loss at the scale of rounding would never leave zero.
        return self.spread if scale <= self.floor else scale

    def at(self, alpha: float) -> Start:
        return next(self.along([alpha]))

    def along(self, alphas: list[float]) -> Iterator[Start]:
        """The start at each of these descending alphas."""
        coef = np.zeros((self.data.X.shape[1], 1))
        return (self._start(coef, 0.0, self.noise_scale(), exact=False) for _ in alphas)

    def _start(self, coef: Array, intercept: float, scale: float, exact: bool) -> Start:
        data, choice = self.data, self.choice
        scale = choice.scale or scale
        loss = choice.kind(choice.tuning * scale)
        location = m_location(data.y, data.design.weights, loss) if data.fit_intercept else 0.0
        intercept = intercept if coef.any() else location
        return Start(
            coef, self.median + intercept, scale, loss, self.median + location, self.spread, exact
        )


class RobustStart(NullStart):
    """The penalized least-squares fit of the rows that the pilot trusts, and its M-scale.

    The scale grows with alpha as the residuals do. At the pilot's own scale, a penalty that moves
    the fit by more than the noise would turn every row into an outlier.
    """

    fence: Fence | None
    #: The columns' multipliers, if they are standardized.
    multiplier: Array | None = None

    def __init__(
        self,
        data: Regression,
        median: float,
        choice: LossChoice,
        sample_weight: Array | None,
        features: Array,
        count: float,
        standardize: bool,
        variables: Array | None,
        memo: dict[str, Any] | None,
    ) -> None:
        super().__init__(data, median, choice)
        self._all_weights = weights = data.design.weights
        memo = {} if memo is None else memo
        if "pilot" not in memo:
            stored, features = data.stored(features)
            is_gross = gross_rows(stored.X, weights)
            is_regular = (weights > 0.0) & ~is_gross
            regular = stored.scaled_on(is_regular, weights, 1.0) if is_gross.any() else stored
            search = PilotSearch(
                regular, sample_weight, features, count, self.spread, self.floor, is_regular
            )
            pilot, fence, is_kept = self._fenced_pilot(search)
            memo["pilot"] = pilot, fence, is_kept, self._fitted_by(pilot, stored) & is_kept
        pilot, self.fence, self._is_kept, self._is_trusted = memo["pilot"]
        self.pilot = pilot._replace(trust=pilot.trust * self._is_kept)

        if standardize:
            self.multiplier = _inverse_deviations(data, self._is_trusted, self._is_kept, variables)
        if standardize or not self._is_kept.all():
            multiplier = 1.0 if self.multiplier is None else self.multiplier
            # The weights are not normalized again, so that alpha keeps its meaning.
            self.data = data.scaled_on(self._is_kept, weights * self._is_kept, multiplier)
        self._squares = ReweightedSquares(self.data, self.pilot.trust, pilot.scale)
        self._curvature = 1.0 if choice.scale else _CURVATURE_MARGIN * choice.mean_curvature()

    def _fitted_by(self, pilot: Pilot, stored: Regression) -> Array:
        """A mask of the rows within the efficient cutoff. An S-estimate's drops many clean ones."""
        sizes = np.abs(stored.residuals(pilot.coef, pilot.intercept))
        return (sizes < TukeyLoss.efficient_tuning * pilot.scale) & (self._all_weights > 0.0)

    def _fenced_pilot(self, search: PilotSearch) -> tuple[Pilot, Fence | None, Array]:
        """The pilot, the fence around the rows that it fits, and a mask of the rows to keep."""
        X, pilot = search.data.X, search.run()
        inside = self._fitted_by(pilot, search.data) & search.is_regular
        if not inside.any():
            return pilot, None, np.ones(len(inside), np.bool_)
        cutoff = TukeyLoss.efficient_tuning * pilot.scale
        fence = Fence.around(X, inside, pilot.coef[:, 0], self.median + pilot.intercept, cutoff)
        is_out = fence.excludes(X, self.median + self.data.y)
        if (pilot.trust * self._all_weights)[is_out].any():
            # Gross entries have distorted the pilot, so it is found again without their rows.
            pilot = search.run(forced_out=is_out)
        return pilot, fence, ~is_out

    def alpha_max(self, of_problem: Callable[[Problem], float]) -> float:
        """The least alpha at which the start is zero, from its least-squares problem's."""
        return self._curvature * of_problem(self._squares.problem)

    def left_out(self) -> Array | None:
        return None if self._is_kept.all() else self._all_weights * ~self._is_kept

    def collapses_on_ties(self) -> bool:
        """Whether most of y is one value, other than as part of an exact fit of the rest."""
        y, weights = self.data.y, self._all_weights
        others = weights * (y != weighted_median(y, weights))
        is_exact = (
            self.pilot.scale <= self.floor and others @ self._is_trusted >= 0.5 * others.sum()
        )
        return bool(0.0 < others.sum() < 0.5 - MEDIAN_SLACK and not is_exact)

    def noise_scale(self) -> float:
        return max(self.pilot.scale, _LEAST_NOISE_IN_SPREADS * self.spread)

    def along(self, alphas: list[float]) -> Iterator[Start]:
        fits = self._squares.path([alpha / self._curvature for alpha in alphas])
        return (self._with_scale(coef, intercept) for coef, intercept in fits)

    def _with_scale(self, coef: Array, intercept: float) -> Start:
        pilot, weights = self.pilot, self._all_weights
        residuals = self.data.residuals(coef, intercept)
        exact = pilot.scale <= self.floor
        if exact:
            # The trusted rows have no noise, so none of them may come out as an outlier.
            scale = max(self.floor, np.abs(residuals[pilot.trust * weights > 0.0]).max())
        else:
            residuals[~self._is_kept] = REJECTED * self.spread
            scale = m_scale(residuals, weights, pilot.breakdown, pilot.scale, pilot.scale)
            scale = max(scale, self._scale_for_dropped_levels(residuals))
        return self._start(coef, intercept, float(scale), exact)

    def _scale_for_dropped_levels(self, residuals: Array) -> float:
        """The scale that keeps a level without a column in the fit; zero if that costs too much.

        Only the rows of such a level keep the intercept from absorbing the other levels' penalized
        effects. At a minimum, the loss's slope at those rows must be about their mean residual at
        the start times `_curvature`. The slope is at most about 1.3 scales, so with too small a
        scale every minimum rejects them.
        """
        pilot, choice, weights = self.pilot, self.choice, self._all_weights
        if pilot.factors is None or not self.data.fit_intercept:
            return 0.0
        shift = pilot.factors.largest_dropped_level_mean(residuals, weights * pilot.trust)
        scale = float(np.hypot(self._curvature * shift, _LEVEL_NOISE_SHARE * pilot.scale))
        cutoff = choice.kind.efficient_tuning * scale
        outliers = residuals[~self._is_trusted]
        slopes = outliers * choice.kind(cutoff).robust_weights(outliers)
        is_harmless = (
            weights[~self._is_trusted] @ slopes**2 <= _MOST_ADDED_VARIANCE * pilot.scale**2
        )
        is_allowed = is_harmless and pilot.scale < scale <= _MOST_WIDENING * pilot.scale
        return cutoff / choice.tuning if is_allowed else 0.0


def _inverse_deviations(
    data: Regression, trusted: Array, kept: Array, variables: Array | None
) -> Array:
    """Each column's 1 / std over the trusted rows, or the kept ones if it is constant there."""
    variance = pooled(data.measured_on(trusted).moments.variance, variables)
    if not variance.all():
        of_kept = pooled(data.measured_on(kept).moments.variance, variables)
        variance = np.where(variance > 0.0, variance, of_kept)
    return 1.0 / np.sqrt(np.where(variance > 0.0, variance, 1.0))
