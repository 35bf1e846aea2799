"""Penalized logistic regression."""

import functools
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from skblockcd._checks import Rule
from skblockcd._data.dataset import Dataset, Encoding
from skblockcd._data.side_columns import OFFSET, SIDE_COLUMN
from skblockcd._estimators.classifier import ClassifierFamily, decisions, labels_of
from skblockcd._estimators.docstrings import with_shared_docs
from skblockcd._estimators.offset import OffsetFit, offset_rows, with_offset_doc
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._losses import LogisticLoss, SoftmaxLoss
from skblockcd._typing import Array, Data


@dataclass(repr=False, eq=False)
class LogisticFamily(ClassifierFamily):
    _: KW_ONLY
    l1_ratio: Any = 0.0
    offset_column: str | int | None = None

    _has_ratios: ClassVar[bool] = True
    _side_parameters: ClassVar[tuple[str, ...]] = (OFFSET,)
    _rules: ClassVar[dict[str, Rule]] = {OFFSET: SIDE_COLUMN}

    @with_offset_doc()
    def predict_proba(self, X: Data, *, offset: Data = None) -> Any:
        """Estimate each class's probability.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return self._predict(X, _probabilities, offset)

    @with_offset_doc()
    def predict_log_proba(self, X: Data, *, offset: Data = None) -> Any:
        """Estimate the logarithm of each class's probability.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``. They stay finite where a probability underflows.
        """
        return self._predict(X, _log_probabilities, offset)

    @with_offset_doc(ClassifierFamily.decision_function)
    def decision_function(self, X: Data, *, offset: Data = None) -> Any:
        return self._predict(X, decisions, offset)

    @with_offset_doc(ClassifierFamily.predict)
    def predict(self, X: Data, *, offset: Data = None) -> Any:
        check_is_fitted(self)
        return self._predict(X, functools.partial(labels_of, self.classes_), offset)

    @with_offset_doc(ClassifierFamily.score)
    def score(self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None) -> float:
        if (rows := offset_rows(self, X, y, sample_weight, offset)) is None:
            return super().score(X, y, sample_weight)
        y, scores, sample_weight, _ = rows
        return accuracy_score(y, labels_of(self.classes_, scores), sample_weight=sample_weight)

    def _encoding(self, dataset: Dataset) -> Encoding:
        loss = LogisticLoss() if self._count_outputs(dataset) == 1 else SoftmaxLoss()
        return self._one_versus_rest(dataset, loss, otherwise=0.0)


def _probabilities(scores: Array) -> Array:
    return softmax(_all_classes(scores), axis=1)


def _log_probabilities(scores: Array) -> Array:
    return log_softmax(_all_classes(scores), axis=1)


def _all_classes(scores: Array) -> Array:
    """A sigmoid is the softmax of zero and its score."""
    return np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores


@with_shared_docs
@dataclass(repr=False, eq=False)
class BlockMultinomialLogisticRegression(LogisticFamily, OffsetFit, SingleFit):
    """Multinomial logistic regression with a ridge, lasso, elastic-net or group penalty.

    Minimizes the weighted mean of the softmax cross-entropy, plus ``alpha`` times the
    :doc:`shared penalty </objectives>`. Two classes get one sigmoid row. scikit-learn's ``C`` is
    ``1 / (alpha * n_samples)``, with the sum of the weights for ``n_samples``.

    Parameters
    ----------
    alpha : float, default=1e-4
        The strength of the penalty. 0 is unpenalized.
    l1_ratio : float in [0, 1], default=0.0
        The share of the penalty that is sparse; the rest is ridge.
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
        A group spans all classes, so ``groups=1`` selects whole features.
    %(penalty_parameters)s
    %(offset_column)s
    %(solver_parameters)s
    %(class_weight)s
    %(warm_start)s

    Attributes
    ----------
    %(classifier_attributes)s
    %(fit_attributes)s

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skblockcd import BlockMultinomialLogisticRegression
    >>> X, y = load_iris(return_X_y=True)
    >>> model = BlockMultinomialLogisticRegression(0.1, l1_ratio=1.0, groups=1).fit(X, y)
    >>> model.active_groups_.tolist()
    [2]
    >>> model.predict(X[[0, 60, 120]]).tolist()
    [0, 1, 2]
    """

    alpha: float = 1e-4
