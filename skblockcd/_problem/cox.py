"""The data fit of Cox's partial likelihood, in which each row's loss depends on the others."""

from typing import Any

import numpy as np

from skblockcd._cached import cached_property
from skblockcd._design import Design
from skblockcd._design.operator import DesignOperator, HessianOperator
from skblockcd._losses import Curvature
from skblockcd._losses.cox import CoxLoss, RiskCurvature
from skblockcd._problem.local import LocalDataFit, LocalPoint
from skblockcd._typing import Array

# A Hessian makes this many entries of X dense at a time, and at least a few columns.
_BATCH_ENTRIES = 1 << 20
_FEWEST_COLUMNS = 4
# The square of a change of the scores below this is rounding.
_LINEAR = 1e-8


class CoxPoint(LocalPoint):
    curvature: RiskCurvature


class CoxDataFit(LocalDataFit):
    """A constant added to the scores changes nothing, so there is no intercept.

    The columns are centred all the same, so that their means cost no digits.
    """

    separable = False
    loss: CoxLoss

    def __init__(self, design: Design, loss: CoxLoss, events: Array, offset: Array | None) -> None:
        super().__init__(design, loss, events, False, offset)

    @cached_property
    def null(self) -> CoxPoint:  # type: ignore[override]
        return self.at(np.zeros((len(self.counts), 1)), np.zeros(1))  # type: ignore[return-value]

    def with_scores(self, coef: Array, intercept: Array, scores: Array) -> CoxPoint:
        loss, curvature = self.loss.at(scores)
        derivative = curvature.values - self.targets
        point = CoxPoint(self.design, coef, intercept, scores, loss, derivative, False)
        point.curvature = curvature
        return point

    def curvature(self, point: Any, caution: float = 0.0) -> Any:
        return point.curvature

    @cached_property
    def room(self) -> Array:  # type: ignore[override]
        """Without an intercept, no derivatives are ever centred."""
        return np.zeros((2, 1))

    def mean_curvature(self, point: Any) -> float:
        """The expected events add up to the observed ones."""
        return float(self.mean_target[0]) or 1.0

    def hessian(
        self, curvature: Any, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        """The sum over the terms of the columns' covariance in the risk set."""
        if curvature.values is None:
            return self.design.hessian(curvature, features, outputs, first, dtype)
        # The difference of two sums needs the digits of float64, whatever ``dtype`` would do.
        design, forest = self.design, self.loss.forest
        width = max(_BATCH_ENTRIES // len(forest.row), _FEWEST_COLUMNS)
        if len(features) <= width and not self.sparse:
            columns = design.centred_columns(features)
            means = curvature.means(columns)
            columns = columns * np.sqrt(design.weights * curvature.values)
            squares = columns[first:] @ columns.T
        else:
            diagonal = Curvature(curvature.values)
            squares = design.hessian(diagonal, features, outputs, first, np.float64)
            batches = np.split(features, range(width, len(features), width))
            means = np.hstack([curvature.means(design.centred_columns(some)) for some in batches])
            if self.shift is not None:
                means += self.shift[features]
        means *= np.sqrt(forest.term_weight)[:, None]
        return squares - means[:, first:].T @ means

    def hessian_operator(self, curvature: Any, dtype: Any) -> HessianOperator:
        return DesignOperator(self.design, curvature, 1)

    def conjugate(self, point: Any, mix: float, scale: float) -> float:
        linear_part = point.scores if self.offset is None else point.scores - self.offset
        slope = float(self.design.mean(point.derivative * linear_part)[0])
        if scale == 1.0:
            return slope - point.loss
        return scale * slope + self.loss.conjugate_excess(point.scores, point.curvature.sums, scale)

    def dual_metric(self, point: Any) -> Any:
        return point.curvature

    def corrected(
        self, point: Any, metric: Any, coef_step: Array, intercept_step: Array
    ) -> CoxPoint:
        """Only the derivatives at some scores have a known conjugate, so this moves the scores."""
        change = self.design.scores(coef_step)
        moved = self.with_scores(point.coef, point.intercept, point.scores + change)
        if np.abs(change).max() > _LINEAR:
            return moved
        # The same derivatives, without the fresh rounding of a new evaluation.
        derivative = point.derivative + point.curvature.times(change)
        known = self.design, moved.coef, moved.intercept, moved.scores, moved.loss
        linear = CoxPoint(*known, derivative, False)
        linear.curvature = moved.curvature
        return linear

    def score_residuals(self, point: Any, features: Array) -> Array:
        """Samples x features: each row's part in the gradient, for the sandwich estimate."""
        columns, risk_sets = self.design.centred_columns(features), self.loss.risk_sets
        weighted_means = point.curvature.means(columns) * self.loss.forest.term_weight[:, None]
        time_means = np.zeros((len(risk_sets.times), len(features)))
        np.add.at(time_means, risk_sets.term_times, weighted_means)
        time_means /= risk_sets.time_weights[:, None]
        residuals, rows = point.curvature.times(columns).T, risk_sets.event_rows
        residuals[rows] -= columns.T[rows] - time_means[risk_sets.event_times]
        return residuals

    def on(self, design: Design) -> "CoxDataFit":
        return CoxDataFit(design, self.loss, self.targets, self.offset)
