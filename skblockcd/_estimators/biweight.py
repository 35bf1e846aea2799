"""Robust regression with a bounded loss."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from skblockcd._checks import Rule, number, one_of, warn_caller
from skblockcd._data.dataset import Dataset, Encoding
from skblockcd._data.inputs import read_numeric_target
from skblockcd._data.setup import Setup
from skblockcd._design import Design
from skblockcd._estimators.biweight_reporting import BiweightReported
from skblockcd._estimators.docstrings import with_shared_docs
from skblockcd._estimators.regressor import RegressorFamily
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._losses import BiweightLoss, Loss, SmoothBiweightLoss, TukeyLoss
from skblockcd._problem import DataFit, Point, Problem
from skblockcd._robust.path import restarted, robust_alpha_max
from skblockcd._robust.problem import ProblemSeries, problem_of
from skblockcd._robust.reweighted import Regression
from skblockcd._robust.scale import has_majority, loss_and_slope, weighted_median
from skblockcd._robust.start import LossChoice, NullStart, RobustStart
from skblockcd._solvers import Solution
from skblockcd._typing import Array, Data

LOSSES: dict[str, type[BiweightLoss]] = {"tukey": TukeyLoss, "smooth": SmoothBiweightLoss}
# A row is an outlier if its residual is over this many scales.
OUTLIER_THRESHOLD = 2.5


@dataclass(repr=False, eq=False)
class BiweightFamily(RegressorFamily):
    _: KW_ONLY
    loss: str = "tukey"
    scale: float | str = "auto"
    tuning: float | str = "auto"
    init: str = "robust"

    _needs_stored_columns: ClassVar[bool] = True
    _rules: ClassVar[dict[str, Rule]] = {
        "loss": one_of(LOSSES),
        "scale": one_of(["auto"]) | number(1e-70, 1e60),
        "tuning": one_of(["auto"]) | number(1e-10, 1e10),
        "init": one_of(["robust", "zero"]),
    }

    def _read_target(self, y: Data) -> tuple[Array, None]:
        return read_numeric_target(y, multi_output=False), None

    def _read(self, X: Data, y: Data, sample_weight: Data, **options: Any) -> Dataset:
        # Each fit, path and search reads its data once, so this warns once.
        dataset = super()._read(X, y, sample_weight, **options)._replace(memo={})
        if self.init == "robust" and self.scale == "auto" and self._collapses_on_ties(dataset):
            message = (
                f"{type(self).__name__}: over half of y is one value, so the robust scale "
                "collapses, the other rows count as outliers and the slopes can all be zero. Fit "
                "the other rows alone, use BlockLasso, or set scale to the size of the noise."
            )
            warn_caller(message)
        return dataset

    def _collapses_on_ties(self, dataset: Any) -> bool:
        if dataset.in_memory:
            is_tied = has_majority(dataset.y, dataset.sample_weight)
        else:
            is_tied = any(dataset.y.map(has_majority, dataset.sample_weight).gather())
        if not is_tied:
            return False
        # The penalty has no bearing on the pilot, and a search may hold a list of them.
        model = copy.copy(self)
        model.l1_ratio = 1.0
        return model._find_starts(dataset).collapses_on_ties()

    def _set_up(self, dataset: Dataset, alpha: float) -> Setup:
        starts = self._find_starts(dataset)

        def set_up(loss: Loss, location: float) -> Setup:
            encoding = Encoding.centred(loss, np.array([location]))
            datafit = dataset.data_fit(starts.design, encoding, self.fit_intercept)
            return self._around(dataset, datafit, location)

        return ProblemSeries(starts, set_up, dataset.count_samples()).at(alpha)

    def _find_starts(self, dataset: Dataset) -> Any:
        if dataset.in_memory:
            return self._starts(dataset, self._design(dataset))
        from skblockcd._robust.remote import RemoteStart

        return RemoteStart(self, dataset, self._design(dataset))

    def _around(self, dataset: Dataset, datafit: DataFit, location: float = 0.0) -> Setup:
        problem, groups = self._penalize(datafit, dataset.schema, 0.0)
        return Setup(problem, dataset, groups, np.array([location]))

    def _starts(self, dataset: Dataset, design: Design) -> NullStart:
        kind = LOSSES[self.loss]
        tuning = kind.efficient_tuning if self.tuning == "auto" else float(self.tuning)
        choice = LossChoice(kind, tuning, None if self.scale == "auto" else float(self.scale))
        median = weighted_median(dataset.y, design.weights) if self.fit_intercept else 0.0
        data = Regression(
            dataset.X,
            dataset.y - median,
            design,
            self.fit_intercept,
            lambda datafit: self._around(dataset, datafit).problem,
        )
        if self.init == "zero":
            return NullStart(data, median, choice)
        groups, weights = self._weighted_groups(dataset.schema)
        allowed = (weights < np.inf)[groups.of_feature] & (design.scaling.rms > 0.0)
        if (bounds := self._bounds(dataset.schema)) is not None:
            allowed &= bounds[0] < bounds[1]
        features = np.flatnonzero(allowed)
        if (copies := dataset.schema.copies) is not None:
            # The pilot has no penalty, so one copy of a column that groups share is enough.
            features = features[np.unique(copies.sources[features], return_index=True)[1]]
        count = dataset.count_samples()
        return RobustStart(
            data,
            median,
            choice,
            dataset.sample_weight,
            features,
            count,
            self.standardize,
            dataset.schema.variables,
            dataset.memo,
        )

    def _cold_start(self, setup: Setup) -> Point:
        return problem_of(setup).start

    def _own_alpha_max(self, setup: Setup, stationary: Callable[[Problem], float]) -> float | None:
        return robust_alpha_max(setup, stationary) if self.init == "robust" else None

    def _own_walk(self, setup: Setup, alphas: Array) -> Iterator[tuple[Setup, Solution]] | None:
        if self.init != "robust":
            return None
        return restarted(setup, alphas, self._make_solver, self.tol, self.max_iter)

    def _fitted_attributes(self, setup: Setup, solution: Solution) -> dict[str, Any]:
        problem: Any = setup.problem
        residuals = problem.datafit.residuals(solution.iterate.point)
        attributes, loss = super()._fitted_attributes(setup, solution), problem.datafit.loss
        robust_weights, left_out = loss.robust_weights(residuals), problem.series.starts.left_out()
        if left_out is not None:
            robust_weights[left_out > 0.0] = 0.0
            their_loss = loss_and_slope(residuals, left_out, loss, 0.0)[0]
            attributes["objective_"] += their_loss
            attributes["history_"]["objective"] += their_loss
        return attributes | {
            "scale_": problem.scale,
            "robust_weights_": robust_weights,
            "outliers_": np.abs(residuals) > OUTLIER_THRESHOLD * problem.scale,
        }


ROBUST_PARTS = {
    "robust_parameters": """\
loss : {"tukey", "smooth"}, default="tukey"
    Tukey's biweight, which ignores residuals beyond ``tuning * scale``, or Lee and Wright's
    smooth loss, which gives every row some weight and so can still follow outliers.
scale : float or "auto", default="auto"
    The scale of the noise. "auto" is the 50%-breakdown M-scale of the start's residuals.
tuning : float or "auto", default="auto"
    The loss's cutoff in units of the scale. "auto" gives 95% efficiency on normal noise: 4.685
    for "tukey" and 3.787 for "smooth".
init : {"robust", "zero"}, default="robust"
    Start from a high-breakdown fit, which needs no ``random_state``, or from the model without
    features, which does not resist outliers in X.""",
    "robust_attributes": """\
coef_ : ndarray of shape (n_features,)
    The coefficients.
intercept_ : float
    The intercept.
scale_ : float
    The scale at which the loss was minimized.
robust_weights_ : ndarray of shape (n_samples,)
    The weight that the loss leaves each training row, from 0 to 1.
outliers_ : ndarray of shape (n_samples,)
    Whether each training row's residual is over 2.5 times ``scale_``.""",
}


def with_robust_docs(cls: Any) -> Any:
    """Like `with_shared_docs`, with the parts that only the robust estimators share."""
    with_shared_docs(cls)
    for name, part in ROBUST_PARTS.items():
        cls.__doc__ = cls.__doc__ and cls.__doc__.replace(f"%({name})s", part)
    return cls


@with_robust_docs
@dataclass(repr=False, eq=False)
class RobustBiweightRegressor(BiweightReported, BiweightFamily, SingleFit):
    """Penalized linear regression that resists outliers in y and in X: an MM-estimator.

    From a high-breakdown start, it descends to a local minimum of the weighted mean of a bounded
    loss, plus ``alpha`` times the :doc:`shared penalty </objectives>`. The loss is
    ``r**2 / 2`` for a small residual ``r``, so ``alpha`` means what it does for `BlockLasso`.
    See :doc:`/robust`.

    Parameters
    ----------
    alpha : float, default=1e-4
        The strength of the penalty. 0 is unpenalized, as R's ``lmrob`` is.
    l1_ratio : float in [0, 1], default=1.0
        The share of the penalty that is sparse; the rest is ridge.
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(solver_parameters)s
    %(robust_parameters)s
    %(warm_start)s

    Attributes
    ----------
    %(robust_attributes)s
    %(fit_attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from skblockcd import RobustBiweightRegressor
    >>> x = np.arange(20.0)
    >>> y = 2 * x + np.sin(x * x)
    >>> x[:3] = 50  # three bad leverage points
    >>> model = RobustBiweightRegressor().fit(x[:, None], y)
    >>> model.coef_.round(1).tolist(), np.flatnonzero(model.outliers_).tolist()
    ([2.0], [0, 1, 2])
    """

    alpha: float = 1e-4
