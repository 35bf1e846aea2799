"""Race skblockcd against its peers, to (F - F*) / F* <= 1e-6.

A fit is timed whole and already compiled, in its library's own process, on its preferred layout
of X, at its loosest tolerance that gets there and at the better of 1 and 2 threads. The harness
computes F, and F* is the lowest value that anyone reached. A path has to get there at every
alpha; a CV uses the tolerance that its path needed, and its refitted model is checked.

The search for the peers' settings is cached in benchmarks/.cache/search. Every run checks and
times skblockcd and the fastest peers again, and writes benchmarks/results/race.json.
With --retime, a workload that is in that file needs no search and no cache.
"""

import argparse
import signal
from contextlib import closing
from fnmatch import fnmatch
from pathlib import Path
from statistics import geometric_mean
from time import perf_counter

from ..shared.counts import SIMULATED
from ..shared.datasets import SELF_CONTAINED
from ..shared.environment import RESULTS, describe_machine
from ..shared.markdown import duration
from ..shared.record import Record, Result
from ..shared.survival import SIMULATED_SURVIVAL
from .contenders import BY_NAME, OURS, PEERS, Contender, peers_for
from .ledger import Ledger
from .pool import Pool
from .search import Search
from .timing import Timer, fastest, speedup, standing
from .workloads import FAMILIES, WORKLOADS, Workload


def parse_arguments() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--data", type=Path, help="directory of the real data sets")
    add("--family", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    add("--workload", nargs="+", default=[""], help="parts of names, with * as a wildcard")
    add(
        "--only", nargs="+", metavar="CONTENDER",
        choices=sorted({*BY_NAME, *(peer.library for peer in PEERS)}),
        help="run only these solvers or libraries, against the others' cached times, and write no "
        "results: `--only skblockcd` is the quick mode for tuning",
    )  # fmt: skip
    add("--search", action="store_true", help="only fill the cache of the peers' settings")
    add("--retime", action="store_true", help="time only ours and each row's recorded leader")
    add("--limit", type=float, default=15, help="seconds for a fit or a path; twice that for a CV")
    add("--output", type=Path, default=RESULTS / "race.json")
    add("--list", action="store_true", help="print the selected workloads")
    add("--verbose", action="store_true", help="print every peer's time")
    return parser.parse_args()


def select_workloads(arguments: argparse.Namespace) -> list[Workload]:
    """Return the workloads that were asked for and whose data is at hand."""
    return [
        workload
        for workload in WORKLOADS
        if workload.family in arguments.family
        and any(fnmatch(workload.name, f"*{part}*") for part in arguments.workload)
        and (
            arguments.data or workload.dataset in (*SELF_CONTAINED, *SIMULATED, *SIMULATED_SURVIVAL)
        )
    ]


def race(
    workload: Workload, pool: Pool, arguments: argparse.Namespace, recorded: Result | None
) -> Result:
    """Run one workload, and return its row of the results. A `recorded` row spares the search."""

    def takes_part(contender: Contender) -> bool:
        names = {contender.name, contender.library}
        chosen = not arguments.only or names.intersection(arguments.only)
        return bool(chosen) and pool.is_installed(contender.library)

    problem, ledger = workload.build(arguments.data), Ledger(workload)
    pool.set_problem(problem)
    limit = arguments.limit * (2 if workload.mode == "cv" else 1)
    timer = Timer(pool, ledger, limit)
    publish = not arguments.only and not arguments.search
    row: Result = {"workload": workload.name, "family": workload.family}
    row["shape"] = [*problem.X.shape, problem.n_outputs]

    before = recorded["ours"]["best"] if recorded else {}
    ledger.our_rung = ledger.our_rung or before.get("rung")
    if takes_part(OURS):
        try:
            timer.certify()
            if not arguments.search:
                row["ours"] = timer.time_ours(not publish, before.get("layout"))
                row["gradient_seconds"] = timer.time_gradient()
        except RuntimeError as error:
            row["ours"] = {"best": {"status": "failed", "reason": str(error)[:200]}}

    able = peers_for(problem)
    running = [peer for peer in able if takes_part(peer)]
    if recorded:
        row["peers"] = {name: r | {"retimed": False} for name, r in recorded["peers"].items()}
        if running:
            timer.retime_leader(row["peers"])
    else:
        if running:
            Search(problem, running, pool, ledger, limit).run()
        shown = running if publish else able
        row["peers"] = {peer.name: found for peer in shown if (found := standing(ledger, peer))}
        if publish:
            timer.retime(row["peers"])
    ledger.save()
    return row


def _describe(result: Result) -> str:
    if result["status"] == "failed":
        return f"failed: {result['reason']}"
    if result["status"] == "not reached":
        return f"not reached in {duration(result['seconds'])}"
    return f"{duration(result['seconds'])} (tol {result['tol']:.0e}, {result['threads']} thr)"


def print_row(row: Result, verbose: bool) -> None:
    """Print a workload's outcome."""
    parts, leader = [f"{row['workload']:40}"], fastest(row["peers"])
    if ratio := speedup(row):
        ours = row["ours"]
        parts.append(f"{ratio:6.2f}x")
        parts.append(" / ".join(duration(ours[k]["seconds"]) for k in ("1 thread", "2 threads")))
        gradients = ours["best"]["seconds"] / row["gradient_seconds"]
        setting = f"tol {ours['best']['tol']:.0e}, by {ours['best']['layout']}"
        parts.append(f"({setting}, {gradients:.0f} gradients)")
    elif "ours" in row:
        parts.append(_describe(row["ours"]["best"]))
    parts.append(f"| {leader} {_describe(row['peers'][leader])}" if leader else "| no peer")
    print(*parts, flush=True)
    for name, result in row["peers"].items():
        if verbose or result["status"] == "failed":
            print(f"    {name:30} {_describe(result)}", flush=True)


def main() -> None:
    """Run the selected races."""
    arguments, started = parse_arguments(), perf_counter()
    workloads = select_workloads(arguments)
    if arguments.list or not workloads:
        print("\n".join(workload.name for workload in workloads) or "No workload matches.")
        return
    rows, record = [], Record(arguments.output, [workload.name for workload in WORKLOADS])
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that workers are ended too
    with closing(Pool()) as pool:
        for workload in workloads:
            recorded = record.rows.get(workload.name) if arguments.retime else None
            rows.append(race(workload, pool, arguments, recorded))
            print_row(rows[-1], arguments.verbose)
            if not arguments.only and not arguments.search:
                machine = pool.call("scikit-learn", 1, describe_machine)
                record.save(rows[-1], machine, pool.versions)
    for family in arguments.family:
        if ratios := [r for row in rows if row["family"] == family and (r := speedup(row))]:
            print(f"{family}: {geometric_mean(ratios):.2f}x, at worst {min(ratios):.2f}x")
    print(f"{perf_counter() - started:.0f} s in all")


if __name__ == "__main__":
    main()
