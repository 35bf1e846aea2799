"""The process in which one library is timed, at one number of threads."""

import importlib
import importlib.metadata
import multiprocessing
import pickle
import signal
import subprocess
import sys
import timeit
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from multiprocessing.connection import Connection
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from ..shared.stopwatch import Stopwatch
from .contenders import BY_NAME
from .contenders.base import LAYOUTS, arrange
from .problem import Problem
from .trial import Request, Trial

Answer = TypeVar("Answer")
_MODULES = {
    "scikit-learn": "sklearn",
    "skein-glm": "skein_glm",
    "cyanure": "cyanure.estimators",
    "scikit-survival": "sksurv",
}


@lru_cache(maxsize=1)
def load(path: Path) -> Problem:
    """Return the pool's problem."""
    problem: Problem = pickle.loads(path.read_bytes())
    return problem


@lru_cache(maxsize=2)
def arranged(path: Path, layout: str, dtype: str = "float64") -> Problem:
    """Return the pool's problem with X in one layout."""
    return replace(load(path), X=arrange(load(path).X, layout, dtype))


def version(library: str) -> str:
    """Import a library and return its version."""
    if library == "glmnet":
        command = ["Rscript", "-e", "cat(format(packageVersion('glmnet')))"]
        return subprocess.check_output(command, text=True)
    module = importlib.import_module(_MODULES.get(library, library))
    return getattr(module, "__version__", None) or importlib.metadata.version(library)


def gradient_seconds(path: Path) -> float:
    """Time X @ W and X.T @ R, in the faster of the two layouts."""

    def seconds(layout: str) -> float:
        problem = arranged(path, layout, "float64")
        X, coef = problem.X, np.ones((problem.X.shape[1], problem.n_outputs))
        return min(timeit.repeat(lambda: X.T @ (X @ coef), number=1, repeat=4))

    return min(map(seconds, LAYOUTS))


def run_trial(path: Path, request: Request) -> Trial:
    """Time a contender, and compute the objective that it reached."""
    contender = BY_NAME[request.contender]
    problem = arranged(path, request.layout or contender.layout, request.dtype)

    def measure() -> Trial:
        times: list[float] = []
        stopwatch = Stopwatch(request.limit, kill=contender.native)
        started = perf_counter()
        while request.wants_more(len(times), perf_counter() - started):
            entry = contender.prepare(problem, contender.tolerance(request.rung), request.threads)
            try:
                seconds, result = stopwatch.time(entry.fit)
            except TimeoutError:
                return Trial(request.limit)
            if not times:
                solution = entry.read(result)
                started = perf_counter() - seconds
            times.append(seconds)
        return Trial(min(times), load(path).objectives(solution).tolist())

    return in_fork(measure, Trial(request.limit)) if contender.native else measure()


def in_fork(measure: Callable[[], Answer], out_of_time: Answer) -> Answer:
    """Run `measure` in a process that its stopwatch may kill."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=lambda: sender.send(_try(measure)))
    child.start()
    sender.close()
    try:
        answer: Answer | Exception = receiver.recv()
    except EOFError:
        child.join()
        timed_out = child.exitcode in (-signal.SIGALRM, -signal.SIGPROF)
        answer = out_of_time if timed_out else RuntimeError(f"exit code {child.exitcode}")
    child.join()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _try(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        # A library's own exception class may not be importable on the other side.
        return RuntimeError(f"{type(error).__name__}: {error}")


def main() -> None:
    """Answer calls until the connection closes."""
    warnings.simplefilter("ignore")
    connection = Connection(int(sys.argv[1]))
    while True:
        try:
            function, arguments = connection.recv()
        except EOFError:
            return
        connection.send(_try(function, *arguments))


if __name__ == "__main__":
    main()
