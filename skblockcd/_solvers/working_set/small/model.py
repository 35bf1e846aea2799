"""The quadratic model of all features, with the intercept as one more, unpenalized column."""

import numpy as np

from skblockcd._compiled.lanes import padded_zeros
from skblockcd._losses import SquaredHingeLoss
from skblockcd._problem import Iterate, LocalDataFit, LocalPoint, Point, Problem
from skblockcd._solvers.working_set.active_set import minimize_elementwise
from skblockcd._solvers.working_set.face import Face
from skblockcd._solvers.working_set.line_search import Direction, line_search
from skblockcd._solvers.working_set.planner import Planner
from skblockcd._solvers.working_set.small import hinge, kernels
from skblockcd._solvers.working_set.small.kernels import COEF, GOAL, GRADIENT, RMS
from skblockcd._solvers.working_set.support_factor import SupportFactor
from skblockcd._solvers.working_set.terms import Terms, penalty_change
from skblockcd._typing import Array

_MOST_COORDINATES = 150
# Forming the whole Hessian takes about as long as planning a step at this many multiplications.
_MOST_PRODUCTS = 2_000_000
# Loops over a multiple of this many samples have no remainder, which would not be vectorized.
_PADDING = 32


def suits_small_model(problem: Problem) -> bool:
    datafit, penalty = problem.datafit, problem.penalty
    n_columns, n_outputs = len(penalty.terms.features) + 1, datafit.n_outputs
    n_pairs = n_outputs * (n_outputs + 1) / 2 if datafit.loss.shift_invariant else n_outputs
    return (
        n_outputs < n_columns * n_outputs <= _MOST_COORDINATES
        and datafit.n_samples * n_pairs * n_columns**2 / 2 <= _MOST_PRODUCTS
        and isinstance(datafit, LocalDataFit)
        and problem.has_gap
        and not (penalty.terms.positive or len(penalty.free_groups))
    )


class SmallModel:
    """Holds the arrays that the kernels work on, which serve every alpha."""

    def __init__(self, problem: Problem) -> None:
        datafit, features = problem.datafit, problem.penalty.terms.features
        assert isinstance(datafit, LocalDataFit)
        self._datafit, self._n_features = datafit, len(features)
        in_order = features.tolist() == list(range(len(datafit.counts)))
        self._features: Array | slice = slice(None) if in_order else features
        n_outputs, n_samples = datafit.targets.shape
        n_columns = len(features) + datafit.fit_intercept
        length, size = -(-n_samples // _PADDING) * _PADDING, n_columns * n_outputs

        self._columns, self._weights = padded_zeros(n_columns, length, float), np.zeros(length)
        self._columns[-1] = 1.0
        self._columns[: len(features), :n_samples] = datafit.design.centred_columns(features)
        self._weights[:n_samples] = datafit.design.weights
        self._curvature = np.zeros((n_outputs + 1, length))
        self._samples = np.zeros((hinge.N_SAMPLE_ARRAYS, n_outputs, length))
        self._samples[hinge.TARGETS, :, :n_samples] = datafit.targets

        self._vectors = np.ones((kernels.N_VECTORS, size))
        self._by_column = self._vectors.reshape(-1, n_columns, n_outputs)
        self._by_column[RMS, : len(features)] = datafit.scaling.rms[features, None]
        self._hessian, self._face = np.zeros((size, size)), Face.with_room(size)
        self._factor = SupportFactor()
        self._starts, self._unit_weights = _unit_terms(problem, size)
        #: The point whose values the arrays hold.
        self._point: Point | None = None

    def begin(self, problem: Problem) -> None:
        self._problem = problem
        l1, ridge, norm = problem.alpha * self._unit_weights
        self._terms = Terms(self._starts, l1, ridge, norm[: len(self._starts) - 1], False)

    def step(self, iterate: Iterate, planner: Planner, target: float) -> Point | None:
        """Minimize the model until its violation is ``target``, and search along the way there."""
        problem, terms, vectors = self._problem, self._terms, self._vectors
        if iterate.point is not self._point:
            self._load(iterate, planner)
        rows, coupled = (self._columns, self._weights), problem.datafit.loss.shift_invariant
        kernels.fill_hessian(
            *rows, self._curvature, coupled, planner.damping(), vectors, self._hessian
        )
        if problem.penalty.elementwise:
            self._factor.size = 0
            minimize_elementwise(
                self._hessian, self._factor, vectors[GRADIENT], vectors[GOAL], terms,
                vectors[RMS], target, problem.smooth,
            )  # fmt: skip
        else:
            kernels.minimize_groups(self._hessian, vectors, terms, self._face, target)
        if isinstance(problem.datafit.loss, SquaredHingeLoss):
            loss = hinge.search_line(*rows, self._samples, self._curvature, vectors, terms)
            self._point = self._unload(loss)
            return self._point
        extend = not problem.datafit.loss.quadratic
        trial, length = line_search(problem, iterate, self._direction(iterate.point), extend)
        planner.learn_from_length(length)
        return trial

    def _load(self, iterate: Iterate, planner: Planner) -> None:
        point, n_samples, by_column = iterate.point, self._datafit.n_samples, self._by_column
        assert isinstance(point, LocalPoint)
        curvature = planner.curvature(iterate).values
        self._curvature[:-1, :n_samples] = 1.0 if curvature is None else curvature
        self._samples[hinge.SCORES, :, :n_samples] = point.scores
        # Without an intercept the last feature writes over these.
        by_column[COEF, -1], by_column[GRADIENT, -1] = point.intercept, point.intercept_gradient
        by_column[COEF, : self._n_features] = point.coef[self._features]
        by_column[GRADIENT, : self._n_features] = point.gradient[self._features]

    def _split(self, values: Array) -> tuple[Array, Array]:
        """The values of all features and of the intercept, which may share memory with these."""
        datafit, of_features = self._datafit, values[: self._n_features]
        if not isinstance(self._features, slice):
            of_features = np.zeros((len(datafit.counts), datafit.n_outputs))
            of_features[self._features] = values[: self._n_features]
        return of_features, values[-1] if datafit.fit_intercept else datafit.null.intercept

    def _unload(self, loss: float) -> LocalPoint:
        datafit = self._datafit
        samples = self._samples[: hinge.DERIVATIVE + 1, :, : datafit.n_samples].copy()
        own = self._by_column[: GRADIENT + 1].copy()
        coef, intercept = self._split(own[COEF])
        point = LocalPoint(
            datafit.design, coef, intercept, samples[hinge.SCORES], loss,
            samples[hinge.DERIVATIVE], datafit.fit_intercept,
        )  # fmt: skip
        point.known_gradient = self._split(own[GRADIENT])[0]
        return point

    def _direction(self, point: Point) -> Direction:
        start, goal = self._by_column[COEF], self._by_column[GOAL]
        change = goal - start
        coef_step, intercept_step = self._split(change)

        def penalty_to(values: Array) -> float:
            return penalty_change(self._terms, start.ravel(), values.ravel())

        def at(length: float) -> tuple[Array, float]:
            values = goal.copy() if length == 1.0 else start + length * change
            if length > 1.0 and not self._problem.smooth:
                values[values * goal <= 0.0] = 0.0
            return self._split(values)[0], penalty_to(values)

        slope = np.vdot(point.gradient, coef_step) + point.intercept_gradient @ intercept_step
        return Direction(at, intercept_step, float(slope) + penalty_to(goal))


def _unit_terms(problem: Problem, size: int) -> tuple[Array, Array]:
    """The blocks' starts, and their l1, ridge and norm weights at an alpha of 1.

    The intercept's coordinates are blocks without weights.
    """
    terms, weights = problem.penalty.terms, np.zeros((3, size))
    starts = terms.starts * problem.penalty.n_outputs
    counts, end = starts[1:] - starts[:-1], starts[-1]
    weights[0, :end], weights[1, :end] = terms.l1.repeat(counts), terms.l2.repeat(counts)
    if problem.penalty.elementwise:
        return np.arange(size + 1), weights
    weights[2, : len(counts)] = terms.norm
    return np.concatenate([starts[:-1], np.arange(end, size + 1)]), weights
