"""The quadratic model as an explicit matrix, which is kept and extended while it serves."""

from typing import Any

import numpy as np

from skblockcd._design import INTERCEPT
from skblockcd._penalty import Layout, Penalty
from skblockcd._problem import DataFit, Point
from skblockcd._solvers.working_set.active_set import minimize_elementwise
from skblockcd._solvers.working_set.group_newton import minimize_grouped
from skblockcd._solvers.working_set.selection import Selection
from skblockcd._solvers.working_set.subproblem import Step, Subproblem
from skblockcd._solvers.working_set.support_factor import SupportFactor
from skblockcd._typing import Array

# A Hessian is reused while it predicts the change in the gradient to this relative error.
_STALE_ERROR = 0.2


def rounding_shift(dtype: Any) -> float:
    """The share of its diagonal that keeps a Hessian formed in ``dtype`` positive definite."""
    return 3e-6 if dtype == np.float32 else 1e-13


def invert_intercept_hessian(hessian: Array, shift_invariant: bool, dtype: Any) -> Array:
    """The inverse of the intercept's Hessian, apart from directions that change no loss."""
    diagonal = hessian.diagonal()
    if len(hessian) == 1:
        return 1.0 / (hessian + 1e-14)
    regular = hessian + np.diag(rounding_shift(dtype) * diagonal + 1e-14)
    if shift_invariant:
        regular += np.outer(diagonal, diagonal / (diagonal.sum() + 1e-14))
    return np.linalg.inv(regular)


class HessianModel:
    """The Hessian at one curvature, with the intercept eliminated by a Schur complement."""

    def __init__(self, datafit: DataFit, curvature: Any, dtype: Any) -> None:
        self.datafit, self.curvature, self.dtype = datafit, curvature, dtype
        self.size = 0
        #: The alphas that it has outlived.
        self.age = 0
        self._matrix = np.empty((0, 0))
        self._factor = SupportFactor()
        # Centred columns are already orthogonal to the intercept in a constant metric.
        decoupled = datafit.loss.quadratic and datafit.shift is None
        self._n_intercepts = datafit.n_outputs if datafit.fit_intercept and not decoupled else 0
        self._cross = np.empty((0, self._n_intercepts))
        self._intercept_inverse = np.empty((0, 0))
        self._layout: Layout | None = None
        # The last step's gradient at its start, and as the model predicts it at its end.
        self._gradients = np.empty(0), np.empty(0)

    def layout_with(self, penalty: Penalty, selection: Selection, priority: Array | None) -> Layout:
        """The covered blocks, then the selected ones that are new.

        An extension reads all covered columns, so given a ``priority`` it looks ahead.
        Covered blocks that are not selected cost little, and are forgotten once there are many.
        """
        assert self._layout is not None
        layout, covered, blocks = self._layout, self._layout.blocks, selection.blocks
        wanted = np.zeros(penalty.n_blocks, np.bool_)
        wanted[covered] = True
        if wanted[blocks].all():
            return layout
        size = min(len(blocks) + len(blocks) // 5 + 8, penalty.n_blocks)
        if priority is not None and selection.complete and not len(penalty.free_groups):
            blocks = np.sort(np.argpartition(priority, -size)[-size:])
        added = blocks[~wanted[blocks]]
        if len(covered) + len(added) > 1.25 * size + 16:
            wanted[:] = False
            wanted[blocks] = True
            self._keep(wanted[covered].repeat(np.diff(layout.starts)))
            covered = covered[wanted[covered]]
        return penalty.layout(np.concatenate([covered, added]))

    def miss(self, point: Point, sub: Subproblem) -> Array:
        """The gradient at the end of the last step, less what the model expected."""
        actual = self.datafit.stored_gradient(point, sub.layout.features, sub.layout.outputs)
        return actual - self._gradients[1]

    def is_stale(self, error: Array, sub: Subproblem) -> bool:
        """Whether this error is large beside the change in the gradient over the last step."""
        error, change = error / sub.rms, (self._gradients[1] - self._gradients[0]) / sub.rms
        return not error @ error <= _STALE_ERROR**2 * (change @ change)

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
                rows[:n_intercepts, :n_intercepts], self.datafit.loss.shift_invariant, self.dtype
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
        start = sub.gradient
        if self._n_intercepts:
            start = start - self._cross @ (self._intercept_inverse @ sub.intercept_gradient)
        # The damping is a ridge around sub.coef.
        pull_back = sub.damping * sub.coef
        gradient, ridge = start - pull_back, sub.l2 + sub.damping
        if sub.elementwise or sub.smooth:
            coef, terms = sub.coef.copy(), sub.terms(ridge)
            minimize_elementwise(
                self._matrix, self._factor, gradient, coef, terms, sub.rms, sub.target, sub.smooth
            )
        else:
            run = self.datafit.n_outputs if self.datafit.loss.shift_invariant else 1
            coef = minimize_grouped(self._matrix, sub, gradient, ridge, run)
        self._gradients = start, gradient + pull_back
        if not self._n_intercepts:
            return Step(coef, -sub.intercept_gradient)
        moved = sub.intercept_gradient + (coef - sub.coef) @ self._cross
        return Step(coef, -self._intercept_inverse @ moved)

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
