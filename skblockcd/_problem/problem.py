"""A data fit and a penalty at one alpha, and how near a point is to solving them."""

import math
from typing import NamedTuple

import numpy as np

from skblockcd._cached import cached_property
from skblockcd._penalty import Penalty
from skblockcd._penalty.penalty import Inspection
from skblockcd._problem.certificate import dual_bound
from skblockcd._problem.correction import MOST_FREE_COEFFICIENTS, blocks_to_correct
from skblockcd._problem.datafit import DataFit, Point
from skblockcd._typing import Array

#: A relative violation that is rounding, if no step can lower it.
STATIONARY = 1e-13
# A gradient counts as at least this share of the derivatives: it is zero if y is orthogonal to X.
_LEAST_GRADIENT = 1e-6
# A null model is far off if it has this many times the loss of the best constant.
_FAR_OFF = 10.0
# A constant's scores count as off by at least this share of themselves, even if y is constant.
_LEAST_ERROR = 1e-7


class Iterate(NamedTuple):
    """A point and its assessment. ``dual_bound`` is NaN where the problem has no certificate.

    ``violation`` is `Inspection.violation` with the intercept included; ``kkt_violation`` is
    that, relative to the null model's gradient.
    """

    point: Point
    inspection: Inspection
    objective: float
    dual_bound: float
    violation: float
    kkt_violation: float
    alpha: float

    @property
    def dual_gap(self) -> float:
        gap = self.objective - self.dual_bound
        return 0.0 if gap < 0.0 else gap


class Problem:
    """Minimize ``datafit + alpha * penalty``."""

    def __init__(
        self, datafit: DataFit, penalty: Penalty, alpha: float, gradient_unit: float | None = None
    ) -> None:
        self.datafit, self.penalty, self.alpha = datafit, penalty, float(alpha)
        self.null_objective = datafit.null.loss
        self.gradient_unit = self._null_gradient() if gradient_unit is None else gradient_unit
        penalized = self.alpha > 0.0 and (
            penalty.has_sparse_part or penalty.has_ridge_part or not penalty.n_groups
        )
        self.smooth = not penalty.bounded and not (penalized and penalty.has_sparse_part)
        self.has_gap = penalized and datafit.loss.convex and penalty.convex
        if self.has_gap and len(penalty.free_groups):
            n_free = np.diff(penalty.terms.starts)[penalty.free_groups].sum() * datafit.n_outputs
            self.has_gap = bool(n_free <= MOST_FREE_COEFFICIENTS)

    def at_alpha(self, alpha: float) -> "Problem":
        return Problem(self.datafit, self.penalty, alpha, self.gradient_unit)

    def objective(self, point: Point) -> float:
        """The objective alone, without the cost of a gradient."""
        return point.loss + self.penalty_value(point.coef)

    def penalty_value(self, coef: Array) -> float:
        # It does not depend on what is passed as the gradient.
        return self.penalty.inspect(self.alpha, coef, coef, self.datafit.scaling.rms).value

    def assess(self, point: Point, known_bound: float = 0.0, *, certify: bool = True) -> Iterate:
        """Take the objective and the certificate at a point. This needs its gradient.

        Unless asked to ``certify``, it seeks a better bound only at a stationary point.
        """
        datafit = self.datafit
        inspection = self.penalty.inspect(
            self.alpha, point.coef, point.gradient, datafit.scaling.rms
        )
        objective = point.loss + inspection.value
        violation = max(inspection.violation, *map(abs, point.intercept_gradient.tolist()))
        if not math.isfinite(objective):
            objective = violation = math.inf
        is_stationary = violation <= STATIONARY * self.gradient_unit
        bound = known_bound if self.has_gap else math.nan
        if self.has_gap and objective < math.inf and (certify or is_stationary):
            held = self.penalty.free_blocks
            found = dual_bound(datafit, self.penalty, self.alpha, point, inspection.value, held)
            bound = max(bound, found)
        kkt_violation = violation / self.gradient_unit
        return Iterate(point, inspection, objective, bound, violation, kkt_violation, self.alpha)

    def reassess(self, iterate: Iterate, allowed_gap: float) -> Iterate:
        """Look harder for a dual bound, for a point that may be better than its gap shows."""
        datafit, penalty, inspection = self.datafit, self.penalty, iterate.inspection
        if not (self.has_gap and datafit.has_rows and iterate.objective < math.inf):
            return iterate
        blocks = blocks_to_correct(datafit, penalty, inspection.priority)
        if not len(blocks):
            return iterate
        held = np.union1d(blocks, penalty.free_blocks)
        found = dual_bound(
            datafit, penalty, self.alpha, iterate.point, inspection.value, held, allowed_gap
        )
        return iterate._replace(dual_bound=max(iterate.dual_bound, found))

    def rounding(self, objective: float) -> float:
        """Objectives this close to each other cannot be told apart."""
        return 1e-14 * (objective + math.sqrt(objective * self.null_objective))

    @cached_property
    def constant_model(self) -> tuple[float, float] | None:
        """The loss and the gradient's size at the best constant, if the null model is far worse.

        Without an intercept the null model predicts zero, however large y is. Beside its gradient
        any other would look small.
        """
        point = self.datafit.best_constant
        if point is None or _FAR_OFF * point.loss >= self.null_objective:
            return None
        curvature = self.datafit.mean_curvature(point)
        least_error = _LEAST_ERROR * max(np.abs(point.intercept).max(), 1.0)
        loss = max(point.loss, 0.5 * curvature * least_error**2)
        derivative_size = math.sqrt(2.0 * curvature * loss)
        least_gradient = max(_LEAST_GRADIENT * derivative_size, curvature * least_error)
        return (loss, max(self._gradient_size(point), least_gradient)) if loss > 0.0 else None

    def _null_gradient(self) -> float:
        null = self.datafit.null
        if not null.loss > 0.0:
            return 1.0
        return max(self._gradient_size(null), _LEAST_GRADIENT * self.datafit.derivative_size(null))

    def _gradient_size(self, point: Point) -> float:
        penalty, rms = self.penalty.unbounded(), self.datafit.scaling.rms
        return penalty.inspect(0.0, point.coef, point.gradient, rms).violation
