"""What the Poisson, Tweedie and Gamma losses share: half a unit deviance, with a logarithmic link.

With a = 2 - power, b = power - 1, t = z - log(y) and R(x) = exp(x) - 1 - x, it is

    y^a * (R(a t) / a + R(-b t) / b),   or exp(a z) / a where y = 0.

Written so, nothing cancels: not for huge counts that are fitted well, nor for a power near 1 or 2.
"""

import math

import numpy as np

from skblockcd._losses.base import ABSENT_INTERCEPT, Curvature, Likelihood, Loss
from skblockcd._typing import Array

# A derivative stops growing at exp of this, far above any that a fit accepts, so that a wild trial
# step has a finite loss. Its square is finite too.
LOG_CEILING = 300.0
# A y^a under exp of this counts as zero, so that no ratio to it overflows.
LOG_FLOOR = -300.0


class DevianceLoss(Loss):
    """Its ``parameter`` is the power."""

    reaches_zero = fits_exactly = True
    likelihood = Likelihood("pearson")

    def expected_curvature(self, targets: Array, scores: Array, derivative: Array) -> Curvature:
        return Curvature(np.exp(np.minimum((2.0 - self.parameter) * scores, LOG_CEILING)))

    def null_intercept(self, mean_target: Array) -> Array:
        mean, a = float(mean_target[0]), 2.0 - self.parameter
        # Without events the loss only tends to zero, and the more slowly the smaller a is.
        return np.array([math.log(mean) if mean > 0.0 else ABSENT_INTERCEPT / (a or 1.0)])

    def least_value(self, targets: Array, weights: Array) -> float:
        """Every data fit asks for it, on Dask too, so this is where y is held to its range."""
        check_range(targets[0], weights, self.parameter)
        return 0.0


def check_range(y: Array, weights: Array | None, power: float) -> None:
    """A row without weight may have a zero, as the mean amount of no claims does."""
    least = y.min(initial=1.0)
    if least < 0.0:
        raise ValueError(
            f"y has a negative value, {least:g}, but counts and amounts are at least zero. "
            "For a y of either sign, use BlockLasso."
        )
    if power == 2.0 and least == 0.0 and (weights is None or weights[y == 0.0].any()):
        raise ValueError(
            "y has a zero, but the Gamma loss (power=2) needs y > 0. Drop those rows, or allow "
            "zeros with a power below 2, such as 1.5."
        )
