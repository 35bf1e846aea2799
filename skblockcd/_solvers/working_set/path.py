"""Walks a path in runs of neighbouring alphas: predict, restrict, solve, check.

1. The last two solutions are extrapolated to each alpha of the run.
2. The problem is restricted to a `StrongSet`: the groups that the gradient's trend brings near
   their threshold. This is the sequential strong rule, with a measured slope for an assumed one.
3. The run is solved on those, all alphas together where the problem allows it.
4. One pass over X certifies it on all features. If one was wrongly left out, it joins the set and
   the walk goes back to that alpha.

A ridge's solutions are smooth in log(alpha). So of a large one's run only the last alpha, a *node*,
is solved. The others are interpolated, and mostly need only the pass that certifies them.
"""

import math
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skblockcd._compiled.lanewise import LANES
from skblockcd._problem import DataFit, Point, Problem
from skblockcd._problem.gram import GramDataFit, suits_gram
from skblockcd._solvers.loop import Solution, record, solve
from skblockcd._solvers.stopping import criterion
from skblockcd._solvers.working_set.dispatch import wants_interpolation
from skblockcd._solvers.working_set.prediction import Solved, interpolate, secant_ratios
from skblockcd._solvers.working_set.run import Run
from skblockcd._solvers.working_set.selection import has_thresholds
from skblockcd._solvers.working_set.strong_set import StrongSet
from skblockcd._typing import Array

if TYPE_CHECKING:
    from skblockcd._solvers.working_set.solver import WorkingSetSolver

# Forming X^T X costs about as much as reading X once for every so many features.
_FEATURES_A_PASS = 20
# A run ends at this share of the last solved alpha. Further on, the prediction is too poor.
_DEEPEST = 0.45
# Several outputs already make good use of a pass over dense X, and shorter runs take fewer steps.
_LONGEST_IF_DENSE_OUTPUTS = 4
# A run's scores may have this many entries, or this share of those of X.
_MOST_SCORES = 2_000_000
_MOST_SCORES_AN_ENTRY = 0.2
# Fewer iterations than this are a limit on the work, which a run's steps would overstep.
_FEWEST_ITERATIONS = 10
# Where certificates are looser than a run expects, the next aims lower, with this margin.
_MARGIN = 2.0
# It aims at no less than this share of tol.
_LEAST_RUN_TOL = 0.02
# A cubic goes through this many nodes.
_N_NODES = 4
# Nodes are solved to this share of tol, which leaves room for the error between them.
_NODE_TOL = 0.2


def walk(
    solver: "WorkingSetSolver",
    problem: Problem,
    alphas: list[float],
    start: Point,
    tol: float,
    max_iter: int,
) -> Iterator[Solution]:
    """Least squares on tall data walks on its Gram matrix, as far as rounding lets it reach tol."""
    datafit, n_solved = problem.datafit, 0
    is_repaid = len(datafit.counts) <= _FEATURES_A_PASS * len(alphas)
    if is_repaid and suits_gram(datafit, problem.penalty):
        gram = Problem(GramDataFit(datafit), problem.penalty, 1.0, problem.gradient_unit)
        start = gram.datafit.at(start.coef, start.intercept)
        for solution in _Walk(solver, gram, start, tol, max_iter).solutions(alphas):
            if solution.stalled and not solution.converged:
                break
            start, n_solved = solution.iterate.point, n_solved + 1
            yield solution
        else:
            return
        start = datafit.at(start.coef, start.intercept)
    yield from _Walk(solver, problem, start, tol, max_iter).solutions(alphas[n_solved:])


def _longest_run(datafit: DataFit) -> int:
    n_scores = datafit.n_samples * datafit.n_outputs
    if not datafit.has_rows:
        # On a Gram matrix the time goes to Python, of which a longer run has less for each alpha.
        return 2 * LANES
    longest = _LONGEST_IF_DENSE_OUTPUTS if datafit.n_outputs > 1 and not datafit.sparse else LANES
    most_scores = max(_MOST_SCORES, _MOST_SCORES_AN_ENTRY * datafit.counts.sum())
    return int(np.clip(most_scores / n_scores, 1, longest))


class _Effort(NamedTuple):
    """An alpha's share of its run's work, and its own solution if it had to go on alone."""

    elapsed: float
    n_partial_gradients: int
    alone: Solution | None = None


class _Walk:
    def __init__(
        self, solver: "WorkingSetSolver", problem: Problem, start: Point, tol: float, max_iter: int
    ) -> None:
        self._solver, self._problem, self._tol, self._max_iter = solver, problem, tol, max_iter
        self._strong, datafit = StrongSet(problem), problem.datafit
        #: The last two solutions, and those that ended the last runs. The start's alpha is unknown.
        self._earlier = self._last = Solved(math.nan, start)
        self._nodes: list[Solved] = []
        is_unlimited, typical = tol > 0.0 and max_iter >= _FEWEST_ITERATIONS, problem.at_alpha(1.0)
        self._together = is_unlimited and has_thresholds(typical)
        self._together &= datafit.in_memory or not datafit.has_rows
        self._interpolates = is_unlimited and wants_interpolation(typical)
        #: What runs aim at, and the worst criterion above tol that the last one was left with.
        self._run_tol, self._worst = tol, 0.0
        self._longest = LANES if self._interpolates else _longest_run(datafit)

    def solutions(self, alphas: list[float]) -> Iterator[Solution]:
        n_solved = 0
        while n_solved < len(alphas):
            last = self._last
            run = alphas[n_solved : n_solved + self._longest]
            run = [alpha for alpha in run if alpha > _DEEPEST * last.alpha]
            found: Iterable[Solution]
            if run and self._interpolates and run[-1] < last.alpha:
                found = self._interpolate_run(run)
            elif run and (self._together or self._strong.screens):
                found = self._solve_run(np.array(run))
            else:
                found, self._nodes = [self._solve(self._problem, alphas[n_solved], last.point)], []
            for solution in found:
                if alphas[n_solved] != self._last.alpha:
                    self._earlier = self._last
                self._last = Solved(alphas[n_solved], solution.iterate.point)
                n_solved += 1
                yield solution

    def _solve(self, problem: Problem, alpha: float, start: Point, share: float = 1.0) -> Solution:
        """Solve to this ``share`` of tol."""
        is_aside = problem is not self._strong.problem
        # A solver of its own leaves in place what the walk's solver holds of the strong set.
        solver = self._solver.without() if is_aside else self._solver
        problem, tol = problem.at_alpha(alpha), share * self._tol
        return solve(problem, solver, start, tol=tol, max_iter=self._max_iter)

    def _interpolate_run(self, alphas: list[float]) -> Iterator[Solution]:
        problem, datafit, nodes = self._problem, self._problem.datafit, self._nodes or [self._last]
        *between, end = alphas
        start = min(self._last.point, interpolate(datafit, nodes, end), key=lambda p: p.loss)
        node = self._solve(problem, end, start, share=_NODE_TOL)
        self._nodes = nodes = [*nodes, Solved(end, node.iterate.point)][-_N_NODES:]
        started, one_pass = time.perf_counter(), datafit.n_samples * problem.penalty.n_groups
        points = datafit.with_gradients(interpolate(datafit, nodes, alpha) for alpha in between)
        for alpha, point in zip(between, points, strict=True):
            solution = self._checked(alpha, point, _Effort(time.perf_counter() - started, one_pass))
            assert solution is not None
            yield solution
            started = time.perf_counter()
        yield node._replace(converged=node.reached <= self._tol)

    def _solve_run(self, alphas: Array) -> Iterator[Solution]:
        strong, problem = self._strong, self._problem
        if strong.screens:
            strong.include(self._expected_priority(alphas[-1]), may_drop=True)
        points = self._predict(alphas)
        while len(alphas):
            points, efforts = self._solve_restricted(alphas, points)
            lifted = problem.datafit.with_gradients(map(strong.lift, points))
            for count, (point, effort) in enumerate(zip(lifted, efforts, strict=True)):
                solution = self._checked(float(alphas[count]), point, effort)
                if solution is None:
                    break
                yield solution
            else:
                return
            # The last alpha shows nearly all the features that any of the others lack.
            alphas, points = alphas[count:], points[count:]
            points = self._widen(alphas, point, points)

    def _expected_priority(self, alpha: float) -> Array:
        """The blocks' priorities at ``alpha``, if the gradient goes on as it has been going."""
        (earlier_alpha, earlier), (last_alpha, last) = self._earlier, self._last
        gradient, problem = last.gradient, self._problem
        if earlier_alpha > last_alpha:
            ratio = (last_alpha - alpha) / (earlier_alpha - last_alpha)
            gradient = gradient + ratio * (gradient - earlier.gradient)
        rms = problem.datafit.scaling.rms
        return problem.penalty.inspect(alpha, last.coef, gradient, rms).priority

    def _predict(self, alphas: Array) -> list[Point]:
        """Starts in the strong set's problem: the secant's, unless they are no better."""
        (earlier_alpha, earlier), (last_alpha, last) = self._earlier, self._last
        problem, features = self._strong.problem, self._strong.features
        datafit = problem.datafit
        coef = last.coef if features is None else last.coef[features]
        if not (self._together and earlier_alpha > last_alpha):
            return [datafit.at(coef, last.intercept)] * len(alphas)
        ratios = secant_ratios(datafit.loss, self._earlier, self._last, alphas)
        change = coef - (earlier.coef if features is None else earlier.coef[features])
        coefs = coef + ratios[:, None, None] * change
        # A coefficient stops at a kink, and one at zero stays there.
        coefs[:, coef == 0.0] = 0.0
        if problem.penalty.terms.l1.any():
            coefs[coefs * coef < 0.0] = 0.0
        intercepts = last.intercept + ratios[:, None] * (last.intercept - earlier.intercept)
        points = datafit.at_each(problem.penalty.clip(coefs), intercepts)
        # The loss falls along a path.
        for index, point in enumerate(points):
            if not point.loss <= last.loss:
                points[index] = points[index - 1] if index else datafit.at(coef, last.intercept)
        return points

    def _solve_restricted(
        self, alphas: Array, points: list[Point]
    ) -> tuple[list[Point], list[_Effort]]:
        problem, started = self._strong.problem, time.perf_counter()
        unsolved, count = list(range(len(alphas))), 0
        if self._together:
            if self._worst:
                lower = self._run_tol * self._tol / (_MARGIN * self._worst)
                self._run_tol, self._worst = max(lower, _LEAST_RUN_TOL * self._tol), 0.0
            run = Run(self._solver, problem, alphas, points, self._run_tol)
            run.solve()
            points, unsolved, count = run.points, sorted(run.unsolved), run.n_partial_gradients
        share = _Effort((time.perf_counter() - started) / len(alphas), count // len(alphas))
        efforts = [share] * len(alphas)
        for index in unsolved:
            start = points[index] if self._together or not index else points[index - 1]
            alone = self._solve(problem, alphas[index], start)
            points[index], efforts[index] = alone.iterate.point, share._replace(alone=alone)
        return points, efforts

    def _checked(self, alpha: float, point: Point, effort: _Effort) -> Solution | None:
        """The solution on all features, or None if the strong set lacks some."""
        (elapsed, count, alone), strong = effort, self._strong
        if alone is not None and strong.features is None:
            return alone
        problem, records, has_run_out = self._problem.at_alpha(alpha), [], False
        if alone is not None:
            *records, (_, _, _, elapsed, count) = alone.records
            has_run_out = not (alone.converged or alone.stalled)
        iterate = problem.assess(point)
        reached = criterion(problem, iterate, self._tol)
        if not has_run_out and strong.lacks(iterate):
            return None
        if reached <= self._tol or has_run_out:
            records.append(record(iterate, elapsed, count))
            return Solution(iterate, reached, reached <= self._tol, False, records)
        self._worst = max(self._worst, reached)
        solution = self._solve(self._problem, alpha, point)
        records += [(*one[:3], one[3] + elapsed, one[4] + count) for one in solution.records]
        return solution._replace(records=records)

    def _widen(self, alphas: Array, failed: Point, points: list[Point]) -> list[Point]:
        """Take in what the first and the last of these points lack, and carry them all over."""
        strong, penalty = self._strong, self._problem.penalty
        rms = self._problem.datafit.scaling.rms
        end = failed if len(points) == 1 else strong.lift(points[-1])
        priority = np.maximum(
            penalty.inspect(alphas[0], failed.coef, failed.gradient, rms).priority,
            penalty.inspect(alphas[-1], end.coef, end.gradient, rms).priority,
        )
        before = strong.features
        strong.include(priority, may_drop=False)
        datafit = strong.problem.datafit.local
        carried: list[Point] = []
        for point in points:
            coef = np.zeros(datafit.null.coef.shape)
            coef[before if strong.features is None else slice(len(point.coef))] = point.coef
            carried.append(point.local.moved_to(datafit.design, coef))
        return carried
