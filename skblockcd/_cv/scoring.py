"""Scores the solutions along a path on held-out rows, as they are found."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skblockcd._estimators.dataset import Dataset, SampleLoss, Setup
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._solvers import Solution
from skblockcd._typing import Array

# The most coefficients or scores in one product, so that a long, dense path is never held whole.
_BATCH_ENTRIES = 1 << 20


class PathLosses:
    """The mean loss at many alphas, from one product with the features that they use."""

    def __init__(self, held_out: Dataset, loss: SampleLoss) -> None:
        self.held_out, self.loss = held_out, loss
        self.batch: list[tuple[Array, Array, Array]] = []
        self.means: list[float] = []

    def add(self, setup: Setup, solution: Solution) -> None:
        features, coef, intercept = setup.unpack_nonzeros(solution.iterate.point)
        self.batch.append((features, coef, intercept))
        longest = max(len(features), setup.problem.datafit.n_samples)
        if longest * len(intercept) * len(self.batch) >= _BATCH_ENTRIES:
            self._evaluate_batch()

    def finish(self) -> Array:
        if self.batch:
            self._evaluate_batch()
        return np.array(self.means)

    def _evaluate_batch(self) -> None:
        supports, blocks, intercepts = zip(*self.batch, strict=True)
        used = np.unique(np.concatenate(supports))
        coefs = np.zeros((len(blocks), len(intercepts[0]), len(used)))
        for coef, features, block in zip(coefs, supports, blocks, strict=True):
            coef[:, np.searchsorted(used, features)] = block.T
        self.means.extend(self.held_out.mean_losses(self.loss, used, coefs, np.array(intercepts)))
        self.batch = []


class PathScores:
    """The values of a scikit-learn scorer, which needs a fitted estimator at each alpha."""

    def __init__(self, held_out: Dataset, scorer: Any, model: SingleFit) -> None:
        self.X, self.y, self.weights = held_out.scorer_arguments()
        self.scorer, self.model = scorer, clone(model)
        self.values: list[float] = []
        self.ignored_weights = False

    def add(self, alpha: float, setup: Setup, solution: Solution) -> None:
        self.model.alpha = alpha
        attributes = self.model._fitted_attributes(setup, solution)
        # The held-out rows have been validated, and no longer carry their column names.
        attributes.pop("feature_names_in_", None)
        self.model._replace_fit(attributes)
        try:
            score = self._score()
        except ValueError:
            if not self._add_missing_classes():
                raise
            score = self._score()
        if np.ndim(score) or isinstance(score, dict):
            raise ValueError(f"scoring must return one number; got {score!r}.")
        self.values.append(float(score))

    def _score(self) -> Any:
        if self.weights is not None:
            try:
                return self.scorer(self.model, self.X, self.y, sample_weight=self.weights)
            except TypeError as error:
                if "sample_weight" not in str(error):
                    raise
                self.weights, self.ignored_weights = None, True
        return self.scorer(self.model, self.X, self.y)

    def _add_missing_classes(self) -> bool:
        """Scorers of probabilities need every class in y, so add rows without weight."""
        missing = np.setdiff1d(getattr(self.model, "classes_", self.y), self.y)
        if not len(missing):
            return False
        n_rows = len(self.y)
        weights = np.ones(n_rows) if self.weights is None else self.weights
        self.X = self.X[np.arange(n_rows + len(missing)) % n_rows]
        self.y = np.concatenate([self.y, missing])
        self.weights = np.pad(weights, (0, len(missing)))
        return True
