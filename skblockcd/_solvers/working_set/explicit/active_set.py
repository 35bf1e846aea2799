"""Minimizes an explicit quadratic with an elementwise penalty.

Coordinate descent finds the support. Once it has spent as long as a Cholesky step would take,
that step finishes the job on the support, however ill-conditioned the columns are.

``gradient`` is always that of the quadratic at ``coef``, less the ridge's part.
"""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.jit import inlined, keep_loops_rolled, kernel, nested
from skblockcd._compiled.shuffle import shuffle
from skblockcd._penalty.terms import coordinate_violation, is_inside
from skblockcd._solvers.working_set.explicit.cholesky import (
    VISITING_WORK,
    WORK_A_CALL,
    remove,
    solve_lower,
    solve_upper,
)
from skblockcd._solvers.working_set.explicit.support_factor import (
    Factor,
    SupportFactor,
    follow,
    follow_cost,
)
from skblockcd._solvers.working_set.sweeps.kernel import Blocks, sweep
from skblockcd._solvers.working_set.sweeps.states import MatrixState, add_row
from skblockcd._solvers.working_set.terms import Terms, room_to_move
from skblockcd._typing import Array

# A model is only an approximation, so a step need not solve a hard one to the end.
_MOST_ROUNDS = 60
# After this many steps that rounding has spoilt, more would not help.
_MOST_FAILURES = 2
# A support of this size always has room from the start.
_FIRST_CAPACITY = 160
# Newton's step is taken at once if it costs no more than so many sweeps, and so much more work.
_FEW_SWEEPS = 8
_LITTLE_WORK = 200_000
# The allowance of a round that has yet to take its first sweep.
_FRESH = -1


class _Rounds(NamedTuple):
    """How far the rounds have come.

    A round takes one sweep, sweeps on while its ``allowance`` of multiply-adds lasts, and ends
    with Newton's step on the support.
    """

    factor_size: int
    n_done: int
    n_failures: int
    allowance: int
    wanted_capacity: int
    is_finished: bool


@inlined
def _violation(gradient: Array, blocks: Blocks) -> float:
    """The largest distance from stationarity, as a multiple of the target."""
    (_, l1, ridge, _, lower, upper), coef, worst = blocks.terms, blocks.coef, 0.0
    for c in range(len(coef)):
        total = gradient[c] + ridge[c] * coef[c]
        violation = coordinate_violation(coef[c], total, l1[c], lower[c], upper[c])
        worst = max(worst, violation / blocks.units[c])
    return worst / blocks.target[0]


@nested
def _descend(
    factor: Factor, size: int, gradient: Array, coef: Array, terms: Terms, most: int
) -> int:
    """Newton steps with fixed signs. A coefficient that reaches zero or a bound leaves the factor.

    Returns the factor's new size, which is ``most`` less if the steps are unfinished.
    """
    keep_loops_rolled()
    upper, members, work, _ = factor
    for i in range(size):
        c = members[i]
        work[0, i] = -gradient[c] - terms.ridge[c] * coef[c] - np.copysign(terms.l1[c], coef[c])
    solve_lower(upper, size, work)
    for _ in range(most):
        solve_upper(upper, size, work)
        length, blocking, end = 1.0, size, 0.0
        for i in range(size):
            stop, distance = room_to_move(terms, members[i], coef[members[i]], work[1, i])
            if distance < length:
                length, blocking, end = distance, i, stop
        for i in range(size):
            coef[members[i]] += length * work[1, i]
            work[0, i] *= 1.0 - length
        if blocking == size:
            break
        coef[members[blocking]] = end
        remove(upper, members, size, blocking, work)
        size -= 1
    return size


@inlined
def _accept_if_lower(
    hessian: Array, gradient: Array, coef: Array, terms: Terms, trial: Array, product: Array
) -> bool:
    """Move to ``trial``, unless a nearly singular factor has made it worse than ``coef``."""
    for c in range(len(coef)):
        product[c] = 0.0
    for c in range(len(coef)):
        if trial[c] != coef[c]:
            add_row(hessian, c, trial[c] - coef[c], product)
    change = 0.0
    for c in range(len(coef)):
        slope = gradient[c] + 0.5 * (product[c] + terms.ridge[c] * (trial[c] + coef[c]))
        change += (trial[c] - coef[c]) * slope + terms.l1[c] * (abs(trial[c]) - abs(coef[c]))
    if not change < 0.0:
        return False
    for c in range(len(coef)):
        coef[c] = trial[c]
        gradient[c] += product[c]
    return True


@kernel
def _rounds(
    state: MatrixState,
    blocks: Blocks,
    smooth: bool,
    factor: Factor,
    marked: Array,
    trial: Array,
    before: _Rounds,
) -> tuple[int, int, int, int, int, bool]:
    """Returns the fields of `_Rounds`. It pauses so that Ctrl-C is heard or the factor can grow."""
    keep_loops_rolled()
    (hessian, gradient), coef, terms = state, blocks.coef, blocks.terms
    size, n_done, n_failures, allowance, _, _ = before
    n, spent = len(coef), 0.0
    while n_done < _MOST_ROUNDS and n_failures < _MOST_FAILURES:
        if spent > WORK_A_CALL:
            return size, n_done, n_failures, allowance, 0, False
        is_fresh = allowance == _FRESH
        if allowance:
            shuffle(blocks.order, n, 64 * max(allowance, 0) + n_done)
            sweep(state, blocks, np.bool_(False))
            if _violation(gradient, blocks) <= 1.0 and (n_done or not is_fresh):
                break
            work = VISITING_WORK * n
            for c in range(n):
                work += n * (coef[c] != 0.0)
            allowance, spent = max(allowance - work, 0), spent + work
            if not is_fresh:
                continue
        n_marked = 0
        for c in range(n):
            marked[c] = smooth or is_inside(coef[c], terms.lower[c], terms.upper[c])
            trial[c], n_marked = coef[c], n_marked + (marked[c] != 0.0)
        cost, afresh = follow_cost(factor, size, marked, n_marked)
        if is_fresh and cost > _FEW_SWEEPS * n * n + _LITTLE_WORK:
            allowance = int(cost / 2)
            continue
        if n_marked > len(factor.members):
            return size, n_done, n_failures, allowance, n_marked, False
        most = 8 + WORK_A_CALL // (n_marked * n_marked + 1)
        size, is_whole = follow(factor, 0 if afresh else size, marked, hessian, 8 * most)
        spent += cost
        if not is_whole:
            continue
        n_dropped = size - _descend(factor, size, gradient, trial, terms, most)
        size, spent = size - n_dropped, spent + (n_dropped + 1) * n * size
        if not _accept_if_lower(hessian, gradient, coef, terms, trial, marked):
            n_failures, size = n_failures + 1, 0
        elif n_dropped == most:
            continue
        if smooth:
            break
        n_done, allowance = n_done + 1, _FRESH
    return size, n_done, n_failures, allowance, 0, True


def minimize_elementwise(
    state: MatrixState, blocks: Blocks, factor: SupportFactor, smooth: bool
) -> None:
    """Move the coefficients and the gradient until the violation meets the target."""
    factor.set_ridge(blocks.terms.ridge)
    most, (marked, trial) = max(len(state.hessian), 1), np.empty((2, len(blocks.coef)))
    rounds = _Rounds(factor.size, 0, 0, 0 if smooth else _FRESH, 0, False)
    while not rounds.is_finished:
        if rounds.wanted_capacity >= len(factor.arrays.members) < most:
            factor.reserve(min(most, max(3 * rounds.wanted_capacity // 2, _FIRST_CAPACITY)))
        rounds = _Rounds(*_rounds(state, blocks, smooth, factor.arrays, marked, trial, rounds))
        factor.size = rounds.factor_size
