"""The two-class cross-entropy, log(1 + exp(z)) - y z, with y in {0, 1}."""

from typing import Any

import numpy as np

from skblockcd._compiled.elementary import exp_nonpositive, log_positive
from skblockcd._compiled.jit import kernel
from skblockcd._losses.base import ABSENT_INTERCEPT, Likelihood, Loss
from skblockcd._losses.softmax import negative_entropy
from skblockcd._typing import Array


@kernel
def evaluate_logistic(
    targets: Array, scores: Array, weights: Array, derivative: Array, count: int, parameter: float
) -> float:
    total = 0.0
    for i in range(count):
        sign = 1.0 - 2.0 * targets[0, i]
        error = sign * scores[0, i]
        small = exp_nonpositive(-abs(error))
        derivative[0, i] = sign * (1.0 if error > 0.0 else small) / (1.0 + small)
        total += weights[i] * ((error if error > 0.0 else 0.0) + log_positive(1.0 + small))
    return total


class LogisticLoss(Loss):
    kernel = staticmethod(evaluate_logistic)
    likelihood = Likelihood("known")
    curvature_bound = 0.25
    reaches_zero = True

    @staticmethod
    def second_derivative(target: Any, score: Any, derivative: Any, parameter: float) -> Any:
        miss = np.abs(derivative)
        return miss * (1.0 - miss)

    def null_intercept(self, mean_target: Array) -> Array:
        floor = np.exp(ABSENT_INTERCEPT)
        return np.log(np.maximum(mean_target, floor) / np.maximum(1.0 - mean_target, floor))

    def conjugate(self, targets: Array, dual: Array, weights: Array) -> float:
        positive_class = negative_entropy(targets, dual, weights)
        return positive_class + negative_entropy(1.0 - targets, -dual, weights)

    def dual_domain(self, targets: Array) -> tuple[Array, Array | float]:
        return -targets, 1.0 - targets
