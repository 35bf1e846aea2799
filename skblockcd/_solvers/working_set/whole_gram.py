"""The lasso on a small Gram matrix, where the working set is every feature.

Along a path such a step takes microseconds, far less than choosing and planning it would.
"""

import time

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._problem import Point, Problem
from skblockcd._problem.gram import SMALL_GRAM, GramDataFit
from skblockcd._solvers.loop import Solution, criterion
from skblockcd._solvers.working_set.active_set import accept_if_lower, descend_on_support, sweep
from skblockcd._solvers.working_set.cholesky import follow_support
from skblockcd._typing import Array


@kernel
def _minimize(
    hessian: Array, vectors: Array, positive: bool, target: float, factor: tuple, size: int
) -> int:
    """The rounds of `minimize_elementwise`, with the factor always updated. Returns its size."""
    gradient, coef, l1, ridge, rms = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    trial, work = vectors[5], vectors[6:]
    upper, members, order, pending = factor
    for seed in range(30):
        violation = sweep(
            hessian, gradient, coef, l1, ridge, rms, positive, target, 0.0, order, seed
        )
        if seed and violation <= target:
            break
        for c in range(len(coef)):
            trial[c], pending[c] = coef[c], coef[c] != 0.0
        size = follow_support(upper, members, size, pending, hessian, ridge, work[0])
        size = descend_on_support(upper, members, size, gradient, trial, l1, ridge, positive, work)
        if not accept_if_lower(hessian, gradient, coef, trial, l1, ridge, work):
            break
    return size


def suits_whole_gram(problem: Problem) -> bool:
    datafit, penalty = problem.datafit, problem.penalty
    lasso = penalty.elementwise and penalty.convex and not penalty.has_ridge_part
    small = datafit.n_outputs == 1 and 0 < penalty.n_groups <= SMALL_GRAM
    return isinstance(datafit, GramDataFit) and lasso and small


class WholeGram:
    """Keeps its Cholesky factor from one alpha to the next."""

    def __init__(self, problem: Problem) -> None:
        datafit, terms = problem.datafit, problem.penalty.terms
        features, size = terms.features, len(terms.features)
        self._hessian = datafit.hessian(None, features, 0 * features, 0, np.float64)
        self._vectors = np.empty((8, size))
        # A trace of ridge lets duplicate columns be factored.
        self._vectors[3:5] = 1e-13 * self._hessian.diagonal(), datafit.scaling.rms[features]
        self._least_threshold = float((terms.l1 / self._vectors[4]).min())
        upper, members = np.empty((size, size)), np.empty(size, np.int64)
        self._factor, self._size = (upper, members, np.arange(size), np.empty(size, np.bool_)), 0

    def solve(self, problem: Problem, start: Point, tol: float) -> Solution | None:
        """One outer iteration, if that is enough for the certificate."""
        started, datafit, terms = time.perf_counter(), problem.datafit, problem.penalty.terms
        vectors, features = self._vectors, terms.features
        vectors[0], vectors[1] = start.gradient.ravel()[features], start.coef.ravel()[features]
        vectors[2] = problem.alpha * terms.l1
        target = 0.1 * min(tol, 1e-3) * problem.alpha * self._least_threshold
        self._size = _minimize(
            self._hessian, vectors, terms.positive, target, self._factor, self._size
        )
        coef = np.zeros(start.coef.shape)
        coef.ravel()[features] = vectors[1]
        iterate = problem.assess(datafit.at(coef, start.intercept))
        reached, elapsed = criterion(problem, iterate), time.perf_counter() - started
        count = datafit.n_samples * len(features)
        record = iterate.objective, iterate.dual_gap, iterate.kkt_violation, elapsed, count
        return Solution(iterate, reached, True, False, [record]) if reached <= tol else None
