"""Harrell's concordance, in O(n log n)."""

import numpy as np

from skblockcd._compiled.jit import inlined, kernel
from skblockcd._losses.risk_sets import Survival
from skblockcd._typing import Array

# What happens to a row as time runs backwards. At one time, these happen in this order.
_LEAVE = 0
_ENTER_CENSORED = 1
_FAIL = 2
_ENTER_FAILED = 3


@inlined
def _weight_below(tree: Array, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@kernel
def _count_pairs(
    actions: Array, ranks: Array, lows: Array, highs: Array, weights: Array, tree: Array
) -> tuple[float, float]:
    """The weight of the concordant pairs, with half that of the tied ones, and of all pairs.

    ``tree`` is a Fenwick tree of the weights at risk, by rank. A row's stratum has the ranks from
    its ``lows`` up to its ``highs``.
    """
    concordant = comparable = 0.0
    for step in range(len(actions)):
        rank, weight = ranks[step], weights[step]
        if actions[step] == _FAIL:
            others = _weight_below(tree, lows[step])
            lower = 0.5 * (_weight_below(tree, rank) + _weight_below(tree, rank + 1))
            concordant += weight * (lower - others)
            comparable += weight * (_weight_below(tree, highs[step]) - others)
            continue
        place = rank + 1
        while place < len(tree):
            tree[place] += -weight if actions[step] == _LEAVE else weight
            place += place & -place
    return concordant, comparable


def concordance(y: Survival, scores: Array, weights: Array) -> float:
    """A pair is a row that fails, and one of its stratum that is then at risk and does not."""
    values, score_ranks = np.unique(scores, return_inverse=True)
    origins = y.stratum.astype(np.int64) * len(values)
    keys, ranks = np.unique(origins + score_ranks, return_inverse=True)
    lows, highs = np.searchsorted(keys, origins), np.searchsorted(keys, origins + len(values))

    failing, leaving = np.flatnonzero(y.event), np.flatnonzero(y.start > -np.inf)
    rows = np.concatenate([np.arange(len(scores)), failing, leaving])
    times = np.concatenate([y.stop, y.stop[failing], y.start[leaving]])
    entering = np.where(y.event > 0.0, _ENTER_FAILED, _ENTER_CENSORED)
    actions = np.concatenate(
        [entering, np.full(len(failing), _FAIL), np.full(len(leaving), _LEAVE)]
    )
    order = np.lexsort((actions, -times))
    rows, tree = rows[order], np.zeros(len(keys) + 1)
    concordant, comparable = _count_pairs(
        actions[order], ranks[rows], lows[rows], highs[rows], weights[rows], tree
    )
    # What rounding leaves of sums that should be zero is far below the lightest pair.
    if not comparable > 0.5 * weights[weights > 0.0].min() ** 2:
        raise ValueError(
            "The concordance needs a pair to compare: a row with an event, and another of its "
            "stratum that is still at risk after it. These rows have none."
        )
    return float(np.clip(concordant / comparable, 0.0, 1.0))
