"""Rules for parameter values, with errors that name the parameter and what it accepts."""

import difflib
import inspect
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

_BOOLEANS = (bool, np.bool_)
_INTEGERS = (int, np.integer)
_NUMBERS = (float, int, np.floating, np.integer)


class Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    description: str

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            lambda value: self.accepts(value) or other.accepts(value),
            f"{self.description} or {other.description}",
        )


def number(low: float, high: float = math.inf, *, above: bool = False) -> Rule:
    """A finite number from ``low`` (or ``above`` it) to ``high``."""

    def accepts(value: Any) -> bool:
        if not isinstance(value, _NUMBERS) or isinstance(value, bool):
            return False
        return bool(low <= value <= high and value < math.inf and not (above and value == low))

    upper = "inf)" if high == math.inf else f"{high:g}]"
    return Rule(accepts, f"a number in {'(' if above else '['}{low:g}, {upper}")


def integer(low: int) -> Rule:
    def accepts(value: Any) -> bool:
        return isinstance(value, _INTEGERS) and not isinstance(value, bool) and bool(value >= low)

    return Rule(accepts, f"an int of at least {low}")


def one_of(names: Iterable[str]) -> Rule:
    known = tuple(names)
    listed = ", ".join(map(repr, known))
    description = f"one of {listed}" if len(known) > 1 else listed
    return Rule(lambda value: isinstance(value, str) and value in known, description)


def instance_of(kinds: type | tuple[type, ...], description: str) -> Rule:
    return Rule(lambda value: isinstance(value, kinds), description)


NONE = Rule(lambda value: value is None, "None")
BOOLEAN = instance_of(_BOOLEANS, "a bool")


def check_parameter(name: str, value: Any, rule: Rule) -> None:
    if not rule.accepts(value):
        raise ValueError(f"The parameter {name} must be {rule.description}; got {value!r}.")


def did_you_mean(name: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known name, if any is near."""
    by_spelling = {other.lower(): str(other) for other in known if isinstance(other, str)}
    near = difflib.get_close_matches(name.lower(), by_spelling, 1) if isinstance(name, str) else []
    return f" Did you mean {by_spelling[near[0]]!r}?" if near else ""


def find_column(subject: str, column: Any, n_columns: int, names: Any) -> int:
    """The place of a column given by name or index. ``subject`` begins the error's sentence."""
    if isinstance(column, str) and names is not None and (names == column).any():
        return int((names == column).argmax())
    if integer(0).accepts(column) and column < n_columns:
        return int(column)
    hint = did_you_mean(column, () if names is None else names)
    if isinstance(column, str) and names is None:
        hint = " This X has no column names; in a pipeline, set_output(transform='pandas') keeps them."
    raise ValueError(
        f"{subject} {column!r}, which is neither an index below {n_columns} nor a column name "
        f"of X.{hint}"
    )


def warn_caller(message: str) -> None:
    """A `UserWarning` at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skblockcd."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
