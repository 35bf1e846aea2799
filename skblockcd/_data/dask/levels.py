"""Finds the levels of a collection's categorical columns, in one pass."""

import functools
from collections.abc import Collection
from typing import Any

import numpy as np

from skblockcd._data.categorical import choose_columns, label
from skblockcd._data.coding import Tally, tally
from skblockcd._data.dask.chunks import Chunks
from skblockcd._data.dask.features import header, table_block
from skblockcd._data.dask.plan import is_frame
from skblockcd._data.tables import Kind, column_kinds, factorize
from skblockcd._typing import Array, Data


def choose_dask_columns(
    setting: Any, X: Data, names: Array | None, ignored: Collection[int]
) -> dict[int, Kind | None]:
    """`choose_columns`, among which text and unknown categories are refused."""
    sample = header(X)
    if is_frame(X) and setting is not None and (X.dtypes == np.dtype(object)).any():
        # Only their values tell text from numbers.
        sample = X.partitions[0].compute()
    chosen, kinds = choose_columns(setting, sample, names, ignored), column_kinds(sample)
    unknown = [
        label(j, names)
        for j in chosen
        if is_frame(X) and (kinds.get(j) is Kind.TEXT or _is_unknown(X.iloc[:, [j]]))
    ]
    if unknown:
        raise ValueError(
            f"The columns {unknown} of the Dask DataFrame X hold text or unknown categories. Call "
            f"X = X.categorize(columns={unknown}) first, which makes their categories known."
        )
    return chosen


def _is_unknown(single: Any) -> bool:
    return single.dtypes.iloc[0] == "category" and not single[single.columns[0]].cat.known


def tally_chunks(chunks: Chunks, weights: Chunks | None, places: list[int]) -> Tally:
    """The type of a category tells neither which levels occur, nor whether a value is missing."""
    return chunks.map(functools.partial(_tally, places), weights).total(_merge)


def _tally(places: list[int], block: Any, weights: Array | None) -> Tally:
    table = table_block(block)
    return tally({j: factorize(table, j) for j in places}, weights)


def _merge(first: Tally, second: Tally) -> Tally:
    return {j: first[j] + second[j] for j in first}
