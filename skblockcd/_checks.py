"""Rules for parameter values, with errors that name the parameter and what it accepts."""

import math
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
