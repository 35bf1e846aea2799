"""Type aliases shared by the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# What users pass: an array, a list, a sparse matrix, a data frame or a Dask collection.
Data: TypeAlias = Any
