"""Walks a ridge path by solving at every few alphas, and interpolating between those.

Its solutions are smooth in log(alpha). So most alphas need only the pass that certifies them.
"""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from skblockcd._problem import DataFit, Point, Problem
from skblockcd._solvers.loop import Solution, record, solve
from skblockcd._solvers.stopping import criterion
from skblockcd._solvers.working_set.matrix_free.newton_cg import blend
from skblockcd._typing import Array

# The next node lies at most this factor below the last. Further apart, interpolation misses tol.
_WIDEST = 0.45
_MOST_BETWEEN = 7
# A cubic goes through this many nodes.
_N_NODES = 4
# Nodes are solved to this share of tol, which leaves room for the error between them.
_NODE_TOL = 0.2


def interpolated_walk(
    solver: Any, problem: Problem, alphas: list[float], start: Point, tol: float, max_iter: int
) -> Iterator[Solution]:
    """For positive alphas that are all different."""
    datafit, first = problem.datafit, 0
    nodes: dict[float, Point] = {}
    while first < len(alphas):
        some = alphas[first : first + _MOST_BETWEEN + 1]
        count = sum(alpha > _WIDEST * min(nodes, default=np.inf) for alpha in some)
        *between, node = some[: max(count, 1)]
        if count:
            guess = _interpolate(datafit, nodes, node)
            start = guess if guess.loss < start.loss else start
        solved = solve(
            problem.at_alpha(node), solver, start, tol=_NODE_TOL * tol, max_iter=max_iter
        )
        nodes[node] = start = solved.iterate.point
        nodes = dict(list(nodes.items())[-_N_NODES:])
        started = time.perf_counter()
        points = datafit.with_gradients(_interpolate(datafit, nodes, alpha) for alpha in between)
        for alpha, point in zip(between, points, strict=True):
            own = problem.at_alpha(alpha)
            iterate, n_partial = own.assess(point), datafit.n_samples * own.penalty.n_groups
            if (reached := criterion(own, iterate, tol)) <= tol:
                records = [record(iterate, time.perf_counter() - started, n_partial)]
                yield Solution(iterate, reached, True, False, records)
            else:
                yield solve(own, solver, point, tol=tol, max_iter=max_iter)
            started = time.perf_counter()
        yield solved._replace(converged=solved.reached <= tol)
        first += len(between) + 1


def _interpolate(datafit: DataFit, nodes: dict[float, Any], alpha: float) -> Point:
    """Lagrange's polynomial in log(alpha) through the nodes. Scores follow it too."""
    places = np.log(np.array(list(nodes)) / alpha).tolist()
    shares = [math.prod(b / (b - a) for b in places if b != a) for a in places]

    def mix(arrays: list[Array]) -> Array:
        total = np.zeros(arrays[0].shape)
        for share, array in zip(shares, arrays, strict=True):
            blend(1.0, total.ravel(), share, array.ravel())
        return total

    coef = mix([point.coef for point in nodes.values()])
    intercept = mix([point.intercept for point in nodes.values()])
    if not datafit.in_memory:
        return datafit.at(coef, intercept)
    return datafit.local.with_scores(coef, intercept, mix([p.scores for p in nodes.values()]))
