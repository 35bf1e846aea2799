"""Paths of a bounded loss, on which no solution is carried from one alpha to the next.

Each alpha descends from beside its own high-breakdown start, as a single fit does. So a poor local
minimum at one alpha has no effect on the others.
"""

from collections.abc import Callable, Iterator

import numpy as np

from skblockcd._data.setup import Setup
from skblockcd._problem import Problem
from skblockcd._robust.problem import ProblemSeries, problem_of
from skblockcd._solvers import Solution, Solver, make_solver, solve
from skblockcd._typing import Array

# The search for alpha_max ends with a bracket this wide.
_BRACKET = 1.004
# It returns this much over the bracket's top, so that any solver ends at zero there.
_MARGIN = 1.002
# So many growing steps span all alphas that can matter.
_MOST_STEPS = 40
# One descent guides the next only if their alphas are within this ratio.
_FINE_GRID = 0.85
# A descent of under this many scales has not left the basin of its start.
_SHORT = 0.5
# With fewer rows than this for each coefficient, local minima lie close together.
_ROWS_PER_COEFFICIENT = 8


def restarted(
    setup: Setup, alphas: Array, new_solver: Callable[[], Solver], tol: float, max_iter: int
) -> Iterator[tuple[Setup, Solution]]:
    """Each alpha's solution, with the setup at its own scale."""
    series, descent = problem_of(setup).series, None
    for index, alpha in enumerate(alphas.tolist()):
        setup = series.at(alpha, warm=index > 0)
        problem = problem_of(setup)
        start, origin = problem.start, setup.unpack(problem.start)
        if descent is not None and alpha > _FINE_GRID * alphas[index - 1]:
            ahead = setup.pack(*map(np.add, origin, descent))
            start = ahead if problem.objective(ahead) < problem.objective(start) else start
        solution = solve(problem, new_solver(), start, tol=tol, max_iter=max_iter)
        descent = _short_descent(setup, origin, solution)
        yield setup, solution


def _short_descent(
    setup: Setup, origin: tuple[Array, Array], solution: Solution
) -> tuple[Array, Array] | None:
    """The way from the start to the solution, if it is too short to have left the start's basin.

    The next alpha's descent will be much the same, and taking it at once saves most iterations.
    """
    problem = problem_of(setup)
    point, datafit = solution.iterate.point, problem.datafit
    distance = np.linalg.norm(datafit.scaling.rms * (point.coef - problem.start.coef)[:, 0])
    distance += abs(point.intercept - problem.start.intercept)[0]
    crowded = _ROWS_PER_COEFFICIENT * np.count_nonzero(point.coef) > problem.series.n_samples
    if crowded or not problem.penalty.convex or distance > _SHORT * problem.scale:
        return None
    coef, intercept = setup.unpack(point)
    return coef - origin[0], intercept - origin[1]


def robust_alpha_max(setup: Setup, stationary_alpha: Callable[[Problem], float]) -> float:
    """The alpha from which on the descent from the start ends at zero.

    ``stationary_alpha`` gives the alpha from which on zero is a stationary point of a problem.
    """
    problem, series = setup.problem, problem_of(setup).series
    # From here on the start is zero, and the scale no longer changes.
    null_from = series.starts.alpha_max(stationary_alpha)
    if not problem.penalty.has_sparse_part:
        return null_from
    alpha = stationary_alpha(series.at(2.0 * null_from).problem)
    starts_at_null = alpha >= null_from and not len(problem.penalty.free_groups)
    if starts_at_null and (0.99 * alpha >= null_from or not _ends_at_zero(series, 0.99 * alpha)):
        return alpha
    return _vanishing_alpha(series, null_from)


def _vanishing_alpha(series: ProblemSeries, guess: float) -> float:
    """Bisect, since zero can be a local minimum beside the one that the start leads to."""
    low = high = guess
    for step in range(_MOST_STEPS):
        if _ends_at_zero(series, high):
            break
        low, high = high, high * 1.25 * 2.0 ** (step // 3)
    for step in range(_MOST_STEPS if low == high else 0):
        low = high / (1.25 * 2.0 ** (step // 6))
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
    coef = solve(problem, solver, problem.start, tol=1e-4, max_iter=1000).iterate.point.coef
    terms = problem.penalty.terms
    is_penalized = (terms.l1 + terms.norm > 0.0).repeat(np.diff(terms.starts))
    return not coef[terms.features[is_penalized]].any()
