"""The data fit of rows that are in this process's memory."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from skblockcd._cached import cached_property
from skblockcd._design import INTERCEPT, Design, Scaling, make_design, measure
from skblockcd._design.operator import HessianOperator, make_operator
from skblockcd._losses import Curvature, Loss
from skblockcd._problem.datafit import Point, RowDataFit
from skblockcd._typing import Array

# Up to these numbers of vectors in one pass over X, the time for each keeps falling.
_MOST_SPARSE_VECTORS = 16
_MOST_DENSE_VECTORS = 80
# Their scores and gradients may have an entry for so many bytes of X, or else so many entries.
_BYTES_AN_ENTRY = 12
_ALWAYS_AFFORDABLE = 200_000


class LocalPoint(Point):
    """A point with each sample's scores and derivatives. Its gradient is computed when asked."""

    def __init__(
        self,
        design: Design,
        coef: Array,
        intercept: Array,
        scores: Array,
        loss: float,
        derivative: Array,
        fit_intercept: bool,
    ) -> None:
        self.design = design
        self.coef, self.intercept = coef, intercept
        self.scores, self.loss, self.derivative = scores, loss, derivative
        if fit_intercept:
            self.intercept_gradient = design.mean(derivative)
        else:
            self.intercept_gradient = np.zeros(len(intercept))

    @cached_property
    def gradient(self) -> Array:  # type: ignore[override]
        return self.design.gradient(self.derivative)

    def with_derivative(self, derivative: Array, fit_intercept: bool) -> "LocalPoint":
        """This point with other derivatives, which only a dual bound may rest on."""
        known = self.design, self.coef, self.intercept, self.scores, self.loss
        return LocalPoint(*known, derivative, fit_intercept)

    def moved_to(self, design: Design, coef: Array, gradient: Array | None = None) -> "LocalPoint":
        """The point with the same scores in a design of more or fewer features, or the same."""
        moved = object.__new__(type(self))
        vars(moved).update(vars(self), design=design, coef=coef, gradient=gradient)
        if gradient is None:
            del moved.gradient
        return moved


class LocalDataFit(RowDataFit):
    in_memory = True

    def __init__(
        self,
        design: Design,
        loss: Loss,
        targets: Array,
        fit_intercept: bool,
        offset: Array | None = None,
    ) -> None:
        self.design, self.loss, self.targets = design, loss, targets
        #: Outputs x samples, or None. Every point's ``scores`` include it.
        self.offset = offset
        self.fit_intercept = fit_intercept
        self.n_outputs, self.n_samples = targets.shape
        # Several outputs already take several arrays of scores.
        design.may_copy = self.n_outputs > 1
        self.mean_target = design.mean(targets)
        self.least_loss = loss.least_value(targets, design.weights)
        self.scaling, self.shift = design.scaling, design.shift
        self.sparse, self.counts = design.sparse, design.counts
        self.has_cheap_columns = not design.has_steps

    @classmethod
    def of_rows(
        cls,
        X: Any,
        weights: Array,
        loss: Loss,
        targets: Array,
        center: bool,
        standardize: bool,
        variables: Array | None = None,
        offset: Array | None = None,
    ) -> "LocalDataFit":
        """The pass that measures X also takes the null model's gradient, if that is one vector."""
        mean_target = np.einsum("kn,n->k", targets, weights)
        intercept = loss.null_intercept(mean_target) if center else np.zeros(1)
        if len(targets) > 1 or intercept is None or offset is not None:
            design = make_design(
                X, weights, center=center, standardize=standardize, variables=variables
            )
            return cls(design, loss, targets, center, offset)
        scores = np.full(targets.shape, intercept[0])
        value, derivative = loss.evaluate(targets, scores, weights)
        probe = derivative[0] * weights
        measured = measure(X, weights, probe)
        scaling = Scaling.from_moments(
            measured.moments, center=center, standardize=standardize, variables=variables
        )
        gradient = measured.probed
        if not center:
            gradient = gradient + measured.moments.mean * probe.sum()
        design, coef = measured.design(weights, scaling), np.zeros((len(gradient), 1))
        datafit = cls(design, loss, targets, center)
        value = max(value - datafit.least_loss, 0.0)
        null = LocalPoint(design, coef, intercept, scores, value, derivative, center)
        datafit.null = null.moved_to(design, coef, (gradient * scaling.multiplier)[:, None].copy())
        return datafit

    def at(self, coef: Array, intercept: Array) -> LocalPoint:
        scores = self.design.scores(coef)
        scores += intercept[:, None]
        if self.offset is not None:
            scores += self.offset
        return self.with_scores(coef, intercept, scores)

    @cached_property
    def _points_a_pass(self) -> int:
        n_entries = max(self.design.nbytes // _BYTES_AN_ENTRY, _ALWAYS_AFFORDABLE)
        most = _MOST_SPARSE_VECTORS if self.sparse else _MOST_DENSE_VECTORS
        n_vectors = min(n_entries // (self.n_samples + len(self.counts)), most)
        return max(n_vectors // self.n_outputs, 1)

    def at_each(self, coefs: Array, intercepts: Array) -> list[Point]:
        points: list[Point] = []
        count = self._points_a_pass
        for first in range(0, len(coefs), count):
            own = coefs[first : first + count], intercepts[first : first + count]
            joined = own[0].transpose(1, 0, 2).reshape(coefs.shape[1], own[1].size)
            scores = self.design.scores(np.ascontiguousarray(joined))
            scores = scores.reshape(-1, self.n_outputs, self.n_samples)
            scores += own[1][:, :, None]
            if self.offset is not None:
                scores += self.offset
            points.extend(map(self.with_scores, *own, scores))
        return points

    def with_gradients(self, points: Iterable[Point]) -> Iterator[Point]:
        count, remaining = self._points_a_pass, iter(points)
        while some := [point.local for point in itertools.islice(remaining, count)]:
            lacking = [place for place, point in enumerate(some) if "gradient" not in vars(point)]
            if len(lacking) > 1:
                joined = self.design.gradient(np.concatenate([some[i].derivative for i in lacking]))
                gradients = joined.reshape(len(joined), len(lacking), self.n_outputs).swapaxes(0, 1)
                for place, gradient in zip(lacking, gradients.copy(), strict=True):
                    some[place] = some[place].moved_to(self.design, some[place].coef, gradient)
            yield from some

    def with_scores(self, coef: Array, intercept: Array, scores: Array) -> LocalPoint:
        """Like `at`, for a caller that has the scores already, with the offset in them."""
        loss, derivative = self.loss.evaluate(self.targets, scores, self.design.weights)
        loss = max(loss - self.least_loss, 0.0)
        return LocalPoint(
            self.design, coef, intercept, scores, loss, derivative, self.fit_intercept
        )

    def curvature(self, point: LocalPoint, caution: float = 0.0) -> Curvature:
        if caution:
            return self.loss.cautious_curvature(
                self.targets, point.scores, point.derivative, caution
            )
        return self.loss.curvature(self.targets, point.scores, point.derivative)

    def hessian(
        self, curvature: Curvature, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        is_plain = curvature.values is None and self.shift is None and self.n_outputs == 1
        if self.whole_gram is not None and is_plain and INTERCEPT not in features:
            return self.whole_gram[features[first:]].take(features, axis=1)
        return self.design.hessian(curvature, features, outputs, first, dtype)

    def _intercept_hessian(self, point: Any) -> Array:
        """For one output it is the mean curvature, which needs no pass over X."""
        values = self.curvature(point).values if self.n_outputs == 1 else None
        return (
            super()._intercept_hessian(point) if values is None else self.design.mean(values)[None]
        )

    def hessian_operator(self, curvature: Curvature, dtype: Any) -> HessianOperator:
        return make_operator(self.design, curvature, self.n_outputs, dtype)

    def gram_times(self, vectors: Array) -> Array:
        scores = self.design.scores(vectors[:-1]) + vectors[-1, :, None]
        return np.vstack([self.design.gradient(scores), self.design.mean(scores)])

    def conjugate(self, point: LocalPoint, mix: float, scale: float) -> float:
        dual = point.derivative - point.intercept_gradient[:, None]
        dual *= scale * (1.0 - mix)
        if mix:
            dual += (scale * mix) * self.null.local.derivative
        # Shifting a function's argument takes a linear term off its conjugate.
        shift = 0.0 if self.offset is None else float(self.design.mean(dual * self.offset).sum())
        return (
            self.loss.conjugate(self.targets, dual, self.design.weights) + self.least_loss - shift
        )

    def offset_level(self) -> Array | None:
        if self.offset is None:
            return None
        rows = self.design.weighted_rows
        offset = self.offset if len(rows) in (0, self.n_samples) else self.offset[:, rows]
        top = offset.max(axis=1)
        mean = self.design.mean(np.exp(np.minimum(self.offset - top[:, None], 0.0)))
        return top + np.log(mean) if len(rows) else np.full(self.n_outputs, -np.inf)

    def measure_room(self, point: LocalPoint) -> Array:
        (lower, upper), derivative = self.loss.dual_domain(self.targets), point.derivative
        room, rows = [derivative - lower, upper - derivative], self.design.weighted_rows
        if len(rows) < self.n_samples:
            room = [side[:, rows] for side in room]
        return np.array([side.min(axis=1, initial=np.inf) for side in room])

    def dual_metric(self, point: LocalPoint) -> Curvature:
        return self.loss.dual_metric(self.targets, point.scores, point.derivative)

    def corrected(
        self, point: LocalPoint, metric: Curvature, coef_step: Array, intercept_step: Array
    ) -> LocalPoint:
        change = metric.times(self.design.scores(coef_step) + intercept_step[:, None])
        return point.with_derivative(point.derivative + change, self.fit_intercept)

    def residuals(self, point: LocalPoint) -> Array:
        """The targets less the scores, of a single output."""
        return self.targets[0] - point.scores[0]

    def on(self, design: Design) -> "LocalDataFit":
        """The same loss on other columns of the same rows."""
        return LocalDataFit(design, self.loss, self.targets, self.fit_intercept, self.offset)

    def restrict(self, features: Array) -> "LocalDataFit":
        """The data fit of these features alone."""
        design = self.design.restrict(features)
        restricted, null = self.on(design), self.null.local
        if not self.loss.quadratic:
            restricted.room = self.room
        restricted.null = null.moved_to(design, null.coef[features], null.gradient[features])
        return restricted
