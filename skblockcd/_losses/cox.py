"""Minus Cox's log partial likelihood, counted from its least value.

With w the weights, z the scores and the terms of `Forest`::

    loss = sum_terms term_weight * log(sum_{risk set} w exp(z)) - sum_events w z - least value

The least value is approached as each time's events, all with one score, outrank all others.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from skblockcd._losses.base import Likelihood, Loss
from skblockcd._losses.risk_sets import Forest, RiskSets
from skblockcd._losses.risk_sums import (
    RiskSums,
    fill_sums,
    risk_set_means,
    subtract_expected,
    sum_risks,
)
from skblockcd._typing import Array

# A loss below this share of the sums that it is a difference of is their rounding.
_ROUNDING = 1e-14
# It stands in for zero in a logarithm.
_TINY = 1e-280
# Where `CoxLoss.kernel_targets` holds the least value, a `Forest`, and room for its `RiskSums`.
_LEAST = 1
_FOREST = 2
_SUMS = _FOREST + len(Forest._fields)


def _loss_from_table(
    table: Array, scores: Array, weights: Array, derivative: Array, count: int, parameter: float
) -> float:
    """`Loss.kernel`, which here needs all the samples. ``parameter`` is the number of terms."""
    n_terms, events, parts, room = int(parameter), table[0], table[_FOREST:], table[_SUMS:]
    forest = Forest(
        row=parts[0],
        weight=parts[1],
        parent=parts[2],
        with_tied=parts[3, :n_terms],
        without_tied=parts[4, :n_terms],
        fraction=parts[5, :n_terms],
        term_weight=parts[6, :n_terms],
    )
    sums = RiskSums(room[0], room[1], room[2], room[3], room[4], room[5], room[6], room[7], room[8])
    value = fill_sums(forest, scores[0], sums, derivative[0]) - table[_LEAST, 0]
    for sample in range(count):
        derivative[0, sample] -= events[sample]
        value -= weights[sample] * events[sample] * scores[0, sample]
    return value


def _expected_events(event: float, score: float, derivative: float, parameter: float) -> float:
    return derivative + event


def _times_log(values: Array) -> Array:
    """x log(x), which is zero at zero. SciPy's takes several times as long."""
    return values * np.log(np.maximum(values, _TINY))


class RiskCurvature(NamedTuple):
    """The Hessian in the scores: diag(values), less each term's risk set times its transpose.

    It stands in for a `Curvature`. ``values``, each sample's expected events, bound it from above.
    """

    values: Array
    forest: Forest
    sums: RiskSums
    coupled: bool = False

    def diagonal(self, output: int | None = None) -> Array:
        return self.values

    def means(self, rows: Array) -> Array:
        """Terms x rows: each risk set's mean of each row of values by sample."""
        means = np.empty((len(self.forest.fraction), len(rows)))
        on_paths = np.empty((len(self.forest.row), len(rows)))
        risk_set_means(self.forest, self.sums, np.ascontiguousarray(rows), on_paths, means)
        return means

    def times(self, scores: Array) -> Array:
        """The product with each row of ``scores``."""
        product = np.multiply(self.values, scores, order="C")
        on_paths = np.zeros((len(self.forest.row), len(scores)))
        subtract_expected(self.forest, self.sums, self.means(scores), on_paths, product)
        return product


class CoxLoss(Loss):
    """It belongs to the rows and weights of its risk sets. Its targets are the events."""

    kernel = staticmethod(_loss_from_table)
    second_derivative = staticmethod(_expected_events)
    likelihood: ClassVar[Likelihood] = Likelihood("known")
    reaches_zero = True

    def __init__(self, risk_sets: RiskSets, weights: Array) -> None:
        self.risk_sets, self.forest = risk_sets, risk_sets.forest
        self.parameter = float(len(self.forest.fraction))
        self._event_weights = weights[risk_sets.event_rows]
        tied_weights = (1.0 - self.forest.fraction) * risk_sets.time_weights[risk_sets.term_times]
        self._least = float((self.forest.term_weight * np.log(tied_weights)).sum())

    def n_observations(self) -> float:
        return float(len(self.risk_sets.event_rows))

    def kernel_targets(self, targets: Array) -> Array:
        """All that `kernel` needs in one table, since it is called with nothing else."""
        width = max(targets.shape[1], len(self.forest.row))
        table = np.zeros((_SUMS + len(RiskSums._fields), width))
        for row, values in zip(table, [targets[0], [self._least], *self.forest], strict=False):
            row[: len(values)] = values
        return table

    def evaluate(self, targets: Array, scores: Array, weights: Array) -> tuple[float, Array]:
        value, curvature = self.at(scores)
        return value, curvature.values - targets

    def at(self, scores: Array) -> tuple[float, RiskCurvature]:
        """The loss and its Hessian. Its derivatives are the Hessian's values less the events."""
        sums, expected = RiskSums.empty(self.forest), np.empty(scores.shape)
        logs = sum_risks(self.forest, scores[0], sums, expected[0])
        of_events = np.einsum("e,e", self._event_weights, scores[0, self.risk_sets.event_rows])
        value = float(logs - of_events - self._least)
        if value <= _ROUNDING * (abs(logs) + abs(of_events)):
            value = 0.0
        return value, RiskCurvature(expected, self.forest, sums)

    def conjugate_excess(self, scores: Array, sums: RiskSums, scale: float) -> float:
        """For the gradient g at these scores, a bound on loss*(scale * g) - scale * g . scores.

        Any distribution q over a risk set has log(sum w exp(z)) >= q . z - sum q log(q / w). Ours
        is ``scale`` times the model's, plus the rest on the events at that time by their weights.
        """
        forest, (*_, time_weights, rows, times, term_times) = self.forest, self.risk_sets
        weights, event_scores = self._event_weights, scores[0, rows]
        tops = np.empty(len(time_weights))
        tops[term_times] = sums.top[forest.with_tied]
        tied_hazard = np.bincount(term_times, forest.term_weight * sums.with_share, len(tops))
        modelled = weights * np.exp(event_scores - tops[times]) * tied_hazard[times]
        on_events = scale * modelled + (1.0 - scale) * weights
        totals = np.bincount(times, on_events, len(tops))
        on_survivors = np.minimum(scale * sums.surviving, 1.0)

        logs = np.log(max(scale, _TINY) * (1.0 - forest.fraction)) - sums.log_risk
        by_term = on_survivors * logs + _times_log(1.0 - on_survivors)
        by_event = scale * (weights - modelled) * event_scores
        by_event += weights * _times_log(on_events / weights)
        by_time = _times_log(time_weights) - _times_log(totals)
        return float((forest.term_weight * by_term).sum() + by_event.sum() + by_time.sum())

    def log_hazards(self, sums: RiskSums) -> Array:
        """The logarithm of the baseline hazard's jump at each event time, for a score of zero."""
        term_times, n_times = self.risk_sets.term_times, len(self.risk_sets.times)
        firsts = sums.log_risk[np.searchsorted(term_times, np.arange(n_times))]
        jumps = self.forest.term_weight * np.exp(firsts[term_times] - sums.log_risk)
        return np.log(np.bincount(term_times, jumps, n_times)) - firsts
