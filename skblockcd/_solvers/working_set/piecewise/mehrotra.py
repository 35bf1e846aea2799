"""Mehrotra's primal-dual interior-point method, for a clipped loss and any convex penalty."""

from typing import Any

import numpy as np

from skblockcd._problem import LocalDataFit, LocalPoint, Point, Problem
from skblockcd._solvers.working_set.piecewise.cones import Norms, Samples
from skblockcd._solvers.working_set.piecewise.output_blocks import OutputBlocks
from skblockcd._typing import Array

# It starts at this multiple of the known gap. Closer to the kinks, its first steps would be short.
_FIRST_GAP = 300.0
# A step goes this share of the way to the boundary. Nearer, the next one would be short.
_TO_BOUNDARY = 0.98
# Conjugate gradients lower the residual by this factor for the predictor, which only sets the aim.
_PREDICTOR_REDUCTION = 0.1
_CORRECTOR_REDUCTION = 0.01
# The blocks are a close preconditioner, so more products than this would only fight rounding.
_MOST_PRODUCTS = 15


def sides_of(datafit: LocalDataFit) -> tuple[Array, Array] | None:
    """Each derivative's one limit, and the side that it lies on; None if any has two or none."""
    lower, upper = np.broadcast_arrays(*datafit.loss.dual_domain(datafit.targets))
    has_lower = np.isfinite(lower)
    if (has_lower == np.isfinite(upper)).any():
        return None
    return np.where(has_lower, lower, upper), np.where(has_lower, 1.0, -1.0)


class Mehrotra:
    """``_coef`` has a first row for the intercept, and one for each of the penalty's features."""

    def __init__(self, problem: Problem, start: Point, gap: float) -> None:
        datafit, terms, start = problem.datafit.local, problem.penalty.terms, start.local
        self._datafit, self._features, n_outputs = datafit, terms.features, datafit.n_outputs
        self._coef = np.vstack([start.intercept, start.coef[terms.features]])
        sizes = np.diff(terms.starts)
        self._ridge = np.append(0.0, problem.alpha * terms.l2.repeat(sizes))[:, None]
        self._blocks = OutputBlocks(datafit, terms.features)

        # A sample's pair counts by its weight, and a norm's as much as an even sample's.
        self._n_samples = datafit.n_samples
        product = _FIRST_GAP * gap / start.scores.size
        sides, errors = sides_of(datafit), start.scores - datafit.targets
        assert sides is not None
        self._samples = Samples(
            errors, *sides, datafit.loss.curvature_bound, product * self._n_samples
        )
        self._norms = []
        singles = np.ones(sizes.sum() * n_outputs, np.intp)
        for runs, weights in (
            (singles, terms.l1.repeat(sizes * n_outputs)),
            (sizes * n_outputs, terms.norm),
        ):
            if (kept := weights > 0.0).any():
                places = n_outputs + kept.repeat(runs).nonzero()[0]
                x = self._coef.ravel()[places]
                self._norms.append(
                    Norms(places, runs[kept], problem.alpha * weights[kept], x, product)
                )
        self._n_pairs = start.scores.size + sum(len(norms.sizes) for norms in self._norms)

    def gap(self, length: float = 0.0) -> float:
        """The duality gap if the dual point were feasible, now or after a step of this length."""
        of_samples = self._datafit.design.mean(self._samples.products(length)).sum()
        return float(of_samples + sum(norms.products(length).sum() for norms in self._norms))

    def points(self) -> tuple[LocalPoint, LocalPoint]:
        """The primal point with its zeros made exact; and the same with the dual's derivatives."""
        coef = self._coef.copy()
        for norms in self._norms:
            coef.ravel()[norms.places[norms.is_zero()]] = 0.0
        point = self._datafit.at(self._of_all_features(coef), coef[0])
        return point, point.with_derivative(self._samples.derivative(), self._datafit.fit_intercept)

    def step(self, dtype: Any) -> float:
        """A predictor towards a gap of zero shows how far to aim, and the second-order term."""
        pairs: list[Samples | Norms] = [self._samples, *self._norms]
        self._factor(dtype)
        self._direction(None, _PREDICTOR_REDUCTION)
        reach = min(1.0, *(pair.reach() for pair in pairs))
        gap = self.gap()
        direction = self._direction(
            (self.gap(reach) / gap) ** 3 * gap / self._n_pairs, _CORRECTOR_REDUCTION
        )
        length = min(1.0, *(_TO_BOUNDARY * pair.reach() for pair in pairs))
        self._coef += length * direction
        for pair in pairs:
            pair.advance(length)
        return length

    def _factor(self, dtype: Any) -> None:
        self._curvature = self._samples.curvature()
        self._diagonal, self._rank_one = self._ridge + 0.0 * self._coef, None
        for norms in self._norms:
            stiffness, tail = norms.curvature()
            if len(tail) == len(stiffness):
                self._diagonal.ravel()[norms.places] += stiffness / (1.0 + 2.0 * tail * tail)
            else:
                self._diagonal.ravel()[norms.places] += norms.spread(stiffness)
                self._rank_one = norms, tail, (0.5 + norms.sum(tail * tail)) / stiffness
        self._blocks.factor(self._curvature, self._diagonal, dtype)
        if self._rank_one is not None:
            (norms, tail, inverse_weights), width = self._rank_one, self._datafit.n_outputs
            firsts = (norms.sizes.cumsum() - norms.sizes) // width
            rows = norms.places[::width] // width
            self._blocks.subtract(rows, firsts, tail.reshape(-1, width), inverse_weights)

    def _direction(self, product: float | None, reduction: float) -> Array:
        """Newton's, by conjugate gradients, since the blocks are only near the Hessian."""
        constant = self._samples.linearize(product and product * self._n_samples)
        residual = -self._gradient(self._samples.derivative() + constant) - self._ridge * self._coef
        for norms in self._norms:
            residual.ravel()[norms.places] -= norms.subgradient() + norms.linearize(product)
        change, scores, search = np.zeros(residual.shape), np.zeros(constant.shape), 0.0 * residual
        size = first_size = 0.0
        for _ in range(_MOST_PRODUCTS):
            solved = self._blocks.solve(residual)
            previous, size = size, float(np.vdot(residual, solved))
            first_size = first_size or size
            if size <= reduction**2 * first_size:
                break
            search = solved + (size / previous if previous else 0.0) * search
            moved = self._datafit.design.scores(self._of_all_features(search)) + search[0, :, None]
            curved = self._gradient(self._curvature * moved) + self._diagonal * search
            if self._rank_one is not None:
                norms, tail, inverse_weights = self._rank_one
                along = norms.sum(tail * search.ravel()[norms.places]) / inverse_weights
                curved.ravel()[norms.places] -= norms.spread(along) * tail
            length = size / np.vdot(search, curved)
            change, scores = change + length * search, scores + length * moved
            residual -= length * curved
        self._samples.complete(scores)
        for norms in self._norms:
            norms.complete(change.ravel()[norms.places])
        return change

    def _gradient(self, derivative: Array) -> Array:
        design = self._datafit.design
        of_intercept = design.mean(derivative) * self._datafit.fit_intercept
        return np.vstack([of_intercept, design.gradient(derivative)[self._features]])

    def _of_all_features(self, rows: Array) -> Array:
        coef = np.zeros((len(self._datafit.counts), rows.shape[1]))
        coef[self._features] = rows[1:]
        return coef
