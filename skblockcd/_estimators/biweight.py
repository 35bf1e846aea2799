"""Robust regression with a bounded loss."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from skblockcd._checks import Rule, number, one_of
from skblockcd._estimators.dataset import Dataset, Setup
from skblockcd._estimators.docstrings import with_shared_docs
from skblockcd._estimators.inputs import read_numeric_target
from skblockcd._estimators.regressor import RegressorFamily
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._losses import BiweightLoss, Loss, SmoothBiweightLoss, TukeyLoss
from skblockcd._solvers import Solution
from skblockcd._typing import Array, Data

LOSSES: dict[str, type[BiweightLoss]] = {"tukey": TukeyLoss, "smooth": SmoothBiweightLoss}


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(weights[order].cumsum(), 0.5 - 1e-12)]])


@dataclass(repr=False, eq=False)
class BiweightFamily(RegressorFamily):
    _: KW_ONLY
    loss: str = "tukey"
    scale: float | str = "auto"
    tuning: float | str = "auto"
    init: str = "robust"

    _rules: ClassVar[dict[str, Rule]] = {
        "loss": one_of(LOSSES),
        "scale": one_of(["auto"]) | number(0, above=True),
        "tuning": one_of(["auto"]) | number(0, above=True),
        "init": one_of(["robust", "zero"]),
    }

    def _read_target(self, y: Data) -> tuple[Array, None]:
        return read_numeric_target(y, multi_output=False), None

    def _tuning(self) -> float:
        return LOSSES[self.loss].efficient_tuning if self.tuning == "auto" else float(self.tuning)

    def _encode(self, dataset: Dataset, weights: Array) -> tuple[Loss, Array, Array]:
        y = dataset.y
        location = _weighted_median(y, weights) if self.fit_intercept else 0.0
        deviation = 1.4826 * _weighted_median(np.abs(y - location), weights) or 1.0
        scale = deviation if self.scale == "auto" else float(self.scale)
        loss = LOSSES[self.loss](self._tuning() * scale)
        for _ in range(200 if self.fit_intercept else 0):
            reweighted = weights * loss.robust_weights(y - location)
            location += (reweighted * (y - location)).sum() / reweighted.sum()
        return loss, (y - location)[None], np.array([location])

    def _fitted_attributes(self, setup: Setup, solution: Solution) -> dict[str, Any]:
        datafit: Any = setup.problem.datafit
        point: Any = solution.iterate.point
        residuals = datafit.targets[0] - point.scores[0]
        scale = datafit.loss.parameter / self._tuning()
        return super()._fitted_attributes(setup, solution) | {
            "scale_": scale,
            "robust_weights_": datafit.loss.robust_weights(residuals),
            "outliers_": np.abs(residuals) > 2.5 * scale,
        }


@with_shared_docs
@dataclass(repr=False, eq=False)
class RobustBiweightRegressor(BiweightFamily, SingleFit):
    """Penalized linear regression with a bounded loss, which resists outliers."""

    alpha: float = 1e-4
