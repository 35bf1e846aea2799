"""The one progress bar of a fit, a path or a cross-validation."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(verbose: int, description: str, total: int | None, unit: str) -> Iterator[Any]:
    """A tqdm bar, for terminals and notebooks alike, or None if not ``verbose``."""
    if not verbose:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=description, total=total, unit=unit) as bar:
        yield bar
