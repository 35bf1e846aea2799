"""Penalized Poisson, Tweedie and Gamma regression, with a logarithmic link."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp

from skblockcd._checks import Rule, number
from skblockcd._data.dask import scored_rows
from skblockcd._data.dataset import Dataset, Encoding
from skblockcd._data.doubts import warn_of_unlogged_exposure
from skblockcd._data.inputs import (
    check_length,
    normalized_weights,
    read_numeric_target,
    read_sample_weight,
)
from skblockcd._data.setup import Setup
from skblockcd._data.side_columns import EXPOSURE, OFFSET, SIDE_COLUMN
from skblockcd._estimators.docstrings import with_shared_docs
from skblockcd._estimators.offset import OffsetFit, offset_rows, with_offset_doc
from skblockcd._estimators.regressor import RegressorFamily
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._losses import GammaLoss, PoissonLoss, TweedieLoss
from skblockcd._losses.deviance import check_range
from skblockcd._losses.tweedie import unit_deviances
from skblockcd._problem import Problem
from skblockcd._typing import Array, Data

# A null loss under this share of its curvature is the rounding of the mean of a constant y.
_CONSTANT = 1e-22


def _means(scores: Array) -> Array:
    """Within the positive numbers of their type, so that any deviance of them is defined."""
    limits = np.finfo(scores.dtype)
    return np.exp(np.clip(scores, math.log(limits.tiny), math.log(limits.max) - 1.0))


def _predicted_means(scores: Array) -> Array:
    """Only an exposure of zero gives a mean of exactly zero."""
    return _means(scores) * (scores != -np.inf)


def _null_means(power: float, y: Array, weights: Array, offset: Array) -> Array:
    """Those of the best intercept b: exp(b) = sum(w y e^((1 - p) o)) / sum(w e^((2 - p) o))."""
    rows = offset > -np.inf
    events = rows & (y > 0.0)
    if not events.any():
        return _means(np.full(len(y), -np.inf))
    above = logsumexp((1.0 - power) * offset[events] + np.log(y[events]), b=weights[events])
    return _means(offset + above - logsumexp((2.0 - power) * offset[rows], b=weights[rows]))


@dataclass(repr=False, eq=False)
class PoissonFamily(RegressorFamily):
    _: KW_ONLY
    exposure_column: str | int | None = None
    offset_column: str | int | None = None

    _has_ratios: ClassVar[bool] = True
    _side_parameters: ClassVar[tuple[str, ...]] = (EXPOSURE, OFFSET)
    _rules: ClassVar[dict[str, Rule]] = dict.fromkeys(_side_parameters, SIDE_COLUMN)

    @property
    def _power(self) -> float:
        return 1.0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    @with_offset_doc()
    def predict(self, X: Data, *, offset: Data = None) -> Any:
        """Predict the mean, ``exp(X @ coef_ + intercept_ + offset)``, times any exposure.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The means. They are a lazy Dask array if X is a Dask collection.
        """
        return self._predict(X, _predicted_means, offset)

    @with_offset_doc()
    def score(self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None) -> float:
        """Compute D squared, the share of the deviance that is explained.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.
        y : array-like of shape (n_samples,)
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.

        Returns
        -------
        score : float
            One less the model's deviance over that of the best intercept for these samples.
        """
        if (rows := offset_rows(self, X, y, sample_weight, offset)) is None:
            y, means, sample_weight = scored_rows(self, X, y, sample_weight)
            offset = np.zeros(len(means))
        else:
            y, means, sample_weight, offset = rows[0], _means(rows[1]), rows[2], rows[3][:, 0]
        y = read_numeric_target(y, multi_output=False)
        check_length("y", len(y), len(means))
        weights = normalized_weights(read_sample_weight(sample_weight, len(y)), len(y))
        check_range(y, weights, self._power)
        y, means, weights, offset = (part[weights > 0.0] for part in (y, means, weights, offset))
        null = _null_means(self._power, y, weights, offset)
        deviance, null_deviance = unit_deviances(self._power, y, np.log([means, null])) @ weights
        if np.allclose(y, null, rtol=1e-13, atol=1e-300):
            # As for R squared, what the intercept fits exactly is explained wholly or not at all.
            return float(np.allclose(means, null, rtol=1e-6, atol=1e-20))
        return float(1.0 - deviance / null_deviance)

    def _read_target(self, y: Data) -> tuple[Array, None]:
        return read_numeric_target(y, multi_output=False), None

    def _read(self, X: Data, y: Data, sample_weight: Data, **options: Any) -> Dataset:
        dataset = super()._read(X, y, sample_weight, **options)
        warn_of_unlogged_exposure(dataset)
        return dataset

    def _encoding(self, dataset: Dataset) -> Encoding:
        power = self._power
        loss = PoissonLoss() if power == 1 else GammaLoss() if power == 2 else TweedieLoss(power)
        return Encoding.centred(loss, np.zeros(1))

    def _set_up(self, dataset: Dataset, alpha: float) -> Setup:
        """A y that is constant, or has no events, leaves the features nothing to explain."""
        setup = super()._set_up(dataset, alpha)
        datafit, penalty = setup.problem.datafit, setup.problem.penalty
        has_no_events = self.fit_intercept and not datafit.mean_target.any()
        if not (has_no_events or datafit.null.loss <= _CONSTANT * datafit.curvature_scale):
            return setup
        # What is left is rounding, which a solver would chase, since tol is a share of it.
        null = datafit.null
        datafit.least_loss, null.loss = null.loss, 0.0
        null.gradient[:] = null.intercept_gradient[:] = 0.0
        return setup._replace(problem=Problem(datafit, penalty, alpha))


@dataclass(repr=False, eq=False)
class TweedieFamily(PoissonFamily):
    _: KW_ONLY
    power: float = 1.5

    _rules: ClassVar[dict[str, Rule]] = {"power": number(1, 2)}

    @property
    def _power(self) -> float:
        return float(self.power)


@with_shared_docs
@dataclass(repr=False, eq=False)
class BlockPoissonRegressor(PoissonFamily, OffsetFit, SingleFit):
    """Poisson regression with a lasso, elastic-net, group or sparse-group penalty.

    With ``mu = exp(X @ w + b)``, minimizes the weighted mean of ``y * log(y / mu) - y + mu``, half
    the deviance, plus ``alpha`` times the :doc:`shared penalty </objectives>`. With ``l1_ratio=0``
    this is the objective of :class:`sklearn.linear_model.PoissonRegressor`. ``y`` holds counts or
    rates, none of them negative. See :doc:`/counts`.

    Parameters
    ----------
    alpha : float, default=1e-3
        The strength of the penalty. 0 is unpenalized.
    l1_ratio : float in [0, 1], default=1.0
        The share of the penalty that is sparse; the rest is ridge.
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(exposure_column)s
    %(offset_column)s
    %(solver_parameters)s
    %(warm_start)s

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients. One more unit of a feature multiplies the mean by ``exp(coef_)``.
    intercept_ : float
        The intercept.
    %(fit_attributes)s

    Examples
    --------
    >>> from skblockcd import BlockPoissonRegressor
    >>> X, y = [[0, 1], [0, 2], [1, 1], [1, 2]], [2, 2, 6, 6]
    >>> BlockPoissonRegressor().fit(X, y).predict([[0, 1], [1, 1]]).round(1).tolist()
    [2.0, 6.0]
    """

    alpha: float = 1e-3


@with_shared_docs
@dataclass(repr=False, eq=False)
class BlockTweedieRegressor(TweedieFamily, OffsetFit, SingleFit):
    """Tweedie and Gamma regression with a lasso, elastic-net, group or sparse-group penalty.

    Minimizes the weighted mean of half the unit deviance between ``y`` and ``exp(X @ w + b)``,
    plus ``alpha`` times the :doc:`shared penalty </objectives>`. With ``l1_ratio=0`` this is the
    objective of :class:`sklearn.linear_model.TweedieRegressor`. See :doc:`/counts`.

    Parameters
    ----------
    alpha : float, default=1e-3
        The strength of the penalty. 0 is unpenalized.
    power : float in [1, 2], default=1.5
        The variance of ``y`` grows as this power of its mean. 1 is Poisson, and 2 is Gamma, which
        needs ``y > 0``. Those between are for amounts that may be exactly zero.
    l1_ratio : float in [0, 1], default=1.0
        The share of the penalty that is sparse; the rest is ridge.
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(exposure_column)s
    %(offset_column)s
    %(solver_parameters)s
    %(warm_start)s

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients. One more unit of a feature multiplies the mean by ``exp(coef_)``.
    intercept_ : float
        The intercept.
    %(fit_attributes)s

    Examples
    --------
    >>> from skblockcd import BlockTweedieRegressor
    >>> X, y = [[0], [0], [1], [1]], [0.0, 200.0, 0.0, 900.0]
    >>> BlockTweedieRegressor(tol=1e-8).fit(X, y).predict([[0], [1]]).round().tolist()
    [100.0, 450.0]
    """

    alpha: float = 1e-3
