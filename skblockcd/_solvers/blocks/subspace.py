"""Extrapolation by a Newton step in the span of the last steps.

It minimizes the objective's quadratic model over that span, as sequential subspace optimization
does. It does not need every step to apply the same map, so it also serves random blocks and rows.
"""

import numpy as np

from skblockcd._problem import DataFit, LocalDataFit, LocalPoint, Problem
from skblockcd._solvers.blocks.face import Face
from skblockcd._typing import Array

# It remembers as many steps as fit in so many numbers, within these limits.
_ROOM, _FEWEST_STEPS, _MOST_STEPS = 2**22, 8, 160
# Steps may be dependent. This ridge, on a unit diagonal, keeps rounding from steering their mix.
_RIDGE = 1e-10
# A difference of scores below this share of them has too few digits.
_RESOLVED = 1e-4
_SHRINK, _MOST_TRIALS, _REACHED = 0.4, 12, 1e-9
_MOST_ROUNDS = 3


class SubspaceSearch:
    """A step is a row of ``_steps``, in the coefficients ``_flat`` and then the intercepts."""

    def __init__(self, datafit: DataFit) -> None:
        assert isinstance(datafit, LocalDataFit)
        self._datafit, n_outputs = datafit, datafit.n_outputs
        n_coefficients = n_outputs * (len(datafit.counts) + 1)
        room = _ROOM // (datafit.targets.size + n_coefficients)
        capacity = min(max(room, _FEWEST_STEPS), _MOST_STEPS, n_coefficients)
        self._flat, self._steps = np.empty(0, np.intp), np.empty((0, n_outputs))
        self._all_scores = np.empty((capacity, *datafit.targets.shape))
        self._scores, self._n_seen = self._all_scores[:0], 0

    def improve(self, problem: Problem, start: LocalPoint, point: LocalPoint) -> LocalPoint | None:
        """Remember the step between these points, and find a lower one if there is one."""
        self._problem = problem
        face, found = self._move_to(point), None
        slot = self._n_seen % len(self._all_scores)
        self._n_seen += 1
        if slot == len(self._steps):
            self._steps = np.vstack([self._steps, np.empty(self._steps.shape[1])])
            self._scores = self._all_scores[: slot + 1]
        self._steps[slot], self._scores[slot] = self._step_between(start, point, face)
        for _ in range(_MOST_ROUNDS):
            lower, is_done = self._newton_step(found or point, face)
            if lower is None:
                break
            found, face = lower, self._move_to(lower)
            if is_done:
                break
        if found is None:
            return None
        # Fresh scores, so that no drift reaches the certificate.
        found = self._datafit.at(found.coef, found.intercept)
        # Whole steps are conjugate to each other, so the oldest is the least missed.
        self._steps[slot], self._scores[slot] = self._step_between(start, found, face)
        return found

    def _move_to(self, point: LocalPoint) -> Face:
        """Take out of the steps what is not free at this point, so that no mix moves it."""
        face, n_outputs = Face(self._problem, point.coef), len(point.intercept)
        if np.array_equal(face.flat, self._flat) and face.free.all():
            return face
        places = np.full(point.coef.size, -1)
        places[face.flat[face.free]] = np.flatnonzero(face.free)
        places, old = places[self._flat], self._steps[:, :-n_outputs]
        stays = places >= 0
        leaves = ~stays & old.any(axis=0)
        if leaves.any():
            features, outputs = np.divmod(self._flat[leaves], n_outputs)
            features, rows = np.unique(features, return_inverse=True)
            dropped = np.zeros((len(features), len(old), n_outputs))
            dropped[rows, :, outputs] = old[:, leaves].T
            scores = self._datafit.design.restrict(features).scores(
                dropped.reshape(len(features), -1)
            )
            self._scores -= scores.reshape(self._scores.shape)
        steps = np.zeros((len(old), len(face.flat) + n_outputs))
        steps[:, places[stays]], steps[:, -n_outputs:] = old[:, stays], self._steps[:, -n_outputs:]
        self._flat, self._steps = face.flat, steps
        return face

    def _step_between(self, start: LocalPoint, end: LocalPoint, face: Face) -> tuple[Array, Array]:
        """Its free part, and that part's scores."""
        whole, intercept = end.coef - start.coef, end.intercept - start.intercept
        free = np.zeros(whole.shape)
        free.ravel()[face.flat] = step = whole.ravel()[face.flat] * face.free
        scores = end.scores - start.scores
        if (free != whole).any() or np.abs(scores).max() < _RESOLVED * np.abs(end.scores).max():
            scores = self._datafit.design.scores(free) + intercept[:, None]
        return np.append(step, intercept), scores

    def _newton_step(self, point: LocalPoint, face: Face) -> tuple[LocalPoint | None, bool]:
        """A lower point, and whether the model held all the way to it."""
        problem, width = self._problem, len(face.flat)
        steps = self._steps[:, :width]
        hessian, gradient = self._loss_model(point)
        hessian += face.hessian(steps)
        gradient += steps @ face.gradient
        basis = _whitening(hessian)
        if basis is None:
            return None, True
        goal = -basis @ gradient
        objective = problem.objective(point)
        # A fall that rounding hides is taken on the model's word.
        slack = problem.rounding(objective)
        ceiling = objective + slack * (goal @ goal < slack)

        best, walked = None, face.walk(basis @ steps, goal)
        if (walked != goal).any():
            # Where many small coefficients pass zero, cutting them off gets further.
            cut = self._along(point, face, goal @ basis, 1.0)
            if problem.objective(cut) < ceiling:
                best, ceiling = cut, problem.objective(cut)
        for trial in range(1 if best else _MOST_TRIALS):
            found = self._along(point, face, walked @ basis, _SHRINK**trial)
            if problem.objective(found) < ceiling:
                return found, trial == 0
        return best, True

    def _along(self, point: LocalPoint, face: Face, mix: Array, length: float) -> LocalPoint:
        step, width = (length * mix) @ self._steps, len(face.flat)
        moved, coef = face.coef + step[:width], point.coef.copy()
        coef.ravel()[face.flat] = stopped = face.stop_at_kinks(moved, _REACHED)
        if (stopped != moved).any():
            return self._datafit.at(coef, point.intercept + step[width:])
        scores = point.scores + np.tensordot(length * mix, self._scores, 1)
        return self._datafit.with_scores(coef, point.intercept + step[width:], scores)

    def _loss_model(self, point: LocalPoint) -> tuple[Array, Array]:
        """The loss's Hessian and gradient in the steps."""
        weights, curvature = self._datafit.design.weights, self._datafit.curvature(point)
        flat = self._scores.reshape(len(self._scores), -1)
        gradient = flat @ (weights * point.derivative).ravel()
        if not self._datafit.separable:
            return (weights * curvature.times(flat)) @ flat.T, gradient
        h = np.ones(point.scores.shape) if curvature.values is None else curvature.values
        roots = np.sqrt(weights * np.maximum(h, 0.0)).ravel()
        if curvature.coupled:
            means = np.einsum("mkn,kn->mn", self._scores, h)
            flat = (self._scores - means[:, None]).reshape(flat.shape)
            flat *= roots
        elif 2 * np.count_nonzero(roots) < len(roots):
            flat = flat[:, roots > 0.0] * roots[roots > 0.0]
        else:
            flat = flat * roots
        return flat @ flat.T, gradient


def _whitening(hessian: Array) -> Array | None:
    """Mixes of the steps, row by row, in which the Hessian is the identity."""
    diagonal = hessian.diagonal()
    inverse_units = np.where(diagonal > 1e-280, np.maximum(diagonal, 1e-280) ** -0.5, 0.0)
    scaled = hessian * inverse_units * inverse_units[:, None] + _RIDGE * np.eye(len(hessian))
    if not np.isfinite(scaled).all():
        return None
    try:
        return np.linalg.inv(np.linalg.cholesky(scaled)) * inverse_units
    except np.linalg.LinAlgError:
        return None
