"""A ridge problem on wide data, restated with one feature a sample.

Under a uniform ridge the solution lies in the span of X's rows. An orthonormal basis of that span
changes neither the scores nor the penalty.
"""

import numpy as np

from skblockcd._design import Scaling
from skblockcd._design.dense import DenseDesign
from skblockcd._penalty import make_penalty
from skblockcd._problem import Point, Problem
from skblockcd._solvers.loop import solve
from skblockcd._solvers.working_set.step import InnerSolver, StepContext

# Newton's method in the span needs far fewer steps than this, unless rounding holds it up.
_MOST_STEPS = 100
# X is copied this many columns at a time.
_COLUMNS_AT_ONCE = 1024


class RowSpace(InnerSolver):
    def begin(self, problem: Problem, same_data: bool) -> None:
        if not same_data:
            self._span: _Span | None = None

    @staticmethod
    def applies(problem: Problem) -> bool:
        datafit, l2 = problem.datafit, problem.penalty.terms.l2
        if not (problem.smooth and problem.has_gap and datafit.in_memory) or datafit.sparse:
            return False
        return len(l2) > 0 and l2.min() == l2.max()

    def step(self, context: StepContext) -> Point | None:
        """Finish the job in the span."""
        context.progress.finished.add(RowSpace)
        if self._span is None:
            self._span, self._solver = _Span(context.problem), context.solver.without(RowSpace)
        small, start = self._span.problem.at_alpha(context.problem.alpha), context.iterate.point
        tol = 0.5 * context.solver.tol * min(context.shortfall(), 1.0)
        solution = solve(
            small, self._solver, self._span.lower(start), tol=tol, max_iter=_MOST_STEPS
        )
        context.solver.n_partial_gradients += self._solver.n_partial_gradients
        point = self._span.lift(solution.iterate.point)
        return point if context.problem.objective(point) < context.iterate.objective else start


class _Span:
    def __init__(self, problem: Problem) -> None:
        self._datafit, design = problem.datafit.local, problem.datafit.local.design
        self._features, n_samples = problem.penalty.terms.features, design.n_samples
        kernel = np.zeros((n_samples, n_samples))
        for start in range(0, len(self._features), _COLUMNS_AT_ONCE):
            features = self._features[start : start + _COLUMNS_AT_ONCE]
            block = design.columns(features, design.root_weights, np.float64).values
            block = block.reshape(len(features), n_samples)
            kernel += block.T @ block
        values, vectors = np.linalg.eigh(kernel)
        kept = values > 1e-13 * values[-1]
        lengths, vectors = np.sqrt(values[kept]), vectors[:, kept]
        # Rows without weight play no part, so they may be zero.
        inverse_root = np.divide(
            1.0, design.root_weights, out=np.zeros(n_samples), where=design.weights > 0.0
        )
        self._basis = vectors / lengths * inverse_root[:, None]
        size = len(lengths)
        scaling = Scaling(np.zeros(size), np.ones(size), lengths)
        small = DenseDesign(self._basis * lengths**2, design.weights, scaling)
        datafit = self._datafit
        self.problem = Problem(
            datafit.on(small),
            make_penalty(
                np.arange(size),
                np.full(size, problem.penalty.terms.l2[0]),
                lengths > 0.0,
                n_outputs=datafit.n_outputs,
                l1_ratio=0.0,
                group_ratio=0.0,
            ),
            problem.alpha,
        )

    def lower(self, point: Point) -> Point:
        """The point's projection on the span."""
        scores = point.local.scores - point.intercept[:, None]
        if self._datafit.offset is not None:
            scores -= self._datafit.offset
        scores *= self._datafit.design.weights
        return self.problem.datafit.at(self._basis.T @ scores.T, point.intercept)

    def lift(self, point: Point) -> Point:
        combination = self._datafit.design.gradient(point.coef.T @ self._basis.T)
        coef = np.zeros_like(combination)
        coef[self._features] = combination[self._features]
        return self._datafit.at(coef, point.intercept)
