"""Walks one training fold down a run of alphas, and scores it on its held-out rows."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from skblockcd._cv.gains import best_block_gain, plateau_gain
from skblockcd._cv.parallel import Progress
from skblockcd._cv.scoring import FoldScorer, Scoring
from skblockcd._cv.selection import RESULT, UNSCORED
from skblockcd._cv.splits import Split, rows_of, total_weight
from skblockcd._data.dataset import Dataset, SampleLoss
from skblockcd._data.setup import Setup
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._path.walk import warm_started
from skblockcd._solvers import Solution
from skblockcd._typing import Array

#: A solution in the data's units: its nonzero features, their coefficients and the intercept.
Nonzeros: TypeAlias = tuple[Array, Array, Array]

# The most coefficients or scores in one product, so that a long, dense path is never held whole.
_BATCH_ENTRIES = 1 << 20
# Dense rows are scored this many at a time, so that a whole path's scores stay in the cache.
_CACHED_ROWS = 1024


class FoldLoss:
    """A fold's default loss: the mean over its held-out rows.

    A subclass for a loss that is no sum over rows can use the ``whole`` data and the ``split``.
    """

    #: How many rows' scores a call holds for each model. None means those of the whole data.
    rows_at_once: int | None = None

    def __init__(self, loss: Any, held_out: Dataset, whole: Dataset, split: Split) -> None:
        self.loss, self.held_out = loss, held_out
        #: What the fold counts for with ``fold_weights="size"``.
        self.weight = total_weight(held_out)
        is_dense = isinstance(held_out.X, np.ndarray)
        self.rows_at_once = _CACHED_ROWS if is_dense else held_out.X.shape[0]

    def __call__(self, features: Array, coefs: Array, intercepts: Array) -> Array:
        """Each model's loss. ``coefs`` is models x outputs x these features."""
        rows, models = self.held_out, (self.loss, features, coefs, intercepts)
        if not isinstance(rows.X, np.ndarray) or len(rows.y) < 2 * _CACHED_ROWS:
            return rows.mean_losses(*models)
        runs = np.array_split(np.arange(len(rows.y)), len(rows.y) // _CACHED_ROWS)
        parts = ((part, total_weight(part)) for part in map(rows.take, runs))
        total = sum(weight * part.mean_losses(*models) for part, weight in parts if weight)
        return np.asarray(total) / self.weight


class Plan(NamedTuple):
    """What the folds of one l1_ratio share."""

    dataset: Dataset
    model: SingleFit
    loss: SampleLoss | None
    fold_loss: type[FoldLoss]
    scoring: Scoring
    max_features: int | None
    #: Whether to copy the training rows by columns, which suits a solver that only takes products.
    by_columns: bool


class FoldRun(NamedTuple):
    """What one fold found along a run of alphas."""

    results: Array
    #: The last solution; None if the fold has no weight or is full.
    end: Nonzeros | None = None
    block_gain: float = 0.0
    plateau_gain: float = 0.0
    ignored_weights: bool = False
    #: Whether ``max_features`` ended the run.
    is_full: bool = False


def walk_fold(
    plan: Plan, split: Split, start: Nonzeros | None, alphas: Array
) -> Iterator[tuple[Setup, Solution]]:
    # The copy has its own random state, so the results do not depend on the backend.
    model, point = clone(plan.model), None
    training = rows_of(plan.dataset, split.train, plan.by_columns)._replace(memo=split.memo)
    setup = model._set_up(training, model.alpha)
    if start is not None:
        features, values, intercept = start
        coef = np.zeros(setup.problem.datafit.null.coef.shape)
        coef[features] = values
        point = setup.pack(coef, intercept)
    return warm_started(model, setup, alphas, start=point)


def run_fold(
    plan: Plan,
    split: Split,
    start: Nonzeros | None,
    alphas: Array,
    probes: bool,
    progress: Progress,
) -> FoldRun:
    """A fold that ``probes`` also looks for a plateau at its last alpha."""
    results = np.array([UNSCORED] * len(alphas), RESULT)
    if not split.has_weight:
        return FoldRun(results)
    held_out, scorer = rows_of(plan.scoring.dataset, split.test), None
    n_solved, batch, resumed = 0, [], time.perf_counter()
    for setup, solution in walk_fold(plan, split, start, alphas):
        solved, point = time.perf_counter(), solution.iterate.point
        if not n_solved:
            predictable = _predictable_rows(plan.model, setup, held_out)
            held_out = predictable or held_out
            loss = plan.fold_loss(plan.loss, held_out, plan.scoring.dataset, split)
            if plan.scoring.scorer is not None:
                scorer = FoldScorer(plan.scoring, plan.model, held_out, split.test)
        is_full = setup.exceeds(point, plan.max_features)
        # At the whole data's alpha_max a fold has features by chance, so that one always counts.
        if is_full and (n_solved or start is not None):
            break
        alpha, result = float(alphas[n_solved]), results[n_solved]
        end = setup.answer(solution.iterate)
        result["training_loss"], result["size"] = point.loss, held_out.schema.count_inputs(end[0])
        if not solution.converged:
            message = f"At alpha={alpha:.3g} it {solution.shortfall_message(plan.model.tol)}"
            result["shortfall"] = solution.reached, message
        if scorer is not None:
            result["score"] = scorer.score(alpha, setup, solution)
        n_solved += 1
        batch.append(end)
        n_rows = loss.rows_at_once or plan.dataset.X.shape[0]
        if max(len(end[0]), n_rows) * len(end[2]) * len(batch) >= _BATCH_ENTRIES:
            results["loss"][n_solved - len(batch) : n_solved], batch = loss(*_stacked(batch)), []
        result["fit_time"], result["score_time"] = solved - resumed, time.perf_counter() - solved
        progress.advance()
        resumed = time.perf_counter()
        if is_full or progress.is_cancelled:
            break
    if batch:
        results["loss"][n_solved - len(batch) : n_solved] = loss(*_stacked(batch))
    if scorer is None:
        results["score"] = -results["loss"]
    results["weight"] = loss.weight
    results["is_predictable"] = predictable is not None and loss.weight > 0.0
    run = FoldRun(results[:n_solved], ignored_weights=bool(scorer and scorer.ignored_weights))
    if is_full or progress.is_cancelled:
        return run._replace(is_full=is_full)
    on_plateau = plateau_gain(setup, point, alphas, results["training_loss"]) if probes else 0.0
    return run._replace(end=end, block_gain=best_block_gain(setup, point), plateau_gain=on_plateau)


def _stacked(solutions: list[Nonzeros]) -> tuple[Array, Array, Array]:
    """The features that any of them uses, models x outputs x those features, and the intercepts."""
    supports, blocks, intercepts = zip(*solutions, strict=True)
    # Counting is far faster than np.unique and a search, when every support is all features.
    is_used = np.bincount(np.concatenate(supports)) > 0
    used, places = is_used.nonzero()[0], is_used.cumsum() - 1
    coefs = np.zeros((len(blocks), len(intercepts[0]), len(used)))
    for coef, features, block in zip(coefs, supports, blocks, strict=True):
        coef[:, places[features]] = block.T
    return used, coefs, np.array(intercepts)


def _predictable_rows(model: Any, training: Setup, held_out: Dataset) -> Dataset | None:
    """The held-out rows, less those of classes without training weight. None if none are left.

    Such a row costs every alpha the same, and would only inflate the standard error. So would all
    rows after training on counts that are all zero.
    """
    classes = held_out.schema.classes
    if classes is None:
        is_count = get_tags(model).target_tags.positive_only
        return None if is_count and not training.problem.datafit.mean_target.any() else held_out
    totals = training.dataset.class_totals()
    if model.class_weight is not None:
        totals = totals * model._class_factors(classes, totals)
    is_seen = totals > 0.0
    if is_seen.all():
        return held_out
    if not held_out.class_totals()[is_seen].any():
        return None
    return held_out._replace(sample_weight=held_out.weights_by_class(is_seen.astype(np.float64)))
