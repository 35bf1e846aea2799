"""What the solvers and the certificate need from a loss."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skblockcd._typing import Array

# How far rounding may carry a dual point out of a conjugate's domain.
DOMAIN_SLACK = 1e-13
# The intercept of a class without weight. Its probability is below rounding, yet finite.
ABSENT_INTERCEPT = -60.0


class Curvature(NamedTuple):
    """Each sample's Hessian in its scores: diag(h), less h h^T if ``coupled``.

    ``values`` holds h, outputs x samples. None stands for ones.
    """

    values: Array | None
    coupled: bool = False

    def diagonal(self, output: int | None = None) -> Array | None:
        """The diagonals of the samples' Hessians, or a row with just one output's entries."""
        if self.values is None:
            return None
        values = self.values if output is None else self.values[output : output + 1]
        return values * (1.0 - values) if self.coupled else values

    def times(self, scores: Array) -> Array:
        """Multiply each sample's column of ``scores`` by its Hessian."""
        if self.values is None:
            return scores
        product = self.values * scores
        if self.coupled:
            product -= self.values * product.sum(axis=0)
        return product


class Loss(ABC):
    """A pointwise loss. Targets, scores and derivatives are float64, outputs x samples.

    ``kernel(targets, scores, weights, derivative, count, parameter)`` fills the unweighted
    derivative of the first ``count`` samples and returns their weighted loss.
    """

    kernel: ClassVar[Any]
    #: A bound on the eigenvalues of a sample's Hessian.
    curvature_bound: ClassVar[float]
    #: A floor on the ridge that steadies a Newton step, as a share of ``curvature_bound``.
    least_damping: ClassVar[float] = 0.0
    convex: ClassVar[bool] = True
    quadratic: ClassVar[bool] = False
    #: Whether adding a constant to all of a sample's scores leaves its loss unchanged.
    shift_invariant: ClassVar[bool] = False
    parameter: float = 0.0

    def evaluate(self, targets: Array, scores: Array, weights: Array) -> tuple[float, Array]:
        """The weighted loss, and each sample's derivative."""
        derivative = np.empty_like(scores)
        value = self.kernel(targets, scores, weights, derivative, len(weights), self.parameter)
        return value, derivative

    @abstractmethod
    def curvature(self, targets: Array, scores: Array, derivative: Array) -> Curvature:
        """A positive semidefinite Hessian, or a stand-in for it."""

    def cautious_curvature(
        self, targets: Array, scores: Array, derivative: Array, caution: float
    ) -> Curvature:
        """A curvature that holds over a longer step, and is `curvature` at no ``caution``.

        A confidently wrong sample has a large derivative and hardly any curvature, which sends
        Newton's step far off. Shrinking its derivative gives it some, and barely affects the rest.
        """
        return self.curvature(targets, scores, (1.0 - caution) * derivative)

    def null_intercept(self, mean_target: Array) -> Array:
        """The intercept of the best model without features."""
        return mean_target

    def conjugate(self, targets: Array, dual: Array, weights: Array) -> float:
        """The weighted convex conjugate, infinite outside its domain."""
        raise TypeError(f"{type(self).__name__} is not convex, so it gives no duality gap.")

    def room(self, mean_target: Array) -> tuple[Array, Array] | None:
        """How far the null model's derivatives can fall and rise within the conjugate's domain.

        None if the domain has no bounds.
        """
        return None

    def dual_metric(self, targets: Array, scores: Array, derivative: Array) -> Curvature:
        """A metric in which a small change of the derivatives stays in the conjugate's domain."""
        return self.curvature(targets, scores, derivative)
