"""Data that Dask holds in chunks of rows, behind the same `DataFit` as data in memory.

The modules of this package import Dask, so they are imported only once a collection is seen.
"""

from typing import Any


def is_collection(data: Any) -> bool:
    """Whether this is a Dask array, DataFrame or Series."""
    return type(data).__module__.partition(".")[0] in ("dask", "dask_expr")


def computed(*values: Any) -> list[Any]:
    """The values, with each collection among them brought into memory."""
    return [value.compute() if is_collection(value) else value for value in values]
