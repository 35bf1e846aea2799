"""Any loss inside a kernel, chosen by an integer so that one cached kernel serves them all."""

from typing import NamedTuple

from skblockcd._compiled.jit import inlined, kernel
from skblockcd._losses.base import DOMAIN_SLACK, Loss
from skblockcd._losses.biweight import evaluate_smooth_biweight, evaluate_tukey
from skblockcd._losses.logistic import evaluate_logistic
from skblockcd._losses.softmax import evaluate_softmax
from skblockcd._losses.squared import evaluate_squared
from skblockcd._losses.squared_hinge import evaluate_squared_hinge
from skblockcd._typing import Array

SQUARED, LOGISTIC, SOFTMAX, SQUARED_HINGE, TUKEY, SMOOTH_BIWEIGHT = range(6)
_CODES = {
    evaluate_squared: SQUARED,
    evaluate_logistic: LOGISTIC,
    evaluate_softmax: SOFTMAX,
    evaluate_squared_hinge: SQUARED_HINGE,
    evaluate_tukey: TUKEY,
    evaluate_smooth_biweight: SMOOTH_BIWEIGHT,
}


class LossCode(NamedTuple):
    kind: int
    parameter: float

    @classmethod
    def of(cls, loss: Loss) -> "LossCode":
        return cls(_CODES[loss.kernel], float(loss.parameter))


@kernel
def evaluate(
    loss: LossCode, targets: Array, scores: Array, weights: Array, derivative: Array, count: int
) -> float:
    """See `Loss.kernel`."""
    if loss.kind == SQUARED:
        return evaluate_squared(targets, scores, weights, derivative, count, loss.parameter)
    if loss.kind == LOGISTIC:
        return evaluate_logistic(targets, scores, weights, derivative, count, loss.parameter)
    if loss.kind == SOFTMAX:
        return evaluate_softmax(targets, scores, weights, derivative, count, loss.parameter)
    if loss.kind == SQUARED_HINGE:
        return evaluate_squared_hinge(targets, scores, weights, derivative, count, loss.parameter)
    if loss.kind == TUKEY:
        return evaluate_tukey(targets, scores, weights, derivative, count, loss.parameter)
    return evaluate_smooth_biweight(targets, scores, weights, derivative, count, loss.parameter)


@inlined
def second_derivative(loss: LossCode, target: float, score: float, derivative: float) -> float:
    """The h of `Curvature`, but exact, so negative where a biweight loss is concave."""
    if loss.kind == SQUARED:
        return 1.0
    if loss.kind == LOGISTIC:
        return abs(derivative) * (1.0 - abs(derivative))
    if loss.kind == SOFTMAX:
        return derivative + target
    if loss.kind == SQUARED_HINGE:
        return 2.0 if abs(derivative) > DOMAIN_SLACK else 0.0
    ratio = (score - target) / loss.parameter
    square = ratio * ratio
    if loss.kind == TUKEY:
        return (1.0 - square) * (1.0 - 5.0 * square) if square < 1.0 else 0.0
    damping = 1.0 / (1.0 + square)
    return (1.0 - 3.0 * square) * damping * damping * damping
