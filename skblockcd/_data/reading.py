"""From the arguments of ``fit`` to a `Dataset`, for every fit, batch, path and search."""

from typing import Any

import numpy as np

from skblockcd._data.coding import Coding
from skblockcd._data.dask import is_collection, paired_in_memory
from skblockcd._data.dataset import Dataset, Schema
from skblockcd._data.doubts import warn_of_ambiguous_positions, warn_of_many_classes
from skblockcd._data.inputs import (
    check_length,
    check_memory,
    read_feature_names,
    read_features,
    read_output_names,
    read_sample_weight,
)
from skblockcd._data.learning import Choice
from skblockcd._data.offsets import offset_for_fit, shaped_offset
from skblockcd._data.side_columns import check_one_output, side_settings
from skblockcd._data.survival import STRATA, is_structured
from skblockcd._data.tables import as_table, frame_library
from skblockcd._typing import Array, Data


def read_dataset(
    model: Any,
    X: Data,
    y: Data,
    sample_weight: Data,
    read_target: Any = None,
    *,
    offset: Data = None,
    is_batch: bool = False,
) -> Dataset:
    """The model is not changed. In memory, ``read_target`` may replace its ``_read_target``."""
    if y is None:
        raise ValueError(
            f"{type(model).__name__} requires y to be passed, but the target y is None."
        )
    if is_structured(y) and STRATA not in model._side_parameters:
        raise ValueError(
            f"y is a structured array, which {type(model).__name__} cannot fit. For survival "
            "times use BlockCoxRegressor."
        )
    if offset is not None and not model._takes_offset():
        raise TypeError(
            f"{type(model).__name__} takes no offset; only the logistic, Poisson, Tweedie and Cox "
            "estimators do. For a regression with an identity link, subtract it from y."
        )
    warn_of_ambiguous_positions(model, X)
    if is_collection(X):
        from skblockcd._data.dask.dataset import read_dask

        return read_dask(model, X, y, sample_weight, offset)
    y, sample_weight, offset = paired_in_memory(X, y=y, sample_weight=sample_weight, offset=offset)
    X, features, names, coding = _read_columns(model, X, sample_weight, is_batch)
    n_samples, n_features = features.shape
    target, classes = (read_target or model._read_target)(y)
    check_length("y", len(target), n_samples)
    flat = classes is None and target.ndim == 1
    schema = Schema(n_features, names, features.dtype, classes, flat, *target.shape[1:])
    schema = schema._replace(was_given_offset=offset is not None, output_names=read_output_names(y))
    weights = read_sample_weight(sample_weight, n_samples)
    dataset = Dataset(features, target, weights, schema.coded_by(coding))
    n_outputs = model._count_outputs(dataset)
    check_memory(n_samples, n_features, n_outputs)
    if not is_batch:
        warn_of_many_classes(classes, n_samples)
    if offset is not None:
        offset = offset_for_fit(shaped_offset(offset, n_samples, n_outputs), weights)
    if coding is not None and coding.offsets.exist:
        check_one_output(n_outputs)
        offset = coding.offsets.for_fit(X, weights, offset)
        dataset = dataset._replace(exposure=coding.offsets.exposure(X))
    return dataset._replace(offset=offset).finished_for(model)


def _read_columns(
    model: Any, X: Data, sample_weight: Data, is_batch: bool
) -> tuple[Any, Any, Array | None, Coding | None]:
    """X as a table if it has a coding, its coded columns, its names, and that coding."""
    if is_batch and hasattr(model, "coef_"):
        coding, names = Coding.of_state(vars(model)), getattr(model, "feature_names_in_", None)
        table = model._table(X, coding)
        return table, table if coding is None else coding.transform(table), names, coding
    names = read_feature_names(X)
    if (state := getattr(model, "_fixed_coding", None)) is not None:
        if (coding := Coding.of_state(state)) is not None:
            table = as_table(X)
            coding.check_columns(table.shape[1], names)
            return table, coding.transform(table), names, coding.without_rows()
    elif _may_need_coding(model, X):
        X = as_table(X)
        if (choice := Choice.of(model, X, names)) is not None:
            factors, weights = choice.factorize(X), read_sample_weight(sample_weight, X.shape[0])
            coding = choice.learn(choice.tally(X, factors, weights), X, is_batch=is_batch)
            return X, coding.encode(X, coding.factorize(X, factors)), names, coding
    return X, read_features(X, model), names, None


def _may_need_coding(model: Any, X: Data) -> bool:
    if side_settings(model) or model.ordered_features is not None:
        return True
    if isinstance(model.categorical_features, str):
        return type(X) is not np.ndarray and bool(frame_library(X)) and 0 not in X.shape
    return model.categorical_features is not None
