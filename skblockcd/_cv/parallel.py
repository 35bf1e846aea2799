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

    def advance(self, n_fits: int = 1) -> None:
        self.n_shown += n_fits
        if self.bar is not None and not self.is_cancelled:
            with self.bar.get_lock():
                self.bar.total = max(self.bar.total, self.bar.n + n_fits)
                self.bar.update(n_fits)


class Workers:
    """Threads are preferred, since they share X and the kernels release the GIL."""

    def __init__(self, n_jobs: int | None, in_memory: bool, bar: Any) -> None:
        # Folds of Dask data only wait for the cluster, and must stay with its client.
        hints = {"prefer": "threads", "require": None if in_memory else "sharedmem"}
        self.parallel, self.bar = Parallel(n_jobs, **hints), bar
        if bar is not None:
            # Some backends can only return all results at once.
            with contextlib.suppress(ValueError):
                self.parallel = Parallel(n_jobs, return_as="generator", **hints)
        self.count = get_active_backend(**hints)[0].effective_n_jobs(self.parallel.n_jobs)

    def run(self, tasks: Sequence[Callable[[Progress], Any]]) -> list[Any]:
        """Each task returns a `FoldRun`."""
        links, runs = [Progress(self.bar) for _ in tasks], []
        calls = (delayed(task)(link) for task, link in zip(tasks, links, strict=True))
        try:
            with _BLAS.shared_by(min(self.count, len(tasks))):
                for run, link in zip(self.parallel(calls), links, strict=True):
                    link.advance(len(run.results) - link.n_shown)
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
