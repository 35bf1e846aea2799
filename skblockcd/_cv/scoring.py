"""Scores the solutions along a path on held-out rows, as they are found."""

import contextlib
from typing import Any

import numpy as np
from sklearn.base import clone

from skblockcd._cv.routing import Metadata
from skblockcd._data.coding import CODING_ATTRIBUTES
from skblockcd._data.dataset import Dataset, SampleLoss
from skblockcd._data.setup import Setup
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._solvers import Solution
from skblockcd._typing import Array

# The most coefficients or scores in one product, so that a long, dense path is never held whole.
_BATCH_ENTRIES = 1 << 20


def predictable_rows(model: Any, training: Dataset, held_out: Dataset) -> Dataset | None:
    """The held-out rows, less those of classes without training weight. None if none are left.

    Such a row costs every alpha the same, and would only inflate the standard error.
    """
    classes = training.schema.classes
    if classes is None:
        return held_out
    totals = training.class_totals()
    if model.class_weight is not None:
        totals = totals * model._class_factors(classes, totals)
    is_seen = totals > 0.0
    if is_seen.all():
        return held_out
    if not held_out.class_totals()[is_seen].any():
        return None
    return held_out._replace(sample_weight=held_out.weights_by_class(is_seen.astype(np.float64)))


class PathLosses:
    """The mean loss at many alphas, from one product with the features that they use."""

    def __init__(self, held_out: Dataset, loss: SampleLoss) -> None:
        self.held_out, self.loss = held_out, loss
        self.batch: list[tuple[Array, Array, Array]] = []
        self.means: list[float] = []
        self.sizes: list[int] = []

    def add(self, setup: Setup, solution: Solution) -> None:
        features, coef, intercept = setup.answer(solution.iterate)
        self.batch.append((features, coef, intercept))
        self.sizes.append(setup.dataset.schema.count_inputs(features))
        longest = max(len(features), setup.problem.datafit.n_samples)
        if longest * len(intercept) * len(self.batch) >= _BATCH_ENTRIES:
            self._evaluate_batch()

    def finish(self) -> Array:
        if self.batch:
            self._evaluate_batch()
        return np.array(self.means)

    def _evaluate_batch(self) -> None:
        supports, blocks, intercepts = zip(*self.batch, strict=True)
        # Counting is far faster than np.unique and a search, when every support is all features.
        is_used = np.bincount(np.concatenate(supports)) > 0
        used, places = is_used.nonzero()[0], is_used.cumsum() - 1
        coefs = np.zeros((len(blocks), len(intercepts[0]), len(used)))
        for coef, features, block in zip(coefs, supports, blocks, strict=True):
            coef[:, places[features]] = block.T
        self.means.extend(self.held_out.mean_losses(self.loss, used, coefs, np.array(intercepts)))
        self.batch = []


class PathScores:
    """The values of a scikit-learn scorer, which needs a fitted estimator at each alpha."""

    def __init__(
        self, held_out: Dataset, scorer: Any, model: SingleFit, metadata: Metadata
    ) -> None:
        self.X, self.y, weights, self.offset = held_out.scorer_arguments()
        self.weights = None if weights is None or (weights == 1.0).all() else weights
        self.scorer, self.metadata = scorer, metadata
        self.model: Any = clone(model)
        self.values: list[float] = []
        self.ignored_weights = False

    def add(self, alpha: float, setup: Setup, solution: Solution) -> None:
        self.model.alpha = alpha
        attributes = self.model._fitted_attributes(setup, solution)
        # The held-out rows have been validated and coded, and no longer carry their column names.
        for name in ("feature_names_in_", *CODING_ATTRIBUTES):
            attributes.pop(name, None)
        attributes["n_features_in_"] = setup.dataset.schema.n_features
        self.model._replace_fit(attributes)
        try:
            score = self._score(self.X, self.y, self.weights, self.offset, self.metadata)
        except ValueError as error:
            score = self._score_otherwise(error)
        if np.ndim(score) or isinstance(score, dict):
            raise ValueError(f"scoring must return one number; got {score!r}.")
        self.values.append(float(score))

    def _score(
        self, X: Any, y: Array, weights: Array | None, offset: Array | None, metadata: Metadata
    ) -> Any:
        self.model._held_out_offset = offset
        if weights is not None and not self.ignored_weights:
            try:
                return self.scorer(self.model, X, y, sample_weight=weights, **metadata.values)
            except TypeError as error:
                if "sample_weight" not in str(error):
                    raise
                self.ignored_weights = True
        return self.scorer(self.model, X, y, **metadata.values)

    def _score_otherwise(self, error: ValueError) -> Any:
        """Put the labels as the scorer that raised this error needs them."""
        classes = getattr(self.model, "classes_", None)
        if classes is None:
            raise error
        X, y, weights, offset, metadata = self.X, self.y, self.weights, self.offset, self.metadata
        missing = np.setdiff1d(classes, y)
        if len(missing):
            # Scorers of probabilities need every class in y, so add rows without weight.
            rows = np.arange(len(y) + len(missing)) % len(y)
            weights = np.pad(np.ones(len(y)) if weights is None else weights, (0, len(missing)))
            X, y, metadata = X[rows], np.concatenate([y, missing]), metadata.take(rows)
            offset = None if offset is None else offset[rows]
        if len(classes) == 2 and "pos_label" in str(error):
            # Scorers take the positive class to be 1. As in `decision_function`, it is the last.
            self.model.classes_ = np.arange(2)
            with contextlib.suppress(ValueError):
                return self._score(X, classes.searchsorted(y), weights, offset, metadata)
            raise error
        if not len(missing):
            raise error
        if len(classes) - len(missing) < 2 or "roc_auc" not in repr(self.scorer):
            return self._score(X, y, weights, offset, metadata)
        # A class without rows has no ROC curve, so the others are ranked among themselves.
        offset = self._keep_classes(np.isin(classes, self.y))
        return self._score(self.X, self.y, self.weights, offset, self.metadata)

    def _keep_classes(self, kept: Array) -> Array | None:
        """Returns the offset of the model that is left."""
        model, offset = self.model, None if self.offset is None else self.offset[:, kept]
        coef, intercept = model.coef_[kept], model.intercept_[kept]
        if len(coef) == 2:
            coef, intercept = np.diff(coef, axis=0), np.diff(intercept)
            offset = None if offset is None else np.diff(offset, axis=1)
        model.classes_, model.coef_, model.intercept_ = model.classes_[kept], coef, intercept
        return offset
