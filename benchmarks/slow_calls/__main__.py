"""Time the default calls that take seconds to minutes, beside glmnet, glum and scikit-learn.

Each call runs once, on one thread, and its processor time counts. Dense columns are standardized,
and news20 is cut to 11,314 rows. Searches get the same five folds, and each library's own grid.
A path is our default one of 100 alphas, and glmnet gets the same alphas. It reaches a single fit
through 20 of them, as its authors advise. Every library keeps its default tolerance, and glmnet
may end a path early. A peer is stopped at three times our time or after a minute, but never before
our time. Its speed-up is then a lower bound. Ours is stopped after two minutes.

The motor claims are a standardized table, whose variables we select whole. The peers have no
groups, so they fit the lasso, and glum only 30 alphas.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from ..race.against import make_parser, run_workloads
from ..race.pool import Pool
from ..race.workloads import Workload
from ..searches.calls import time_peer
from ..shared.datasets import Dataset, chain_design, load_scaled
from ..shared.environment import RESULTS
from ..shared.markdown import duration, table, times, write_fragment
from ..shared.record import Record, Result
from .calls import time_glmnet, time_glum, time_ours

_WORKLOADS = [
    Workload("news20", "logistic", None, mode="path"),
    Workload("news20", "logistic", None, mode="cv"),
    Workload("news20", "logistic", None, l1_ratio=0.0, mode="path"),
    Workload("news20", "logistic", 1000),
    Workload("mnist5k", "logistic", None, mode="cv"),
    Workload("mnist5k", "logistic", None, l1_ratio=0.0, mode="cv"),
    Workload("covtype15k", "logistic", None, mode="cv"),
    Workload("million", "logistic", None, mode="cv"),
    Workload("claims", "poisson", None, group_size=1, mode="cv"),
]
CALLS = {workload.name: workload for workload in _WORKLOADS}
_NEWS_ROWS = 11_314
_OUR_LIMIT = 120.0


def _load(name: str, directory: Path | None) -> Dataset:
    if name == "million":
        return chain_design(1_000_000, 50, n_classes=2, n_true=20)
    X, y = load_scaled(name, directory)
    return (X[:_NEWS_ROWS], y[:_NEWS_ROWS]) if name == "news20" else (X, y)


def run(arguments: argparse.Namespace, name: str, pool: Pool, cached: Result | None) -> Result:
    """Time one call of each library, and return its row of the results."""
    workload = CALLS[name]
    problem = workload.problem(arguments.data, _load)
    pool.set_problem(problem)
    path = pool.problem_path
    row: Result = {"workload": name, "shape": [*problem.X.shape, problem.n_outputs]}
    request = time_ours, path, workload.divisor, _OUR_LIMIT
    if (outcome := pool.call("skblockcd", 1, *request, limit=_OUR_LIMIT)) is None:
        row |= {"seconds": _OUR_LIMIT, "stopped": True, "peers": {}}
        print(*cells(row), sep=" | ", flush=True)
        return row
    ours, alphas = outcome
    limit = max(ours, min(3.0 * ours, 60.0))
    peers: dict[str, Any] = cached["peers"] if cached else {}
    if not cached and pool.is_installed("glmnet"):
        seconds = pool.call("glmnet", 1, time_glmnet, path, alphas, limit, limit=limit)
        peers["glmnet"] = {"seconds": round(seconds or limit, 2), "stopped": seconds is None}
    if not cached and problem.mode == "cv" and not problem.l1_ratio:
        peer = "LogisticRegressionCV"
        outcome = pool.call("scikit-learn", 1, time_peer, path, peer, limit, limit=limit)
        peers[peer] = {"seconds": round(outcome.seconds, 2), "stopped": outcome.model is None}
    if not cached and problem.levels and pool.is_installed("glum"):
        seconds = pool.call("glum", 1, time_glum, path, limit, limit=limit)
        peers["glum"] = {"seconds": round(seconds or limit, 2), "stopped": seconds is None}
    row |= {"seconds": round(ours, 2), "peers": peers}
    if peers:
        row["speedup"] = min(peer["seconds"] for peer in peers.values()) / ours
    print(*cells(row), sep=" | ", flush=True)
    return row


def cells(row: Result) -> list[str]:
    """Return one call's line of the table."""
    line = [f"`{row['workload']}`", " x ".join(map(str, row["shape"])), duration(row["seconds"])]
    if row.get("stopped"):
        return [*line[:2], f"**> {line[2]}**", "not run", ""]
    if not row["peers"]:
        return [*line, "", ""]
    name, peer = min(row["peers"].items(), key=lambda item: item[1]["seconds"])
    shown = f"{name}: {'> ' if peer['stopped'] else ''}{duration(peer['seconds'])}"
    return [*line, shown, times(row["speedup"], peer["stopped"])]


def main() -> None:
    """Run the selected calls."""
    arguments = make_parser(__doc__).parse_args()
    available = {
        name: bool(arguments.data) or call.dataset == "million" for name, call in CALLS.items()
    }
    if run_workloads("slow_calls", available, arguments, partial(run, arguments)):
        rows = Record(RESULTS / "slow_calls.json", list(CALLS)).in_order()
        header = ["call", "samples x features x outputs", "skblockcd", "fastest peer", "speed-up"]
        write_fragment("slow_calls", table(header, map(cells, rows)))


if __name__ == "__main__":
    main()
