"""Check that every adapter solves the stated objective: tight fits of small problems must agree."""

import argparse
from contextlib import closing
from dataclasses import replace

import numpy as np
from scipy import sparse

from .contenders import BY_NAME
from .ledger import ACCURACY
from .pool import Pool
from .problem import POWERS, Problem
from .trial import Request
from .workloads import WORKLOADS, Workload


def small_workloads() -> list[Workload]:
    """Return each kind of objective that is raced, on small bundled data."""
    kinds = {}
    for workload in WORKLOADS:
        size = workload.group_size and min(workload.group_size, 4)
        names = ["diabetes"] if workload.loss == "squared" else ["breast_cancer", "wine"]
        if workload.loss in POWERS:
            names = ["small_sizes" if workload.loss == "gamma" else "small_counts"]
        if workload.loss == "cox":
            names = ["small_survival"]
        for name in names[workload.mode != "fit" and len(names) > 1 :]:
            divisor = workload.divisor and 10
            kinds[replace(workload, dataset=name, divisor=divisor, group_size=size, C=1)] = None
    return list(kinds)


def check(problem: Problem, pool: Pool, libraries: list[str]) -> None:
    """Print the contenders that do not reach the lowest objective."""
    pool.set_problem(problem)
    reached, notes = {}, []
    for name, contender in BY_NAME.items():
        library = contender.library
        if library in libraries and contender.can_solve(problem) and pool.is_installed(library):
            try:
                trial = pool.run(Request(name, contender.tight_rung, 1, limit=1))
            except RuntimeError as error:
                notes.append(f"{name}: {error}")
                continue
            if trial.objectives is None:
                notes.append(f"{name}: out of time")
            else:
                reached[name] = np.array(trial.objectives)
    for name, objectives in reached.items():
        excess = np.nanmax(objectives / np.fmin.reduce(list(reached.values())) - 1)
        if not excess <= ACCURACY:
            notes.append(f"{name}: {excess:.1e} above")
    print(f"{problem.name}: {len(reached)} finished", *notes, sep="\n    ", flush=True)


def main() -> None:
    """Check all adapters on dense and on sparse X."""
    libraries = sorted({contender.library for contender in BY_NAME.values()})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=libraries, default=libraries)
    arguments = parser.parse_args()
    with closing(Pool()) as pool:
        for workload in small_workloads():
            problem = workload.build(None)
            check(problem, pool, arguments.only)
            # Clipping makes X sparse and its columns uncentred, which tests the intercept.
            X = sparse.csr_matrix(np.maximum(problem.X, 0))
            check(replace(problem, name=f"{problem.name}-sparse", X=X), pool, arguments.only)


if __name__ == "__main__":
    main()
