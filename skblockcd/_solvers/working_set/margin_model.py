"""The squared hinge itself in place of a quadratic, for dense and nearly separable data.

There many samples cross the margin at every step, so a quadratic holds for only a sliver of
Newton's step. Accelerated coordinate descent on the loss takes the crossings as they come.
It works in float64, since its momentum would amplify the rounding of float32.
"""

import numpy as np

from skblockcd._problem import LocalDataFit, LocalPoint
from skblockcd._solvers.working_set.momentum import Momentum
from skblockcd._solvers.working_set.states import MarginState
from skblockcd._solvers.working_set.subproblem import Step, Subproblem
from skblockcd._solvers.working_set.sweeps import SweepArrays, sweep_blocks
from skblockcd._typing import Array

_MOST_SWEEPS = 600
# In the metric, samples this near the margin count in full, and the others by this share.
_NEAR, _FAR_SHARE = 0.3, 0.05


def _with_intercept(sub: Subproblem, size: int) -> Subproblem:
    """The subproblem with the intercept's change as ``size`` more, unpenalized coordinates."""
    zeros, starts = np.zeros(size), sub.layout.starts
    layout = sub.layout._replace(
        starts=np.append(starts, starts[-1] + 1 + np.arange(size)),
        outputs=np.append(sub.layout.outputs, np.arange(size)),
    )
    l1, l2, norm = (np.append(weights, zeros) for weights in (sub.l1, sub.l2, sub.norm))
    # Far from zero, so that W >= 0 does not bind it.
    coef = np.append(sub.coef, zeros + 1e3 * sub.positive)
    return sub._replace(
        layout=layout, coef=coef, rms=np.append(sub.rms, zeros + 1.0), l1=l1, l2=l2, norm=norm
    )


def _margin_state(
    datafit: LocalDataFit, point: LocalPoint, sub: Subproblem
) -> tuple[MarginState, Array]:
    design, outputs = datafit.design, sub.layout.outputs
    features, slots = np.unique(sub.layout.features, return_inverse=True)
    values = design.columns(features, design.root_weights, np.float64).values
    columns = np.append(values, design.root_weights).reshape(-1, design.n_samples)
    slots = np.append(slots, np.full(len(outputs) - len(slots), len(features)))
    slack = 1.0 - datafit.targets * point.scores
    shares = np.where(slack > -_NEAR, 1.0, _FAR_SHARE)
    diagonal = 2.0 * (np.square(columns) @ shares.T)[slots, outputs]
    return MarginState(
        columns, slots, outputs, datafit.targets, slack * design.root_weights
    ), diagonal


def minimize_hinge(
    datafit: LocalDataFit, point: LocalPoint, sub: Subproblem
) -> tuple[Step, LocalPoint]:
    """Also returns ``point`` with the sweeps' mean derivatives, for a dual bound.

    The objective settles long before the derivatives stop swinging; their mean settles with it.
    """
    size, design = len(sub.coef), datafit.design
    whole = _with_intercept(sub, datafit.n_outputs if datafit.fit_intercept else 0)
    state, diagonal = _margin_state(datafit, point, whole)
    arrays = SweepArrays.of(whole, whole.l2, diagonal, 1)._replace(excess=1.0 / _FAR_SHARE)
    momentum, value = Momentum(arrays.coef, [state.slack], 0.995), np.inf
    slack_sum, window_sum = np.zeros(state.slack.shape), 0.0
    for sweep in range(_MOST_SWEEPS):
        # A new order at each sweep would be noise, which this much momentum amplifies.
        violation = sweep_blocks(state, arrays, False, -sweep)
        inside, window = np.maximum(state.slack, 0.0), ((sweep + 1) * (_MOST_SWEEPS - sweep)) ** 2
        slack_sum += float(window) * inside
        window_sum += window
        if violation <= sub.target or sweep == _MOST_SWEEPS - 1:
            break
        previous, loss = value, float(np.square(inside).sum())
        value = loss + whole.penalty_change(arrays.coef)
        momentum.push(restart=value > previous + 1e-5 * loss)
    intercept_change = np.zeros(datafit.n_outputs)
    intercept_change[: len(whole.coef) - size] = (arrays.coef - whole.coef)[size:]
    mean_slack = slack_sum / np.where(design.weights > 0.0, window_sum * design.root_weights, 1.0)
    averaged = point.with_derivative(-2.0 * datafit.targets * mean_slack, datafit.fit_intercept)
    return Step(arrays.coef[:size], intercept_change, sweep + 1), averaged
