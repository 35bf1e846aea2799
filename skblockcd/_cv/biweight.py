"""The cross-validated twin of the robust regressor."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from skblockcd._cv.base import CrossValidated
from skblockcd._estimators.biweight import BiweightFamily, RobustBiweightRegressor
from skblockcd._estimators.dataset import SampleLoss, Setup
from skblockcd._estimators.docstrings import with_shared_docs
from skblockcd._typing import Array


def _tukey_loss(y: Array, scores: Array, cutoff: float) -> Array:
    square = np.minimum(np.abs(y - scores[:, 0]) / cutoff, 1.0) ** 2
    return cutoff**2 / 6.0 * square * (3.0 - square * (3.0 - square))


@with_shared_docs
@dataclass(repr=False, eq=False)
class RobustBiweightRegressorCV(BiweightFamily, CrossValidated):
    """`RobustBiweightRegressor` with alpha chosen by cross-validation.

    The default score is minus Tukey's loss, at one scale for all alphas and folds.

    Parameters
    ----------
    l1_ratio : float in [0, 1] or list of them, default=1.0
        %(cv_l1_ratio)s
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(solver_parameters)s
    %(cv_parameters)s

    Attributes
    ----------
    %(cv_attributes)s
    %(fit_attributes)s
    """

    _single_fit: ClassVar = RobustBiweightRegressor

    def _held_out_loss(self, setup: Setup) -> SampleLoss:
        return functools.partial(_tukey_loss, cutoff=setup.problem.datafit.loss.parameter)
