"""Paths of a bounded loss.

Each alpha is solved from its own high-breakdown start, as a single fit is, or from a warm start
close to that. So a poor local minimum at one alpha has no effect on the others.
"""

from collections.abc import Callable, Iterator

import numpy as np

from skblockcd._data.setup import Setup
from skblockcd._problem import Point, Problem
from skblockcd._robust.problem import BiweightProblem, ProblemSeries, problem_of
from skblockcd._solvers import Solution, Solver, make_solver, solve
from skblockcd._typing import Array

# The bisection for alpha_max ends at this ratio of its bracket's ends. Each step costs a fit.
_BRACKET = 1.004
# It returns this much over the bracket's top, so that any solver ends at zero there.
_MARGIN = 1.002
# The first step out from the guess has this ratio: small, since the guess is usually close.
_FIRST_RATIO = 1.25
# Upwards the ratio doubles after this many steps, to reach a distant alpha_max in few fits.
_STEPS_PER_DOUBLING_UP = 3
# Downwards it doubles more slowly, so as not to skip the alphas at which the fit is nonzero.
_STEPS_PER_DOUBLING_DOWN = 6
# So many growing steps span all alphas that can matter.
_MOST_BRACKETING_STEPS = 40
# The fits of that search only have to tell zero from nonzero, so they can be rough.
_PROBE_TOLERANCE = 1e-4
# This bounds the cost of one that converges slowly.
_PROBE_ITERATIONS = 1000
# A candidate for alpha_max is accepted if the fit is nonzero at this share of it.
_JUST_BELOW = 0.99
# A solution warm-starts the next only if their alphas are within this ratio, and so are alike.
_FINE_GRID = 0.85
# A point within this many scales of the start is taken to lie in the same basin of attraction.
_BASIN_RADIUS = 0.5
# With fewer rows than this for each coefficient, local minima lie close together.
_ROWS_PER_COEFFICIENT = 8


def restarted(
    setup: Setup, alphas: Array, new_solver: Callable[[], Solver], tol: float, max_iter: int
) -> Iterator[tuple[Setup, Solution]]:
    """Each alpha's solution, with the setup at its own scale."""
    # The last one or two solutions that lay near their starts: alpha, coefficients and intercept.
    near: list[tuple[float, Array, Array]] = []
    for solved in problem_of(setup).series.along(alphas.tolist()):
        problem = problem_of(solved)
        start = problem.start
        if near and near[-1][0] > problem.alpha > _FINE_GRID * near[-1][0]:
            # A warm start saves most iterations, and is safe if it is in the start's basin.
            warm = solved.pack(*_extrapolated(near, problem.alpha))
            if _is_near(problem, warm) and problem.objective(warm) < problem.objective(start):
                start = warm
        solution = solve(problem, new_solver(), start, tol=tol, max_iter=max_iter)
        point = solution.iterate.point
        is_near = _is_near(problem, point) and not (near and near[-1][0] == problem.alpha)
        near = [*near[-1:], (problem.alpha, *solved.unpack(point))] if is_near else []
        yield solved, solution


def _extrapolated(near: list[tuple[float, Array, Array]], alpha: float) -> tuple[Array, Array]:
    """Along the line through the solutions. A coefficient that would change sign stops at zero."""
    (first_alpha, first_coef, first_intercept), (last_alpha, coef, intercept) = near[0], near[-1]
    if len(near) == 1:
        return coef, intercept
    ratio = (last_alpha - alpha) / (first_alpha - last_alpha)
    new_coef = coef + ratio * (coef - first_coef)
    return new_coef * (new_coef * coef > 0.0), intercept + ratio * (intercept - first_intercept)


def _is_near(problem: BiweightProblem, point: Point) -> bool:
    """Whether the point is too near the problem's start to lie in another basin."""
    start, column_rms = problem.start, problem.datafit.scaling.rms
    distance = np.linalg.norm(column_rms * (point.coef - start.coef)[:, 0])
    distance += abs(point.intercept - start.intercept)[0]
    crowded = _ROWS_PER_COEFFICIENT * np.count_nonzero(point.coef) > problem.series.n_samples
    return bool(
        problem.penalty.convex and not crowded and distance <= _BASIN_RADIUS * problem.scale
    )


def robust_alpha_max(setup: Setup, stationary_alpha: Callable[[Problem], float]) -> float:
    """The alpha above which the fit from the robust start has no penalized coefficients.

    ``stationary_alpha`` gives the least alpha at which zero is a stationary point of a problem.
    """
    problem, series = setup.problem, problem_of(setup).series
    # Above this alpha the start is zero and the scale is constant.
    null_from = series.starts.alpha_max(stationary_alpha)
    if not problem.penalty.has_sparse_part:
        return null_from
    alpha = stationary_alpha(series.at(2.0 * null_from).problem)
    starts_at_null = alpha >= null_from and not len(problem.penalty.free_groups)
    below = _JUST_BELOW * alpha
    if starts_at_null and (below >= null_from or not _ends_at_zero(series, below)):
        return alpha
    return _vanishing_alpha(series, null_from)


def _vanishing_alpha(series: ProblemSeries, guess: float) -> float:
    """Bisect, since zero can be a local minimum beside the one that the start leads to."""
    low = high = guess
    for step in range(_MOST_BRACKETING_STEPS):
        if _ends_at_zero(series, high):
            break
        low, high = high, high * _FIRST_RATIO * 2.0 ** (step // _STEPS_PER_DOUBLING_UP)
    if low == high:
        # The fit is already zero at the guess, so the bracket lies below it.
        for step in range(_MOST_BRACKETING_STEPS):
            low = high / (_FIRST_RATIO * 2.0 ** (step // _STEPS_PER_DOUBLING_DOWN))
            if not _ends_at_zero(series, low):
                break
            high = low
    if low == high:
        # The coefficients are zero at every alpha.
        return guess
    while high > _BRACKET * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if _ends_at_zero(series, middle) else (middle, high)
    return _MARGIN * high


def _ends_at_zero(series: ProblemSeries, alpha: float) -> bool:
    problem = problem_of(series.at(alpha))
    solver = make_solver("working-set", None, None)
    solution = solve(
        problem, solver, problem.start, tol=_PROBE_TOLERANCE, max_iter=_PROBE_ITERATIONS
    )
    coef = solution.iterate.point.coef
    terms = problem.penalty.terms
    is_penalized = (terms.l1 + terms.norm > 0.0).repeat(np.diff(terms.starts))
    return not coef[terms.features[is_penalized]].any()
