"""Formatting of the results, and their places in the pages of the manual."""

import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean

from .environment import ROOT


def duration(seconds: float) -> str:
    """Format a time with three significant digits."""
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Format a table."""
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def write_fragment(name: str, text: str, pages: Path = ROOT / "doc") -> None:
    """Print `text`, and put it between the two markers of `name` in the page that has them."""
    print(text)
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    place = re.compile(f"{re.escape(begin)}.*?{re.escape(end)}", re.DOTALL)
    for page in sorted(pages.glob("*.md")):
        before, *after = place.split(page.read_text("utf-8"), maxsplit=1)
        if after:
            page.write_text(f"{before}{begin}\n\n{text.strip()}\n\n{end}{after[0]}", "utf-8")
            return
    # Not an error, which would throw away the rest of a long run.
    warnings.warn(f"No page in {pages} has the lines {begin} and {end}.", stacklevel=2)


def times(ratio: float, is_bound: bool = False) -> str:
    """Format a speed-up, or a lower bound on one."""
    text = f"{ratio:.2f}x" if ratio < 10 else f"{ratio:.0f}x"
    if is_bound:
        return f"over {text}"
    return text if ratio >= 1 else f"**{text}, a loss**"


def summary_line(title: str, ratios: Sequence[float | None]) -> list[str]:
    """Wins, geometric mean and worst speed-up. None is a fit that failed."""
    known = [ratio for ratio in ratios if ratio]
    mean = f"{geometric_mean(known):.1f}x" if known else ""
    worst = [f"{min(known):.2f}x"] if known else []
    if len(known) < len(ratios):
        worst.append(f"{len(ratios) - len(known)} unfinished")
    return [
        title,
        f"{sum(ratio > 1 for ratio in known)} of {len(ratios)}",
        mean,
        ", and ".join(worst),
    ]
