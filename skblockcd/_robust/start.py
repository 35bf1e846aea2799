"""The start and the scale of the bounded loss, at each alpha."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skblockcd._losses import BiweightLoss
from skblockcd._problem import Problem
from skblockcd._robust.pilot import PilotSearch
from skblockcd._robust.reweighted import Regression, ReweightedSquares
from skblockcd._robust.scale import m_location, m_scale, weighted_median
from skblockcd._typing import Array

# Residuals this small, in units of the spread of y, are rounding.
_ROUNDING = {np.dtype(np.float64): 1e-9, np.dtype(np.float32): 1e-5}
# A bounded loss resists the penalty less than squares do, by its mean curvature, and gives way
# altogether if pushed much further. The start is shrunk that much more, with this margin.
_SAFETY = 0.85


class LossChoice(NamedTuple):
    """The estimator's loss, its tuning constant, and its scale unless that is to be estimated."""

    kind: type[BiweightLoss]
    tuning: float
    scale: float | None

    def mean_curvature(self) -> float:
        """The mean of the loss's second derivative on normal noise, by Stein's identity."""
        noise = np.linspace(0.0, min(6.0, 20.0 * self.tuning), 200)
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

    is_robust = False

    def __init__(self, data: Regression, median: float, choice: LossChoice) -> None:
        self.data, self.median, self.choice = data, median, choice
        sizes, weights = np.abs(data.y), data.design.weights
        typical = 1.4826 * weighted_median(sizes, weights)
        if not typical and (differs := (sizes > 0.0) & (weights > 0.0)).any():
            typical = weighted_median(sizes[differs], weights[differs] / weights[differs].sum())
        self.spread = typical or abs(median) or 1.0
        self.floor = max(_ROUNDING[data.X.dtype] * self.spread, 1e-14 * abs(median))

    def noise_scale(self) -> float:
        """A scale that is the same for all alphas, by which to compare them."""
        scale = m_scale(self.data.y, self.data.design.weights, 0.5, self.floor, self.spread)
        # Most of y may be tied, and a loss at the scale of rounding would never leave zero.
        return self.spread if scale <= self.floor else scale

    def at(self, alpha: float, warm: bool = False) -> Start:
        """``warm`` says that the last call's alpha was a little larger."""
        coef = np.zeros((self.data.X.shape[1], 1))
        return self._start(coef, 0.0, self.noise_scale(), exact=False)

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

    is_robust = True

    def __init__(
        self,
        data: Regression,
        median: float,
        choice: LossChoice,
        sample_weight: Array | None,
        features: Array,
        count: float,
    ) -> None:
        super().__init__(data, median, choice)
        search = PilotSearch(data, sample_weight, features, count, self.spread, self.floor)
        self.pilot = search.run()
        self._squares = ReweightedSquares(data, self.pilot.trust, self.pilot.scale)
        self._stiffness = 1.0 if choice.scale else _SAFETY * choice.mean_curvature()

    def alpha_max(self, of_problem: Callable[[Problem], float]) -> float:
        """That of the least-squares problem whose solutions are the starts."""
        return self._stiffness * of_problem(self._squares.setup.problem)

    def noise_scale(self) -> float:
        # Against less than this, every penalized fit of nearly exact data would be all outliers.
        return max(self.pilot.scale, 0.01 * self.spread)

    def at(self, alpha: float, warm: bool = False) -> Start:
        pilot, weights = self.pilot, self.data.design.weights
        coef, intercept = self._squares.fit(alpha / self._stiffness, warm=warm)
        residuals = self.data.residuals(coef, intercept)
        exact = pilot.scale <= self.floor
        if exact:
            # The trusted rows have no noise, so none of them may come out as an outlier.
            scale = max(self.floor, np.abs(residuals[pilot.trust * weights > 0.0]).max())
        else:
            scale = m_scale(residuals, weights, pilot.level, pilot.scale, pilot.scale)
        return self._start(coef, intercept, float(scale), exact)
