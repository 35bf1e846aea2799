"""Time one call of each library's cross-validation at its defaults, and test the model it returns.

All get the same five folds of three quarters of the rows, already scaled, and one thread. The
results go to benchmarks/results/searches.json, which `benchmarks.report` puts in the manual.
"""

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..race.against import make_parser, run_workloads
from ..race.pool import Pool
from ..race.problem import Problem
from ..shared.datasets import SELF_CONTAINED
from ..shared.record import Result
from .calls import PEERS, Outcome, time_ours, time_peer
from .tables import AS_GOOD, SEARCHES, cells, summary_lines

# A peer is stopped once it cannot be the fastest with a good model, but never before this,
# nor before our own time.
_LEAST_LIMIT = 2.0
# Ours gets this many times a peer's limit, since a loss should be shown with its size.
_OUR_LIMITS = 4


def _tested(outcome: Outcome, test: Problem) -> Result:
    result = {"seconds": float(f"{outcome.seconds:.3g}")}
    if outcome.model is not None:
        coef = np.reshape(outcome.model.coefs, (-1, test.n_outputs))
        scores = test.X @ coef + np.ravel(outcome.model.intercepts)
        result["loss"] = float(f"{test.mean_loss(scores):.5g}")
    return result


def _is_within_an_error(curve: dict[str, Any], alpha: float) -> bool:
    """Tell whether the full search scores this alpha within a standard error of its best."""
    score = np.interp(-np.log(alpha), -np.log(curve["alphas"]), curve["scores"])
    best = np.nanargmax(curve["scores"])
    return bool(score >= curve["scores"][best] - curve["errors"][best])


def _time_peers(train: Problem, test: Problem, pool: Pool, ours: Result, limit: float) -> Result:
    peers: Result = {}
    for name, peer in PEERS.items():
        if peer.supports(train) and pool.is_installed(peer.library):
            try:
                outcome = pool.call(
                    peer.library, 1, time_peer, pool.problem_path, name, limit, limit=limit
                )
            except RuntimeError as error:
                peers[name] = {"reason": str(error)[:200]}
                print(f"{name} failed: {error}")
                continue
            peers[name] = _tested(outcome, test)
            if peers[name].get("loss", np.inf) <= AS_GOOD * ours.get("loss", np.inf):
                limit = min(limit, max(outcome.seconds, ours["seconds"], _LEAST_LIMIT))
    return peers


def run(arguments: argparse.Namespace, name: str, pool: Pool, cached: Result | None) -> Result:
    """Run one search of each library, and return its row of the results."""
    whole = replace(SEARCHES[name].problem(arguments.data), mode="cv")
    cut = 3 * len(whole.y) // 4
    train, test = (
        replace(whole, X=whole.X[rows], y=whole.y[rows]) for rows in (slice(cut), slice(cut, None))
    )
    pool.set_problem(train)
    limit = _OUR_LIMITS * arguments.limit

    def ours(**options: Any) -> Any:
        # One thread each for BLAS and the kernels, as the default has, however many jobs.
        return pool.call("skblockcd", 1, time_ours, pool.problem_path, limit, options, limit=limit)

    outcome, curve = ours()
    row: Result = {"workload": name, "shape": [*train.X.shape, train.n_outputs]}
    row["ours"] = _tested(outcome, test)
    if curve and not arguments.plain:
        early, early_curve = ours(early_stopping=True)
        row["early"] = _tested(early, test)
        if early_curve:
            row["early"]["within"] = _is_within_an_error(curve, early_curve["alpha"])
        if outcome.seconds > 1.0:
            row["two_jobs"] = round(outcome.seconds / ours(n_jobs=2)[0].seconds, 2)
    if cached:
        row["peers"] = cached["peers"]
    else:
        peer_limit = min(arguments.limit, max(30 * outcome.seconds, _LEAST_LIMIT))
        peer_limit = max(peer_limit, outcome.seconds)
        row["peers"] = _time_peers(train, test, pool, row["ours"], peer_limit)
    shown = [f"{key} {cell}" for key, cell in cells(row).items() if cell]
    print(name, *shown[1:], sep=" | ", flush=True)
    return row


def main() -> None:
    """Run the selected searches."""
    parser = make_parser(__doc__)
    parser.add_argument("--limit", type=float, default=15, help="seconds for a peer's search")
    parser.add_argument("--plain", action="store_true", help="skip early_stopping and n_jobs")
    arguments = parser.parse_args()
    available = {
        n: bool(arguments.data) or s.dataset in SELF_CONTAINED for n, s in SEARCHES.items()
    }
    rows = run_workloads("searches", available, arguments, partial(run, arguments))
    for line in summary_lines(rows):
        print(*line, sep=" | ")


if __name__ == "__main__":
    main()
