"""The searches that are timed, and their table."""

from ..race.workloads import Workload
from ..shared.markdown import duration, summary_line, table, times
from ..shared.record import Result
from .calls import PEERS

# A test loss within this factor of another is as good.
AS_GOOD = 1.02

_SEARCHES = [
    # Text.
    Workload("imdb_short", "squared", None),
    Workload("imdb_short", "logistic", None),
    Workload("news4", "logistic", None, group_size=1),
    Workload("imdb", "logistic", None, l1_ratio=0.0),
    # Genes.
    Workload("riboflavin", "squared", None),
    Workload("riboflavin", "squared", None, group_size=5),
    Workload("leukemia", "logistic", None),
    Workload("genes", "logistic", None),
    # Tall tables.
    Workload("cpusmall", "squared", None),
    Workload("california_cubic", "squared", None),
    Workload("a9a", "logistic", None),
    Workload("a9a", "logistic", None, group_size=5),
    # Many classes.
    Workload("digits", "logistic", None),
    Workload("segment", "logistic", None, group_size=1),
    Workload("digits", "logistic", None, l1_ratio=0.0),
]
SEARCHES = {search.name: search for search in _SEARCHES}


def rival(row: Result, as_good: bool) -> Result | None:
    """Return the fastest peer. With `as_good`, leave out those with a worse model, if not all."""
    peers = [peer for peer in row["peers"].values() if "seconds" in peer]
    if as_good:
        allowed = AS_GOOD * row["ours"].get("loss", float("inf"))
        peers = [peer for peer in peers if peer.get("loss", 0.0) <= allowed] or peers
    return min(peers, key=lambda peer: peer["seconds"], default=None)


def speedup(row: Result, as_good: bool) -> float | None:
    """Return the rival's time over ours, which is a lower bound if the rival was stopped."""
    peer = rival(row, as_good)
    return peer["seconds"] / row["ours"]["seconds"] if peer and "loss" in row["ours"] else None


def _cell(result: Result | None) -> str:
    if not result or "seconds" not in result:
        return "failed" if result else ""
    time = duration(result["seconds"])
    return f"{time} ({result['loss']:.4g})" if "loss" in result else f"> {time}"


def cells(row: Result) -> dict[str, str]:
    """Return one search's line of the table, by column."""
    line = {"search": f"`{row['workload']}`", "shape": " x ".join(map(str, row["shape"]))}
    line["skblockcd"] = _cell(row["ours"])
    line |= {name: _cell(row["peers"].get(name)) for name in PEERS}
    for title, as_good in ("over the fastest", False), ("over the fastest as good", True):
        ratio, peer = speedup(row, as_good), rival(row, as_good)
        line[title] = times(ratio, "loss" not in peer) if ratio and peer else ""
    least = min((peer["loss"] for peer in row["peers"].values() if "loss" in peer), default=None)
    ours = row["ours"].get("loss")
    line["test loss over the peers' least"] = f"{ours / least - 1:+.1%}" if ours and least else ""
    early = row.get("early")
    verdict = {True: ", within", False: ", **not within**", None: ""}[early and early.get("within")]
    line["`early_stopping`"] = _cell(early) + verdict
    line["`n_jobs=2`"] = f"{row['two_jobs']:.2f}x" if "two_jobs" in row else ""
    return line


def search_table(rows: list[Result]) -> str:
    """Tabulate each library's time and test loss."""
    lines = [cells(row) for row in rows]
    return table(list(lines[0]), [list(line.values()) for line in lines])


def summary_lines(rows: list[Result]) -> list[list[str]]:
    """Return the wins and speed-ups, over the fastest peer and over the fastest as good."""
    titles = {False: "over the fastest peer", True: "over the fastest whose model is as good"}
    return [
        summary_line(title, [speedup(row, as_good) for row in rows])
        for as_good, title in titles.items()
    ]
