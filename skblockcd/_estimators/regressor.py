"""What the regressors share."""

from typing import Any

from sklearn.base import RegressorMixin

from skblockcd._estimators.dataset import Dataset
from skblockcd._estimators.family import Family
from skblockcd._typing import Data


class RegressorFamily(RegressorMixin, Family):
    def predict(self, X: Data) -> Any:
        """Predict with the linear model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            Predictions, with as many dimensions as the ``y`` that was fitted.
        """
        return self._scores(X)

    def _count_outputs(self, dataset: Dataset) -> int:
        return 1 if dataset.y.ndim == 1 else dataset.y.shape[1]
