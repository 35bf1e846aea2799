"""The search of Cox regression, whose held-out loss is no mean over rows."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import PredefinedSplit

from skblockcd._cv.base import CrossValidatedWithOffset
from skblockcd._cv.folds import FoldLoss
from skblockcd._cv.splits import Split, total_weight
from skblockcd._data.dataset import Dataset
from skblockcd._data.setup import Setup
from skblockcd._estimators.cox import BlockCoxRegressor, CoxFamily, cox_loss, with_cox_docs
from skblockcd._typing import Array

_DEFAULT_FOLDS = 5


class DevianceOfFold(FoldLoss):
    """The deviance of the fold's rows and the training rows together, less that of the latter.

    The held-out rows alone would make small risk sets. This is the criterion of Verweij and van
    Houwelingen, and we divide it by the held-out events.
    """

    def __init__(self, ties: str, held_out: Dataset, whole: Dataset, split: Split) -> None:
        self.whole = whole
        weights = np.ones(len(whole.y)) if whole.sample_weight is None else whole.sample_weight
        self.weight = float(weights[split.test] @ whole.y[split.test, -1])
        # For each of the two deviances: what turns its mean loss into its part, and that loss.
        self.parts = []
        for sign, rows in ((1.0, np.append(split.train, split.test)), (-1.0, split.train)):
            counts = np.bincount(rows, minlength=len(weights))
            part = whole._replace(sample_weight=weights * counts)
            self.parts.append((2.0 * sign * total_weight(part), cox_loss(part, ties)))

    def __call__(self, features: Array, coefs: Array, intercepts: Array) -> Array:
        deviances = [
            sum(size * loss.at(scores)[0] for size, loss in self.parts)
            for scores in self.whole.scores(features, coefs, intercepts)
        ]
        return np.array(deviances) / (self.weight or 1.0)


@with_cox_docs
@dataclass(repr=False, eq=False)
class BlockCoxRegressorCV(CoxFamily, CrossValidatedWithOffset):
    """`BlockCoxRegressor` with alpha chosen by cross-validation.

    The default score is minus the deviance that a fold's rows add to the training rows', over the
    fold's events, as in ``cv.glmnet``. A number of folds is drawn at random, the same on every
    run, with the events shared out evenly. A scorer gets ``y`` as two or three columns.

    Parameters
    ----------
    l1_ratio : float in [0, 1] or list of them, default=1.0
        %(cv_l1_ratio)s
    %(cox_parameters)s
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(solver_parameters)s
    %(cv_parameters)s

    Attributes
    ----------
    %(cv_attributes)s
    %(cox_attributes)s
    %(fit_attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from skblockcd import BlockCoxRegressorCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(300, 20))
    >>> time = random.exponential(np.exp(X[:, 0] - X[:, 1]))
    >>> y = np.column_stack([np.minimum(time, 2.0), time < 2.0])
    >>> BlockCoxRegressorCV(rule="1se").fit(X, y).active_features_.tolist()
    [0, 1]
    """

    _single_fit: ClassVar = BlockCoxRegressor
    _held_out_name: ClassVar = "partial_likelihood_deviance"
    _fold_loss: ClassVar = DevianceOfFold

    def _held_out_loss(self, setup: Setup) -> Any:
        """`DevianceOfFold` builds its own losses, from this."""
        return self.ties

    def _splitter(self, dataset: Dataset) -> Any:
        if not (self.cv is None or isinstance(self.cv, int | np.integer)):
            return self.cv
        n_folds, n_samples = int(self.cv or _DEFAULT_FOLDS), len(dataset.y)
        if n_folds > n_samples:
            raise ValueError(f"cv={n_folds} asks for more folds than the {n_samples} samples.")
        has_weight = True if dataset.sample_weight is None else dataset.sample_weight > 0.0
        shuffled = np.random.RandomState(0).permutation(n_samples)
        # The events are dealt out first, then the censored rows, then those without weight.
        order = np.lexsort((shuffled, -(has_weight * (1.0 + dataset.y[:, -1]))))
        return PredefinedSplit(np.argsort(order) % n_folds)
