"""Solves one problem at a sequence of alphas, each from the solution before it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from skblockcd._checks import NONE, integer
from skblockcd._data.setup import Setup
from skblockcd._estimators.family import Family
from skblockcd._path.following import Follower
from skblockcd._path.grid import PathTop, find_top
from skblockcd._path.result import RegularizationPath, describe_path
from skblockcd._path.screening import screened, suits_screening
from skblockcd._path.trail import Trail
from skblockcd._problem import Point, Problem
from skblockcd._problem.gram import GramDataFit, GramPoint, suits_gram
from skblockcd._solvers import Solution
from skblockcd._typing import Array

MAX_FEATURES = NONE | integer(0)
# With fewer entries than this, sweeping X takes less time than planning a step on its Gram matrix.
_TINY = 10_000


class Shortfall(NamedTuple):
    """The alphas that missed ``tol``: how many, and the one that missed it furthest."""

    n_missed: int
    reached: float
    message: str


def too_many_features(max_features: int | None) -> ValueError:
    return ValueError(
        f"Even the largest alpha has more than max_features={max_features} active features. "
        "Unpenalized features count, and with l1_ratio=0 all are active. Raise max_features, "
        "l1_ratio or the alphas."
    )


def warm_started(
    model: Family,
    setup: Setup,
    alphas: Array,
    *,
    top: PathTop | None = None,
    start: Point | None = None,
) -> Iterator[tuple[Setup, Solution]]:
    """Each alpha's solution, with the setup that it belongs to. ``start`` resumes a walk."""
    if (own_walk := model._own_walk(setup, alphas)) is not None:
        yield from own_walk
        return
    problem, solver, remaining = setup.problem, model._make_solver(), alphas.tolist()
    follower = Follower(solver, model.tol, model.max_iter)
    trail = Trail(remaining[0], start or (top or find_top(model, setup)).point)
    shortcut: Iterable[Solution] = ()
    is_screened = suits_screening(problem, solver)
    if _repays_gram(problem, follower, len(alphas), is_screened):
        shortcut = _on_gram_matrix(problem, follower, start, remaining.copy())
    elif is_screened:
        shortcut = screened(problem, follower, trail, remaining.copy())
    point = trail.point
    for solution in shortcut:
        point = solution.iterate.point
        del remaining[0]
        yield setup, solution
    if remaining and isinstance(point, GramPoint):
        trail = Trail(remaining[0], problem.datafit.at(point.coef, point.intercept))
    for solution in follower.walk(problem, trail, remaining):
        yield setup, solution


def _repays_gram(problem: Problem, follower: Follower, n_alphas: int, is_screened: bool) -> bool:
    datafit, n_features = problem.datafit, len(problem.datafit.counts)
    is_tiny = datafit.counts.sum() < _TINY and follower.suits(problem)
    is_wide = is_screened and n_features > 4 * datafit.n_samples
    # Forming X^T X costs about as much as reading X once for every twenty features.
    is_repaid = n_features <= 20 * n_alphas and not follower.solver.needs_local_data
    return is_repaid and not (is_tiny or is_wide) and suits_gram(datafit, problem.penalty)


def _on_gram_matrix(
    problem: Problem, follower: Follower, start: Point | None, alphas: list[float]
) -> Iterator[Solution]:
    """Solutions for the first of these alphas. It stops where rounding keeps one from ``tol``."""
    datafit = GramDataFit(problem.datafit)
    small = Problem(datafit, problem.penalty, 1.0, problem.gradient_unit)
    point = datafit.null if start is None else datafit.at(start.coef, start.intercept)
    for alpha in alphas:
        solution = follower.solve(small.at_alpha(alpha), point)
        if solution.stalled and not solution.converged:
            return
        point = solution.iterate.point
        yield solution


def compute_path(
    model: Any,
    setup: Setup,
    top: PathTop,
    alphas: Array,
    max_features: int | None,
    on_alpha: Callable[[], Any] | None,
) -> tuple[RegularizationPath, Shortfall | None]:
    """The path of an unfitted single-fit estimator, which the path keeps. It does not warn."""
    entries, fits, missed, losses = [], [], [], []
    for alpha, (solved, solution) in zip(
        alphas, warm_started(model, setup, alphas, top=top), strict=True
    ):
        if solved.exceeds(solution.iterate.point, max_features):
            break
        fit = model._fitted_attributes(solved, solution)
        coef = fit.pop("coef_")
        places = np.flatnonzero(coef != 0.0)
        entries.append((places, coef.ravel()[places]))
        fits.append(fit)
        last = solution.iterate.point
        losses.append((last.loss, solved.problem.null_objective))
        if not solution.converged:
            message = f"At alpha={alpha:.3g} it {solution.shortfall_message(model.tol)}"
            missed.append((solution.reached, message))
        if on_alpha is not None:
            on_alpha()
    if not fits:
        raise too_many_features(max_features)
    feature_groups = setup.groups.names[setup.groups.of_feature]
    facts = dict(zip(("losses", "null_losses"), np.transpose(losses), strict=True))
    facts |= describe_path(model, setup, top.alpha, last)
    path = RegularizationPath(
        model, alphas[: len(fits)], entries, coef.shape, fits, feature_groups, facts
    )
    return path, Shortfall(len(missed), *max(missed)) if missed else None
