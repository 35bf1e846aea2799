"""Walks a path on each training fold, on any joblib backend."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from skblockcd._cv.scoring import PathLosses, PathScores
from skblockcd._estimators.dataset import Dataset, SampleLoss
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._path.grid import find_top
from skblockcd._path.walk import warm_started
from skblockcd._typing import Array


class Plan(NamedTuple):
    """What the folds of one l1_ratio share. Without a ``scorer``, the score is minus the loss."""

    model: SingleFit
    alphas: Array
    loss: SampleLoss
    scorer: Any


class Fold(NamedTuple):
    plan: Plan
    train: Array
    test: Array


class FoldResult(NamedTuple):
    """One value an alpha. The scores are NaN if either side of the split has no weight."""

    scores: Array
    losses: Array
    fit_times: Array
    score_times: Array
    #: For each alpha that missed ``tol``, how far it got and a message.
    missed: list[tuple[float, str]]
    ignored_weights: bool


class Monitor:
    """Links a fold to the caller's progress bar and Ctrl-C. In another process it does nothing."""

    def __init__(self, bar: Any = None) -> None:
        self.bar = bar
        self.n_shown = 0
        self.cancelled = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Monitor, ()

    def show(self, n_done: int) -> None:
        if self.bar is not None and not self.cancelled:
            with self.bar.get_lock():
                self.bar.update(n_done - self.n_shown)
        self.n_shown = n_done


def run_folds(dataset: Dataset, folds: list[Fold], n_jobs: Any, bar: Any) -> list[FoldResult]:
    """Threads are preferred, since they share X and the kernels release the GIL."""
    monitors = [Monitor(bar) for _ in folds]
    # Folds of Dask data only wait for the cluster, and must stay with its client.
    backend = {"prefer": "threads", "require": None if dataset.in_memory else "sharedmem"}
    parallel = Parallel(n_jobs, **backend)
    if bar is not None:
        # Some backends can only return all results at once.
        with contextlib.suppress(ValueError):
            parallel = Parallel(n_jobs, return_as="generator", **backend)
    tasks = (delayed(_run_fold)(dataset, *pair) for pair in zip(folds, monitors, strict=True))
    results = []
    try:
        with _shared_cores(min(effective_n_jobs(parallel.n_jobs), len(folds))):
            for result, monitor in zip(parallel(tasks), monitors, strict=True):
                monitor.show(len(result.scores))
                results.append(result)
    finally:
        # A thread cannot be killed, so after Ctrl-C or an error it is asked to stop.
        for monitor in monitors:
            monitor.cancelled = True
    return results


@contextlib.contextmanager
def _shared_cores(n_workers: int) -> Iterator[None]:
    """Divide this process's BLAS threads among the workers; joblib does so for its processes."""
    if n_workers > 1:
        blas = ThreadpoolController().select(user_api="blas")
        allowed = max((library["num_threads"] for library in blas.info()), default=1)
        if allowed > 1:
            with blas.limit(limits=max(1, allowed // n_workers)):
                yield
            return
    yield


def _run_fold(dataset: Dataset, fold: Fold, monitor: Monitor) -> FoldResult:
    plan, started = fold.plan, time.perf_counter()
    training, held_out = dataset.take(fold.train), dataset.take(fold.test)
    fit_times, missed = np.zeros(len(plan.alphas)), []
    if not (training.count_samples() and held_out.count_samples()):
        unscored = np.full_like(fit_times, np.nan)
        return FoldResult(unscored, unscored, fit_times, fit_times, [], False)

    # The copy has its own random state, so the results do not depend on the backend.
    model = clone(plan.model)
    losses = PathLosses(held_out, plan.loss)
    scores = None if plan.scorer is None else PathScores(held_out, plan.scorer, model)
    setup = model._set_up(training, model.alpha)
    solutions = warm_started(model, setup, find_top(setup.problem), plan.alphas)
    resumed = started
    for index, (solved, solution) in enumerate(solutions):
        fit_times[index] = time.perf_counter() - resumed
        alpha = float(plan.alphas[index])
        losses.add(solved, solution)
        if scores is not None:
            scores.add(alpha, solved, solution)
        if not solution.converged:
            message = f"At alpha={alpha:.3g} it {solution.shortfall_message(model.tol)}"
            missed.append((solution.reached, message))
        if monitor.cancelled:
            break
        monitor.show(index + 1)
        resumed = time.perf_counter()

    mean_losses = losses.finish()
    score_time = (time.perf_counter() - started - fit_times.sum()) / len(fit_times)
    return FoldResult(
        -mean_losses if scores is None else np.array(scores.values),
        mean_losses,
        fit_times,
        np.full_like(fit_times, score_time),
        missed,
        scores is not None and scores.ignored_weights,
    )
