"""Penalized least squares on the rows that a robust fit trusts."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from skblockcd._design import Design, Scaling, make_design
from skblockcd._design.mapped import MappedMatrix, spanning_columns
from skblockcd._design.moments import Moments
from skblockcd._design.staged import Measured, measure
from skblockcd._losses import SquaredLoss
from skblockcd._penalty import make_penalty
from skblockcd._problem import LocalDataFit, Problem
from skblockcd._solvers import Solution, make_solver, solve
from skblockcd._typing import Array

# With more features, a fit stops on stationarity. Closing the gap of a tiny alpha along dependent
# columns, such as a factor's, would take thousands of sweeps and change no residual.
_MOST_CERTIFIED_FEATURES = 2000
# Such a fit stops at this gradient, in scales: a start's error need only be small beside the noise.
_GRADIENT_TOLERANCE = 3e-5
# Any other stops at this duality gap, in squared scales, for the same reason.
_GAP_TOLERANCE = 1e-6
# Rounding would keep a solver from reaching a smaller relative tolerance.
_LEAST_TOLERANCE = 1e-13
# A start need not be exact, so a hard one is cut short.
_MOST_ITERATIONS = 100


class Regression(NamedTuple):
    """The data of a robust fit. ``y`` has its median taken out if there is an intercept."""

    X: Any
    y: Array
    design: Design
    fit_intercept: bool
    #: Puts the estimator's penalty on a data fit.
    penalize: Callable[[LocalDataFit], Problem]

    def residuals(self, coef: Array, intercept: float) -> Array:
        """For a column of coefficients in the units of X."""
        # Not through the design, whose centring on a mean that outliers have moved costs digits.
        if isinstance(self.X, np.ndarray) and self.X.dtype != np.float64:
            return self.y - intercept - np.einsum("nj,j->n", self.X, coef[:, 0])
        return self.y - intercept - self.X @ coef[:, 0]

    def stored(self, features: Array) -> tuple["Regression", Array]:
        """Data with entries that can be read, and its features that span what these do."""
        if not isinstance(self.X, MappedMatrix):
            return self, features
        # A design needs a column, even if none may be used.
        X = spanning_columns(self.X, features) if len(features) else self.X.base
        design = make_design(X, self.design.weights, center=self.fit_intercept, standardize=False)
        is_usable = (design.scaling.rms > 0.0) & (len(features) > 0)
        own = self._replace(X=X, design=design, penalize=functools.partial(_unpenalized, is_usable))
        return own, np.flatnonzero(is_usable)

    def measured_on(self, rows: Array) -> Measured:
        """X with the moments of the rows of this mask."""
        weights = self.design.weights * rows
        return measure(self.X, weights / weights.sum())

    def scaled_on(self, rows: Array, weights: Array, multiplier: Array | float) -> "Regression":
        """With a design of these weights, centred and measured on the rows of this mask."""
        measured = self.measured_on(rows)
        scaling = scaling_with(measured.moments, multiplier, self.fit_intercept)
        return self._replace(design=measured.design(weights, scaling))


def _unpenalized(is_usable: Array, datafit: LocalDataFit) -> Problem:
    size, is_usable = len(is_usable), is_usable & (datafit.scaling.rms > 0.0)
    penalty = make_penalty(
        np.arange(size), np.ones(size), is_usable, n_outputs=1, l1_ratio=0.0, group_ratio=0.0
    )
    return Problem(datafit, penalty, 0.0)


def scaling_with(moments: Moments, multiplier: Array | float, center: bool) -> Scaling:
    """A scaling that does not standardize, with the penalty's units from elsewhere."""
    scaling = Scaling.from_moments(moments, center=center, standardize=False)
    multiplier = multiplier * (scaling.rms > 0.0)
    return Scaling(scaling.offset, multiplier, scaling.rms * multiplier)


class ReweightedSquares:
    """The penalty keeps the units of the robust problem, while the rows are weighted anew."""

    def __init__(self, data: Regression, trust: Array, scale: float) -> None:
        weights = data.design.weights * trust
        weights /= weights.sum()
        measured = measure(data.X, weights)
        scaling = scaling_with(measured.moments, data.design.scaling.multiplier, data.fit_intercept)
        design = measured.design(weights, scaling)
        targets = np.where(weights > 0.0, data.y, 0.0)[None]
        datafit = LocalDataFit(design, SquaredLoss(), targets, data.fit_intercept)
        self.problem = data.penalize(datafit)
        # The error must be small beside the noise, however strong the signal.
        self._is_large = len(datafit.counts) > _MOST_CERTIFIED_FEATURES
        if self._is_large:
            self._tol = _GRADIENT_TOLERANCE * scale / max(self.problem.gradient_unit, scale)
        else:
            self._tol = _GAP_TOLERANCE * scale**2 / max(datafit.null.loss, scale**2)
        self._tol = max(self._tol, _LEAST_TOLERANCE)

    def fit(self, alpha: float) -> tuple[Array, float]:
        """A column of coefficients and the intercept, in the data's units."""
        return next(self.path([alpha]))

    def path(self, alphas: list[float]) -> Iterator[tuple[Array, float]]:
        """`fit` at each of these descending alphas."""
        offset, multiplier, _ = self.problem.datafit.scaling
        for solution in self._solutions(alphas):
            coef = solution.iterate.point.coef * multiplier[:, None]
            yield coef, float(solution.iterate.point.intercept[0] - offset @ coef[:, 0])

    def _solutions(self, alphas: list[float]) -> Iterator[Solution]:
        problem, solver = self.problem, make_solver("working-set", None, None)
        start = problem.datafit.null
        if len(alphas) > 1 and problem.at_alpha(alphas[-1]).has_gap and not self._is_large:
            yield from solver.solve_path(problem, alphas, start, self._tol, _MOST_ITERATIONS)
            return
        for alpha in alphas:
            problem = problem.at_alpha(alpha)
            # Only a strictly positive alpha and a convex penalty make the start irrelevant.
            if not problem.has_gap:
                solver, start = make_solver("working-set", None, None), problem.datafit.null
            problem.has_gap &= not self._is_large
            solution = solve(problem, solver, start, tol=self._tol, max_iter=_MOST_ITERATIONS)
            start = solution.iterate.point
            yield solution
