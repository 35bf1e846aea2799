"""The data fit of rows in Dask chunks: `LocalDataFit` on each chunk, added up.

A task gets the coefficients and rebuilds the rest from its chunk. Only each sample's derivative
stays on the workers, so that the duality gap needs no pass over X.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skblockcd._data.dask.chunks import Chunks, current_client
from skblockcd._data.dask.design import DaskDesign, Recipe
from skblockcd._data.dataset import Encoding, by_output
from skblockcd._design import Scaling
from skblockcd._design.dense import DenseDesign
from skblockcd._design.operator import DesignOperator, HessianOperator
from skblockcd._losses import Curvature
from skblockcd._problem import LocalDataFit, Point
from skblockcd._problem.datafit import RowDataFit
from skblockcd._typing import Array


class Position(NamedTuple):
    """Coefficients, and a step that corrects their derivatives as in `DataFit.corrected`."""

    coef: Array
    intercept: Array
    step: tuple[Array, Array] | None = None


class Metric(NamedTuple):
    """The curvature at a position, or else its dual metric."""

    position: Position
    caution: float = 0.0
    dual: bool = False

    def on(self, local: LocalDataFit) -> Curvature:
        if local.loss.quadratic:
            return Curvature(None)
        point = local.at(self.position.coef, self.position.intercept)
        return local.dual_metric(point) if self.dual else local.curvature(point, self.caution)


class DaskPoint(Point):
    def __init__(
        self, position: Position, sums: tuple[float, Array, Array], derivatives: Chunks
    ) -> None:
        self.position, self.derivatives = position, derivatives
        self.coef, self.intercept = position.coef, position.intercept
        self.loss, self.intercept_gradient, self._gradient = sums

    @property
    def gradient(self) -> Array:
        return self._gradient


class ChunkFit(NamedTuple):
    """Makes the local data fit of a chunk, and calls a function with it."""

    recipe: Recipe
    encoding: Encoding
    fit_intercept: bool

    def run(
        self, function: Callable[..., Any], block: Any, y: Array, weights: Any, offset: Any
    ) -> Any:
        return function(self._local(self.recipe.design(block, y, weights), y, offset))

    def run_without_features(
        self, function: Callable[..., Any], y: Array, weights: Any, offset: Any, *others: Any
    ) -> Any:
        weights = self.recipe.weights(weights, len(y))
        design = DenseDesign(np.empty((len(y), 0)), weights, self.recipe.scaling)
        return function(self._local(design, y, offset), *others)

    def _local(self, design: Any, y: Array, offset: Array | None) -> LocalDataFit:
        targets = self.encoding.targets(y)
        local = LocalDataFit(
            design, self.encoding.loss, targets, self.fit_intercept, by_output(offset)
        )
        # The design serves one task, in which no copy of the chunk could pay for itself.
        design.may_copy = False
        return local


class DaskDataFit(RowDataFit):
    # Each chunk's Hessian must be held and sent whole, however large X is.
    most_hessian_entries = 3000**2

    def __init__(
        self,
        design: DaskDesign,
        y: Chunks,
        encoding: Encoding,
        fit_intercept: bool,
        offset: Chunks | None,
    ) -> None:
        self.offset = offset
        self.design, self.y, self.loss, self.fit_intercept = design, y, encoding.loss, fit_intercept
        self.scaling, self.shift = design.scaling, design.shift
        self.sparse, self.counts = design.sparse, design.counts
        self.n_samples, self.n_outputs = design.X.shape[0], len(encoding.offset)
        self._fit = ChunkFit(design.recipe, encoding, fit_intercept)
        sums = self.over_samples(operator.attrgetter("mean_target", "least_loss")).total()
        self.mean_target, self.least_loss = sums

    def over_chunks(self, function: Callable[..., Any], *arguments: Any) -> Chunks:
        """``function(*arguments, local data fit)`` of each chunk: one pass over X."""
        task = _named(function, self._fit.run, functools.partial(function, *arguments))
        return self.design.X.chunks.map(task, self.y, self.design.weights, self.offset)

    def over_samples(self, function: Callable[..., Any], *others: Chunks) -> Chunks:
        """``function(local data fit, *other_chunks)`` of each chunk, without its features."""
        recipe = self._fit.recipe._replace(scaling=Scaling(*np.empty((3, 0))))
        task = _named(function, self._fit._replace(recipe=recipe).run_without_features, function)
        return self.y.map(task, self.design.weights, self.offset, *others)

    def at(self, coef: Array, intercept: Array) -> DaskPoint:
        return self._point(Position(coef, intercept))

    def curvature(self, point: DaskPoint, caution: float = 0.0) -> Metric:
        return Metric(point.position, caution)

    def dual_metric(self, point: DaskPoint) -> Metric:
        return Metric(point.position, dual=True)

    def hessian(
        self, curvature: Metric, features: Array, outputs: Array, first: int, dtype: Any
    ) -> Array:
        rows = self.over_chunks(_hessian, curvature, features, outputs, first, dtype).total()
        return np.require(rows, requirements=["C", "W"])

    def hessian_operator(self, curvature: Metric, dtype: Any) -> "DaskOperator":
        return DaskOperator(self, curvature)

    def gram_times(self, vectors: Array) -> Array:
        return self.over_chunks(_gram_times, vectors).total()

    def conjugate(self, point: DaskPoint, mix: float, scale: float) -> float:
        terms = point.intercept_gradient, self.null.intercept, mix, scale
        return self.over_samples(functools.partial(_conjugate, *terms), point.derivatives).total()

    def offset_level(self) -> Array | None:
        if self.offset is None:
            return None
        return self.over_samples(LocalDataFit.offset_level).total(np.logaddexp)

    def measure_room(self, point: Point) -> Array:
        if point is not self.null:
            # It would take another pass over the chunks.
            return np.zeros((2, self.n_outputs))
        return self.over_samples(functools.partial(_room, self.null.intercept)).total(np.minimum)

    def corrected(
        self, point: DaskPoint, metric: Metric, coef_step: Array, intercept_step: Array
    ) -> DaskPoint:
        # The metric is always that of the uncorrected point, so corrections add up.
        before = point.position.step or (0.0, 0.0)
        step = before[0] + coef_step, before[1] + intercept_step
        return self._point(point.position._replace(step=step))

    def residuals(self, point: DaskPoint) -> Array:
        return np.concatenate(self.over_chunks(_residuals, point.position).gather())

    def _point(self, position: Position) -> DaskPoint:
        # The gradient comes in the same pass as the loss, since nearly every step is accepted.
        results = self.over_chunks(_evaluate, position).kept()
        loss, intercept_gradient, gradient = results.map(_sums).total()
        if current_client() is None:
            # Nothing is held, and the derivatives can be had again without the gradient.
            results = self.over_chunks(_derivative, position)
        sums = loss, np.array(intercept_gradient), np.require(gradient, requirements=["C", "W"])
        return DaskPoint(position, sums, results)


class DaskOperator(HessianOperator):
    """Each product is one pass, in float64, which copies no chunk."""

    def __init__(self, datafit: DaskDataFit, metric: Metric) -> None:
        self.datafit, self.metric = datafit, metric
        self.mean_curvature = datafit.over_chunks(_mean_curvature, metric).total()

    def times(self, vector: Array, out: Array) -> None:
        out[:] = self.datafit.over_chunks(_product, self.metric, vector.copy()).total()


def _named(source: Any, function: Callable[..., Any], argument: Any) -> Callable[..., Any]:
    """A partial function whose tasks bear the name of ``source`` in Dask's diagnostics."""
    task: Any = functools.partial(function, argument)
    task.__name__ = getattr(getattr(source, "func", source), "__name__", "sums")
    return task


def _local_point(position: Position, local: LocalDataFit) -> Any:
    point = local.at(position.coef, position.intercept)
    if position.step is None:
        return point
    return local.corrected(point, local.dual_metric(point), *position.step)


def _evaluate(position: Position, local: LocalDataFit) -> tuple[Array, tuple[float, Array, Array]]:
    point = _local_point(position, local)
    return point.derivative, (point.loss, point.intercept_gradient, point.gradient)


def _sums(evaluated: tuple[Any, ...]) -> Any:
    return evaluated[1]


def _derivative(position: Position, local: LocalDataFit) -> tuple[Array]:
    return (_local_point(position, local).derivative,)


def _residuals(position: Position, local: LocalDataFit) -> Array:
    return local.residuals(_local_point(position, local))


def _set_null(intercept: Array, local: LocalDataFit) -> None:
    local.null = local.at(np.empty((0, local.n_outputs)), intercept)


def _room(null_intercept: Array, local: LocalDataFit) -> Array:
    _set_null(null_intercept, local)
    return local.measure_room(local.null.local)


def _conjugate(
    intercept_gradient: Array,
    null_intercept: Array,
    mix: float,
    scale: float,
    local: LocalDataFit,
    evaluated: tuple[Any, ...],
) -> float:
    # The null model, and the mean that is taken out, are those of all chunks.
    if mix:
        _set_null(null_intercept, local)
    point: Any = _Derivatives(evaluated[0], intercept_gradient)
    return local.conjugate(point, mix, scale)


class _Derivatives(NamedTuple):
    derivative: Array
    intercept_gradient: Array


def _hessian(
    metric: Metric, features: Array, outputs: Array, first: int, dtype: Any, local: LocalDataFit
) -> Array:
    curvature = metric.on(local) if isinstance(metric, Metric) else metric
    return local.hessian(curvature, features, outputs, first, dtype)


def _gram_times(vectors: Array, local: LocalDataFit) -> Array:
    return local.gram_times(vectors)


def _mean_curvature(metric: Metric, local: LocalDataFit) -> Array:
    return DesignOperator(local.design, metric.on(local), local.n_outputs).mean_curvature


def _product(metric: Metric, vector: Array, local: LocalDataFit) -> Array:
    product = np.empty(vector.shape)
    DesignOperator(local.design, metric.on(local), local.n_outputs).times(vector, product)
    return product
