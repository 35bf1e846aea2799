"""Time two versions of skblockcd against each other: ``python -m benchmarks.compare OLD NEW``.

A version is a commit, or a directory that holds the package, such as ``.`` or an installed wheel.
Each runs in its own process on one thread, at the default tolerance, on the race's workloads and
on some with tiny alphas. After one fit to compile, the two take turns, and the least processor
time of each counts. Nothing is published.
"""

import argparse
import io
import multiprocessing
import os
import re
import subprocess
import sys
import tarfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import geometric_mean
from time import process_time

from .race.contenders.ours import DEFAULT
from .race.problem import Problem
from .race.workloads import WORKLOADS, Workload
from .shared.environment import CACHE, ROOT, child_environment
from .shared.markdown import duration, table

_TINY_ALPHAS = [
    Workload("imdb_short", "squared", 10_000),
    Workload("nested", "squared", 10_000),
    Workload("riboflavin", "squared", 10_000, group_size=5),
    Workload("riboflavin", "squared", 10_000, l1_ratio=0.5),
    Workload("imdb_short", "logistic", 10_000),
    Workload("curves", "logistic", 10_000, group_size=1),
    Workload("curves", "hinge", 10_000),
    Workload("news4", "hinge", 10_000, group_size=1),
]
_DEFAULT_TOL = 1e-4
_MOST_TURNS = 7
# A workload gets no more turns once it has taken this long.
_ENOUGH_SECONDS = 2.0


def locate(version: str) -> Path:
    """Return the directory that holds this version's package, and extract a commit's."""
    if Path(version, "skblockcd").is_dir():
        return Path(version).resolve()
    name = ["git", "rev-parse", "--verify", f"{version}^{{commit}}"]
    commit = subprocess.check_output(name, cwd=ROOT, text=True).strip()
    directory = CACHE / "commits" / commit
    if not directory.exists():
        archive = subprocess.check_output(["git", "archive", commit, "skblockcd"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(directory, filter="data")
    return directory


def _use(directory: Path) -> None:
    sys.path.insert(0, str(directory))
    import skblockcd

    assert Path(skblockcd.__file__).is_relative_to(directory)


def _time(problem: Problem) -> float:
    entry = DEFAULT.prepare(problem, _DEFAULT_TOL, 1)
    started = process_time()
    entry.fit()
    return process_time() - started


def take_turns(sides: list[ProcessPoolExecutor], problem: Problem) -> list[float]:
    """Return each side's least time."""
    turns: list[list[float]] = []
    while len(turns) <= _MOST_TURNS and sum(map(sum, turns[1:])) < _ENOUGH_SECONDS:
        turns.append([side.submit(_time, problem).result() for side in sides])
    return [min(times) for times in zip(*turns[1:], strict=True)]


def main() -> None:
    """Print each workload's times, then each family's ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("versions", nargs=2, metavar="VERSION", help="the old one, then the new")
    parser.add_argument("--data", type=Path, help="directory of the real data sets")
    parser.add_argument("--only", default="", metavar="REGEX", help="run the matching workloads")
    arguments = parser.parse_args()
    os.environ.update(child_environment(threads=1))
    spawning = multiprocessing.get_context("spawn")
    sides = [
        ProcessPoolExecutor(1, spawning, _use, (locate(version),)) for version in arguments.versions
    ]
    ratios = defaultdict(list)
    for workload in [*WORKLOADS, *_TINY_ALPHAS]:
        if not re.search(arguments.only, workload.name):
            continue
        try:
            old, new = take_turns(sides, workload.build(arguments.data))
        except (FileNotFoundError, AttributeError) as error:
            # The data is not given, or a version lacks the estimator.
            print(f"{workload.name}: skipped. {error}")
            continue
        ratios["tiny alphas" if workload in _TINY_ALPHAS else workload.family].append(new / old)
        print(f"{workload.name}: {duration(old)} to {duration(new)}, {new / old:.2f}", flush=True)
    rows = [
        [family, str(len(own)), f"{geometric_mean(own):.2f}", f"{max(own):.2f}"]
        for family, own in ratios.items()
    ]
    print(table(["family", "workloads", "new time over old, geometric mean", "worst"], rows))


if __name__ == "__main__":
    main()
