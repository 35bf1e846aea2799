"""Holds the quadratic model's Hessian as a matrix, which grows with the working set.

That of a quadratic loss is exact at every point. Any other serves one step, or a few in a run.
"""

from typing import Any

import numpy as np

from skblockcd._design import INTERCEPT
from skblockcd._penalty import Layout, Penalty
from skblockcd._problem import DataFit, Problem
from skblockcd._solvers.working_set.costs import Costs
from skblockcd._solvers.working_set.explicit.active_set import minimize_elementwise
from skblockcd._solvers.working_set.explicit.cholesky import (
    invert_intercept_hessian,
    rounding_shift,
)
from skblockcd._solvers.working_set.explicit.face import Face
from skblockcd._solvers.working_set.explicit.group_newton import minimize_grouped
from skblockcd._solvers.working_set.explicit.support_factor import SupportFactor
from skblockcd._solvers.working_set.progress import Progress
from skblockcd._solvers.working_set.step import QuadraticSolver
from skblockcd._solvers.working_set.subproblem import Step, Subproblem
from skblockcd._solvers.working_set.sweeps.kernel import Blocks
from skblockcd._solvers.working_set.sweeps.states import MatrixState
from skblockcd._typing import Array

# Blocks that are no longer wanted stay, up to this multiple of the wanted ones and this many more.
_ROOM = 1.5
_SPARE = 24


class HessianSolver(QuadraticSolver):
    def __init__(self) -> None:
        self.release()

    @staticmethod
    def applies(problem: Problem) -> bool:
        return True

    @property
    def size(self) -> int:
        """The number of coordinates that are held."""
        return 0 if self._held is None else self._held.size

    def begin(self, problem: Problem, same_data: bool) -> None:
        if self._held is not None and problem.datafit.lineage is self._held.datafit.lineage:
            self._held.datafit = problem.datafit
        else:
            self.release()

    def release(self) -> None:
        self._held: _Hessian | None = None
        #: Rough nanoseconds of the steps that a fresher Hessian might have spared.
        self.repeated_work = 0.0

    def layout_with(self, penalty: Penalty, wanted: Layout) -> Layout:
        if self._held is None:
            return wanted
        layout, datafit = self._held.layout_with(penalty, wanted.blocks), self._held.datafit
        if len(layout.flat) > self.size and datafit.sparse and not datafit.loss.quadratic:
            # On sparse X, a few more rows take nearly as long as a fresh Hessian.
            self.release()
            return wanted
        return layout

    def minimize(self, sub: Subproblem, progress: Progress, costs: Costs) -> Step:
        datafit = sub.problem.datafit
        if self._held is None:
            # A quadratic loss solves exactly with its Hessian, so that has every digit.
            dtype = progress.dtype(0.0 if datafit.loss.quadratic else costs.hessian)
            middle = sub.points[len(sub.points) // 2]
            self._held = _Hessian(datafit, progress.curvature(middle), dtype)
        self._held.extend(sub.layout)
        return self._held.minimize(sub)


class _Hessian:
    """The Hessian at one curvature, with the intercept eliminated by a Schur complement."""

    def __init__(self, datafit: DataFit, curvature: Any, dtype: Any) -> None:
        self.datafit, self.curvature, self.dtype = datafit, curvature, dtype
        self.size = 0
        self._matrix = np.empty((0, 0))
        self._factor = SupportFactor()
        # Centred columns are already orthogonal to the intercept in a constant metric.
        decoupled = datafit.loss.quadratic and datafit.shift is None
        self._n_intercepts = datafit.n_outputs if datafit.fit_intercept and not decoupled else 0
        self._cross = np.empty((0, self._n_intercepts))
        self._intercept_inverse = np.empty((0, 0))
        self._layout: Layout | None = None

    def layout_with(self, penalty: Penalty, blocks: Array) -> Layout:
        """The covered blocks, then the selected ones that are new.

        Covered blocks that are not selected cost little, and are forgotten once there are many.
        """
        assert self._layout is not None
        layout, covered = self._layout, self._layout.blocks
        wanted = np.zeros(penalty.n_blocks, np.bool_)
        wanted[covered] = True
        if wanted[blocks].all():
            return layout
        added = blocks[~wanted[blocks]]
        if len(covered) + len(added) > _ROOM * len(blocks) + _SPARE:
            wanted[:] = False
            wanted[blocks] = True
            self._keep(wanted[covered].repeat(np.diff(layout.starts)))
            covered = covered[wanted[covered]]
        return penalty.layout(np.concatenate([covered, added]))

    def extend(self, layout: Layout) -> None:
        """Cover a layout whose first coordinates are the ones covered so far."""
        old, size, n_intercepts = self.size, len(layout.features), self._n_intercepts
        knows_intercept, self._layout = self._layout is not None, layout
        if size == old and (knows_intercept or not n_intercepts):
            return
        features, outputs = layout.features, layout.outputs
        if n_intercepts:
            features = np.concatenate([np.full(n_intercepts, INTERCEPT), features])
            outputs = np.concatenate([np.arange(n_intercepts), outputs])
        first = old + n_intercepts if knows_intercept else 0
        rows = self.datafit.hessian(self.curvature, features, outputs, first, self.dtype)
        if n_intercepts and not knows_intercept:
            self._intercept_inverse = invert_intercept_hessian(
                rows[:n_intercepts, :n_intercepts], self.datafit, self.dtype
            )
            rows = rows[n_intercepts:]
        shift = rounding_shift(self.dtype) * rows.diagonal(old + n_intercepts)

        self._reserve(size)
        matrix = self._matrix
        if n_intercepts:
            self._cross = np.concatenate([self._cross, rows[:, :n_intercepts]])
            explained = (self._cross[old:] @ self._intercept_inverse) @ self._cross.T
            np.subtract(rows[:, n_intercepts:], explained, out=matrix[old:size, :size])
        else:
            matrix[old:size, :size] = rows
        matrix[:old, old:size] = matrix[old:size, :old].T
        matrix.ravel()[:: len(matrix) + 1][old:size] += shift
        self.size = size

    def minimize(self, sub: Subproblem) -> Step:
        """The alphas take turns, so that the Cholesky factor follows the support down the path."""
        (gradient, terms), coef, problem = sub.damped(), sub.coef.copy(), sub.problem
        if self._n_intercepts:
            gradient -= sub.intercept_gradient @ self._intercept_inverse @ self._cross.T
        diagonal = self._matrix.diagonal()[: self.size].copy()
        target = sub.targets[:1]
        blocks = Blocks.of(terms.at(0), coef[0], diagonal, sub.units, target, sub.centred_run)
        is_grouped = not (problem.penalty.elementwise or problem.smooth)
        face = Face.with_room(self.size) if is_grouped else None
        for index in range(len(coef)):
            state, target = MatrixState(self._matrix, gradient[index]), sub.targets[index:]
            blocks = blocks._replace(terms=terms.at(index), coef=coef[index], target=target)
            if face is None:
                minimize_elementwise(state, blocks, self._factor, problem.smooth)
            else:
                minimize_grouped(state, blocks, face)
        if not self._n_intercepts:
            return Step(coef, -sub.intercept_gradient)
        moved = sub.intercept_gradient + (coef - sub.coef) @ self._cross
        return Step(coef, -moved @ self._intercept_inverse)

    def _keep(self, mask: Array) -> None:
        kept = mask.nonzero()[0]
        self.size = len(kept)
        self._matrix[: self.size, : self.size] = self._matrix[kept].take(kept, axis=1)
        if self._n_intercepts:
            self._cross = self._cross[kept]
        self._factor.keep(mask)

    def _reserve(self, size: int) -> None:
        if size > len(self._matrix):
            capacity = size + size // 4 if self.size else size
            matrix = np.empty((capacity, capacity))
            matrix[: self.size, : self.size] = self._matrix[: self.size, : self.size]
            self._matrix = matrix
