"""Who is at risk at each event, arranged so that all risk sets are summed in one pass.

The rows are the entries of a forest, and a risk set is the path from an entry to the root. With
right censoring each stratum is one chain, from its latest time down. Rows with a start are split
over a segment tree of the event times. No sum subtracts the rows that have left, so none loses
digits however far the scores are apart.
"""

from typing import NamedTuple

import numpy as np

from skblockcd._typing import Array

#: The entry that stands for no row. Every path ends in it.
ROOT = 0


class Survival(NamedTuple):
    """Row i is at risk in its stratum during ``(start[i], stop[i]]``."""

    start: Array
    stop: Array
    event: Array
    stratum: Array


class Forest(NamedTuple):
    """Entries come after their parents. Each term of the partial likelihood has a risk set::

        (1 - fraction) * path(with_tied) + fraction * path(without_tied)

    The second path lacks the rows that fail at that time. Breslow has one term a time, with a
    fraction of zero. For d tied events Efron has d terms, with the fractions k / d.
    """

    row: Array
    weight: Array
    parent: Array
    with_tied: Array
    without_tied: Array
    fraction: Array
    term_weight: Array


class RiskSets(NamedTuple):
    """Event times are numbered by stratum, and then in ascending order."""

    forest: Forest
    #: For each event time: its value, its stratum and the weight of its events.
    times: Array
    strata: Array
    time_weights: Array
    #: The rows that have an event and a weight, and the number of each one's time.
    event_rows: Array
    event_times: Array
    #: The number of each term's time.
    term_times: Array


def make_risk_sets(y: Survival, weights: Array, ties: str) -> RiskSets:
    """Rows without weight are left out."""
    rows = np.flatnonzero(weights > 0.0)
    start, stop, is_event = y.start[rows], y.stop[rows], y.event[rows] > 0.0
    values, ranks = np.unique(stop, return_inverse=True)
    # One integer orders the rows by stratum and then by time.
    origins = y.stratum[rows].astype(np.int64) * (len(values) + 1)
    keys, event_times = np.unique((origins + ranks)[is_event], return_inverse=True)
    strata, time_ranks = np.divmod(keys, len(values) + 1)

    # A row outlives the event times numbered from first up to last. Its own is not among them.
    earliest = np.searchsorted(strata, np.arange(y.stratum.max() + 1))[y.stratum[rows]]
    first, last = earliest, np.searchsorted(keys, origins + ranks + ~is_event)
    if start.max() >= values[0]:
        first = np.searchsorted(keys, origins + np.searchsorted(values, start, "right"))
    if (first == earliest).all():
        places, parent, with_tied, without_tied = _chains(first, last, is_event, strata)
    else:
        places, parent, with_tied, without_tied = _segment_tree(first, last, is_event, len(keys))

    time_weights = np.bincount(event_times, weights[rows[is_event]], len(keys))
    n_terms = np.bincount(event_times, minlength=len(keys))
    if ties == "breslow":
        n_terms = np.ones_like(n_terms)
    term_times = np.arange(len(keys)).repeat(n_terms)
    place_in_tie = np.arange(len(term_times)) - (n_terms.cumsum() - n_terms)[term_times]
    forest = Forest(
        row=np.append(0, rows[places]),
        weight=np.append(0.0, weights[rows[places]]),
        parent=np.append(ROOT, parent),
        with_tied=with_tied[term_times],
        without_tied=without_tied[term_times],
        fraction=place_in_tie / n_terms[term_times],
        term_weight=(time_weights / n_terms)[term_times],
    )
    times = values[time_ranks]
    return RiskSets(forest, times, strata, time_weights, rows[is_event], event_times, term_times)


def _chains(first: Array, last: Array, is_event: Array, strata: Array) -> tuple[Array, ...]:
    """Each entry's row and parent, and each time's two paths. Entries are numbered from one."""
    latest = last + is_event - 1
    places = np.flatnonzero(latest >= first)
    # Later times come first, and at each time the survivors come before the events.
    ranks = 2 * (len(strata) - latest) + is_event
    places = places[np.argsort(ranks[places], kind="stable")]
    is_linked = np.diff(strata[latest[places]], prepend=-1) == 0
    parent = np.where(is_linked, np.arange(len(places)), ROOT)
    of_events = 2 * (len(strata) - np.arange(len(strata))) + 1
    first_event = np.searchsorted(ranks[places], of_events)
    return places, parent, np.searchsorted(ranks[places], of_events, "right"), parent[first_event]


def _segment_tree(first: Array, last: Array, is_event: Array, n_times: int) -> tuple[Array, ...]:
    """As `_chains`. Node v has the children 2v and 2v + 1, and the leaves are the times.

    Below each leaf hangs one more node, for the events at that time.
    """
    n_leaves = 1 << max(n_times - 1, 0).bit_length()
    members, nodes = [np.flatnonzero(is_event)], [2 * n_leaves + last[is_event]]
    low, high = first + n_leaves, last + n_leaves
    while (is_open := low < high).any():
        takes_low, takes_high = is_open & (low % 2 == 1), is_open & (high % 2 == 1)
        members += [np.flatnonzero(takes_low), np.flatnonzero(takes_high)]
        nodes += [low[takes_low], high[takes_high] - 1]
        low, high = (low + 1) // 2, high // 2
    order = np.argsort(np.concatenate(nodes), kind="stable")
    places, node = np.concatenate(members)[order], np.concatenate(nodes)[order]

    # The last entry of each node, or else that of its nearest ancestor with one.
    counts = np.bincount(node, minlength=3 * n_leaves)
    end = np.where(counts > 0, counts.cumsum(), ROOT)
    above = np.append(np.arange(2 * n_leaves) // 2, np.arange(n_leaves, 2 * n_leaves))
    for depth in range(1, n_leaves.bit_length()):
        level = np.arange(1 << depth, 2 << depth)
        end[level] = np.where(counts[level] > 0, end[level], end[above[level]])
    is_linked = np.diff(node, prepend=-1) == 0
    parent = np.where(is_linked, np.arange(len(node)), end[above[node]])
    leaves = n_leaves + np.arange(n_times)
    return places, parent, end[leaves + n_leaves], end[leaves]
