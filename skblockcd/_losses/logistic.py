"""The two-class cross-entropy, log(1 + exp(z)) - y z, with y in {0, 1}."""

from typing import Any

import numpy as np

from skblockcd._compiled.elementary import clip, exp_nonpositive, log_positive
from skblockcd._compiled.jit import kernel
from skblockcd._losses.base import ABSENT_INTERCEPT, DOMAIN_SLACK, Likelihood, Loss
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


@kernel
def _negative_entropy(targets: Array, dual: Array, weights: Array) -> float:
    """The weighted sum of p log(p) + q log(q), for p = targets + dual and q = 1 - p."""
    total, n_outside = 0.0, 0
    for i in range(len(weights)):
        # The probability of the wrong class has all its digits, however small it is.
        wrong = (1.0 - 2.0 * targets[0, i]) * dual[0, i]
        right = 1.0 - wrong
        n_outside += ((wrong < -DOMAIN_SLACK) | (right < -DOMAIN_SLACK)) & (weights[i] > 0.0)
        wrong, right = clip(wrong, 1e-200, np.inf), clip(right, 1e-200, np.inf)
        total += weights[i] * (wrong * log_positive(wrong) + right * log_positive(right))
    return np.inf if n_outside else total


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
        return _negative_entropy(targets, dual, weights)

    def dual_domain(self, targets: Array) -> tuple[Array, Array | float]:
        return -targets, 1.0 - targets
