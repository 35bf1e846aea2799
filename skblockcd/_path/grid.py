"""Where a path starts, and its grid of alphas."""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._checks import NONE, Rule, check_parameter, integer, number
from skblockcd._data.setup import Setup
from skblockcd._estimators.family import Family
from skblockcd._problem import Point, Problem
from skblockcd._solvers import make_solver, solve
from skblockcd._typing import Array

# Where a ridge grid starts, no coefficient on its own reaches 1% of its unpenalized size.
_RIDGE_TOP = 100.0
# A default grid ends at these shares of alpha_max. On wide data the fit is nearly exact sooner.
_END_IF_WIDE = 1e-2
_END_IF_TALL = 1e-3
# Covers the error of the unpenalized coefficients, which are found by iteration.
_MARGIN = 1.0 + 1e-8
# Among nearly collinear columns, a plateau can reach this far below a grid.
_COLLINEAR_REACH = 1e-4
# A path or search keeps a few kilobytes for each alpha.
_MOST_ALPHAS = 100_000


class PathTop(NamedTuple):
    """alpha_max, and the best point whose penalized coefficients are all zero."""

    alpha: float
    point: Point


def find_top(model: Family, setup: Setup) -> PathTop:
    alpha, problem = model._own_alpha_max(setup, _stationary_alpha), setup.problem
    return _stationary_top(problem) if alpha is None else PathTop(alpha, problem.datafit.null)


def _stationary_alpha(problem: Problem) -> float:
    return _stationary_top(problem).alpha


def _stationary_top(problem: Problem) -> PathTop:
    datafit, penalty = problem.datafit, problem.penalty
    point, margin = datafit.null, 1.0
    if len(penalty.free_groups):
        unpenalized = Problem(datafit, penalty.only(penalty.free_groups), 0.0)
        solver = make_solver("working-set", None, None)
        point = solve(unpenalized, solver, point, tol=1e-12, max_iter=200).iterate.point
        margin = _MARGIN
    if penalty.has_sparse_part:
        alpha = margin * penalty.dual_terms(1.0, point.gradient, point.gradient)[0]
    else:
        alpha = _RIDGE_TOP * _ridge_scales(problem).max(initial=0.0)
    return PathTop(float(alpha) or 1.0, point)


def _ridge_scales(problem: Problem) -> Array:
    """For each penalized column, the alpha whose ridge equals the loss's largest curvature."""
    terms, datafit = problem.penalty.terms, problem.datafit
    penalized = terms.l2 > 0.0
    squares = datafit.scaling.rms[terms.features[penalized]] ** 2
    return datafit.curvature_scale * squares / terms.l2[penalized]


def plateau_floor(problem: Problem, end: float) -> float:
    """The alpha that is to the column in the smallest units what ``end`` is to the largest."""
    terms, reach = problem.penalty.terms, _COLLINEAR_REACH
    weights = (terms.l1 + terms.norm + terms.l2).repeat(np.diff(terms.starts))
    penalized = weights > 0.0
    if penalized.any():
        spreads = problem.datafit.scaling.rms[terms.features[penalized]]
        power = 2.0 if problem.penalty.has_ridge_part else 1.0
        sizes = power * np.log(spreads) - np.log(weights[penalized])
        reach = min(reach, np.exp(max(sizes.min() - sizes.max(), -200.0)))
    return float(end * reach)


def _is_grid(alphas: Any) -> bool:
    if not hasattr(alphas, "__len__") or getattr(alphas, "ndim", 1) == 0:
        return integer(1).accepts(alphas) and alphas <= _MOST_ALPHAS
    values = np.asarray(alphas if 0 < len(alphas) <= _MOST_ALPHAS else None)
    is_numbers = values.dtype.kind in "fiu" and values.ndim == 1
    return bool(is_numbers and np.isfinite(values).all() and values.min() >= 0)


def check_grid_parameters(alphas: Any, eps: Any) -> None:
    check_parameter("eps", eps, number(0, 1, above=True) | NONE)
    forms = f"a count from 1 to {_MOST_ALPHAS:,}, or as many finite numbers of at least 0"
    check_parameter("alphas", alphas, Rule(_is_grid, forms))


def make_grid(setup: Setup, top: PathTop, alphas: Any, eps: float | None) -> Array:
    """The alphas in descending order: those given, or that many spaced evenly in logarithm."""
    if np.ndim(alphas):
        return np.sort(np.asarray(alphas, np.float64))[::-1].copy()
    if eps is None:
        wide = setup.dataset.schema.n_features > setup.dataset.count_samples()
        eps = _END_IF_WIDE if wide else _END_IF_TALL
        if setup.problem.penalty.has_ridge_part and not setup.problem.penalty.has_sparse_part:
            # A ridge needs twice the decades to free a column, and the widest is freed first.
            scales = _ridge_scales(setup.problem)
            eps *= eps * float(np.median(scales) / scales.max())
    return top.alpha * np.geomspace(1.0, eps, alphas)
