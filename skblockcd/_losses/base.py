"""What the solvers and the certificate need from a loss."""

import math
from typing import Any, ClassVar, Literal, NamedTuple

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


class Likelihood(NamedTuple):
    """How a loss is minus a log-likelihood: over a dispersion, and up to a constant."""

    #: It is "known" to be 1; or "profiled", since the loss at any fit gives its best value in
    #: closed form; or has only Pearson's estimate.
    dispersion: Literal["known", "profiled", "pearson"]
    #: Whether y counts events. A weight is then an exposure, and y may be overdispersed.
    of_counts: bool = False


class Loss:
    """A pointwise loss. Targets, scores and derivatives are float64, outputs x samples.

    A subclass gives two static functions, and `conjugate` if it is convex:

    - ``kernel(targets, scores, weights, derivative, count, parameter)`` fills the unweighted
      derivative of the first ``count`` samples and returns their weighted loss.
    - ``second_derivative(target, score, derivative, parameter)`` is the h of `Curvature`. NumPy
      runs it on arrays, and Numba on numbers.
    """

    kernel: ClassVar[Any]
    second_derivative: ClassVar[Any]
    #: A bound on the eigenvalues of a sample's Hessian.
    curvature_bound: ClassVar[float] = math.inf
    convex: ClassVar[bool] = True
    #: Whether its curvature is always one.
    quadratic: ClassVar[bool] = False
    #: Whether its derivative is ``curvature_bound * (score - target)`` clipped to `dual_domain`.
    #: A clipped sample has no curvature, and most samples may be.
    clipped: ClassVar[bool] = False
    #: Whether adding a constant to all of a sample's scores leaves its loss unchanged. Its
    #: `Curvature` is then coupled.
    shift_invariant: ClassVar[bool] = False
    #: Whether each sample's loss is known to have zero as its least value.
    reaches_zero: ClassVar[bool] = False
    #: Whether a loss near zero means that the scores are near their targets, as in a regression.
    fits_exactly: ClassVar[bool] = False
    #: The ridge that steadies a Newton step, as a share of the curvature: always, and for each
    #: unit of relative violation.
    damping: ClassVar[tuple[float, float]] = 0.0, 0.0
    #: With one, it has information criteria and standard errors.
    likelihood: ClassVar[Likelihood | None] = None

    parameter: float = 0.0

    def evaluate(self, targets: Array, scores: Array, weights: Array) -> tuple[float, Array]:
        """The weighted loss, and each sample's derivative."""
        derivative = np.empty_like(scores)
        value = self.kernel(targets, scores, weights, derivative, len(weights), self.parameter)
        return value, derivative

    def kernel_targets(self, targets: Array) -> Array:
        """What `kernel` takes for these targets."""
        return targets

    def curvature(self, targets: Array, scores: Array, derivative: Array) -> Curvature:
        """A positive semidefinite Hessian, or a stand-in for it."""
        if self.quadratic:
            return Curvature(None)
        values = self.second_derivative(targets, scores, derivative, self.parameter)
        return Curvature(values, self.shift_invariant)

    def cautious_curvature(
        self, targets: Array, scores: Array, derivative: Array, caution: float
    ) -> Curvature:
        """A curvature that holds over a longer step, and is `curvature` at no ``caution``.

        A confidently wrong sample has a large derivative and hardly any curvature, which sends
        Newton's step far off. Shrinking its derivative gives it some, and barely affects the rest.
        """
        return self.curvature(targets, scores, (1.0 - caution) * derivative)

    def expected_curvature(self, targets: Array, scores: Array, derivative: Array) -> Curvature:
        """The mean of `curvature` over the y that the model predicts: Fisher's information."""
        return self.curvature(targets, scores, derivative)

    def pearson(self, targets: Array, scores: Array, derivative: Array) -> Array:
        """Each sample's squared residual over its variance at a dispersion of 1."""
        variance = self.expected_curvature(targets, scores, derivative).diagonal()
        return derivative**2 if variance is None else derivative**2 / np.maximum(variance, 1e-100)

    def n_observations(self) -> float | None:
        """The n of information criteria, if that is not a count of the rows."""
        return None

    def null_intercept(self, mean_target: Array) -> Array | None:
        """The intercept of the best model without features, if it has a closed form."""
        return None

    def least_value(self, targets: Array, weights: Array) -> float:
        """The weighted loss if every sample had its best score."""
        if self.reaches_zero:
            return 0.0
        return -self.conjugate(targets, np.zeros(targets.shape), weights)

    def conjugate(self, targets: Array, dual: Array, weights: Array) -> float:
        """The weighted convex conjugate, infinite outside its domain."""
        raise TypeError(f"{type(self).__name__} is not convex, so it gives no duality gap.")

    def dual_domain(self, targets: Array) -> tuple[Array | float, Array | float]:
        """The least and the largest derivative of each sample, which bound `conjugate`."""
        return -math.inf, math.inf

    def dual_metric(self, targets: Array, scores: Array, derivative: Array) -> Curvature:
        """A metric in which a small change of the derivatives stays in the conjugate's domain."""
        return self.curvature(targets, scores, derivative)
