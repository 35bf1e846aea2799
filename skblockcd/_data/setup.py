"""A problem made from a dataset, and the way between its units and those of the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skblockcd._data.dataset import Dataset
from skblockcd._design.base import nonzero_rows
from skblockcd._losses.base import ABSENT_INTERCEPT
from skblockcd._penalty import Groups
from skblockcd._problem import Iterate, Point, Problem
from skblockcd._problem.collinear import NullSpace, Recombination, find_dependences
from skblockcd._problem.factor_shift import shift_factors
from skblockcd._typing import Array


class Setup(NamedTuple):
    """A problem, and how its points relate to coefficients in the units of X and y."""

    problem: Problem
    dataset: Dataset
    groups: Groups
    #: What was subtracted from each output's targets, so that a large mean costs no digits.
    target_offset: Array
    #: How the problem's columns differ from those of the data, if they do.
    recombination: Recombination | None = None
    #: The exact dependences among the unpenalized columns, if there are any.
    null_space: NullSpace | None = None
    #: Whether the rows are one batch of a stream, and so do not show the levels' shares.
    is_batch: bool = False

    def well_conditioned(self, set_up: Callable[[Dataset], "Setup"]) -> "Setup":
        """This, with the dependences among its unpenalized and unbounded columns taken care of."""
        problem, dataset, terms = self.problem, self.dataset, self.problem.penalty.terms
        if problem.alpha and not len(problem.penalty.free_groups):
            return self
        features = problem.penalty.unpenalized_features(problem.alpha)
        features = features[np.isinf(terms.lower[features]) & np.isinf(terms.upper[features])]
        near, exact, aliased = find_dependences(problem.datafit, features, dataset.schema.dtype)
        setup = self if near is None else set_up(dataset.recombined(near))
        if len(aliased):
            datafit, penalty = setup.problem.datafit, setup.problem.penalty.without(aliased)
            setup = setup._replace(problem=Problem(datafit, penalty, problem.alpha))
        return setup._replace(dataset=dataset, recombination=near, null_space=exact)

    def exceeds(self, point: Point, max_features: int | None) -> bool:
        """Whether the point uses more input columns than this."""
        schema = self.dataset.schema
        return (
            max_features is not None
            and schema.count_inputs(nonzero_rows(point.coef)) > max_features
        )

    def column_sizes(self, features: Array) -> Array:
        """The root mean square of these columns, before centring and scaling."""
        return self.problem.datafit.column_sizes.take(features)

    def unpack_nonzeros(self, point: Point) -> tuple[Array, Array, Array]:
        """A point's nonzero features, their coefficients and the intercept, in the data's units."""
        datafit, features = self.problem.datafit, nonzero_rows(point.coef)
        offset, multiplier, _ = datafit.scaling
        coef = point.coef.take(features, axis=0) * multiplier.take(features)[:, None]
        intercept = point.intercept + (self.target_offset - offset.take(features).dot(coef))
        if self.recombination is not None:
            whole = np.zeros(point.coef.shape)
            whole[features] = coef
            self.recombination.restore(whole, intercept)
            features = nonzero_rows(whole)
            coef = whole[features]
        return features, coef, self._centred_over_classes(intercept)

    def answer(self, iterate: Iterate) -> tuple[Array, Array, Array]:
        """As `unpack_nonzeros`, but of all models with its scores the one that users get."""
        problem, penalty = self.problem, self.problem.penalty
        factors = [] if self.is_batch else self.dataset.schema.factors
        has_free = len(penalty.free_groups) or not iterate.alpha
        if not (has_free or factors):
            return self.unpack_nonzeros(iterate.point)
        coef, intercept = self.unpack(iterate.point)
        if self.null_space is not None:
            self.null_space.project_out(coef, intercept)
        shift_factors(problem, iterate.alpha, factors, coef, intercept)
        if has_free and problem.datafit.loss.shift_invariant and not penalty.bounded:
            # Nothing else settles what an unpenalized feature adds to all classes alike.
            free = penalty.unpenalized_features(iterate.alpha)
            coef[free] -= coef[free].mean(axis=1, keepdims=True)
        features = nonzero_rows(coef)
        return features, coef[features], self._centred_over_classes(intercept)

    def _centred_over_classes(self, intercept: Array) -> Array:
        datafit = self.problem.datafit
        if not (datafit.loss.shift_invariant and datafit.fit_intercept):
            return intercept
        return intercept - intercept[datafit.mean_target > 0.0].mean()

    def unpack(self, point: Point) -> tuple[Array, Array]:
        """A point's coefficients (features x outputs) and intercept, in the data's units."""
        features, values, intercept = self.unpack_nonzeros(point)
        coef = np.zeros(point.coef.shape)
        coef[features] = values
        return coef, intercept

    def pack(self, coef: Array, intercept: Array) -> Point:
        """The inverse of `unpack`, at the nearest coefficients that the penalty allows."""
        datafit, terms = self.problem.datafit, self.problem.penalty.terms
        offset, multiplier, _ = datafit.scaling
        if self.recombination is not None:
            coef, intercept = coef.astype(np.float64), intercept.astype(np.float64)
            self.recombination.convert(coef, intercept)
        packed = np.zeros(coef.shape)
        packed[terms.features] = coef[terms.features] / multiplier[terms.features, None]
        packed = self.problem.penalty.clip(packed)
        if not datafit.fit_intercept:
            return datafit.at(packed, np.zeros(datafit.n_outputs))
        intercept = intercept - self.target_offset + np.einsum("j,jk->k", offset, coef)
        if self.dataset.schema.classes is not None:
            # A class without weight has no finite optimum to walk to.
            null = datafit.null.intercept
            intercept = np.where(np.abs(null) >= 0.99 * -ABSENT_INTERCEPT, null, intercept)
        return datafit.at(packed, intercept)
