"""What the classifiers share: labels, class weights and decisions."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassifierMixin

from skblockcd._checks import NONE, Rule, check_parameter, instance_of, number, one_of
from skblockcd._estimators.dataset import Dataset
from skblockcd._estimators.family import Family
from skblockcd._estimators.inputs import read_labels
from skblockcd._typing import Array, Data


@dataclass(repr=False, eq=False)
class ClassifierFamily(ClassifierMixin, Family):
    _: KW_ONLY
    class_weight: Mapping[Any, float] | str | None = None

    _rules: ClassVar[dict[str, Rule]] = {
        "class_weight": NONE | one_of(["balanced"]) | instance_of(Mapping, "a dict"),
    }

    def decision_function(self, X: Data) -> Any:
        """Compute each class's score.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.

        Returns
        -------
        scores : ndarray of shape (n_samples, n_classes)
            With two classes the shape is (n_samples,), and a positive score means ``classes_[1]``.
        """
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Data) -> Any:
        """Predict the class with the highest score.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            Labels, of the type that ``fit`` was given.
        """
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(1)]

    def _read_target(self, y: Data) -> tuple[Array, Array]:
        classes, codes = read_labels(y)
        return codes, classes

    def _count_outputs(self, dataset: Dataset) -> int:
        assert dataset.schema.classes is not None
        n_classes = len(dataset.schema.classes)
        return 1 if n_classes == 2 else n_classes

    def _indicators(self, dataset: Dataset) -> Array:
        """Outputs x samples: 1 where the sample is of that output's class."""
        n_outputs = self._count_outputs(dataset)
        output_classes = np.arange(n_outputs) + (n_outputs == 1)
        return (dataset.y == output_classes[:, None]).astype(np.float64)

    def _effective_weights(self, dataset: Dataset) -> Array | None:
        classes, weights = dataset.schema.classes, dataset.sample_weight
        if self.class_weight is None or classes is None:
            return weights
        totals = np.bincount(dataset.y, weights, len(classes))
        factors = self._class_factors(classes, totals)[dataset.y]
        return factors if weights is None else factors * weights

    def _class_factors(self, classes: Array, totals: Array) -> Array:
        """Each class's weight, given the sum of its sample weights."""
        if not isinstance(self.class_weight, Mapping):
            return np.divide(totals.max(), totals, out=np.zeros(len(totals)), where=totals > 0)
        labels = classes.tolist()
        unknown = [label for label in self.class_weight if label not in labels]
        # A fold may lack a class that the dict names, but then the dict names all the others.
        if unknown and any(label not in self.class_weight for label in labels):
            raise ValueError(f"class_weight names {unknown}, but the classes are {labels}.")
        for label, weight in self.class_weight.items():
            check_parameter(f"class_weight[{label!r}]", weight, number(0))
        return np.array([self.class_weight.get(label, 1.0) for label in labels], np.float64)
