"""From the arguments of ``fit`` to a `Dataset`, for every fit, batch, path and search."""

from typing import Any

import numpy as np

from skblockcd._data.categorical import choose_columns
from skblockcd._data.coding import Coding, learn_coding, tally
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
from skblockcd._data.offsets import offset_for_fit, shaped_offset
from skblockcd._data.side_columns import check_one_output, find_side_columns, side_settings
from skblockcd._data.tables import as_table, declared_levels, factorize, frame_library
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
    if offset is not None and not model._takes_offset():
        raise TypeError(
            f"{type(model).__name__} takes no offset; only the logistic, Poisson and Tweedie "
            "estimators do. For a regression with an identity link, subtract it from y."
        )
    warn_of_ambiguous_positions(model, X)
    if is_collection(X):
        from skblockcd._data.dask.dataset import read_dask

        return read_dask(model, X, y, sample_weight, offset)
    y, sample_weight, offset = paired_in_memory(X, y=y, sample_weight=sample_weight, offset=offset)
    names, coding = read_feature_names(X), None
    if is_batch and hasattr(model, "coef_"):
        features, coding = model._features(X), Coding.of_fitted(model)
        X = X if coding is None else as_table(X)
        names = getattr(model, "feature_names_in_", None)
    elif _may_have_levels(model.categorical_features, X) or side_settings(model):
        X = as_table(X)
        features, coding = _read_table(model, X, names, sample_weight, is_batch)
    else:
        features = read_features(X, model)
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
    return dataset._replace(offset=offset).with_level_weights()


def _may_have_levels(setting: Any, X: Data) -> bool:
    if isinstance(setting, str):
        return type(X) is not np.ndarray and bool(frame_library(X)) and 0 not in X.shape
    return setting is not None


def _read_table(
    model: Any, table: Any, names: Array | None, sample_weight: Data, is_batch: bool
) -> tuple[Any, Coding | None]:
    side = find_side_columns(model, table.shape[1], names)
    chosen = choose_columns(model.categorical_features, table, names, side.values())
    if not (chosen or side):
        return read_features(table, model), None
    factors = {j: factorize(table, j) for j in chosen}
    counted = tally(factors, read_sample_weight(sample_weight, table.shape[0]))
    plain = Coding.without_levels(table.shape[1], names, side)
    coding = learn_coding(plain, model.categorical_features, chosen, counted)
    if is_batch:
        # Later batches may hold the levels that the first one only declares.
        coding = coding.with_levels({j: [*counted[j], *declared_levels(table, j)] for j in chosen})
    return coding.encode(table, factors), coding.with_declared_orders(table)
