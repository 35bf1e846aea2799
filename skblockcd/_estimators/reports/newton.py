"""Newton's method on chosen coordinates of an unpenalized problem, with an explicit Hessian.

Standard errors rest on that Hessian. A refit needs it where a feature is zero for only some of
the outputs, which no penalty can say.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from skblockcd._design import INTERCEPT
from skblockcd._problem import Point, Problem
from skblockcd._typing import Array

# The Hessian of this many coefficients takes 200 MB, and a few copies of it are held.
MOST_COORDINATES = 5000
# A column counts as a combination of the others if they leave it this share of its square.
_COLLINEAR = 1e-10
# After this many halvings a step is lost in rounding.
_MOST_HALVINGS = 40


class Coordinates(NamedTuple):
    """Entries of the coefficients, with the intercepts first, for the stored columns."""

    features: Array
    outputs: Array

    @classmethod
    def where(cls, mask: Array) -> "Coordinates":
        """``mask`` is (1 + features) x outputs, with the intercept in row 0."""
        rows, outputs = np.divmod(np.flatnonzero(mask), mask.shape[1])
        return cls(rows + INTERCEPT, outputs)


class Inverse(NamedTuple):
    """A generalized inverse of a positive semidefinite matrix, by Cholesky with pivoting."""

    #: The coordinates of a largest regular submatrix, and its factor after scaling by ``sizes``.
    basis: Array
    factor: Array
    sizes: Array
    #: Its columns span the null space.
    null: Array

    @classmethod
    def of(cls, matrix: Array) -> "Inverse":
        sizes = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
        sizes[sizes == 0.0] = 1.0
        scaled = matrix / sizes / sizes[:, None]
        factor, order, rank, _ = scipy.linalg.lapack.dpstrf(scaled, tol=_COLLINEAR)
        basis, rest = order[:rank] - 1, order[rank:] - 1
        null, leading = np.zeros((len(matrix), len(rest))), np.triu(factor[:rank, :rank])
        null[rest, np.arange(len(rest))] = 1.0
        if rank and len(rest):
            null[basis] = -scipy.linalg.solve_triangular(leading, factor[:rank, rank:])
        return cls(basis, leading, sizes[basis], null / sizes[:, None])

    def times(self, vectors: Array) -> Array:
        """Coordinates x any number of columns."""
        result, sizes = np.zeros(vectors.shape), self.sizes[:, None]
        if len(self.basis):
            scaled = vectors[self.basis] / sizes
            result[self.basis] = scipy.linalg.cho_solve((self.factor, False), scaled) / sizes
        return result

    def variances(self, contrasts: Array) -> Array:
        """c^T M^-1 c for each column c."""
        return np.einsum("cr,cr->r", contrasts, self.times(contrasts))


class Step(NamedTuple):
    inverse: Inverse
    direction: Array
    #: Twice what the quadratic model gains.
    decrement: float


def newton_step(datafit: Any, point: Point, coordinates: Coordinates) -> Step:
    features, outputs = coordinates
    hessian = datafit.hessian(datafit.curvature(point), features, outputs, 0, np.float64)
    inverse, gradient = Inverse.of(hessian), point.intercept_gradient[outputs]
    is_column = features != INTERCEPT
    gradient[is_column] = datafit.stored_gradient(point, features[is_column], outputs[is_column])
    direction = -inverse.times(gradient[:, None])[:, 0]
    return Step(inverse, direction, float(-direction @ gradient))


def descend(problem: Problem, point: Point, coordinates: Coordinates, step: Step) -> Point | None:
    """Along the step and within the bounds, halving it until the loss does not rise."""
    datafit, (features, outputs) = problem.datafit, coordinates
    change = np.zeros((1 + len(point.coef), datafit.n_outputs))
    change[features - INTERCEPT, outputs] = step.direction
    for halvings in range(_MOST_HALVINGS):
        coef = problem.penalty.clip(point.coef + 0.5**halvings * change[1:])
        intercept = point.intercept + 0.5**halvings * change[0]
        if datafit.fit_intercept and datafit.shift is not None:
            intercept += datafit.shift @ (coef - point.coef)
        trial = datafit.at(coef, intercept)
        if trial.loss <= point.loss + problem.rounding(point.loss):
            return trial
    return None


def free_mask(fit_intercept: bool, is_free: Array) -> Array:
    """From features x outputs to the mask of `Coordinates.where`."""
    return np.vstack([np.full(is_free.shape[1], fit_intercept), is_free])
