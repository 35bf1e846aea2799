"""Solves one problem at a sequence of alphas, each from the solution before it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from skblockcd._estimators.dataset import Setup
from skblockcd._estimators.family import Family
from skblockcd._path.grid import PathTop
from skblockcd._path.result import RegularizationPath
from skblockcd._path.robust import restarted
from skblockcd._robust.problem import BiweightProblem
from skblockcd._solvers import Solution, solve
from skblockcd._typing import Array


class Shortfall(NamedTuple):
    """The alphas that missed ``tol``: how many, and the one that missed it furthest."""

    n_missed: int
    reached: float
    message: str


def warm_started(
    model: Family, setup: Setup, top: PathTop, alphas: Array
) -> Iterator[tuple[Setup, Solution]]:
    """Each alpha's solution, with the setup that it belongs to."""
    if isinstance(setup.problem, BiweightProblem) and setup.problem.series.starts.is_robust:
        yield from restarted(model, setup.problem.series, alphas)
        return
    solver, point = model._make_solver(), top.point
    for alpha in alphas.tolist():
        problem = setup.problem.at_alpha(alpha)
        solution = solve(problem, solver, point, tol=model.tol, max_iter=model.max_iter)
        point = solution.iterate.point
        yield setup, solution


def compute_path(
    model: Any, setup: Setup, top: PathTop, alphas: Array, on_alpha: Callable[[], Any] | None = None
) -> tuple[RegularizationPath, Shortfall | None]:
    """The path of an unfitted single-fit estimator, which the path keeps. It does not warn."""
    entries, fits, missed = [], [], []
    for alpha, (solved, solution) in zip(
        alphas, warm_started(model, setup, top, alphas), strict=True
    ):
        fit = model._fitted_attributes(solved, solution)
        coef = fit.pop("coef_")
        places = np.flatnonzero(coef != 0.0)
        entries.append((places, coef.ravel()[places]))
        fits.append(fit)
        if not solution.converged:
            message = f"At alpha={alpha:.3g} it {solution.shortfall_message(model.tol)}"
            missed.append((solution.reached, message))
        if on_alpha is not None:
            on_alpha()
    feature_groups = setup.groups.names[setup.groups.of_feature]
    path = RegularizationPath(model, alphas, entries, coef.shape, fits, feature_groups)
    return path, Shortfall(len(missed), *max(missed)) if missed else None
