"""Which values of a column are one level, and the order and type that levels are stored in.

Text that differs only in how its accents are composed is one level. So are a number and the text
that spells it, since a file's reader may give either. Two spellings, such as "1" and "01", are two.
"""

import collections
import contextlib
import numbers
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np

from skblockcd._data.tables import is_missing
from skblockcd._typing import Array

_TRUTH = {"true": True, "false": False}


def merged_counts(counts: dict[Any, int]) -> collections.Counter[Any]:
    """From the number of rows with each value to that at each level. None is the missing one."""
    merged: collections.Counter[Any] = collections.Counter()
    for value, level in _levels_of(counts).items():
        merged[level] += counts[value]
    return merged


def sorted_levels(values: Collection[Any]) -> Array:
    """The levels of these values. That of None is NaN, and comes last."""
    present = list({level for level in _levels_of(values).values() if level is not None})
    try:
        present.sort()
    except TypeError:
        present.sort(key=lambda value: (isinstance(value, str), str(value)))
    return level_array(present, None in values)


def level_array(present: list[Any], has_missing: bool) -> Array:
    """Distinct values in the order given, as numbers if that keeps them as they are."""
    levels = [*dict.fromkeys(map(_plain, present)), *[np.nan] * has_missing]
    is_numeric = not any(isinstance(level, str) for level in levels)
    if is_numeric and len(present) and all(isinstance(v, bool | np.bool_) for v in present):
        is_numeric = not has_missing
    # Beside NaN integers become floats, which must still tell them apart.
    if is_numeric and np.array(levels).tolist()[: len(present)] == present:
        return np.array(levels)
    return np.array(levels, object)


def find_levels(levels: Array, values: list[Any]) -> Array:
    """The number of each value's level, or -1."""
    known = {None if is_missing(level) else level: k for k, level in enumerate(levels.tolist())}
    found = np.array([known.get(_plain(value), -1) for value in values])
    others = [place for place in np.flatnonzero(found < 0) if values[place] is not None]
    if not others:
        return found
    texts = {_composed(level): k for level, k in known.items() if isinstance(level, str)}
    spellings = _spellings(texts)
    for place in others:
        value = _plain(values[place])
        if not isinstance(value, str):
            found[place] = texts.get(_text_of(value, spellings), -1)
        elif (number := _number_of(value)) is not None:
            found[place] = known.get(number, -1)
        else:
            found[place] = texts.get(_composed(value), -1)
    return found


def _levels_of(values: Collection[Any]) -> dict[Any, Any]:
    """Each value's level. Beside any text, numbers become text."""
    levels = {value: _composed(value) if isinstance(value, str) else value for value in values}
    texts = [level for level in levels.values() if isinstance(level, str)]
    amounts = [value for value in values if isinstance(value, numbers.Real | np.bool_)]
    if texts and amounts:
        spellings = _spellings(texts)
        levels |= {value: _text_of(value, spellings) for value in amounts}
    return levels


def _spellings(texts: Collection[str]) -> dict[Any, str]:
    """The numbers among these texts, each with its shortest spelling."""
    longest_first = sorted(texts, key=lambda text: (len(text), text), reverse=True)
    return {number: text for text in longest_first if (number := _number_of(text)) is not None}


def _text_of(number: Any, spellings: dict[Any, str]) -> str:
    is_whole = isinstance(number, float) and number.is_integer()
    return spellings.get(number, str(int(number) if is_whole else number))


def _number_of(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            # Python would read "1_2" as 12.
            return None if "_" in text else kind(text)
    return _TRUTH.get(text.lower())


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _plain(value: Any) -> Any:
    """Fitted state holds only numbers and strings, so an interval or a date goes by its text."""
    is_plain = value is None or isinstance(value, str | numbers.Real | np.bool_)
    return value if is_plain else str(value)
