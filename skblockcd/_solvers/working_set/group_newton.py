"""Minimizes an explicit quadratic with a group penalty.

Sweeps find the nonzero groups. On those the penalty is smooth, so Newton's method takes over
once the sweeps have spent as long as its step would take.
"""

import numpy as np

from skblockcd._solvers.working_set.cholesky import solve_lower, solve_upper
from skblockcd._solvers.working_set.states import MatrixState
from skblockcd._solvers.working_set.subproblem import Subproblem
from skblockcd._solvers.working_set.sweeps import SweepArrays, sweep_blocks
from skblockcd._typing import Array

_MOST_ROUNDS = 40


def minimize_grouped(
    hessian: Array, sub: Subproblem, gradient: Array, ridge: Array, run: int
) -> Array:
    """The minimizer. ``gradient``, the quadratic's less the ridge's part, is updated to it."""
    size = len(gradient)
    state = MatrixState(hessian, gradient)
    arrays = SweepArrays.of(sub, ridge, hessian.diagonal()[:size].copy(), run)
    seed = 0
    for _ in range(_MOST_ROUNDS):
        n_active = np.count_nonzero(arrays.coef)
        newton_cost = n_active * n_active * (n_active / 24 + 80) + 1e6
        sweep_cost = size * (n_active + 100) + 50_000
        for _ in range(2 + int(newton_cost / sweep_cost / 3)):
            seed += 1
            if sweep_blocks(state, arrays, False, seed) <= sub.target:
                return arrays.coef
        _newton_step(hessian[:size, :size], sub._replace(coef=arrays.coef), gradient, ridge)
    return arrays.coef


def _newton_step(hessian: Array, sub: Subproblem, gradient: Array, ridge: Array) -> None:
    """Move ``sub.coef`` and ``gradient`` by a Newton step, cut short where a sign would change."""
    coef, starts = sub.coef, sub.layout.starts
    sizes = np.diff(starts)
    lengths = sub.lengths(coef).repeat(sizes)
    kinked = (sub.l1 > 0.0) | sub.positive
    support = np.flatnonzero(np.where(kinked, coef != 0.0, lengths > 0.0))
    if not len(support):
        return
    block = np.arange(len(sizes)).repeat(sizes)[support]
    values, unit = coef[support], coef[support] / lengths[support]
    shrinkage = sub.norm[block] / lengths[support]

    # The Hessian of norm * ||x|| is norm / ||x|| * (I - u u^T), with u = x / ||x||.
    rows = hessian[support]
    matrix = rows.take(support, axis=1)
    matrix -= np.outer(shrinkage * unit, unit) * (block[:, None] == block)
    matrix.flat[:: len(support) + 1] += ridge[support] + shrinkage * (1.0 + 1e-12)
    direction = -gradient[support] - (ridge[support] + shrinkage) * values
    direction -= sub.l1[support] * np.sign(values)
    try:
        upper = np.ascontiguousarray(np.linalg.cholesky(matrix.T).T)
    except np.linalg.LinAlgError:
        return
    solve_lower(upper, len(support), direction)
    solve_upper(upper, len(support), direction)

    # Each coefficient stops at zero, and each group where it would turn back on itself.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        own_stop = np.where(
            kinked[support] & (values * direction < 0.0), -values / direction, np.inf
        )
        radial = np.bincount(block, unit * direction)[block]
        group_stop = np.where(
            (radial < 0.0) & (shrinkage > 0.0), -lengths[support] / radial, np.inf
        )
    stops = np.minimum(own_stop, group_stop)
    penalty = sub._replace(l2=ridge)
    first_stop = min(stops.min(), 1.0)
    halved = 0.5 ** np.arange(12)
    for length in [*halved[halved > first_stop][:5], *(first_stop * halved)]:
        trial = coef.copy()
        trial[support] = np.where(stops <= length, 0.0, values + length * direction)
        change = trial - coef
        product = change[support] @ rows
        if change @ (gradient + 0.5 * product) + penalty.penalty_change(trial) < 0.0:
            coef[:] = trial
            gradient += product
            return
