"""A better dual point for a fit that sweeps solve slowly.

Scaling the derivatives into the dual's feasible set costs as much as the *worst* violation.
Projecting them onto it costs only the mean one. That projection is the quadratic model's own
problem from zero coefficients, and is far easier, since only violated blocks move.
"""

from typing import Any

import numpy as np

from skblockcd._problem import Iterate, LocalDataFit, Problem
from skblockcd._problem.certificate import dual_bound
from skblockcd._solvers.working_set.selection import most_wanted
from skblockcd._solvers.working_set.subproblem import Accuracy, Subproblem
from skblockcd._solvers.working_set.sweeps.solver import ColumnCopy
from skblockcd._typing import Array

# The projection aims at this share of the violation.
_REDUCTION = 0.01
# It is only worth a part of the sweeps that came before it.
_MOST_SWEEPS = 40
# It may move this multiple of the blocks that are violated at first.
_ROOM = 1.3
# A faint ridge keeps it finite on columns whose rows have no room to move.
_DAMPING = 1e-6


def projected_bound(problem: Problem, iterate: Iterate, dtype: Any) -> float:
    datafit, penalty, point = problem.datafit.local, problem.penalty, iterate.point.local
    priority = iterate.inspection.priority
    layout = penalty.layout(most_wanted(problem, priority, _ROOM * (priority > 0.0).sum() + 1))
    damping = _DAMPING * datafit.derivative_size(point) ** 2
    accuracy = Accuracy(np.array([_REDUCTION * iterate.violation]), datafit.scaling.rms)
    sub = Subproblem.at(problem, np.array([problem.alpha]), [point], layout, damping, accuracy)
    sub, metric = sub._replace(coef=np.zeros(sub.coef.shape)), datafit.dual_metric(point)
    columns = ColumnCopy(datafit, layout.features, dtype)
    step = columns.sweep(sub, np.array([0]), [metric], _MOST_SWEEPS, True)
    change = np.zeros(point.coef.shape)
    change.ravel()[layout.flat] = step.coef[0]
    coordinates = layout.features, layout.outputs
    shift = datafit.centred_step(step.intercept_change[0], step.coef[0], *coordinates)
    moved = datafit.corrected(point, metric, change, shift)
    if datafit.separable and not metric.coupled:
        derivative = moved.derivative.clip(*datafit.loss.dual_domain(datafit.targets))
        derivative = _balanced(datafit, derivative, metric.values)
        moved = point.with_derivative(derivative, datafit.fit_intercept)
    return dual_bound(
        datafit, penalty, problem.alpha, moved, iterate.inspection.value, penalty.free_blocks
    )


def _balanced(datafit: LocalDataFit, derivative: Array, metric: Array | None) -> Array:
    """Without the mean that rounding and clipping have left, which would be dear to mix away."""
    if metric is None or not datafit.fit_intercept:
        return derivative
    shares = datafit.design.mean(derivative) / (datafit.design.mean(metric) + 1e-300)
    return derivative - shares[:, None] * np.where(derivative != 0.0, metric, 0.0)
