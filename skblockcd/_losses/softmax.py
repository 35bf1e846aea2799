"""The softmax cross-entropy, log(sum_k exp(z_k)) - z_y, with one-hot targets."""

from typing import Any

import numpy as np

from skblockcd._compiled.elementary import TILE, exp_nonpositive, log_positive, stack_tile
from skblockcd._compiled.jit import kernel
from skblockcd._losses.base import ABSENT_INTERCEPT, DOMAIN_SLACK, Likelihood, Loss
from skblockcd._typing import Array


@kernel
def evaluate_softmax(
    targets: Array, scores: Array, weights: Array, derivative: Array, count: int, parameter: float
) -> float:
    largest = stack_tile()
    normalizer = stack_tile()
    total = 0.0
    # Samples are the inner loop, which vectorizes; a tile of them stays in the first cache.
    for start in range(0, count, TILE):
        size = min(TILE, count - start)
        # A sum of sums rounds far less, which shows in a gap near 1e-14.
        weight, subtotal = weights[start:], 0.0
        for i in range(size):
            largest[i] = -np.inf
            normalizer[i] = 0.0
        for k in range(scores.shape[0]):
            score = scores[k, start:]
            for i in range(size):
                largest[i] = score[i] if score[i] > largest[i] else largest[i]
        for k in range(scores.shape[0]):
            score, target, out = scores[k, start:], targets[k, start:], derivative[k, start:]
            for i in range(size):
                shifted = score[i] - largest[i]
                subtotal -= weight[i] * target[i] * shifted
                exponential = exp_nonpositive(shifted)
                out[i] = exponential
                normalizer[i] += exponential
        for i in range(size):
            subtotal += weight[i] * log_positive(normalizer[i])
            normalizer[i] = 1.0 / normalizer[i]
        total += subtotal
        for k in range(scores.shape[0]):
            target, out = targets[k, start:], derivative[k, start:]
            for i in range(size):
                out[i] = out[i] * normalizer[i] - target[i]
    return total


@kernel
def negative_entropy(targets: Array, dual: Array, weights: Array) -> float:
    """The weighted sum of p log(p) for p = targets + dual; infinite if a p is negative."""
    total = 0.0
    n_outside = 0
    for k in range(dual.shape[0]):
        subtotal = 0.0
        for i in range(dual.shape[1]):
            probability = targets[k, i] + dual[k, i]
            n_outside += (probability < -DOMAIN_SLACK) & (weights[i] > 0.0)
            probability = 1e-200 if probability < 1e-200 else probability
            subtotal += weights[i] * probability * log_positive(probability)
        total += subtotal
    return np.inf if n_outside else total


class SoftmaxLoss(Loss):
    kernel = staticmethod(evaluate_softmax)
    likelihood = Likelihood("known")
    curvature_bound = 0.5
    shift_invariant = reaches_zero = True

    @staticmethod
    def second_derivative(target: Any, score: Any, derivative: Any, parameter: float) -> Any:
        return derivative + target

    def null_intercept(self, mean_target: Array) -> Array:
        return np.log(np.maximum(mean_target, np.exp(ABSENT_INTERCEPT)))

    def conjugate(self, targets: Array, dual: Array, weights: Array) -> float:
        return negative_entropy(targets, dual, weights)

    def dual_domain(self, targets: Array) -> tuple[Array, Array | float]:
        return -targets, np.inf
