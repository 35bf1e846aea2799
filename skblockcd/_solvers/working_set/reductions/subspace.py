"""A ridge problem on a path, restricted to the span of its last solutions and gradients.

The next solution lies nearly in that span, and the span's scores are known, so Newton's method
there never reads X. The gradient that certifies its result widens the span if it falls short.
"""

import math

import numpy as np

from skblockcd._design.skinny import combine_lines, dot, dot_lines
from skblockcd._problem import LocalPoint, Point, Problem
from skblockcd._solvers.stopping import gap_unit
from skblockcd._solvers.working_set.explicit.cholesky import least_curvature, rounding_shift
from skblockcd._solvers.working_set.line_search import SUFFICIENT_DECREASE
from skblockcd._solvers.working_set.step import InnerSolver, StepContext
from skblockcd._typing import Array

# Each direction makes Newton's method in the span dearer.
_MOST_DIRECTIONS = 16
# A full span shrinks to this many of its last solutions, and of its last steps.
_SOLUTIONS_KEPT = 7
_STEPS_KEPT = 2
# A solution whose gap was above this share of what tol allows leaves the next one little chance.
_NARROWLY = 0.4
# Newton's method within the span leaves this share of what tol allows.
_PRECISION = 0.02
_MOST_NEWTON_STEPS = 8
# On a parabola a step gains half its slope. This much more or less shows a stale Hessian.
_OFF_PARABOLA = 0.1
# A direction that keeps less of its length outside the span is rounding.
_NEW = 1e-10


class Subspace(InnerSolver):
    def begin(self, problem: Problem, same_data: bool) -> None:
        if not same_data:
            self._span: _Span | None = None
            self._alpha = problem.alpha
        self._last_alpha: float = self._alpha
        self._alpha = problem.alpha

    @staticmethod
    def applies(problem: Problem) -> bool:
        datafit, penalty = problem.datafit, problem.penalty
        is_ridge = problem.smooth and problem.has_gap and penalty.has_ridge_part
        is_plain = datafit.in_memory and datafit.n_outputs == 1 and not len(penalty.free_groups)
        return bool(is_ridge and is_plain)

    def step(self, context: StepContext) -> Point | None:
        problem, point = context.problem, context.iterate.point.local
        span = self._span = self._span or _Span(problem)
        n_added, is_first = span.n_added, context.progress.n_steps == 1
        allowed = context.solver.tol * gap_unit(problem, context.iterate.objective)
        span.move_to(point, is_solution=is_first)
        # What the last solution lacked at its own alpha is what the span lacks.
        alpha = self._last_alpha if is_first else problem.alpha
        if not is_first or len(span.solutions) == 1 or span.gap(alpha) > _NARROWLY * allowed:
            span.add(span.descent(alpha))
        context.count_passes(1 + span.n_added - n_added, problem.penalty.n_groups)
        return span.minimize(problem, _PRECISION * allowed)


class _Span:
    """Directions that are orthonormal in the ridge's own norm, and their scores.

    Row 0 is the intercept's, so a point is a vector of coordinates that begins with its intercept.
    """

    def __init__(self, problem: Problem) -> None:
        self._datafit, terms = problem.datafit.local, problem.penalty.terms
        design = self._datafit.design
        self._l2 = np.zeros(design.n_features)
        self._l2[terms.features] = terms.l2.repeat(np.diff(terms.starts))
        self._inverse = np.divide(1.0, self._l2, out=np.zeros(len(self._l2)), where=self._l2 > 0.0)
        self._coefs = np.zeros((_MOST_DIRECTIONS, design.n_features))
        self._scores = np.zeros((_MOST_DIRECTIONS, design.n_samples))
        self._scores[0] = self._datafit.fit_intercept
        self._size, self.n_added = 1, 0
        self.solutions: list[Array] = []
        self._steps: list[Array] = []
        self._point: LocalPoint | None = None
        self._place = np.zeros(_MOST_DIRECTIONS)

    def move_to(self, point: LocalPoint, is_solution: bool) -> None:
        if point is not self._point:
            self._place = self.add(point.coef[:, 0])
            self._point, self._place[0] = point, point.intercept[0]
        if is_solution:
            self.solutions = [self._place, *self.solutions][:_SOLUTIONS_KEPT]
        else:
            self._steps = [self._place, *self._steps][:_STEPS_KEPT]

    def _gradient(self, alpha: float) -> Array:
        assert self._point is not None
        return self._point.gradient[:, 0] + alpha * self._l2 * self._point.coef[:, 0]

    def gap(self, alpha: float) -> float:
        """The point's duality gap, but for its intercept."""
        gradient = self._gradient(alpha)
        return dot(gradient, gradient * self._inverse) / (2.0 * alpha)

    def descent(self, alpha: float) -> Array:
        """The gradient, preconditioned as `DiagonalPreconditioner` does."""
        datafit = self._datafit
        assert self._point is not None
        curvature = datafit.curvature(self._point).diagonal()
        mean = 1.0 if curvature is None else datafit.design.mean(curvature)[0]
        share = min(1.0, datafit.n_samples / len(self._l2))
        diagonal = alpha * self._l2 + (share * mean) * datafit.scaling.rms**2
        out = np.zeros(len(diagonal))
        return np.divide(self._gradient(alpha), diagonal, out=out, where=self._l2 > 0.0)

    def add(self, direction: Array) -> Array:
        """Make the span hold this direction, and return its coordinates."""
        if self._size == _MOST_DIRECTIONS:
            self._shrink()
        size, place = self._size, np.zeros(_MOST_DIRECTIONS)
        weighted = self._l2 * direction
        whole = length = math.sqrt(dot(direction, weighted))
        # Where most of it cancels, a second round takes off the rounding of the first.
        for _ in range(2):
            shares = dot_lines(self._coefs[:size], weighted[None])[:, 0]
            direction = direction - _combine(self._coefs, shares)
            place[:size] += shares
            weighted = self._l2 * direction
            before, length = length, math.sqrt(dot(direction, weighted))
            if length > 0.1 * before:
                break
        if length > _NEW * whole:
            self._coefs[size], place[size] = direction / length, length
            self._scores[size] = self._datafit.design.scores(self._coefs[size, :, None])[0]
            self._size, self.n_added = size + 1, self.n_added + 1
        return place

    def _shrink(self) -> None:
        kept = [self._place, *self.solutions, *self._steps]
        kept = list({id(place): place for place in kept}.values())
        rotation = np.linalg.qr(np.array(kept)[:, 1:].T)[0].T
        self._size = size = len(rotation) + 1
        for rows in self._coefs, self._scores:
            rows[1:size] = combine_lines(rows, np.arange(1, _MOST_DIRECTIONS), rotation)
        for place in kept:
            place[1:size], place[size:] = rotation @ place[1:], 0.0

    def minimize(self, problem: Problem, allowed_gap: float) -> LocalPoint | None:
        """Newton's method. A Hessian is kept while its steps gain what it predicts."""
        datafit, size, point = self._datafit, self._size, self._point
        assert point is not None
        scores, weights = self._scores[:size], datafit.design.weights
        ridge = np.append(0.0, np.full(size - 1, problem.alpha))
        place, hessian = self._place[:size], None
        value = point.loss + 0.5 * (ridge * place) @ place
        for n_steps in range(_MOST_NEWTON_STEPS):
            gradient = dot_lines(scores, point.derivative * weights)[:, 0] + ridge * place
            # An intercept's gradient costs the certificate in the first order.
            gap = gradient[1:] @ gradient[1:] / (2.0 * problem.alpha)
            if n_steps and gap + datafit.mix_for_domain(point) * value <= allowed_gap:
                break
            if hessian is None:
                weighted = weights * datafit.curvature(point).times(scores)
                hessian = dot_lines(scores, weighted) + np.diag(ridge)
                hessian.flat[:: size + 1] *= 1.0 + rounding_shift(np.float64)
                hessian[0, 0] += least_curvature(datafit)
            step = -np.linalg.solve(hessian, gradient)
            slope = gradient @ step
            for length in 0.25 ** np.arange(6):
                moved = place + length * step
                trial = self._at(moved)
                change = trial.loss + 0.5 * (ridge * moved) @ moved - value
                if change <= SUFFICIENT_DECREASE * length * slope + problem.rounding(value):
                    break
            else:
                break
            point, place, value = trial, moved, value + change
            if abs(change - 0.5 * slope) >= _OFF_PARABOLA * abs(slope):
                hessian = None
        if point is self._point:
            return None
        self._place = np.append(place, np.zeros(_MOST_DIRECTIONS - size))
        coef = _combine(self._coefs, place)[:, None]
        self._point = datafit.with_scores(coef, point.intercept, point.scores)
        return self._point

    def _at(self, place: Array) -> LocalPoint:
        """The loss at these coordinates. The point's coefficients are left out."""
        scores = _combine(self._scores, place)[None]
        if self._datafit.offset is not None:
            scores += self._datafit.offset
        return self._datafit.with_scores(np.empty((0, 1)), place[:1].copy(), scores)


def _combine(rows: Array, factors: Array) -> Array:
    return combine_lines(rows, np.arange(len(factors)), factors[None])[0]
