"""Training data whose rows are in Dask chunks."""

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.model_selection import (
    GroupKFold,
    GroupShuffleSplit,
    KFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)

from skblockcd._data.coding import Coding, warn_of_unseen
from skblockcd._data.dask import is_collection
from skblockcd._data.dask.chunks import Chunks
from skblockcd._data.dask.datafit import DaskDataFit
from skblockcd._data.dask.design import DaskDesign, summarize
from skblockcd._data.dask.features import (
    Origin,
    header,
    plain_block,
    read_block,
    read_by_columns,
    read_dask_features,
    table_block,
)
from skblockcd._data.dask.levels import choose_dask_columns, learn_dask_coding, unseen_in_chunks
from skblockcd._data.dask.pairing import Surveyed, plan_pairs, survey
from skblockcd._data.dask.plan import order_may_vary
from skblockcd._data.dask.predict import as_array, concatenated
from skblockcd._data.dask.splits import consecutive_folds, listed
from skblockcd._data.dask.targets import read_dask_offset, read_dask_target, read_dask_weights
from skblockcd._data.dataset import (
    Dataset,
    Encoding,
    SampleLoss,
    Schema,
    checked_splits,
)
from skblockcd._data.doubts import warn_of_many_classes
from skblockcd._data.inputs import check_memory, read_feature_names, read_output_names
from skblockcd._data.offsets import offset_for_fit
from skblockcd._data.side_columns import EXPOSURE, check_one_output
from skblockcd._design import Scaling
from skblockcd._design.mapped import stored
from skblockcd._solvers import SOLVERS
from skblockcd._typing import Array, Data

# These scorers would gather a samples x classes array.
_SCORERS_OF_ALL_CLASSES = ("roc_auc", "top_k", "average_precision", "neg_brier", "d2_")
_SPLITTERS_THAT_IGNORE_Y = (KFold, GroupKFold, ShuffleSplit, GroupShuffleSplit, TimeSeriesSplit)


def read_dask(model: Any, X: Data, y: Data, sample_weight: Data, offset: Data) -> "DaskDataset":
    """`read_dataset` for a Dask array or DataFrame."""
    if model.solver != "auto" and SOLVERS[model.solver].needs_local_data:
        raise ValueError(
            f"solver={model.solver!r} reads single rows or columns, so it needs X in memory and "
            "cannot fit a Dask collection. Use solver='working-set' (or 'auto')."
        )
    dataset = _read_inputs(
        model, {"X": X, "y": y, "sample_weight": sample_weight, "offset": offset}
    )[0]
    features, classes = dataset.X, dataset.schema.classes
    check_memory(max(features.lengths), features.n_features, model._count_outputs(dataset))
    warn_of_many_classes(classes, features.shape[0])
    scoring = getattr(model, "scoring", None)
    multiclass = classes is not None and len(classes) > 2
    if multiclass and isinstance(scoring, str) and scoring.startswith(_SCORERS_OF_ALL_CLASSES):
        raise ValueError(
            f"scoring={scoring!r} needs every sample's score for every class in memory, so it "
            "cannot score a Dask collection. Use scoring=None, or 'accuracy'."
        )
    return dataset


def _read_inputs(model: Any, inputs: dict[str, Any]) -> tuple[Any, dict[str, Surveyed]]:
    X, state = inputs["X"], getattr(model, "_fixed_coding", None)
    names, n_inputs = read_feature_names(header(X)), header(X).shape[1]
    choice = choose_dask_columns(model, X, names) if state is None else None
    coding = None if state is None else Coding.of_state(state)
    parts = survey(inputs, plain_block if choice or coding else read_by_columns)
    lengths = [length for length in parts["X"].lengths if length]
    if not (lengths and n_inputs):
        size = sum(lengths), n_inputs
        raise ValueError(f"X must have at least 1 sample and 1 feature; got the shape {size}.")
    weights = read_dask_weights(inputs["sample_weight"], parts.get("sample_weight"), lengths)
    with_rows = parts["X"].chunks.pick(np.flatnonzero(parts["X"].lengths))
    if choice is not None:
        coding = learn_dask_coding(choice, X, with_rows, weights)
    elif coding is not None:
        coding.check_columns(n_inputs, names)
        warn_of_unseen(unseen_in_chunks(coding, with_rows))
        coding = coding.without_rows()
    features = read_dask_features(parts["X"], Origin(model, inputs), coding)
    target, classes, shape = read_dask_target(model, inputs["y"], parts.get("y"), lengths)
    flat = classes is None and not shape
    schema = Schema(
        features.n_features, names, features.dtype, classes, flat, math.prod(shape)
    ).coded_by(coding)
    schema = schema._replace(
        was_given_offset=inputs["offset"] is not None, output_names=read_output_names(inputs["y"])
    )
    dataset = DaskDataset(features, target, weights, schema)  # type: ignore[arg-type]
    n_outputs, offset = model._count_outputs(dataset), None
    if inputs["offset"] is not None:
        offset = read_dask_offset(inputs["offset"], parts.get("offset"), lengths, n_outputs)
        offset = offset.map(offset_for_fit, weights).kept()
    if coding is not None and coding.offsets.exist:
        check_one_output(n_outputs)
        tables = with_rows.map(table_block)
        offset = tables.map(coding.offsets.for_fit, weights, offset).kept()
        if EXPOSURE in coding.side:
            dataset = dataset._replace(exposure=tables.map(coding.offsets.exposure))
    return dataset._replace(offset=offset).finished_for(model), parts


class DaskDataset(Dataset):
    """``X`` is `Features`; ``y``, the weights and the offset are `Chunks` that are cut as it is."""

    y: Any
    sample_weight: Any
    in_memory = False

    def design(self, weights: Any, *, center: bool, standardize: bool) -> DaskDesign:
        summary = summarize(self, weights)
        scaling = Scaling.from_moments(
            summary.moments, center=center, standardize=standardize, variables=self.schema.variables
        )
        return DaskDesign(self.X, weights, summary, scaling)

    def data_fit(self, design: Any, encoding: Encoding, fit_intercept: bool) -> DaskDataFit:
        return DaskDataFit(design, self.y, encoding, fit_intercept, self.offset)

    def measured_fit(
        self, weights: Any, encoding: Encoding, *, center: bool, standardize: bool
    ) -> DaskDataFit:
        design = self.design(weights, center=center, standardize=standardize)
        return self.data_fit(design, encoding, center)

    def total(self, function: Callable[[Dataset], Any]) -> Any:
        return self._of_rows(function).total()

    def over_chunks(self, function: Callable[[Dataset], Any]) -> list[Any]:
        return self._of_rows(function).gather()

    def heaviest_target(self) -> Array:
        return self._each(_heaviest).total(functools.partial(max, key=_first))[1]

    def class_totals(self) -> Array:
        return self._each(Dataset.class_totals).total()

    def weights_by_class(self, factors: Array) -> Any:
        return self._each(functools.partial(Dataset.weights_by_class, factors=factors)).kept()

    def count_samples(self) -> float:
        if self.sample_weight is None or not len(self.y):
            return self.X.shape[0]
        total, n_fractional, n_nonzero = self.sample_weight.map(_weight_counts).total()
        return float(n_nonzero if n_fractional else total)

    def take(self, rows: Any, by_columns: bool = False) -> "DaskDataset":
        """No row moves: each is weighted by how often it is taken. Unused chunks are dropped."""
        whole, counts, places = rows
        weights: Any = counts.map(_multiply, whole.sample_weight).pick(places)
        weights = weights.kept() if places else weights
        offset, exposure = (
            None if chunks is None else chunks.pick(places)
            for chunks in (whole.offset, whole.exposure)
        )
        X, y = whole.X.pick(places), whole.y.pick(places)
        return whole._replace(X=X, y=y, sample_weight=weights, offset=offset, exposure=exposure)

    def with_columns(
        self, function: Callable[[Any], Any], n_features: int | None = None, dtype: Any = None
    ) -> "DaskDataset":
        X = self.X._replace(
            chunks=self.X.chunks.map(read_block).map(function),
            n_features=n_features or self.X.n_features,
            dtype=np.dtype(dtype or self.X.dtype),
        )
        return self._replace(X=X, schema=self.schema._replace(n_features=X.n_features))

    def labels(self) -> Array:
        """y, gathered on the client."""
        return Dataset(None, np.concatenate(self.y.gather()), None, self.schema).labels()

    def split(self, cv: Any, groups: Data) -> list[tuple[Any, Any]]:
        """Pairs of `Selection`. A splitter runs on the client, and sees no columns of X."""
        if cv is None or isinstance(cv, numbers.Integral):
            kind = KFold if self.schema.classes is None else StratifiedKFold
            cv = kind(5 if cv is None else cv)
        if groups is None and (splits := consecutive_folds(self, cv)):
            return splits
        dataset, groups = self._with_groups(groups)
        ignores_y = not hasattr(cv, "split") or type(cv) in _SPLITTERS_THAT_IGNORE_Y
        y = None if ignores_y else dataset.labels()
        rows = checked_splits(cv, np.empty((self.X.shape[0], 0)), y, groups)
        return [(listed(dataset, train), listed(dataset, test)) for train, test in rows]

    def _with_groups(self, groups: Data) -> tuple["DaskDataset", Data]:
        """The groups in memory, and the same data with its rows in their order."""
        if groups is None:
            return self, None
        model, inputs = self.X.origin
        if is_collection(groups) and order_may_vary(inputs["X"]):
            dataset, parts = _read_inputs(model, inputs | {"groups": groups})
            return dataset, concatenated(parts["groups"].chunks.gather())
        planned = plan_pairs({"X": inputs["X"], "groups": groups}).get("groups")
        return self, groups if planned is None else concatenated(planned.chunks.gather())

    def mean_losses(
        self, loss: SampleLoss, features: Array, coefs: Array, intercepts: Array
    ) -> Array:
        sums = functools.partial(_loss_sums, self.schema, (loss, features, coefs, intercepts))
        losses, weight = self.X.chunks.map(sums, self.y, self.sample_weight, self.offset).total()
        return losses / weight

    def scorer_arguments(self) -> tuple[Any, Array, Array | None, Array | None]:
        """X is a Dask array, so a scorer gathers only the predictions."""
        weights = np.concatenate(self.sample_weight.gather())
        kept = weights > 0.0
        lengths = np.add.reduceat(kept, np.cumsum([0, *self.X.lengths[:-1]]), dtype=int).tolist()
        coded = self.without_copies().X
        blocks = coded.chunks.map(_rows_with_weight, self.sample_weight).map(stored)
        X = as_array(blocks, lengths, np.empty((0, coded.n_features), coded.dtype))
        offset = None if self.offset is None else np.concatenate(self.offset.gather())[kept]
        return (
            X,
            self.labels()[kept],
            None if (weights[kept] == 1.0).all() else weights[kept],
            offset,
        )

    def _of_rows(self, function: Callable[[Dataset], Any]) -> Chunks:
        of_chunk = functools.partial(_on_rows, function, self.schema)
        return self.X.chunks.map(of_chunk, self.y, self.sample_weight, self.offset, self.exposure)

    def _each(self, method: Any) -> Chunks:
        """A function of each chunk as a `Dataset` in memory, without X."""
        return self.y.map(functools.partial(_on_dataset, method, self.schema), self.sample_weight)


def _on_dataset(method: Any, schema: Schema, y: Array, weights: Array | None) -> Any:
    return method(Dataset(None, y, weights, schema))


def _on_rows(
    function: Any, schema: Schema, block: Any, y: Array, weights: Any, offset: Any, exposure: Any
) -> Any:
    return function(Dataset(read_block(block), y, weights, schema, offset, exposure))


def _heaviest(chunk: Dataset) -> tuple[float, Array]:
    weight = 1.0 if chunk.sample_weight is None else chunk.sample_weight.max()
    return weight, chunk.heaviest_target()


def _first(pair: tuple[float, Array]) -> float:
    return pair[0]


def _weight_counts(weights: Array) -> tuple[Any, Any, Any]:
    return weights.sum(), np.count_nonzero(weights % 1), np.count_nonzero(weights)


def _multiply(counts: Array, weights: Array | None) -> Array:
    return counts.astype(np.float64) if weights is None else counts * weights


def _rows_with_weight(block: Any, weights: Array) -> Any:
    X = read_block(block)
    return X if weights.all() else X[np.flatnonzero(weights)]


def _loss_sums(
    schema: Schema,
    arguments: tuple[Any, ...],
    block: Any,
    y: Array,
    weights: Array,
    offset: Array | None,
) -> tuple[Any, float]:
    weight, kept = float(weights.sum()), weights > 0.0
    if not weight:
        return np.zeros(len(arguments[-1])), 0.0
    offset = None if offset is None else offset[kept]
    chunk = Dataset(_rows_with_weight(block, weights), y[kept], weights[kept], schema, offset)
    return weight * chunk.mean_losses(*arguments), weight
