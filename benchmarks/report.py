"""Turn the recorded results into the manual's tables and chart, and the README's table."""

import json
import re
from pathlib import Path

from .race.timing import fastest, speedup
from .race.workloads import FAMILIES, WORKLOADS
from .searches import tables as searches
from .shared.environment import FRAGMENTS, RESULTS, ROOT
from .shared.markdown import duration, summary_line, table, times, write_fragment
from .shared.record import Record, Result

# The headline's rows, each with its families of the race and its other files of results.
_HEADLINE = {
    "A whole new process with one small fit, against one with `LassoCV`": ["first_call"],
    "Default calls, on 150 to a million rows": ["searches", "slow_calls", "small_fits"],
    "Lasso, elastic net and group lasso fits": ["lasso"],
    "Logistic fits": ["logistic", "ridge"],
    "Squared hinge fits": ["hinge", "ridge_hinge"],
    "Paths and searches on a given grid": ["paths", "structures"],
    "Poisson, Tweedie and Gamma": ["counts"],
    "Cox": ["cox"],
}
_SUMMARY_HEADER = ["workloads", "won", "geometric mean", "worst"]


def _time(result: Result | None) -> str:
    if result is None or result["status"] == "failed":
        return "failed"
    text = duration(result["seconds"])
    return text if result["status"] == "reached" else f"not reached in {text}"


def _ratio(row: Result) -> str:
    ratio = speedup(row)
    if ratio is None:
        return "no peer" if row["ours"]["best"]["status"] == "reached" else "**loss**"
    return times(ratio, is_bound=not fastest(row["peers"]))


def workload_table(rows: list[Result]) -> str:
    """Tabulate skblockcd against the fastest peer, one line a workload."""
    header = ["workload", "samples x features x outputs", "skblockcd", "fastest peer", "its time"]
    header += ["speed-up", "gradients", "1 thread", "2 threads", "float32"]
    lines = []
    for row in rows:
        ours, leader = row["ours"], fastest(row["peers"])
        reached = ours["best"]["status"] == "reached"
        lines.append(
            [
                f"`{row['workload']}`",
                " x ".join(map(str, row["shape"])),
                _time(ours["best"]),
                leader or "none",
                _time(row["peers"][leader]) if leader else "not reached",
                _ratio(row),
                f"{ours['best']['seconds'] / row['gradient_seconds']:.0f}" if reached else "",
                *(_time(ours.get(key)) for key in ("1 thread", "2 threads", "float32")),
            ]
        )
    return table(header, lines)


def _rows(name: str) -> list[Result]:
    rows: list[Result] = json.loads((RESULTS / f"{name}.json").read_text())["rows"]
    return rows


def _speedups(part: str, raced: list[Result]) -> list[float | None]:
    if part in FAMILIES:
        return [speedup(row) for row in raced if row["family"] == part]
    if part == "searches":
        return [searches.speedup(row, as_good=False) for row in _rows(part)]
    # A call of ours that was stopped counts as not won.
    return [row.get("speedup") for row in _rows(part) if "speedup" in row or row.get("stopped")]


def write_headline(raced: list[Result]) -> None:
    """Count every workload in one row, on the benchmarks' page and in the README."""
    lines = [
        summary_line(title, [ratio for part in parts for ratio in _speedups(part, raced)])
        for title, parts in _HEADLINE.items()
    ]
    headline, readme = table(_SUMMARY_HEADER, lines), ROOT / "README.md"
    write_fragment("summary", headline)
    text = re.sub(r"\| workloads \|.*\n(\|.*\n)+", headline, readme.read_text("utf-8"))
    readme.write_text(text, "utf-8")


def draw_chart(rows: list[Result], path: Path) -> None:
    """Draw every workload's speed-up as a bar from 1x, so that losses point left."""
    from matplotlib.figure import Figure

    rows = [row for row in rows if speedup(row)]
    figure = Figure(figsize=(8, 1.4 + 0.17 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for key, title in FAMILIES.items():
        bars = {i: speedup(row) or 1 for i, row in enumerate(rows) if row["family"] == key}
        if bars:
            axes.barh(list(bars), [ratio - 1 for ratio in bars.values()], left=1, label=title)
    for i, row in enumerate(rows):
        label = f" {_ratio(row).replace('*', '')} ({fastest(row['peers']) or 'all peers'})"
        axes.text(max(speedup(row) or 1, 1), i, label, va="center", fontsize=7)
    ratios = [1, *(speedup(row) or 1 for row in rows)]
    axes.set_yticks(range(len(rows)), [row["workload"] for row in rows], fontsize=7)
    axes.set(xscale="log", xlim=(min(ratios) / 1.3, 8 * max(ratios)), ylim=(len(rows), -1))
    axes.set_xlabel("fastest peer's time / skblockcd's time, to (F - F*) / F* ≤ 1e-6")
    axes.xaxis.set_major_formatter("{x:g}x")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, fontsize=8, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    """Write the fragments and the chart to the manual, and the README's table."""
    record = Record(RESULTS / "race.json", [workload.name for workload in WORKLOADS])
    rows = record.in_order()
    for key in FAMILIES:
        write_fragment(key, workload_table([row for row in rows if row["family"] == key]))
    versions = (f"{name} {number}" for name, number in record.setup["versions"].items() if number)
    facts = {**record.setup["machine"], "contenders": ", ".join(versions)}
    write_fragment("machine", "".join(f"- {key}: {value}\n" for key, value in facts.items()))
    searched = _rows("searches")
    overall = table(_SUMMARY_HEADER, searches.summary_lines(searched))
    write_fragment("searches", f"{searches.search_table(searched)}\n{overall}")
    write_headline(rows)
    draw_chart(rows, FRAGMENTS / "race.png")


if __name__ == "__main__":
    main()
