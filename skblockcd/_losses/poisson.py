"""Half the Poisson deviance, exp(z) - y z - y + y log(y), for y >= 0."""

from typing import Any

import numpy as np

from skblockcd._compiled.elementary import exp_and_remainders, log_one_plus, log_positive
from skblockcd._compiled.jit import kernel
from skblockcd._losses.base import DOMAIN_SLACK, Likelihood
from skblockcd._losses.deviance import LOG_CEILING, LOG_FLOOR, DevianceLoss
from skblockcd._typing import Array

_LEAST_COUNT = float(np.exp(LOG_FLOOR))


@kernel
def evaluate_poisson(
    targets: Array, scores: Array, weights: Array, derivative: Array, count: int, parameter: float
) -> float:
    total = 0.0
    for i in range(count):
        y = targets[0, i]
        is_zero = y < _LEAST_COUNT
        log_y = 0.0 if is_zero else log_positive(y)
        ratio, less_one, remainder = exp_and_remainders(scores[0, i] - log_y, LOG_CEILING - log_y)
        derivative[0, i] = ratio if is_zero else y * less_one
        of_zero = remainder if scores[0, i] > LOG_CEILING else ratio
        total += weights[i] * (of_zero if is_zero else y * remainder)
    return total


@kernel
def _conjugate(targets: Array, dual: Array, weights: Array) -> float:
    """u log(y) + m log(m / y) - u, for the mean m = y + u."""
    total = inside = outside = 0.0
    for i in range(len(weights)):
        y, u = targets[0, i], dual[0, i]
        is_zero, mean = y < _LEAST_COUNT, y + u if y + u > 0.0 else 0.0
        log_ratio = 0.0 if is_zero else log_one_plus(u / y)
        total += weights[i] * (u * (log_positive(mean if is_zero else y) - 1.0) + mean * log_ratio)
        inside += weights[i] * mean
        outside -= weights[i] * (0.0 if y + u > 0.0 else y + u)
    return np.inf if outside > DOMAIN_SLACK * inside else total


class PoissonLoss(DevianceLoss):
    kernel = staticmethod(evaluate_poisson)
    likelihood = Likelihood("known", of_counts=True)
    parameter = 1.0

    @staticmethod
    def second_derivative(target: Any, score: Any, derivative: Any, parameter: float) -> Any:
        return derivative + target

    def conjugate(self, targets: Array, dual: Array, weights: Array) -> float:
        return _conjugate(targets, dual, weights)

    def dual_domain(self, targets: Array) -> tuple[Array, float]:
        return -targets, np.inf
