"""The dual of a clipped loss with a ridge, as `DualAscent` keeps it between sweeps."""

import numpy as np

from skblockcd._design.operator import rows_of
from skblockcd._design.skinny import dot
from skblockcd._design.sparse import SparseDesign
from skblockcd._problem import LocalPoint, Point, Problem
from skblockcd._problem.certificate import dual_bound
from skblockcd._solvers.working_set.piecewise import row_sweeps as sweeps
from skblockcd._typing import Array

# A round of sweeps ends after so many passes' work.
_MOST_PASSES = 15
# It also ends after so many entries, so that Ctrl-C is heard.
_MOST_WORK = 1e8
# The augmented Lagrangian's weight, as a share of a row's product with itself.
_STIFFNESS = 0.03


class Dual:
    """The dual variables, and the coefficients that they stand for."""

    def __init__(self, problem: Problem) -> None:
        datafit, terms = problem.datafit.local, problem.penalty.terms
        self._datafit, design = datafit, datafit.design
        assert isinstance(design, SparseDesign)
        self._X, self._centre = rows_of(design), design.offset
        multiplier = design.scaling.multiplier
        self._inverse = np.zeros(design.n_features)
        self._inverse[terms.features] = 1.0 / terms.l2.repeat(np.diff(terms.starts))
        self._inverse *= multiplier**2
        self._unscale = np.divide(1.0, multiplier, out=0.0 * multiplier, where=multiplier != 0.0)
        used = self._inverse[design.counts > 0]
        self._uniform = float(used[0]) if len(used) and used.min() == used.max() else 0.0
        scaled_centre = self._inverse * self._centre
        squares, self._with_centre = np.empty((2, design.n_samples))
        sweeps.measure_rows(self._X, self._inverse, scaled_centre, squares, self._with_centre)
        self._centre_square = dot(scaled_centre, self._centre)
        self._squares = np.maximum(squares - 2.0 * self._with_centre + self._centre_square, 0.0)
        shape = datafit.targets.shape
        self._targets = datafit.targets - (0.0 if datafit.offset is None else datafit.offset)
        self._bounds = [np.full(shape, side) for side in datafit.loss.dual_domain(datafit.targets)]
        self._values, self._order = np.zeros(shape), np.empty(shape, np.uint32)
        self._raw = np.zeros((datafit.n_outputs, design.n_features))
        self._one_pass = float(2 * design.counts.sum() + sweeps.ROW_OVERHEAD * design.n_samples)
        self.solved: Point | None = None

    def start(self, problem: Problem, point: LocalPoint) -> None:
        """Begin from the last dual, or else from the point's derivatives."""
        datafit, design, alpha = self._datafit, self._datafit.design, problem.alpha
        squares = self._squares / alpha
        stiffness = _STIFFNESS * (dot(design.weights, squares) + 1.0 / design.weights.max())
        self._rows = rows = sweeps.Rows(
            self._X,
            design.weights,
            self._inverse / alpha,
            self._uniform / alpha,
            squares,
            self._with_centre / alpha,
            self._centre_square / alpha,
            float(stiffness) if datafit.fit_intercept else 0.0,
            float(datafit.loss.curvature_bound),
        )
        if point is self.solved:
            self._raw *= self._problem.alpha / alpha
        elif point.coef.any():
            self._values[:] = point.derivative
            centring = np.outer(design.mean(self._values), self._centre)
            self._raw[:] = -rows.inverse * (point.gradient.T * self._unscale + centring)
        else:
            self._values[:] = self._raw[:] = 0.0
        self._problem: Problem = problem
        if self._values.any():
            # The best multiple of that dual, up to one.
            curvature = 2.0 * problem.penalty_value(self._coef())
            curvature += design.mean(self._values**2).sum() / rows.curvature
            gain = design.mean(self._values * (point.intercept[:, None] - self._targets)).sum()
            share = min(max(gain / curvature, 0.0), 1.0) if curvature else 0.0
            self._values *= share
            self._raw *= share
        imbalances, centre_scores = (
            design.mean(self._values),
            np.einsum("kj,j->k", self._raw, self._centre),
        )
        self._running = [
            sweeps.Running(float(imbalance), float(score), float(intercept), 0.0, 0, 0)
            for imbalance, score, intercept in zip(
                imbalances, centre_scores, point.intercept, strict=True
            )
        ]
        self._activate(point)

    def _coef(self) -> Array:
        imbalance = self._datafit.design.mean(self._values)
        raw = self._raw + np.outer(imbalance, self._rows.inverse * self._centre)
        return np.multiply(raw.T, self._unscale[:, None], order="C")

    def _activate(self, point: LocalPoint) -> float:
        """List the rows that would move at this point, or nearly. Returns the duality gap."""
        datafit, values, derivative = self._datafit, self._values, point.derivative
        unclipped = self._rows.curvature * (point.scores - datafit.targets)
        errors = derivative - values
        gaps = datafit.design.mean(errors * (unclipped - values - 0.5 * errors))
        slack = sweeps.NEAR * np.abs(errors).max(axis=1)
        active = (errors != 0.0) | (np.abs(unclipped - values) <= slack[:, None])
        active &= datafit.design.weights > 0.0
        for k, running in enumerate(self._running):
            rows = active[k].nonzero()[0]
            self._order[k, : len(rows)] = rows
            self._running[k] = running._replace(slack=float(slack[k]), n_active=len(rows))
        imbalance = np.array([running.imbalance for running in self._running])
        return float(np.sum(gaps / self._rows.curvature + self._rows.stiffness * imbalance**2))

    def sweep(self, goal: float) -> float:
        """Returns the work, in passes over all rows and outputs."""
        n_outputs, work = len(self._raw), 0.0
        most = min(_MOST_PASSES * self._one_pass, _MOST_WORK)
        arrays = self._targets, *self._bounds, self._values, self._raw, self._order
        for k, running in enumerate(self._running):
            output = sweeps.Output(*(array[k] for array in arrays))
            fields, spent = sweeps.sweep_rows(self._rows, output, running, goal / n_outputs, most)
            self._running[k], work = sweeps.Running(*fields), work + spent
        return work / (n_outputs * self._one_pass)

    def check(self) -> tuple[LocalPoint, float]:
        """The dual's own point, and the gap between the two. This reads all rows."""
        intercept = np.array([running.intercept for running in self._running])
        point = self._datafit.at(self._coef(), intercept)
        return point, self._activate(point)

    def bound(self, point: LocalPoint) -> float:
        """The dual's objective, from a fresh product with X."""
        datafit, values, problem = self._datafit, self._values, self._problem
        if datafit.fit_intercept:
            # Shrinking the heavier sign gives a zero mean, and leaves the clipped rows at zero.
            above, below = np.maximum(values, 0.0), np.maximum(-values, 0.0)
            sums = np.maximum([datafit.design.mean(above), datafit.design.mean(below)], 1e-300)
            shares = (sums.min(axis=0) / sums)[:, :, None]
            values = shares[0] * above - shares[1] * below
        dual = point.with_derivative(values, datafit.fit_intercept)
        value, held = problem.penalty_value(point.coef), problem.penalty.free_blocks
        return dual_bound(datafit, problem.penalty, problem.alpha, dual, value, held)
