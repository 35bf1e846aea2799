"""The loss over all samples, seen only through sums over rows.

The certificate and the working-set solver use nothing else, so the rows may live anywhere.
The loss is counted from its least value, so it is never negative.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from skblockcd._cached import cached_property
from skblockcd._design import INTERCEPT, Scaling
from skblockcd._design.operator import HessianOperator
from skblockcd._losses import Curvature, Loss
from skblockcd._typing import Array

if TYPE_CHECKING:
    from skblockcd._problem.local import LocalDataFit, LocalPoint

# The conjugate's own slack absorbs an intercept's gradient up to this share of the curvature.
_BALANCED = 1e-14
_LITTLE_ROOM = 0.1
_LARGEST_NULL_LOSS = 1e70


class Point(ABC):
    """The data fit at some coefficients, which belong to the centred and scaled columns.

    A point never changes, and nobody writes to its arrays.
    """

    coef: Array
    intercept: Array
    loss: float
    #: Zero without an intercept.
    intercept_gradient: Array

    @property
    @abstractmethod
    def gradient(self) -> Array:
        """Features x outputs."""

    @property
    def local(self) -> "LocalPoint":
        """This point with its samples' scores, for a caller that knows the rows are in memory."""
        return cast("LocalPoint", self)


class DataFit(ABC):
    """A curvature, as `curvature` and `dual_metric` return it, is only for passing back in.

    ``Curvature(None)`` always stands for ones.
    """

    loss: Loss
    fit_intercept: bool
    n_samples: int
    n_outputs: int
    mean_target: Array
    #: What has been taken off the loss, so that its least value is zero.
    least_loss = 0.0
    # These are as in `Design`.
    scaling: Scaling
    shift: Array | None
    sparse: bool
    counts: Array
    #: A bound on the size of an explicit Hessian, beside that of the size of X.
    most_hessian_entries = float("inf")
    #: Whether it keeps the samples apart, so that `rows` offers what needs them.
    has_rows = False
    #: Whether the rows are in this process, so that `local` offers them.
    in_memory = False
    #: Whether copying and sweeping a column costs no more than its share of a product with X.
    has_cheap_columns = True
    #: Whether the loss is a sum over rows. If not, `curvature` is only a diagonal approximation,
    #: and the loss is evaluated only through `at` and `with_scores`.
    separable = True
    #: X^T S X, if someone has formed it.
    whole_gram: Array | None = None

    @property
    def rows(self) -> "RowDataFit":
        if not self.has_rows:
            raise TypeError(f"{type(self).__name__} has no rows.")
        return cast("RowDataFit", self)

    @property
    def local(self) -> "LocalDataFit":
        if not self.in_memory:
            raise TypeError(f"{type(self).__name__} does not hold its rows in memory.")
        return cast("LocalDataFit", self)

    @cached_property
    def lineage(self) -> object:
        """Data fits share this if each one only adds features after those of the one before."""
        return object()

    @cached_property
    def null(self) -> Point:
        """The best model without features."""
        coef = np.zeros((len(self.counts), self.n_outputs))
        zeros, level = np.zeros(self.n_outputs), self.offset_level()
        intercept = self.loss.null_intercept(self.mean_target) if self.fit_intercept else zeros
        if level is None:
            null = self.at(coef, zeros if intercept is None else intercept)
            return self._fit_intercept(null) if intercept is None else null
        if not self.fit_intercept:
            null = self.at(coef, zeros)
        else:
            # This start is exact for Poisson. If y is all zero, no intercept is the best.
            null = self.at(coef, -level if intercept is None else intercept - level)
            null = self._fit_intercept(null) if self.mean_target.any() else null
        if not null.loss < _LARGEST_NULL_LOSS:
            raise ValueError(
                "With this offset the loss overflows. It is added to the scores, so for an "
                "exposure pass its logarithm."
            )
        return null

    @cached_property
    def best_constant(self) -> Point | None:
        """Without an intercept, about the best constant scores, if the loss knows them."""
        constant = None if self.fit_intercept else self.loss.null_intercept(self.mean_target)
        if constant is None:
            return None
        level = self.offset_level()
        return self.at(self.null.coef, constant if level is None else constant - level)

    def offset_level(self) -> Array | None:
        """For each output, the logarithm of the mean of exp(offset). None without an offset."""
        return None

    @cached_property
    def curvature_scale(self) -> float:
        """The loss's bound on its curvature; without one, the null model's mean curvature."""
        if self.loss.curvature_bound < math.inf:
            return self.loss.curvature_bound
        return self.mean_curvature(self.null)

    def mean_curvature(self, point: Point) -> float:
        """Over the samples, of the output that has most."""
        return float(self._intercept_hessian(point).diagonal().max())

    @cached_property
    def column_sizes(self) -> Array:
        """The root mean square of each column, before centring and scaling."""
        offset, multiplier, rms = self.scaling
        return np.hypot(rms / np.where(multiplier > 0.0, multiplier, 1.0), offset)

    @cached_property
    def room(self) -> Array:
        return self.measure_room(self.null)

    def derivative_size(self, point: Point) -> float:
        """About the root mean square of the samples' derivatives."""
        return math.sqrt(2.0 * self.curvature_scale * point.loss)

    def mix_for_domain(self, point: Point) -> float:
        """The share of the null model's derivatives that keeps a point's, once they are centred,
        in the conjugate's domain.
        """
        mix = 0.0
        for output, imbalance in enumerate(point.intercept_gradient.tolist()):
            if abs(imbalance) > _BALANCED * self.curvature_scale and not self.loss.quadratic:
                side, excess = (int(imbalance < 0.0), output), abs(imbalance)
                available = max(float(self.room[side]), 0.0)
                # Where the null model has little room to lend, it pays to count the point's own.
                if (
                    available < _LITTLE_ROOM * self.curvature_scale
                    and self.loss.curvature_bound == math.inf
                ):
                    excess -= max(float(self.measure_room(point)[side]), 0.0)
                mix = max(mix, excess / (excess + available)) if excess > 0.0 else mix
        return mix

    def _intercept_hessian(self, point: Point) -> Array:
        features, outputs = np.full(self.n_outputs, INTERCEPT), np.arange(self.n_outputs)
        return self.hessian(self.curvature(point), features, outputs, 0, np.float64)

    def _fit_intercept(self, point: Point) -> Point:
        """Newton's method, within a radius that follows how its steps turn out."""
        coef, radius, stretch = point.coef, 1.0, 1.0
        for _ in range(200):
            hessian, gradient = self._intercept_hessian(point), point.intercept_gradient
            ridge = np.abs(gradient).max() / radius + 1e-13 * hessian.max() + 1e-300
            step = np.linalg.solve(hessian + ridge * np.eye(len(hessian)), -gradient)
            size = np.abs(step).max() / max(np.abs(point.intercept).max(), 1.0)
            if size <= 1e-15 or not point.loss:
                break
            trial = self.at(coef, point.intercept + stretch * step)
            # Close to the minimum only the gradient has the digits to tell.
            is_level = trial.loss <= point.loss * (1.0 + 1e-12)
            is_flatter = np.abs(trial.intercept_gradient).max() < np.abs(gradient).max()
            if trial.loss < point.loss or (is_level and is_flatter):
                point, radius = trial, 2.0 * radius
                # Down an exponential's slope, Newton's steps are all of one length.
                is_short = point.intercept_gradient @ step < 0.1**stretch * (gradient @ step)
                stretch = 2.0 * stretch if is_short and np.abs(step).max() > 0.3 else 1.0
            elif stretch > 1.0:
                stretch = 1.0
            elif size <= 1e-13:
                break
            else:
                radius = 0.1 * np.abs(step).max()
        return point

    def stored_gradient(self, point: Point, features: Array, outputs: Array) -> Array:
        """The gradient in these coordinates of the stored columns, as `hessian` sees them."""
        gradient = point.gradient[features, outputs]
        if self.shift is not None:
            gradient += self.shift[features] * point.intercept_gradient[outputs]
        return gradient

    def centred_step(self, intercept: Array, step: Array, features: Array, outputs: Array) -> Array:
        """The intercept's step for the centred columns, from a step for the stored ones."""
        if self.shift is None:
            return intercept
        return intercept + np.bincount(outputs, self.shift[features] * step, self.n_outputs)

    def measure_room(self, point: Any) -> Array:
        """How far all its derivatives can fall (row 0) and rise within the conjugate's domain."""
        raise NotImplementedError

    @abstractmethod
    def at(self, coef: Array, intercept: Array) -> Point:
        """Evaluate the loss. The point takes over the arrays."""

    def at_each(self, coefs: Array, intercepts: Array) -> list[Point]:
        """`at` for each of several coefficients, in as few passes over X as it can."""
        return [self.at(*pair) for pair in zip(coefs, intercepts, strict=True)]

    def with_gradients(self, points: Iterable[Point]) -> Iterator[Point]:
        """The same points, with their gradients taken in as few passes over X as it can."""
        return iter(points)

    @abstractmethod
    def curvature(self, point: Any, caution: float = 0.0) -> Any:
        """The samples' Hessians at a point; see `Loss.cautious_curvature`."""

    @abstractmethod
    def hessian(
        self, curvature: Any, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        """See `Design.hessian`."""

    def gram(self, features: Array, first: int = 0) -> Array:
        """Rows ``first:`` of X^T S X for these centred columns."""
        rows = self.hessian(Curvature(None), features, 0 * features, first, np.float64)
        if self.shift is not None:
            rows -= np.outer(self.shift[features[first:]], self.shift[features])
        return rows

    @abstractmethod
    def conjugate(self, point: Any, mix: float, scale: float) -> float:
        """The loss's conjugate at a dual point made from the derivatives D of ``point``::

        scale * ((1 - mix) * (D - point.intercept_gradient) + mix * null derivatives)
        """


class RowDataFit(DataFit):
    """A data fit that keeps its samples apart, in memory or not."""

    has_rows = True

    @abstractmethod
    def hessian_operator(self, curvature: Any, dtype: Any) -> HessianOperator:
        """Products with the whole Hessian, in at least the precision of ``dtype``."""

    @abstractmethod
    def gram_times(self, vectors: Array) -> Array:
        """Z^T S (Z vectors) for Z = [X 1]. It keeps the digits that forming Z^T S Z would lose."""

    @abstractmethod
    def dual_metric(self, point: Any) -> Any:
        """See `Loss.dual_metric`."""

    @abstractmethod
    def corrected(self, point: Any, metric: Any, coef_step: Array, intercept_step: Array) -> Point:
        """``point`` with the metric times the step's scores added to its derivatives."""
