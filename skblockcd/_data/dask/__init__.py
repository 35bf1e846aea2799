"""Data that Dask holds in chunks of rows, behind the same `DataFit` as data in memory.

The modules of this package import Dask, so they are imported only once a collection is seen.
"""

from typing import Any

from skblockcd._data.doubts import is_reordered, pandas_index, warn_of_reordered_rows


def is_collection(data: Any) -> bool:
    """Whether this is a Dask array, DataFrame or Series."""
    return type(data).__module__.partition(".")[0] in ("dask", "dask_expr")


def computed(*values: Any) -> list[Any]:
    """Values that go with an X in memory, with each collection among them brought there too."""
    if not any(map(is_collection, values)):
        return list(values)
    from skblockcd._data.dask.pairing import plan_pairs

    for value in values:
        plan_pairs({"X": (), "the Dask collection beside it": value})
    return [value.compute() if is_collection(value) else value for value in values]


def paired_in_memory(X: Any, **others: Any) -> list[Any]:
    """`computed`, with a look at whether their row labels are in the order of those of X."""
    found = dict(zip(others, computed(*others.values()), strict=True))
    for name in others:
        if is_collection(others[name]):
            refuse_reordered(pandas_index(X), name, pandas_index(found[name]))
    warn_of_reordered_rows(X, **found)
    return list(found.values())


def refuse_reordered(index: Any, name: str, other: Any) -> None:
    """For X and another input, of which just one is a Dask collection."""
    if is_reordered(index, other):
        raise ValueError(
            f"X and {name} have the same index labels in different orders, so their rows cannot be "
            "paired by position. dd.from_pandas sorts by the index: pass it sort=False, or make "
            f"X and {name} from one Dask DataFrame."
        )


def scored_rows(model: Any, X: Any, y: Any, sample_weight: Any) -> list[Any]:
    """y, the model's predictions and the weights, in memory and in one order."""
    inputs = {"X": X, "y": y, "sample_weight": sample_weight}
    predicted, y, sample_weight = rows_with_predictions(model.predict, inputs)
    return [y, predicted, sample_weight]


def rows_with_predictions(predict: Any, inputs: dict[str, Any]) -> list[Any]:
    """The inputs in memory and in one order, with ``predict(X)`` for X, which comes first."""
    X = inputs["X"]
    if not is_collection(X):
        return [predict(X), *paired_in_memory(**inputs)]
    from skblockcd._data.dask.predict import gather_with_predictions

    return gather_with_predictions(predict, inputs)
