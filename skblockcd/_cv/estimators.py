"""The cross-validated twins of the estimators."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

from skblockcd._cv import losses
from skblockcd._cv.base import CrossValidated, CrossValidatedWithOffset
from skblockcd._cv.selection import Curve, stack_ragged
from skblockcd._data.dataset import SampleLoss
from skblockcd._data.setup import Setup
from skblockcd._estimators.biweight import BiweightFamily, RobustBiweightRegressor, with_robust_docs
from skblockcd._estimators.counts import (
    BlockPoissonRegressor,
    BlockTweedieRegressor,
    PoissonFamily,
    TweedieFamily,
)
from skblockcd._estimators.docstrings import with_shared_docs
from skblockcd._estimators.lasso import BlockLasso, LassoFamily
from skblockcd._estimators.logistic import BlockMultinomialLogisticRegression, LogisticFamily
from skblockcd._estimators.squared_hinge import GroupLassoSquaredHinge, SquaredHingeFamily
from skblockcd._losses import TukeyLoss
from skblockcd._losses.tweedie import unit_deviances
from skblockcd._robust.problem import problem_of


@with_shared_docs
@dataclass(repr=False, eq=False)
class BlockLassoCV(LassoFamily, CrossValidated):
    """`BlockLasso` with alpha chosen by cross-validation.

    The default score is minus the mean squared error. On the same folds and grid it gives the
    ``mse_path_`` and ``alpha_`` of :class:`sklearn.linear_model.LassoCV`.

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
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The held-out mean squared errors, whatever ``scoring`` is.
    coef_ : ndarray of shape (n_features,) or (n_outputs, n_features)
        The coefficients; a matrix if ``y`` was 2-D.
    intercept_ : float or ndarray of shape (n_outputs,)
        The intercept.
    %(fit_attributes)s

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skblockcd import BlockLassoCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> BlockLassoCV(rule="1se").fit(X, y).active_groups_.tolist()
    [1, 2, 3, 6, 8, 9]
    """

    _single_fit: ClassVar = BlockLasso
    _default_scoring: ClassVar = "neg_mean_squared_error"

    def _held_out_loss(self, setup: Setup) -> SampleLoss:
        return losses.squared_error

    def _sees_only_moments(self) -> bool:
        # The papers' solvers take their steps on the rows themselves.
        return not self._make_solver().needs_local_data

    def _search_attributes(self, curves: list[Curve]) -> dict[str, Any]:
        errors = stack_ragged([curve.held_out("loss") for curve in curves])
        mse_path = errors if len(curves) > 1 else errors[0]
        return super()._search_attributes(curves) | {"mse_path_": mse_path}


@with_shared_docs
@dataclass(repr=False, eq=False)
class BlockMultinomialLogisticRegressionCV(LogisticFamily, CrossValidatedWithOffset):
    """`BlockMultinomialLogisticRegression` with alpha chosen by cross-validation.

    The default score is minus the log loss.

    Parameters
    ----------
    l1_ratio : float in [0, 1] or list of them, default=0.0
        %(cv_l1_ratio)s
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(solver_parameters)s
    %(cv_parameters)s
    %(offset_column)s
    %(class_weight)s
        As in scikit-learn's searches, they weight the fits but not the held-out scores.

    Attributes
    ----------
    %(cv_attributes)s
    %(classifier_attributes)s
    %(fit_attributes)s

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from skblockcd import BlockMultinomialLogisticRegressionCV
    >>> X, y = load_wine(return_X_y=True)
    >>> model = BlockMultinomialLogisticRegressionCV(l1_ratio=1.0, standardize=True, alphas=20)
    >>> model.fit(X, y).predict(X[[0, 100, 170]]).tolist()
    [0, 1, 2]
    """

    _single_fit: ClassVar = BlockMultinomialLogisticRegression
    _default_scoring: ClassVar = "neg_log_loss"

    def _held_out_loss(self, setup: Setup) -> SampleLoss:
        return losses.log_loss


@with_shared_docs
@dataclass(repr=False, eq=False)
class GroupLassoSquaredHingeCV(SquaredHingeFamily, CrossValidated):
    """`GroupLassoSquaredHinge` with alpha chosen by cross-validation.

    The default score is minus the squared hinge loss, summed over the one-vs-rest problems.

    Parameters
    ----------
    l1_ratio : float in [0, 1] or list of them, default=1.0
        %(cv_l1_ratio)s
    groups : int, array-like, list of lists, dict or None, default=1
        %(groups_forms)s
    %(penalty_parameters)s
    %(solver_parameters)s
    %(cv_parameters)s
    %(class_weight)s
        As in scikit-learn's searches, they weight the fits but not the held-out scores.

    Attributes
    ----------
    %(cv_attributes)s
    %(classifier_attributes)s
    %(fit_attributes)s

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from skblockcd import GroupLassoSquaredHingeCV
    >>> X, y = load_wine(return_X_y=True)
    >>> model = GroupLassoSquaredHingeCV(standardize=True, alphas=20, scoring="accuracy")
    >>> model.fit(X, y).predict(X[[0, 100, 170]]).tolist()
    [0, 1, 2]
    """

    _single_fit: ClassVar = GroupLassoSquaredHinge

    def _held_out_loss(self, setup: Setup) -> SampleLoss:
        return losses.squared_hinge


@with_shared_docs
@dataclass(repr=False, eq=False)
class BlockPoissonRegressorCV(PoissonFamily, CrossValidatedWithOffset):
    """`BlockPoissonRegressor` with alpha chosen by cross-validation.

    The default score is minus the mean Poisson deviance.

    Parameters
    ----------
    l1_ratio : float in [0, 1] or list of them, default=1.0
        %(cv_l1_ratio)s
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(solver_parameters)s
    %(cv_parameters)s
    %(exposure_column)s
    %(offset_column)s

    Attributes
    ----------
    %(cv_attributes)s
    coef_ : ndarray of shape (n_features,)
        The coefficients. One more unit of a feature multiplies the mean by ``exp(coef_)``.
    intercept_ : float
        The intercept.
    %(fit_attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from skblockcd import BlockPoissonRegressorCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(500, 10))
    >>> y = random.poisson(np.exp(0.5 * X[:, 2] - 0.5 * X[:, 7]))
    >>> BlockPoissonRegressorCV(rule="1se").fit(X, y).active_groups_.tolist()
    [2, 7]
    """

    _single_fit: ClassVar = BlockPoissonRegressor
    _default_scoring: ClassVar = "neg_mean_poisson_deviance"

    def _held_out_loss(self, setup: Setup) -> SampleLoss:
        return functools.partial(unit_deviances, self._power)


@with_shared_docs
@dataclass(repr=False, eq=False)
class BlockTweedieRegressorCV(TweedieFamily, CrossValidatedWithOffset):
    """`BlockTweedieRegressor` with alpha chosen by cross-validation.

    The default score is minus the mean Tweedie deviance of the same ``power``. Scores of different
    powers cannot be compared.

    Parameters
    ----------
    power : float in [1, 2], default=1.5
        The variance of ``y`` grows as this power of its mean. 1 is Poisson, and 2 is Gamma, which
        needs ``y > 0``. Those between are for amounts that may be exactly zero.
    l1_ratio : float in [0, 1] or list of them, default=1.0
        %(cv_l1_ratio)s
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(solver_parameters)s
    %(cv_parameters)s
    %(exposure_column)s
    %(offset_column)s

    Attributes
    ----------
    %(cv_attributes)s
    coef_ : ndarray of shape (n_features,)
        The coefficients. One more unit of a feature multiplies the mean by ``exp(coef_)``.
    intercept_ : float
        The intercept.
    %(fit_attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from skblockcd import BlockTweedieRegressorCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(500, 10))
    >>> y = random.gamma(2.0, np.exp(0.5 * X[:, 2] - 0.5 * X[:, 7]))
    >>> BlockTweedieRegressorCV(power=2, rule="1se").fit(X, y).active_groups_.tolist()
    [2, 7]
    """

    _single_fit: ClassVar = BlockTweedieRegressor
    _held_out_name = "mean Tweedie deviance"

    def _held_out_loss(self, setup: Setup) -> SampleLoss:
        return functools.partial(unit_deviances, self._power)


@with_robust_docs
@dataclass(repr=False, eq=False)
class RobustBiweightRegressorCV(BiweightFamily, CrossValidated):
    """`RobustBiweightRegressor` with alpha chosen by cross-validation.

    The default score is minus Tukey's loss at one scale for all alphas and folds: ``scale``, or
    else a robust estimate from all the data. An outlier in a held-out fold costs every alpha the
    same, so it has no say in the choice.

    Parameters
    ----------
    l1_ratio : float in [0, 1] or list of them, default=1.0
        %(cv_l1_ratio)s
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(solver_parameters)s
    %(robust_parameters)s
    %(cv_parameters)s

    Attributes
    ----------
    %(cv_attributes)s
    %(robust_attributes)s
    %(fit_attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from skblockcd import RobustBiweightRegressorCV
    >>> X = np.random.RandomState(0).randn(100, 11)
    >>> X, y = X[:, :10], 3 * X[:, 0] - 2 * X[:, 1] + X[:, 10]
    >>> y[::10] += 100
    >>> model = RobustBiweightRegressorCV(alphas=20, rule="1se").fit(X, y)
    >>> model.active_groups_.tolist(), bool(model.outliers_[::10].all())
    ([0, 1], True)
    """

    _single_fit: ClassVar = RobustBiweightRegressor

    def _held_out_loss(self, setup: Setup) -> SampleLoss:
        starts = problem_of(setup).series.starts
        scale = starts.noise_scale() if self.scale == "auto" else float(self.scale)
        return functools.partial(losses.tukey, cutoff=TukeyLoss.efficient_tuning * scale)
