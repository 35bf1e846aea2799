"""Proximal Newton steps at a run of neighbouring alphas, taken together.

The alphas share a working set, each pass over X, and either a sweep or a Hessian. Violations are
shares of each block's threshold, since the gap follows from those without a certificate.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from skblockcd._problem import Point, Problem
from skblockcd._solvers.stopping import gap_unit
from skblockcd._solvers.working_set import dispatch
from skblockcd._solvers.working_set.selection import most_wanted
from skblockcd._solvers.working_set.step import MOST_REDUCTION
from skblockcd._solvers.working_set.subproblem import Accuracy, Subproblem
from skblockcd._typing import Array

if TYPE_CHECKING:
    from skblockcd._solvers.working_set.solver import WorkingSetSolver

# A violation of some share of the threshold leaves about that share of the penalty as a gap.
# A run aims at this share of the gap that is allowed.
_AIM = 0.7
# More steps than this show that the quadratic models do not hold.
_MOST_STEPS = 12
# A step aims at this share of the target, since the model has an error of its own.
_MARGIN = 0.4
# It lowers the violation at least this much.
_LEAST_REDUCTION = 0.3
# Far from its start, a rare feature would enter with a step that overshoots. This is the `caution`
# of a swept alpha whose violation is its whole threshold.
_CAUTION = 0.2
# The working set has this multiple of the blocks that are near their threshold or beyond it.
_ROOM = 1.15
# A poor start overstates those, so it has at most this multiple of the nonzero ones.
_MOST_GROWTH = 1.75
# Either way it has this many more.
_SPARE = 25
# A block that is only near its threshold has less priority than this, as a share of alpha.
_TRACE = 1e-15


class Run:
    """``points`` are the best so far, and ``unsolved`` indexes those that are short of ``tol``."""

    def __init__(
        self,
        solver: "WorkingSetSolver",
        problem: Problem,
        alphas: Array,
        starts: list[Point],
        tol: float,
    ) -> None:
        self._solver, self._problem, self._alphas, self._tol = solver, problem, alphas, tol
        self.points, self.unsolved = starts, list(range(len(alphas)))
        #: Over all alphas. One sample on one block counts 1.
        self.n_partial_gradients = 0
        terms, rms = problem.penalty.terms, problem.datafit.scaling.rms
        sizes = np.diff(terms.starts)
        self._thresholds = np.ones(len(rms))
        self._thresholds[terms.features] = own = (terms.l1 + terms.norm).repeat(sizes)
        # An intercept's gradient shifts each column's by about this much in the certificate.
        self._intercept_unit = float((own / rms[terms.features]).min())
        # Beside a ridge, the gap that a violation of one in a block leaves at an alpha of one.
        self._ridge_gap = 0.0
        if problem.penalty.has_ridge_part:
            self._ridge_gap = 0.5 * float(((terms.l1 + terms.norm) ** 2 / terms.l2).max())
        self._layout: Any = None
        self._is_selected = np.zeros(problem.penalty.n_blocks, np.bool_)

    def solve(self) -> None:
        """Step until all alphas are solved, or those that are not had better go on alone."""
        solver, stuck = self._solver, []
        solver.begin(self._problem)
        solver.progress.in_run = True
        for n_steps in range(_MOST_STEPS + 1):
            priority, measures = self._measure(is_start=n_steps == 0)
            if not self.unsolved or n_steps == _MOST_STEPS:
                break
            self._select(priority)
            found = self._step(*measures)
            for index, point in zip(self.unsolved.copy(), found, strict=True):
                if point is None:
                    self.unsolved.remove(index)
                    stuck.append(index)
                else:
                    self.points[index] = point
        self.unsolved += stuck

    def _measure(self, is_start: bool) -> tuple[Array, Array]:
        """Drop the solved alphas. Returns the blocks' highest priority at the others, and their
        objectives, violations and targets.
        """
        problem, penalty = self._problem, self._problem.penalty
        points = problem.datafit.with_gradients([self.points[index] for index in self.unsolved])
        priority, unsolved, measures = np.full(penalty.n_blocks, -np.inf), [], []
        for index, point in zip(self.unsolved, points, strict=True):
            self.points[index], alpha = point, float(self._alphas[index])
            self.n_partial_gradients += problem.datafit.n_samples * penalty.n_groups
            seen = penalty.inspect(alpha, point.coef, point.gradient, self._thresholds)
            imbalance = max(map(abs, point.intercept_gradient.tolist()))
            violation = max(seen.violation, imbalance / self._intercept_unit)
            objective = point.loss + seen.value
            target = alpha * self._allowed_share(alpha, objective, seen.value, seen.n_nonzero)
            # A start at zero takes a step even within tol, or it would stay there below alpha_max.
            if violation <= target and not (is_start and seen.violation and not seen.n_nonzero):
                continue
            np.maximum(priority, seen.priority, out=priority)
            unsolved.append(index)
            measures.append((objective, violation, target))
        self.unsolved = unsolved
        return priority, np.transpose(measures)

    def _allowed_share(self, alpha: float, objective: float, penalty: float, count: int) -> float:
        """The violation that leaves a gap within ``tol``, with ``count`` nonzero blocks."""
        gap = _AIM * self._tol * gap_unit(self._problem, objective)
        share = gap / penalty if penalty else math.inf
        if self._ridge_gap:
            share = max(share, math.sqrt(gap / (alpha * self._ridge_gap * (count + 1))))
        # Near alpha_max the gap alone would let the coefficients be far off.
        return min(share, 0.5 * math.sqrt(self._tol))

    def _select(self, priority: Array) -> None:
        """Make sure that the working set has every block that is nonzero or violated."""
        is_needed = priority > _TRACE * self._alphas[0]
        if self._layout is not None and self._is_selected[is_needed].all():
            return
        problem, n_nonzero = self._problem, np.count_nonzero(priority == np.inf)
        count = min(_ROOM * np.count_nonzero(priority > 0.0), _MOST_GROWTH * n_nonzero + _SPARE)
        self._layout = problem.penalty.layout(most_wanted(problem, priority, count + _SPARE))
        self._costs = self._solver.cost_model.of_working_set(self._layout, self.points[0])
        self._is_selected[:] = False
        self._is_selected[self._layout.blocks] = True

    def _step(self, objectives: Array, violations: Array, targets: Array) -> list[Point | None]:
        """The unsolved alphas' next points, with None where a step has failed."""
        solver, problem, progress = self._solver, self._problem, self._solver.progress
        points, costs = [self.points[index] for index in self.unsolved], self._costs
        progress.begin_step(0.0)
        if progress.n_steps > 1:
            solver.hessian.repeated_work += len(points) * costs.gradient
        if dispatch.is_stale(problem, costs, solver.hessian.repeated_work):
            solver.hessian.release()
        sizes = len(self._layout.flat), solver.hessian.size, len(points)
        inner = solver.use(dispatch.choose_quadratic(problem, progress, costs, *sizes))

        if inner is solver.hessian:
            progress.shared_hessian_steps = progress.n_steps
        elif not problem.datafit.loss.clipped:
            progress.cautions = _CAUTION * np.minimum(violations / self._alphas[self.unsolved], 1.0)
        aims = np.minimum(_MARGIN * targets, _LEAST_REDUCTION * violations)
        if inner is not solver.hessian and not problem.datafit.loss.quadratic:
            aims = np.maximum(aims, MOST_REDUCTION * violations)
        accuracy = Accuracy(aims, self._thresholds, self._intercept_unit)
        layout = inner.layout_with(problem.penalty, self._layout)
        alphas = self._alphas[self.unsolved]
        sub = Subproblem.at(problem, alphas, points, layout, progress.damping(), accuracy)
        step = inner.minimize(sub, progress, costs)
        found, lengths = zip(*sub.search(step, objectives.tolist()), strict=True)
        progress.learn_from_length(min(lengths))
        n_blocks = len(points) * len(layout.blocks)
        self.n_partial_gradients += step.n_passes * problem.datafit.n_samples * n_blocks
        return list(found)
