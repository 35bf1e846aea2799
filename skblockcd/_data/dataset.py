"""Validated training data, and all that estimators and folds may ask of its rows."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.model_selection import check_cv

from skblockcd._data.categorical import label
from skblockcd._data.coding import Coding
from skblockcd._data.dask import computed
from skblockcd._data.inputs import count_missing, name_missing_number, normalized_weights
from skblockcd._data.overlap import Copies
from skblockcd._design import make_design
from skblockcd._design.gather import rows_by_columns
from skblockcd._design.mapped import MappedMatrix, base_of, picked_columns, stored
from skblockcd._losses import Loss
from skblockcd._penalty import NamedColumns, resolve_weighted_groups
from skblockcd._problem import DataFit, LocalDataFit
from skblockcd._problem.collinear import Recombination
from skblockcd._typing import Array, Data

#: From y and scores (models x outputs x samples, which it may overwrite) to models x samples.
SampleLoss: TypeAlias = Callable[[Array, Array], Array]


class Schema(NamedTuple):
    """What the fitted attributes need to know of the training data."""

    #: The columns of X as the solvers see it, and the names of those of the input.
    n_features: int
    feature_names: Array | None
    dtype: Any
    classes: Array | None
    #: Whether ``coef_`` is a vector, as for a regressor of a 1-D y.
    flat: bool
    #: The columns of y.
    n_targets: int = 1
    coding: Coding | None = None
    #: The fitted attributes that hold the coding, which all fits of these data share.
    coding_attributes: dict[str, Any] | None = None
    #: Whether an ``offset`` was passed beside X.
    was_given_offset: bool = False
    #: The names of the columns of y, if it is a frame.
    output_names: Array | None = None
    #: If groups overlap, the features are their copies of the coded columns.
    copies: Copies | None = None
    #: The sorted values of the ``strata_column``.
    strata: Array | None = None

    def coded_by(self, coding: Coding | None) -> "Schema":
        if coding is None:
            return self
        return self._replace(coding=coding, coding_attributes=coding.attributes())

    @property
    def n_coded(self) -> int:
        """The columns of ``coef_``."""
        return self.n_features if self.copies is None else int(self.copies.sources.max()) + 1

    @property
    def n_inputs(self) -> int:
        return self.n_coded if self.coding is None else self.coding.n_inputs

    @property
    def variables(self) -> Array | None:
        """The input column of each feature, unless each is its own."""
        if self.copies is not None:
            return self.copies.variables
        return None if self.coding_attributes is None else self.coding_attributes["coef_columns_"]

    @property
    def side_places(self) -> list[int]:
        """The input columns that are no features."""
        return [] if self.coding is None else list(self.coding.side.values())

    @property
    def columns(self) -> NamedColumns:
        """The input columns, as parameters refer to them."""
        return NamedColumns(self.n_inputs, self.feature_names, self.side_places)

    @property
    def factors(self) -> list[Array]:
        """For each input column that has just one feature for every level, those features."""
        if self.coding is None:
            return []
        levels = {
            j: found for j, found in self.coding.levels.items() if j not in self.coding.ordered
        }
        features = {j: np.flatnonzero(self.variables == j) for j in levels}
        return [features[j] for j in levels if len(features[j]) == len(levels[j])]

    def uncopied(self, values: Array) -> Array:
        """From one value a feature to one a column of ``coef_``: that of its first copy."""
        return values if self.copies is None else values[self.copies.firsts]

    def summed(self, coef: Array) -> Array:
        """From features x outputs to the columns of ``coef_`` x outputs."""
        if self.copies is None:
            return coef
        return np.column_stack([np.bincount(self.copies.sources, output) for output in coef.T])

    def copied(self, values: Array) -> Array:
        """From one value a column of ``coef_`` to one a feature."""
        return values if self.copies is None else values[self.copies.sources]

    def by_feature(self, values: Array) -> Array:
        """From one value an input column to one a feature."""
        return values if self.variables is None else values[self.variables]

    def count_inputs(self, features: Array) -> int:
        """How many input columns these features come from."""
        return len(features if self.variables is None else np.unique(self.variables[features]))


class Encoding(NamedTuple):
    """A loss, and how any rows of y become its targets (outputs x samples). It must pickle."""

    loss: Loss
    targets: Callable[[Array], Array]
    #: What is subtracted from each output's targets.
    offset: Array

    @classmethod
    def centred(cls, loss: Loss, offset: Array) -> "Encoding":
        return cls(loss, functools.partial(_centred_targets, offset), offset)


def _centred_targets(offset: Array, y: Array) -> Array:
    return np.subtract(y.T, offset[:, None], order="C")


def by_output(offset: Array | None) -> Array | None:
    """A dataset's offset as a data fit holds it: a copy, so of one layout and never read-only."""
    return None if offset is None else np.array(offset.T, order="C")


def _count_missing(rows: "Dataset") -> Array:
    return count_missing(rows.X)


def _column_totals(rows: "Dataset") -> Array:
    """Each stored column's sum, by weight times exposure."""
    weights = np.ones(len(rows.y)) if rows.sample_weight is None else rows.sample_weight
    return base_of(rows.X).T @ (weights if rows.exposure is None else weights * rows.exposure)


def checked_splits(cv: Any, X: Any, y: Any, groups: Data) -> Iterator[tuple[Array, Array]]:
    """The row numbers of each split of a splitter or an iterable, one split at a time."""
    rows, n_splits = np.arange(X.shape[0]), 0
    try:
        for train, test in cv.split(X, y, groups) if hasattr(cv, "split") else cv:
            n_splits += 1
            yield rows[train], rows[test]
    except IndexError as error:
        raise ValueError(f"cv gave a split that is not rows of X: {error}.") from error
    if not n_splits:
        raise ValueError("cv gave no splits. Is it a generator that has been used up?")


class Dataset(NamedTuple):
    """``y`` is float64 for a regressor, and indices into the classes for a classifier.

    Estimators reach the rows only through its methods, which `DaskDataset` overrides.
    """

    X: Any
    y: Array
    sample_weight: Array | None
    schema: Schema
    #: Samples x outputs, to be added to the scores. It includes what the side columns add.
    offset: Any = None
    #: The values of the ``exposure_column``, which only serve to report shares.
    exposure: Any = None
    #: What a family has found of exactly these rows, kept for later fits to them in one search.
    memo: dict[str, Any] | None = None
    #: For survival times, each row's place in ``schema.strata``.
    strata: Any = None

    @property
    def in_memory(self) -> bool:
        return True

    def design(self, weights: Any, *, center: bool, standardize: bool) -> Any:
        weights, variables = normalized_weights(weights, len(self.y)), self.schema.variables
        try:
            return make_design(
                self.X, weights, center=center, standardize=standardize, variables=variables
            )
        except ValueError:
            self.refuse_empty_columns()
            name_missing_number(self.X, self.schema.feature_names, variables)
            raise

    def data_fit(self, design: Any, encoding: Encoding, fit_intercept: bool) -> DataFit:
        targets = encoding.targets(self.y)
        return LocalDataFit(design, encoding.loss, targets, fit_intercept, by_output(self.offset))

    def measured_fit(
        self, weights: Any, encoding: Encoding, *, center: bool, standardize: bool
    ) -> DataFit:
        """The `data_fit` of a new `design`, with an intercept if it is centred."""
        weights, targets = normalized_weights(weights, len(self.y)), encoding.targets(self.y)
        variables, offset = self.schema.variables, by_output(self.offset)
        try:
            return LocalDataFit.of_rows(
                self.X, weights, encoding.loss, targets, center, standardize, variables, offset
            )
        except ValueError:
            self.refuse_empty_columns()
            name_missing_number(self.X, self.schema.feature_names, variables)
            raise

    def refuse_empty_columns(self) -> None:
        """Once X has been refused, say so if a column has no values, which no imputer can mend."""
        schema = self.schema
        is_empty = self.total(_count_missing) == self.X.shape[0]
        places = np.unique(schema.by_feature(np.arange(schema.n_inputs))[is_empty]).tolist()
        if places:
            columns = [label(j, schema.feature_names) for j in places]
            raise ValueError(
                f"The columns {columns} of X are empty: all their values are missing (NaN). Drop "
                "them."
            ) from None

    def finished_for(self, model: Any) -> "Dataset":
        """The last step of reading: count the rows at each level, and copy what groups share."""
        dataset, coding = self, self.schema.coding
        if coding is not None and coding.level_weights:
            coding = coding.with_more_rows(self.total(_column_totals))
            dataset = self._replace(schema=self.schema.coded_by(coding))
        if model.overlap:
            dataset = dataset.with_copies(model.groups, model.penalty_weights)
        if model._needs_stored_columns and not self.in_memory:
            return dataset.with_stored_columns()
        return dataset

    def total(self, function: Callable[["Dataset"], Any]) -> Any:
        """A sum over the rows: a number, an array or a tuple of them. ``function`` must pickle."""
        return function(self)

    def over_chunks(self, function: Callable[["Dataset"], Any]) -> list[Any]:
        """``function`` of each chunk of rows, as a dataset in memory. It must pickle."""
        return [function(self)]

    def heaviest_target(self) -> Array:
        """The first row of y that has the largest weight."""
        row = 0 if self.sample_weight is None else self.sample_weight.argmax()
        return np.array(self.y[row], ndmin=1)

    def class_totals(self) -> Array:
        assert self.schema.classes is not None
        return np.bincount(self.y, self.sample_weight, len(self.schema.classes))

    def weights_by_class(self, factors: Array) -> Any:
        """The sample weights, each multiplied by its class's factor."""
        weights = factors[self.y]
        return weights if self.sample_weight is None else weights * self.sample_weight

    def count_samples(self) -> float:
        """The number of rows, as if whole weights repeated them and zero weights dropped them."""
        weights = self.sample_weight
        if weights is None:
            return len(self.y)
        return float(weights.sum() if (weights % 1 == 0).all() else np.count_nonzero(weights))

    def take(self, rows: Array, by_columns: bool = False) -> "Dataset":
        """Dense X keeps its order, unless it is tall and wanted ``by_columns``."""
        weights = None if self.sample_weight is None else self.sample_weight[rows]
        if not isinstance(self.X, np.ndarray):
            X = self.X[rows]
        elif not self.X.flags.c_contiguous:
            X = self.X.T.take(rows, axis=1).T
        elif by_columns and len(rows) > self.X.shape[1]:
            X = rows_by_columns(self.X, rows)
        else:
            X = self.X[rows]
        offset = None if self.offset is None else self.offset[rows]
        exposure = None if self.exposure is None else self.exposure[rows]
        strata = None if self.strata is None else self.strata[rows]
        return Dataset(X, self.y[rows], weights, self.schema, offset, exposure, strata=strata)

    def recombined(self, recombination: Recombination) -> "Dataset":
        return self.with_stored_columns().with_columns(recombination.applied_to, dtype=np.float64)

    def with_columns(
        self, function: Callable[[Any], Any], n_features: int | None = None, dtype: Any = None
    ) -> "Dataset":
        """With ``function`` of X, which must pickle. A new width or type must be given."""
        schema = self.schema._replace(n_features=n_features or self.schema.n_features)
        return self._replace(X=function(self.X), schema=schema, memo=None)

    def with_stored_columns(self) -> "Dataset":
        """With steps and copies written out, for code that reads single entries of X."""
        coding = self.schema.coding
        is_mapped = self.schema.copies is not None or (coding is not None and coding.ordered)
        return self.with_columns(stored) if is_mapped else self

    def with_copies(self, groups: Any, penalty_weights: Any) -> "Dataset":
        """With a copy of a feature for each group that has it, if any is in several."""
        schema = self.schema
        found, weights, sources = resolve_weighted_groups(
            groups, penalty_weights, schema.columns, schema.variables, overlap=True
        )
        if sources is None:
            return self
        variables = schema.by_feature(np.arange(schema.n_inputs))[sources]
        return self._with_features(sources, Copies(sources, variables, found, weights))

    def without_copies(self) -> "Dataset":
        """With one feature for each column of ``coef_``."""
        copies = self.schema.copies
        return self if copies is None else self._with_features(copies.firsts, None)

    def _with_features(self, features: Array, copies: Copies | None) -> "Dataset":
        picked = self.with_columns(
            functools.partial(picked_columns, features=features), len(features)
        )
        return picked._replace(schema=picked.schema._replace(copies=copies))

    def labels(self) -> Array:
        """y as the user wrote it."""
        return self.y if self.schema.classes is None else self.schema.classes[self.y]

    def split(self, cv: Any, groups: Data) -> list[tuple[Any, Any]]:
        """The training and held-out rows of each split, in the form that `take` accepts."""
        y = self.labels()
        splitter = check_cv(cv, y, classifier=self.schema.classes is not None)
        return list(checked_splits(splitter, self.X, y, *computed(groups)))

    def mean_losses(
        self, loss: SampleLoss, features: Array, coefs: Array, intercepts: Array
    ) -> Array:
        """Each model's weighted mean loss, for the arguments of `scores`."""
        losses = loss(self.y, self.scores(features, coefs, intercepts))
        return losses @ normalized_weights(self.sample_weight, len(self.y))

    def scores(self, features: Array, coefs: Array, intercepts: Array) -> Array:
        """Models x outputs x samples. ``coefs`` is models x outputs x these features."""
        X, coefs = self.X, coefs.reshape(intercepts.size, len(features))
        if isinstance(X, MappedMatrix):
            X, coefs = X.base, (X.matrix[:, features] @ coefs.T).T
            features = np.flatnonzero(coefs.any(axis=0))
            coefs = coefs[:, features]
        scores = coefs @ (X if len(features) == X.shape[1] else X[:, features]).T
        scores = np.ascontiguousarray(scores).reshape(*intercepts.shape, -1)
        scores += intercepts[:, :, None]
        if self.offset is not None:
            scores += self.offset.T
        return scores

    def scorer_arguments(self) -> tuple[Any, Array, Array | None, Array | None]:
        """X, y, the weights and the offset for a scorer, less the rows without weight."""
        weights = self.sample_weight
        kept = self if weights is None or weights.all() else self.take(np.flatnonzero(weights))
        return stored(kept.without_copies().X), kept.labels(), kept.sample_weight, kept.offset
