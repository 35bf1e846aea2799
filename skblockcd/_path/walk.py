"""Solves one problem at a sequence of alphas, each from the solution before it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from skblockcd._checks import NONE, integer
from skblockcd._data.setup import Setup
from skblockcd._estimators.family import Family
from skblockcd._path.grid import PathTop, find_top
from skblockcd._path.result import RegularizationPath, describe_path
from skblockcd._problem import Point
from skblockcd._solvers import Solution
from skblockcd._typing import Array

MAX_FEATURES = NONE | integer(0)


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
    solver, start = model._make_solver(), start or (top or find_top(model, setup)).point
    for solution in solver.solve_path(
        setup.problem, alphas.tolist(), start, model.tol, model.max_iter
    ):
        yield setup, solution


def compute_path(
    model: Any,
    setup: Setup,
    top: PathTop,
    alphas: Array,
    max_features: int | None,
    on_alpha: Callable[[], Any] | None,
) -> tuple[RegularizationPath, Shortfall | None]:
    """The path of an unfitted single-fit estimator, which the path keeps. It does not warn."""
    entries: list[tuple[Array, Array]] = []
    fits, missed, losses = [], [], []
    for alpha, (solved, solution) in zip(
        alphas, warm_started(model, setup, alphas, top=top), strict=True
    ):
        if solved.exceeds(solution.iterate.point, max_features):
            break
        fit = model._fitted_attributes(solved, solution)
        coef = fit.pop("coef_")
        places = np.flatnonzero(coef != 0.0)
        if entries and np.array_equal(places, entries[-1][0]):
            # A ridge's places are the same at every alpha, and as large as its values.
            places = entries[-1][0]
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
    feature_groups = setup.groups.names[setup.dataset.schema.uncopied(setup.groups.of_feature)]
    facts = dict(zip(("losses", "null_losses"), np.transpose(losses), strict=True))
    facts |= describe_path(model, setup, top.alpha, last)
    path = RegularizationPath(
        model, alphas[: len(fits)], entries, coef.shape, fits, feature_groups, facts
    )
    return path, Shortfall(len(missed), *max(missed)) if missed else None
