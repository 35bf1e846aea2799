"""Decides how far down the folds of each l1_ratio walk."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skblockcd._cv.folds import FoldRun, Plan, run_fold
from skblockcd._cv.parallel import Progress, run_tasks
from skblockcd._cv.selection import RESULT, Curve, summarize
from skblockcd._cv.splits import Split
from skblockcd._typing import Array

# A model that is better by this share of the loss is clearly better.
_CLEAR = 0.01
# A gain of this share of the loss, over a factor of 3 in alpha, hints at more to come.
_SLIGHT = 0.002
# A held-out loss under this share of the null model's leaves nothing to look for.
_NEGLIGIBLE = 1e-4
# With a training loss under this share of the null model's, a lower alpha only adds confidence.
_SEPARATED = 1e-5
# A block that would gain this share of the training loss is worth another decade.
_WORTHWHILE = 0.005
# So are all features together at this share, which their noise can seldom reach.
_WORTHWHILE_TOGETHER = 0.02
# Below the grid the alphas are spaced as on it, but no closer than this many decades.
_FINEST_STEP = 1 / 12
# Nor are they further apart than this, so that none steps over the best.
_COARSEST_STEP = 1 / 3
# A trend is judged over this factor in alpha, and must still hold over the second one.
_TREND = 3.0
_LAST_STRETCH = 1.15
# A curve that was extended keeps about a decade past its best alpha.
_KEPT_PAST_BEST = 11.0
# The loss of rare events is nearly all noise. So a gain counts against at most this multiple of
# what the model explains, but against at least the second share of the loss.
_EXPLAINED = 5.0
_LEAST_SHARE = 0.1
# Bounds the work on a score that never settles.
_MOST_ROUNDS = 50
# With early stopping, the folds meet this often along the grid.
_MEETINGS = 12


@dataclass
class Search:
    """The walk of one l1_ratio."""

    plan: Plan
    splits: list[Split]
    grid: Array
    #: How deep a plateau may be. None keeps the grid's end where it is.
    floor: float | None
    early_stopping: bool
    is_weighted_by_size: bool

    def __post_init__(self) -> None:
        results = np.empty((0, len(self.splits)), RESULT)
        self.curve = Curve(self.plan.model.l1_ratio, np.empty(0), results, self.is_weighted_by_size)
        self.last_runs = [FoldRun(results)] * len(self.splits)

    def tasks(self, alphas: Array) -> list[Callable[[Progress], FoldRun]]:
        """One for each fold. If the walk's end is open, one of them looks for a plateau."""
        is_open = self.floor is not None or self.early_stopping
        probe = next((split for split in self.splits if split.has_weight and is_open), None)
        return [
            functools.partial(run_fold, self.plan, split, last.end, alphas, split is probe)
            for split, last in zip(self.splits, self.last_runs, strict=True)
        ]

    def record(self, alphas: Array, runs: list[FoldRun]) -> None:
        """Add the alphas that every fold solved."""
        n_solved = min(len(run.results) for run in runs)
        results = np.column_stack([run.results[:n_solved] for run in runs])
        self.last_runs = runs
        self.curve = self.curve._replace(
            alphas=np.append(self.curve.alphas, alphas[:n_solved]),
            results=np.concatenate([self.curve.results, results]),
        )

    def next_alphas(self) -> Array | None:
        """None once the walk is over."""
        grid, n_solved = self.grid, len(self.curve.alphas)
        if any(run.is_full for run in self.last_runs):
            return None
        if n_solved < len(grid):
            n_next = math.ceil(len(grid) / _MEETINGS) if self.early_stopping else len(grid)
            return None if n_solved and self._has_settled() else grid[n_solved : n_solved + n_next]
        if self.floor is None or not (decades := self._decades_to_go(self.floor)):
            return None
        step = max(math.log10(grid[0] / grid[1]), _FINEST_STEP)
        n_steps = math.ceil(decades / min(step, _COARSEST_STEP) - 1e-6)
        return self.curve.alphas[-1] * np.logspace(0.0, -decades, n_steps + 1)[1:]

    def final_curve(self) -> Curve:
        """The first grid, unless a clearly better alpha lies below it."""
        curve, n_alphas = self.curve, len(self.grid)
        scores, _ = _trends(curve)
        best = int(scores.argmax())
        if not _beats(scores, best, int(scores[:n_alphas].argmax()), _CLEAR):
            return curve.take(slice(n_alphas))
        # Drop what lies far past the best, and then alphas from where they are closest together.
        kept = np.flatnonzero(curve.alphas > curve.alphas[best] / _KEPT_PAST_BEST)
        while len(kept) > n_alphas:
            depths = -np.log(curve.alphas[kept])
            gaps = np.concatenate([[np.inf], depths[2:] - depths[:-2], depths[-1:] - depths[0]])
            kept = np.delete(kept, np.where(kept == best, np.inf, gaps.round(6)).argmin())
        return curve.take(kept)

    def _decades_to_go(self, floor: float) -> float:
        """How far to go on below the last alpha; zero if no better model is in sight."""
        alphas, results, trends = self.curve.alphas, self.curve.results, _trends(self.curve)
        training = summarize(results["training_loss"]).mean
        is_separated = training[-1] < _SEPARATED * training[0]
        is_too_hard = len(alphas) > len(self.grid) and all(results["shortfall"][-1])
        if any(map(_is_perfect, trends)) or is_separated or is_too_hard:
            return 0.0
        if self._block_gain() > _WORTHWHILE:
            return 1.0
        before, just_before = _place_before(alphas, _TREND), _place_before(alphas, _LAST_STRETCH)
        if any(_beats(t, -1, before, _SLIGHT) and t[-1] >= t[just_before] for t in trends):
            return _COARSEST_STEP
        is_plateau = max(run.plateau_gain for run in self.last_runs) > _WORTHWHILE_TOGETHER
        return 1.0 if is_plateau and alphas[-1] > floor else 0.0

    def _has_settled(self) -> bool:
        """Whether the score has clearly turned or flattened, and not just paused."""
        alphas, (scores, _) = self.curve.alphas, _trends(self.curve)
        before, best = _place_before(alphas, _TREND), int(scores.argmax())
        if alphas[0] < _TREND * alphas[-1] or not alphas[-1]:
            return False
        has_turned = best <= _place_before(alphas, 2.0) and _beats(scores, best, -1, _CLEAR)
        is_flat = not (self._block_gain() or _beats(scores, before, -1, _SLIGHT))
        return (has_turned or is_flat) and not self._decades_to_go(self.floor or self.grid[-1])

    def _block_gain(self) -> float:
        gains = [run.block_gain for run in self.last_runs if run.end is not None]
        return float(np.median(gains))

    def is_cut_short(self) -> bool:
        """Whether the score is still clearly improving at an end that the user set."""
        alphas = self.curve.alphas
        if self.floor is not None or not 1 < len(alphas) == len(self.grid) or not alphas[-1]:
            return False
        before = _place_before(alphas, 2.0)
        # Over a long step, only its last part tells of what lies beyond.
        share = _CLEAR * max(math.log(alphas[before] / alphas[-1], _TREND), 1.0) ** 2
        return all(
            t.argmax() == len(alphas) - 1 and _beats(t, -1, before, share) and not _is_perfect(t)
            for t in _trends(self.curve)
        )


def run_searches(searches: list[Search], n_jobs: int | None, bar: Any) -> None:
    """Walk all searches to their ends. The folds of all of them can run at the same time."""
    for _ in range(_MOST_ROUNDS):
        pending = [(s, alphas) for s in searches if (alphas := s.next_alphas()) is not None]
        if not pending:
            return
        tasks = [task for search, alphas in pending for task in search.tasks(alphas)]
        runs = iter(run_tasks(tasks, n_jobs, searches[0].plan.dataset.in_memory, bar))
        for search, alphas in pending:
            search.record(alphas, [next(runs) for _ in search.splits])
        searches = [search for search, _ in pending]


def _trends(curve: Curve) -> Array:
    """The mean score at each alpha, and minus the mean loss, which never moves in steps."""
    scores, losses = (summarize(curve.held_out(f), curve.fold_weights) for f in ("score", "loss"))
    trends = np.array([scores.mean, -losses.mean])
    return np.where(np.isnan(trends), -np.inf, trends)


def _as_loss(scores: Array, place: int) -> float:
    """How far a score is from perfect: 1 for the likes of accuracy, 0 for minus a loss."""
    perfect = 1.0 if 0.0 < scores.max() <= 1.0 else 0.0
    return abs(perfect - float(scores[place]))


def _beats(scores: Array, place: int, other: int, share: float) -> bool:
    """Whether one score is better than another by this share of its loss."""
    loss = _as_loss(scores, place)
    explained = _as_loss(scores, 0) - loss
    unit = min(loss, max(_EXPLAINED * explained, _LEAST_SHARE * loss))
    return float(scores[place]) - float(scores[other]) > share * unit


def _is_perfect(scores: Array) -> bool:
    return _as_loss(scores, int(scores.argmax())) <= _NEGLIGIBLE * _as_loss(scores, 0)


def _place_before(alphas: Array, factor: float) -> int:
    """The last place whose alpha is at least ``factor`` times the final one, or the first."""
    return max(int(np.count_nonzero(alphas[:-1] >= factor * alphas[-1])) - 1, 0)
