"""Chooses the columns to code from ``categorical_features``, and questions doubtful choices."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from skblockcd._checks import NONE, Rule, find_column, one_of, warn_caller
from skblockcd._data.tables import Kind, column_kinds
from skblockcd._typing import Array, Data

COLUMN_LIST = Rule(
    lambda value: hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping),
    "a list of column names or indices, or a mask",
)
CATEGORICAL_FEATURES = one_of(["auto", "from_dtype"]) | NONE | COLUMN_LIST
_CODED = {
    "auto": (Kind.TEXT, Kind.CATEGORY),
    "from_dtype": (Kind.TEXT, Kind.CATEGORY, Kind.NUMBER_CATEGORY, Kind.OTHER_CATEGORY),
}

_SIGNS = r"[-+\u2212($\u20ac\u00a3\u00a5\s]*"
_NUMBER = rf"{_SIGNS}(?:\d+(?:[.,'\s]\d+)*\.?|[.,]\d+)(?:e[-+]?\d+)?[%)$\u20ac\u00a3\u00a5\s]*"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY, _YEAR = r"\d\d?(?:st|nd|rd|th)?", r"(?:19|20)\d\d"
_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?\s?(?:[ap]m)?\s?(?:z|utc|gmt|[-+]\d\d:?\d\d)?"
_DATES = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?",
    rf"{_YEAR}[-/](?:0\d|1[012])|\d\d?/{_YEAR}",
    rf"(?:{_DAY}[-\s]?)?{_MONTH}[-,\s]*(?:{_DAY},?\s+)?\d\d(?:\d\d)?",
)
_DATE = rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s)?(?:{'|'.join(_DATES)})(?:[t,\s]+{_TIME})?"
# Dates come first, since 31.12.2020 would pass for a number.
_MISTAKES = {"dates or times": f"{_DATE}|{_TIME}", "numbers": _NUMBER}
# The most distinct values that are read to judge a column.
_SAMPLE = 500
# With fewer, distinct values say nothing of what a column is.
_MANY = 10
# A column is in doubt if this share of the rows is alone at its level.
_LONE_SHARE = 0.25


def choose_columns(
    setting: Any, X: Data, names: Array | None, ignored: Collection[int]
) -> dict[int, Kind | None]:
    """The places of the columns to code, in order, each with its kind unless it was listed."""
    if setting is None:
        return {}
    if not isinstance(setting, str):
        listed = listed_columns("categorical_features", setting, X.shape[1], names)
        return {j: None for j in listed if j not in ignored}
    kinds = {j: kind for j, kind in column_kinds(X).items() if j not in ignored}
    as_numbers = [label(j, names) for j, kind in kinds.items() if kind is Kind.NUMBER_CATEGORY]
    if as_numbers and setting == "auto":
        warn_caller(
            f"The columns {as_numbers} are categories of numbers, and are read as numbers. To give "
            "each level its own coefficient, set categorical_features='from_dtype'. To keep the "
            "numbers without this warning, convert them with astype(float)."
        )
    return {j: kind for j, kind in kinds.items() if kind in _CODED[setting]}


def label(place: int, names: Array | None) -> Any:
    """A column's name, or its index if it has none."""
    return place if names is None else names[place]


def listed_columns(parameter: str, given: Any, n_columns: int, names: Array | None) -> list[int]:
    """The sorted places of a list of names or indices, or of a mask."""
    entries = list(given)
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        if len(entries) != n_columns:
            raise ValueError(
                f"{parameter} is a mask of length {len(entries)}, but X has {n_columns} columns."
            )
        return np.flatnonzero(entries).tolist()
    return sorted({find_column(f"{parameter} lists", entry, n_columns, names) for entry in entries})


def refuse_mistaken_text(column: Any, counts: dict[Any, int]) -> None:
    """``counts`` has the number of rows with each value."""
    present = [(str(value).strip(), n) for value, n in counts.items() if value is not None]
    present = sorted(entry for entry in present if entry[0])
    present = present[:: 1 + len(present) // _SAMPLE]
    for what, pattern in _MISTAKES.items():
        matches = re.compile(pattern, re.IGNORECASE).fullmatch
        found = [entry for entry in present if matches(entry[0])]
        in_most_rows = 2 * sum(n for _, n in found) > sum(n for _, n in present)
        if not (in_most_rows or (len(found) >= _MANY and 2 * len(found) > len(present))):
            continue
        shown = next((text for text, _ in found if not _is_float(text)), found[0][0])
        odd = next((str(value) for value in counts if _is_odd(value, matches)), None)
        beside = "" if odd is None else f" (but also {odd!r})"
        raise ValueError(
            f"Input X has text in column {column!r} that is mostly {what}, such as {shown!r}"
            f"{beside}. Convert the column to numbers. If its values are levels, make it a "
            "category or list it in categorical_features."
        )


def _is_odd(value: Any, matches: Any) -> bool:
    return value is not None and not matches(str(value).strip())


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def warn_of_doubtful_levels(column: Any, counts: dict[Any, int]) -> None:
    present = {value: n for value, n in counts.items() if value is not None}
    n_rows, n_lone = sum(present.values()), sum(n == 1 for n in present.values())
    if n_lone >= max(_MANY, _LONE_SHARE * n_rows):
        warn_caller(
            f"Column {column!r} has {len(present)} distinct values in {n_rows} rows, and {n_lone} "
            "occur only once, as in an id or a measurement written as text. Such levels say "
            "nothing of new rows. Drop the column, convert it to numbers, merge its rare levels, "
            "or list it in categorical_features to keep it without this warning."
        )
        return
    spellings: dict[str, str] = {}
    for text in sorted(value for value in present if isinstance(value, str)):
        first = spellings.setdefault(text.strip().casefold(), text)
        if first != text:
            warn_caller(
                f"Column {column!r} has levels that differ only in case or surrounding spaces, "
                f"such as {first!r} and {text!r}. Each gets its own coefficient. Clean the text, "
                "or list the column in categorical_features to keep them without this warning."
            )
            return
