"""Runs folds on any joblib backend, with one progress bar."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController


class Progress:
    """Links a task to the caller's progress bar and Ctrl-C. In another process it does nothing."""

    def __init__(self, bar: Any = None) -> None:
        self.bar, self.n_shown, self.is_cancelled = bar, 0, False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Progress, ()

    def run(self, task: Callable[["Progress"], Any]) -> Any:
        return None if self.is_cancelled else task(self)

    def advance(self) -> None:
        self.show(self.n_shown + 1)

    def show(self, n_fits: int) -> None:
        n_new, self.n_shown = n_fits - self.n_shown, n_fits
        if self.bar is not None and not self.is_cancelled:
            with self.bar.get_lock():
                self.bar.total = max(self.bar.total, self.bar.n + n_new)
                self.bar.update(n_new)


def run_tasks(
    tasks: Sequence[Callable[[Progress], Any]], n_jobs: int | None, in_memory: bool, bar: Any
) -> list[Any]:
    """Each returns a `FoldRun`. Threads are preferred: they share X, and kernels free the GIL."""
    # Folds of Dask data only wait for the cluster, and must stay with its client.
    hints = {"prefer": "threads", "require": None if in_memory else "sharedmem"}
    backend = get_active_backend(**hints)[0]
    n_workers = min(backend.effective_n_jobs(Parallel(n_jobs, **hints).n_jobs), len(tasks))
    parallel = Parallel(n_jobs, **hints)
    if bar is not None:
        # Some backends can only return all results at once.
        with contextlib.suppress(ValueError):
            parallel = Parallel(n_jobs, return_as="generator", **hints)
    links, runs = [Progress(bar) for _ in tasks], []
    calls = (delayed(Progress.run)(link, task) for link, task in zip(links, tasks, strict=True))
    try:
        with _BLAS.shared_by(n_workers):
            for run, link in zip(parallel(calls), links, strict=True):
                link.show(len(run.results))
                runs.append(run)
    finally:
        # A thread cannot be killed, so after Ctrl-C or an error it is asked to stop.
        for link in links:
            link.is_cancelled = True
    return runs


class _BlasThreads:
    """Divides this process's BLAS threads among the workers; joblib does so for its processes.

    The limit belongs to the whole process, so searches that overlap keep one account of it.
    """

    def __init__(self) -> None:
        self._lock, self._n_workers = threading.Lock(), 0
        self._original: list[tuple[Any, int]] = []

    @contextlib.contextmanager
    def shared_by(self, n_workers: int) -> Iterator[None]:
        if n_workers <= 1:
            yield
            return
        self._add(n_workers)
        try:
            yield
        finally:
            self._add(-n_workers)

    def _add(self, n_workers: int) -> None:
        with self._lock:
            if not self._n_workers:
                libraries = ThreadpoolController().select(user_api="blas").lib_controllers
                self._original = [(library, library.num_threads or 1) for library in libraries]
            self._n_workers += n_workers
            for library, allowed in self._original:
                if allowed > 1:
                    library.set_num_threads(max(1, allowed // max(self._n_workers, 1)))


_BLAS = _BlasThreads()
