"""Rules for parameter values, with errors that name the parameter and what it accepts."""

import contextlib
import difflib
import inspect
import math
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_BOOLEANS = (bool, np.bool_)
_INTEGERS = (int, np.integer)
_NUMBERS = (float, int, np.floating, np.integer)
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Less than this is taken to be there, which spares small fits the look.
_ALWAYS_AVAILABLE = 1 << 27


class ProblemTooLargeError(ValueError, MemoryError):
    """A call would need more memory than it can have."""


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
        hint = " This X has no names. In a pipeline, set_output(transform='pandas') keeps them."
    raise ValueError(
        f"{subject} {column!r}, which is neither an index below {n_columns} nor a column name "
        f"of X.{hint}"
    )


def require_memory(n_bytes: float, purpose: str, advice: str = "") -> None:
    """Refuse what cannot be held. ``purpose`` is the subject of the error's sentence."""
    if n_bytes > _ALWAYS_AVAILABLE and n_bytes > (available := available_memory()):
        raise ProblemTooLargeError(
            f"{purpose} would need about {n_bytes / 2**30:,.1f} GiB of memory, and this process "
            f"can have {available / 2**30:,.1f} GiB. {advice}".rstrip()
        )


def available_memory() -> int:
    """The least of the machine's memory and of what the limits on container and process leave."""
    page, mapped, resident, data = 4096, 0, 0, 0
    sizes = [1 << 40]
    # Each of these sources is absent on some platforms.
    with contextlib.suppress(AttributeError, ValueError, OSError):
        page = os.sysconf("SC_PAGE_SIZE")
        sizes = [page * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(ValueError, OSError):
        mapped, resident, _, _, _, data, _ = map(int, Path("/proc/self/statm").read_text().split())
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text()) - page * resident)
    with contextlib.suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                sizes.append(limit - page * used)
    return max(min(sizes), 0)


def warn_caller(message: str) -> None:
    """A `UserWarning` at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skblockcd."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
