"""One table, laid out as text or as HTML."""

import html
import math
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skblockcd._typing import Array


def format_number(value: Any, digits: int = 4) -> str:
    """A missing value is a dash. Thousands are written out, since they read better so."""
    if isinstance(value, int | np.integer):
        return str(value)
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"


def listing(names: Sequence[Any], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def on_one_line(name: object) -> str:
    """A name as typed, but for control characters, which would break a table or a terminal."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in str(name))


def _width(text: str) -> int:
    """The cells that a terminal gives it."""
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in visible)


class Table(NamedTuple):
    """Columns of numbers beside the rows' names."""

    heading: str
    names: Sequence[Any]
    columns: dict[Any, Array]
    #: The rows to print, if not all. A frame always has all.
    shown: Array | None = None
    #: What to print in place of the names.
    captions: Sequence[str] | None = None
    #: Columns that come first in a frame, and that the captions make needless in print.
    described: dict[str, Array] | None = None

    def cells(self) -> list[list[str]]:
        """The header, and then each row that is shown."""
        lines = [[self.heading, *map(on_one_line, self.columns)]]
        for row in range(len(self.names)) if self.shown is None else self.shown:
            numbers = [format_number(column[row]) for column in self.columns.values()]
            lines.append([on_one_line((self.captions or self.names)[row]), *numbers])
        return lines

    def to_text(self) -> str:
        lines = self.cells()
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

        def aligned(name: str, *numbers: str) -> str:
            padded = (
                " " * (width - _width(cell)) + cell
                for cell, width in zip(numbers, widths[1:], strict=True)
            )
            return "  ".join([name + " " * (widths[0] - _width(name)), *padded])

        return "\n".join(aligned(*line) for line in lines)

    def to_html(self) -> str:
        def row(tag: str, name: str, *cells: str) -> str:
            others = (f'<{tag} style="text-align: right">{as_html(cell)}</{tag}>' for cell in cells)
            return f'<tr><th style="text-align: left">{as_html(name)}</th>{"".join(others)}</tr>'

        header, *lines = self.cells()
        body = "\n".join(row("td", *line) for line in lines)
        return f"<table>\n<thead>{row('th', *header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"

    def to_frame(self) -> Any:
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                "to_frame needs pandas. Install it with: pip install pandas"
            ) from error
        columns = (self.described or {}) | self.columns
        return pd.DataFrame(columns, pd.Index(self.names, name=self.heading), copy=True)


def as_html(text: str) -> str:
    """Escaped, with dollars in elements of their own, so that no notebook reads mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")
