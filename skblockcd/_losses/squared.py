"""The squared error, (y - z)^2 / 2."""

from typing import Any

from skblockcd._compiled.jit import kernel
from skblockcd._losses.base import Likelihood, Loss
from skblockcd._typing import Array


@kernel
def evaluate_squared(
    targets: Array, scores: Array, weights: Array, derivative: Array, count: int, parameter: float
) -> float:
    total = 0.0
    for k in range(scores.shape[0]):
        for i in range(count):
            error = scores[k, i] - targets[k, i]
            derivative[k, i] = error
            total += weights[i] * error * error
    return 0.5 * total


@kernel
def _conjugate(targets: Array, dual: Array, weights: Array) -> float:
    total = 0.0
    for k in range(dual.shape[0]):
        for i in range(dual.shape[1]):
            total += weights[i] * dual[k, i] * (0.5 * dual[k, i] + targets[k, i])
    return total


class SquaredLoss(Loss):
    kernel = staticmethod(evaluate_squared)
    likelihood = Likelihood("profiled")
    curvature_bound = 1.0
    quadratic = reaches_zero = fits_exactly = True

    @staticmethod
    def second_derivative(target: Any, score: Any, derivative: Any, parameter: float) -> Any:
        return 1.0

    def null_intercept(self, mean_target: Array) -> Array:
        return mean_target

    def conjugate(self, targets: Array, dual: Array, weights: Array) -> float:
        return _conjugate(targets, dual, weights)
