"""Finds the levels of a collection's categorical columns, in one pass."""

import functools
from typing import Any

import numpy as np

from skblockcd._data.categorical import label
from skblockcd._data.coding import Coding
from skblockcd._data.dask.chunks import Chunks
from skblockcd._data.dask.features import header, table_block
from skblockcd._data.dask.plan import is_frame
from skblockcd._data.learning import Choice, Tally
from skblockcd._data.tables import Kind, column_kinds
from skblockcd._typing import Array, Data


def choose_dask_columns(model: Any, X: Data, names: Array | None) -> Choice | None:
    """`Choice.of`, which here refuses text and unknown categories."""
    sample = header(X)
    may_code = model.categorical_features is not None
    if is_frame(X) and may_code and (X.dtypes == np.dtype(object)).any():
        # Only their values tell text from numbers.
        sample = X.partitions[0].compute()
    choice, kinds = Choice.of(model, sample, names), column_kinds(sample)
    if choice is None or not is_frame(X):
        return choice
    unknown = [
        label(j, names)
        for j in [*choice.categorical, *choice.ordered]
        if kinds.get(j) is Kind.TEXT or _is_unknown(X.iloc[:, [j]])
    ]
    if unknown:
        raise ValueError(
            f"The columns {unknown} of the Dask DataFrame X hold text or unknown categories. Call "
            f"X = X.categorize(columns={unknown}) first, which makes their categories known."
        )
    return choice


def _is_unknown(single: Any) -> bool:
    return single.dtypes.iloc[0] == "category" and not single[single.columns[0]].cat.known


def learn_dask_coding(choice: Choice, X: Data, chunks: Chunks, weights: Chunks | None) -> Coding:
    """The type of a category tells neither which levels occur, nor whether a value is missing."""
    counted = {}
    if choice.categorical or choice.ordered:
        counted = chunks.map(functools.partial(_tally, choice), weights).total(_merge)
    return choice.learn(counted, header(X))


def _tally(choice: Choice, block: Any, weights: Array | None) -> Tally:
    table = table_block(block)
    return choice.tally(table, choice.factorize(table), weights)


def _merge(first: Tally, second: Tally) -> Tally:
    return {j: first[j] + second[j] for j in first}


def unseen_in_chunks(coding: Coding, chunks: Chunks) -> dict[Any, list[Any]]:
    """`Coding.unseen` of all rows."""
    found: dict[Any, list[Any]] = {}
    for unseen in chunks.map(functools.partial(_unseen, coding)).gather():
        for column, values in unseen.items():
            found[column] = list(dict.fromkeys([*found.get(column, []), *values]))
    return found


def _unseen(coding: Coding, block: Any) -> dict[Any, list[Any]]:
    return coding.unseen(coding.factorize(table_block(block)))
