"""The exact line search of a small squared-hinge problem."""

import numpy as np

from skblockcd._compiled.jit import inlined, kernel
from skblockcd._design.skinny import dot
from skblockcd._losses.base import DOMAIN_SLACK
from skblockcd._solvers.working_set.active_set import add_row
from skblockcd._solvers.working_set.small.kernels import COEF, GOAL, GRADIENT, SPARE
from skblockcd._solvers.working_set.terms import Terms
from skblockcd._typing import Array

# The entries of ``samples``, each outputs x samples.
SCORES, DERIVATIVE, TARGETS, _SCORE_STEP, N_SAMPLE_ARRAYS = range(5)
# A sample that has left the margin keeps this share of its curvature, since it often returns.
_LINGERING = 0.03
_LONGEST_STEP = 16.0


@inlined
def _slope(weights: Array, samples: Array, vectors: Array, terms: Terms, length: float) -> float:
    """The objective's derivative, ``length`` of the way to the model's minimizer."""
    slope = 0.0
    for k in range(samples.shape[1]):
        for i in range(len(weights)):
            sign, step = samples[TARGETS, k, i], samples[_SCORE_STEP, k, i]
            slack = 1.0 - sign * (samples[SCORES, k, i] + length * step)
            slope -= 2.0 * weights[i] * sign * step * (slack if slack > 0.0 else 0.0)
    for b in range(len(terms.norm)):
        square = outward = 0.0
        for c in range(np.uintp(terms.starts[b]), np.uintp(terms.starts[b + 1])):
            step = vectors[SPARE, c]
            value = vectors[COEF, c] + length * step
            slope += step * (np.copysign(terms.l1[c], value) + terms.ridge[c] * value)
            square += value * value
            outward += value * step
        if square > 0.0:
            slope += terms.norm[b] * outward / np.sqrt(square)
    return slope


@kernel
def search_line(
    columns: Array, weights: Array, samples: Array, curvature: Array, vectors: Array, terms: Terms
) -> float:
    """Move to the lowest point on the line to the model's minimizer, and return the loss there.

    Near a hard margin that point is just past where samples enter it. A rougher search would stop
    short of them, and leave the next model as blind to them as this one was. The scores,
    derivatives, curvature and gradient all move along.
    """
    n_outputs, scratch = samples.shape[1], curvature[-1]
    for k in range(n_outputs):
        for i in range(len(weights)):
            samples[_SCORE_STEP, k, i] = 0.0
        for a in range(len(columns)):
            c = a * n_outputs + k
            vectors[SPARE, c] = vectors[GOAL, c] - vectors[COEF, c]
            add_row(columns, a, vectors[SPARE, c], samples[_SCORE_STEP, k])
    low, length, high = 0.0, 1.0 - 1e-9, _LONGEST_STEP
    while high - low > 0.02 * high and high > 1e-9:
        if _slope(weights, samples, vectors, terms, length) < 0.0:
            low = length
        else:
            high = length
        length = min(0.5 * (low + high), 2.0 * length)
    # A whole step is worth a little, since only it makes coefficients exactly zero.
    length = 1.0 if 0.97 < high < 1.05 else high

    loss = 0.0
    for k in range(n_outputs):
        for i in range(len(weights)):
            samples[SCORES, k, i] += length * samples[_SCORE_STEP, k, i]
            slack = 1.0 - samples[TARGETS, k, i] * samples[SCORES, k, i]
            slack = slack if slack > 0.0 else 0.0
            samples[DERIVATIVE, k, i] = -2.0 * samples[TARGETS, k, i] * slack
            scratch[i] = weights[i] * samples[DERIVATIVE, k, i]
            loss += weights[i] * slack * slack
            curvature[k, i] = 2.0 if slack > DOMAIN_SLACK else _LINGERING * curvature[k, i]
        for a in range(len(columns)):
            c = a * n_outputs + k
            vectors[COEF, c] += length * vectors[SPARE, c]
            vectors[GRADIENT, c] = dot(scratch, columns[a])
    return loss
