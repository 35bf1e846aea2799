"""Sums over all risk sets at once: passes down and up the `Forest`."""

from typing import NamedTuple

import numpy as np

from skblockcd._compiled.elementary import exp_nonpositive, log_positive
from skblockcd._compiled.jit import inlined, kernel
from skblockcd._losses.risk_sets import ROOT, Forest
from skblockcd._typing import Array

# The root's score, which is below all others and yet can be subtracted.
_LOWEST = -1e300


class RiskSums(NamedTuple):
    """The sums along a path are held over exp(top), so that none overflows or vanishes."""

    # For each entry:
    #: The highest score on its path.
    top: Array
    #: exp(score - top).
    ratio: Array
    #: exp(parent's top - top).
    decay: Array
    #: The sum of weight * exp(score - top) over its path.
    risk: Array
    #: exp(top) times the hazard that its row meets through this entry.
    hazard: Array
    # For each term:
    #: What turns sums over its two paths into a mean over its risk set.
    with_share: Array
    without_share: Array
    #: The share of its risk that is on rows which outlive its time.
    surviving: Array
    #: The logarithm of the sum of weight * exp(score) over its risk set.
    log_risk: Array

    @classmethod
    def empty(cls, forest: Forest) -> "RiskSums":
        return cls(*np.empty((5, len(forest.row))), *np.empty((4, len(forest.fraction))))


@inlined
def fill_sums(forest: Forest, scores: Array, sums: RiskSums, expected: Array) -> float:
    """Return sum(term_weight * log_risk), and write each row's ``expected`` number of events.

    The forest's indices may be held as floats.
    """
    row, weight, parent, with_tied, without_tied, fraction, term_weight = forest
    top, ratio, decay, risk, hazard, with_share, without_share, surviving, log_risk = sums
    top[ROOT], risk[ROOT], hazard[ROOT] = _LOWEST, 0.0, 0.0
    # The parent is mostly the entry before, whose value need not wait to be read back.
    highest, path_risk, from_child = _LOWEST, 0.0, 0.0
    for entry in range(1, len(row)):
        if parent[entry] != entry - 1:
            highest = top[np.uintp(parent[entry])]
        score = scores[np.uintp(row[entry])]
        ratio[entry], highest = score - highest, max(score, highest)
        top[entry] = highest
    for entry in range(1, len(row)):
        rise = ratio[entry]
        smaller = exp_nonpositive(-abs(rise))
        ratio[entry] = 1.0 if rise > 0.0 else smaller
        decay[entry] = smaller if rise > 0.0 else 1.0
    for entry in range(1, len(row)):
        if parent[entry] != entry - 1:
            path_risk = risk[np.uintp(parent[entry])]
        path_risk = decay[entry] * path_risk + weight[entry] * ratio[entry]
        risk[entry], hazard[entry] = path_risk, 0.0

    for term in range(len(fraction)):
        whole, part = np.uintp(with_tied[term]), np.uintp(without_tied[term])
        rescaling = exp_nonpositive(top[part] - top[whole]) if top[part] < top[whole] else 1.0
        survivors = rescaling * risk[part]
        inverse = 1.0 / ((1.0 - fraction[term]) * risk[whole] + fraction[term] * survivors)
        with_share[term] = (1.0 - fraction[term]) * inverse
        without_share[term] = fraction[term] * rescaling * inverse
        surviving[term], log_risk[term] = survivors * inverse, top[whole]
        hazard[whole] += term_weight[term] * with_share[term]
        hazard[part] += term_weight[term] * without_share[term]
    total = 0.0
    for term in range(len(fraction)):
        log_risk[term] -= log_positive(with_share[term] / (1.0 - fraction[term]))
        total += term_weight[term] * log_risk[term]

    for sample in range(len(expected)):
        expected[sample] = 0.0
    for entry in range(len(row) - 1, 0, -1):
        hazard[entry] = own = hazard[entry] + from_child
        expected[np.uintp(row[entry])] += ratio[entry] * own
        from_child = decay[entry] * own
        if parent[entry] != entry - 1:
            hazard[np.uintp(parent[entry])] += from_child
            from_child = 0.0
    return total


@kernel
def sum_risks(forest: Forest, scores: Array, sums: RiskSums, expected: Array) -> float:
    return fill_sums(forest, scores, sums, expected)


@kernel
def risk_set_means(
    forest: Forest, sums: RiskSums, values: Array, on_paths: Array, means: Array
) -> None:
    """Each term's mean of each row of ``values``, by weight * exp(score).

    ``on_paths`` is scratch, entries x rows, and ``means`` is terms x rows.
    """
    for k in range(len(values)):
        on_paths[ROOT, k] = 0.0
    for entry in range(1, len(forest.row)):
        row, parent = np.uintp(forest.row[entry]), np.uintp(forest.parent[entry])
        risk, decay = forest.weight[entry] * sums.ratio[entry], sums.decay[entry]
        for k in range(len(values)):
            on_paths[entry, k] = decay * on_paths[parent, k] + risk * values[k, row]
    for term in range(len(means)):
        whole, part = np.uintp(forest.with_tied[term]), np.uintp(forest.without_tied[term])
        with_share, without_share = sums.with_share[term], sums.without_share[term]
        for k in range(len(values)):
            means[term, k] = with_share * on_paths[whole, k] + without_share * on_paths[part, k]


@kernel
def subtract_expected(
    forest: Forest, sums: RiskSums, means: Array, on_paths: Array, out: Array
) -> None:
    """From each sample's ``out``, take the terms' ``means`` times the events expected of it there.

    This is the transpose of `risk_set_means`. ``on_paths`` must be zero.
    """
    for term in range(len(means)):
        whole, part = np.uintp(forest.with_tied[term]), np.uintp(forest.without_tied[term])
        for k in range(len(out)):
            amount = forest.term_weight[term] * means[term, k]
            on_paths[whole, k] += sums.with_share[term] * amount
            on_paths[part, k] += sums.without_share[term] * amount
    for entry in range(len(forest.row) - 1, 0, -1):
        row, parent = np.uintp(forest.row[entry]), np.uintp(forest.parent[entry])
        for k in range(len(out)):
            on_paths[parent, k] += sums.decay[entry] * on_paths[entry, k]
            out[k, row] -= sums.ratio[entry] * on_paths[entry, k]
