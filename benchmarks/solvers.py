"""The solvers at their defaults: `python -m benchmarks.solvers [TABLE] [--data DIR]`.

The table `times` has every solver on large problems. `convergence` has five of the papers' solvers
on every estimator, at its own defaults, on small real data. Only the first goes into the manual.
"""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.datasets import load_diabetes
from threadpoolctl import threadpool_limits

from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    BlockPoissonRegressor,
    BlockTweedieRegressor,
    GroupLassoSquaredHinge,
    RobustBiweightRegressor,
    alpha_max,
)
from skblockcd._solvers import SOLVERS

from .papers.curves import fit
from .papers.text import text
from .shared.datasets import SELF_CONTAINED, Dataset, chain_design, load
from .shared.environment import describe_machine
from .shared.markdown import duration, table, write_fragment
from .shared.stopwatch import Stopwatch

# A solver gets about this long, and a quick one is timed again until it has used a share of it.
SECONDS, REPEAT_SECONDS = 1.2, 0.3
NAMED = ["cbpg", "rbpg", "vm-bcd", "mrbcd3", "vrccd"]
REGRESSORS = {
    "Lasso": BlockLasso,
    "biweight": RobustBiweightRegressor,
    "Poisson": BlockPoissonRegressor,
    "Tweedie": BlockTweedieRegressor,
}
CLASSIFIERS = {"logistic": BlockMultinomialLogisticRegression, "hinge": GroupLassoSquaredHinge}
SMALL_SETS = {
    **dict.fromkeys(["diabetes", "cpusmall", "riboflavin", "stackloss"], REGRESSORS),
    **dict.fromkeys(["wine", "breast_cancer", "segment", "digits", "leukemia"], CLASSIFIERS),
}


def workloads(directory: str | None) -> Iterator[tuple[str, Any, Dataset, float | None]]:
    """Each one's name, model and data, and alpha_max over its alpha."""
    sparse_logistic = BlockMultinomialLogisticRegression(l1_ratio=1.0, standardize=True)
    yield "tall Lasso, 50000 x 100", BlockLasso(), chain_design(50_000, 100), 100
    yield "correlated Lasso, 2000 x 1000", BlockLasso(), load("mrbcd"), 100
    yield "wide Lasso, 500 x 20000", BlockLasso(), load("wide"), 20
    yield "wide l1 multinomial, 200 x 5000", sparse_logistic, load("wide_classes"), 20
    for name in ["digits", *(["segment", "dna"] if directory else [])]:
        yield f"tall l1 multinomial, {name}", sparse_logistic, load(name, directory), 100
    name = "dna" if directory else "digits"
    ridge = BlockMultinomialLogisticRegression(1e-3, standardize=True)
    yield f"tall ridge multinomial, {name}", ridge, load(name, directory), None
    name, documents = text(directory, 10_000, 20_000)
    logistic = BlockMultinomialLogisticRegression(l1_ratio=1.0)
    yield f"sparse l1 logistic, {name}", logistic, documents, 100
    name, data = ("w8a", load("w8a", directory)) if directory else (name, documents)
    yield f"sparse group hinge, {name}", GroupLassoSquaredHinge(groups=5), data, 100


def measure(model: Any, data: Dataset, solver: str) -> tuple[float, Any]:
    """The best time of a whole fit, and the fitted model."""
    # The probe compiles, and shows how many iterations there is time for.
    ends = fit(model, data, solver=solver, max_iter=3).history_["time"]
    # Any one of its iterations may be the one that compiles.
    pace = min(ends[1:] - ends[:-1], default=0.0)
    max_iter = model.max_iter if pace * model.max_iter < SECONDS else int(SECONDS / pace) + 1
    times: list[float] = []
    while sum(times) < REPEAT_SECONDS:
        started = time.process_time()
        fitted = fit(model, data, solver=solver, max_iter=max_iter)
        times.append(time.process_time() - started)
    return min(times), fitted


def times_table(directory: str | None) -> str:
    rows = []
    for name, model, data, ratio in workloads(directory):
        if ratio is not None:
            model.set_params(alpha=alpha_max(model, *data) / ratio)
            name += f", alpha_max / {ratio}"
        results = [measure(model, data, solver) for solver in SOLVERS]
        fastest = min(seconds for seconds, fitted in results if fitted.converged_)
        rows.append([name])
        for seconds, fitted in results:
            cell = f"**{duration(seconds)}**" if seconds == fastest else duration(seconds)
            shortfall = fitted.dual_gap_ / fitted.objective_
            rows[-1].append(cell if fitted.converged_ else f"({shortfall:.0e} after {cell})")
    return table(["workload", *(f"`{name}`" for name in SOLVERS)], rows)


def default_fits(directory: str | None) -> Iterator[tuple[str, Any, Dataset]]:
    for name, estimators in SMALL_SETS.items():
        if directory is None and name not in SELF_CONTAINED:
            continue
        X, y = load(name, directory)
        if name == "diabetes":
            X = load_diabetes(scaled=False).data
        for kind, estimator in estimators.items():
            # Riboflavin's target is the logarithm of an amount.
            is_log = kind in ("Poisson", "Tweedie") and y.min() < 0
            yield f"{name}, {kind}", estimator(), (X, np.exp(y - y.mean()) if is_log else y)


def convergence_table(directory: str | None) -> str:
    solvers, rows, outcomes, worst = ["auto", *NAMED], [], [], 0.0
    for name, model, data in default_fits(directory):
        cells: dict[str, list[str]] = {solver: [] for solver in solvers}
        for standardize in (False, True):
            objectives = []
            for solver in solvers:
                model.set_params(solver=solver, standardize=standardize)
                seconds, fitted = _time_compiled(model, data)
                cell = f"{1000 * seconds:.0f}"
                cells[solver].append(cell if fitted.converged_ else f"**({cell})**")
                outcomes.append((fitted.converged_, fitted.n_iter_, seconds))
                if not np.isnan(fitted.dual_gap_):
                    objectives.append(fitted.objective_)
            worst = max(worst, max(objectives, default=1.0) / min(objectives, default=1.0) - 1)
        rows.append([name, *(" / ".join(pair) for pair in cells.values())])
        print(*rows[-1], sep=" | ", flush=True)
    converged, n_iter, seconds = np.reshape(outcomes, (len(rows), 2, len(solvers), 3)).T
    for name, values in [
        (f"converged, of {len(rows)}", converged.sum(axis=2)),
        ("most iterations", n_iter.max(axis=2)),
        ("median time", 1000 * np.median(seconds, axis=2)),
    ]:
        rows.append([f"**{name}**", *("{:.0f} / {:.0f}".format(*pair) for pair in values)])
    header = ["ms, raw / standardized", *(f"`{name}`" for name in solvers)]
    spread = f"\nThe objectives of a convex problem differ by at most {worst:.3%}.\n"
    return table(header, rows) + spread


def _time_compiled(model: Any, data: Dataset) -> tuple[float, Any]:
    """The processor time of a fit that compiled nothing, and the fitted model."""

    def timed() -> tuple[float, Any]:
        started = time.process_time()
        fitted = fit(model, data)
        return time.process_time() - started, fitted

    return Stopwatch(600.0, kill=False).time(timed)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=["times", "convergence"], default="times")
    parser.add_argument("--data", help="the directory of the real data sets")
    arguments = parser.parse_args()
    machine = f"\nProcessor time on one thread of {describe_machine()['processor']}.\n"
    with threadpool_limits(1):
        if arguments.table == "times":
            write_fragment("solvers", times_table(arguments.data) + machine)
        else:
            print(convergence_table(arguments.data) + machine)


if __name__ == "__main__":
    main()
