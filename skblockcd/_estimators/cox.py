"""Penalized Cox regression, for survival times."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import RegressorMixin

from skblockcd._checks import Rule, one_of
from skblockcd._data.conversion import to_floats
from skblockcd._data.dask import is_collection
from skblockcd._data.dataset import Dataset, by_output
from skblockcd._data.inputs import check_length, normalized_weights, read_sample_weight
from skblockcd._data.setup import Setup
from skblockcd._data.side_columns import OFFSET, SIDE_COLUMN
from skblockcd._data.survival import STRATA, as_survival, read_strata, read_survival
from skblockcd._design import Design
from skblockcd._estimators.concordance import concordance
from skblockcd._estimators.docstrings import PARTS, with_shared_docs
from skblockcd._estimators.family import Family
from skblockcd._estimators.offset import OffsetFit, offset_rows, with_offset_doc
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._losses.cox import CoxLoss
from skblockcd._losses.risk_sets import make_risk_sets
from skblockcd._problem import Problem
from skblockcd._problem.cox import CoxDataFit
from skblockcd._solvers import SOLVERS, Solution, resolve_solver
from skblockcd._typing import Array, Data

Documented = TypeVar("Documented", bound=type)

# At a cumulative hazard of exp of this, survival has long been zero in float64.
_LARGEST_LOG_HAZARD = 10.0
# A product with a column is known to this share of the column's spread.
_ROUNDING = 1e-12


def cox_loss(dataset: Dataset, ties: str) -> CoxLoss:
    weights = normalized_weights(dataset.sample_weight, len(dataset.y))
    return CoxLoss(make_risk_sets(as_survival(dataset.y, dataset.strata), weights, ties), weights)


def _constant_in_strata(design: Design, strata: Array) -> Array:
    """The features that the baselines take up, such as those on which pairs were matched.

    Only they are orthogonal to a random vector that has a mean of zero in each stratum.
    """
    probe = np.random.default_rng(0).standard_normal(len(strata))
    totals = np.bincount(strata, design.weights)
    probe -= (np.bincount(strata, design.weights * probe) / np.where(totals, totals, 1.0))[strata]
    return np.flatnonzero(abs(design.gradient(probe[None])[:, 0]) <= _ROUNDING * design.scaling.rms)


def _refuse_dask(X: Data) -> None:
    if is_collection(X):
        raise ValueError(
            "Cox regression cannot use Dask data: each event is compared with the rows of every "
            "chunk, so its loss is not a sum over chunks. Call compute() on X and y first."
        )


@dataclass(repr=False, eq=False)
class CoxFamily(RegressorMixin, Family):
    _: KW_ONLY
    ties: str = "efron"
    strata_column: Any = None
    offset_column: Any = None

    # The baseline hazard takes the intercept's place, so this is no parameter.
    fit_intercept: ClassVar[bool] = False  # type: ignore[misc]
    _has_baseline: ClassVar[bool] = True
    _has_ratios: ClassVar[bool] = True
    _side_parameters: ClassVar[tuple[str, ...]] = (OFFSET, STRATA)
    _rules: ClassVar[dict[str, Rule]] = {
        "ties": one_of(["efron", "breslow"]),
        **dict.fromkeys(_side_parameters, SIDE_COLUMN),
    }

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output, tags.target_tags.multi_output = False, True
        return tags

    @with_offset_doc()
    def predict(self, X: Data, *, offset: Data = None) -> Any:
        """Predict the risk score, ``X @ coef_ + offset``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.

        Returns
        -------
        risk : ndarray of shape (n_samples,)
            The logarithm of the hazard over the baseline's. A higher risk means an earlier event.
        """
        return self._predict(X, offset=offset)

    @with_offset_doc()
    def predict_survival(self, X: Data, times: Data, *, offset: Data = None) -> Array:
        """Predict the probability of being free of the event after each of some times.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.
        times : array-like of shape (n_times,)
            In any order. After a stratum's last event its curves stay level.

        Returns
        -------
        survival : ndarray of shape (n_samples, n_times)
            ``exp(-H(time) * exp(risk))``, with H the cumulative baseline hazard of the stratum.
        """
        _refuse_dask(X)
        risks, state = self.predict(X, offset=offset), vars(self)
        if np.ndim(times) > 1:
            raise ValueError(f"times must be a number or 1-D; got the shape {np.shape(times)}.")
        times = to_floats(np.atleast_1d(times), "times", float, ensure_2d=False)
        strata = np.zeros(len(risks), int)
        if STRATA in self.side_columns_:
            strata = read_strata(X, self.side_columns_[STRATA], state["strata_"])[1]
        needed, places = np.unique(strata, return_inverse=True)
        log_baselines = np.empty((len(needed), len(times)))
        for log_baseline, stratum in zip(log_baselines, needed, strict=True):
            own = slice(*np.searchsorted(state["event_strata_"], [stratum, stratum + 1]))
            totals = np.logaddexp.accumulate(np.append(-np.inf, state["log_hazards_"][own]))
            log_baseline[:] = totals[np.searchsorted(state["event_times_"][own], times, "right")]
        log_hazards = log_baselines[places] + risks[:, None]
        return np.exp(-np.exp(np.minimum(log_hazards, _LARGEST_LOG_HAZARD)))

    @with_offset_doc()
    def score(self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None) -> float:
        """Compute Harrell's concordance, within strata.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Samples.
        y : array-like of shape (n_samples, 2) or (n_samples, 3), or structured array
            Their times and events, as for ``fit``.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights. A pair counts for the product of its two.

        Returns
        -------
        score : float
            Of the pairs in which one row has an event while the other is at risk, the share in
            which the first has the higher risk. Equal risks count half, so chance is 0.5.
        """
        _refuse_dask(X)
        y = read_survival(y)
        rows = offset_rows(self, X, y, sample_weight, offset)
        risks = self.predict(X) if rows is None else rows[1]
        check_length("y", len(y), len(risks))
        weights = normalized_weights(read_sample_weight(sample_weight, len(y)), len(y))
        place = self.side_columns_.get(STRATA)
        strata = None if place is None else read_strata(X, place)[1]
        return concordance(as_survival(y, strata), risks, weights / weights.max())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if SOLVERS[resolve_solver(self.solver)].draws_rows:
            raise ValueError(
                f"solver={self.solver!r} steps on mini-batches of rows, but Cox's loss is not a "
                "sum over rows: each event is compared with all who are at risk. Use 'auto', "
                "'cbpg', 'rbpg' or 'vm-bcd'."
            )

    def _read_target(self, y: Data) -> tuple[Array, None]:
        return read_survival(y), None

    def _count_outputs(self, dataset: Dataset) -> int:
        return 1

    def _read(self, X: Data, y: Data, sample_weight: Data, **options: Any) -> Dataset:
        _refuse_dask(X)
        dataset = super()._read(X, y, sample_weight, **options)
        if not normalized_weights(dataset.sample_weight, len(dataset.y)) @ dataset.y[:, -1]:
            raise ValueError(
                "y has no events: every row that has weight is censored, so nothing can be "
                "learnt. An event is 1 or True in the last column of y."
            )
        schema = dataset.schema._replace(flat=True, n_targets=1, output_names=None)
        if schema.coding is None or STRATA not in schema.coding.side:
            return dataset._replace(schema=schema)
        strata, places = read_strata(X, schema.coding.side[STRATA])
        return dataset._replace(schema=schema._replace(strata=strata), strata=places)

    def _design(self, dataset: Dataset) -> Any:
        return dataset.design(dataset.sample_weight, center=True, standardize=self.standardize)

    def _set_up(self, dataset: Dataset, alpha: float) -> Setup:
        loss, events = cox_loss(dataset, self.ties), dataset.y[None, :, -1].copy()

        def set_up(data: Dataset) -> Setup:
            datafit = CoxDataFit(self._design(data), loss, events, by_output(data.offset))
            problem, groups = self._penalize(datafit, dataset.schema, alpha)
            if data.strata is not None:
                penalty = problem.penalty.without(_constant_in_strata(datafit.design, data.strata))
                problem = Problem(datafit, penalty, alpha)
            return Setup(problem, dataset, groups, np.zeros(1))

        return set_up(dataset).well_conditioned(set_up)

    def _fitted_attributes(self, setup: Setup, solution: Solution) -> dict[str, Any]:
        attributes = super()._fitted_attributes(setup, solution)
        datafit: Any = setup.problem.datafit
        risk_sets, sums = datafit.loss.risk_sets, datafit.curvature(solution.iterate.point).sums
        # The solver's scores are those of the centred columns. The baseline takes up the constant.
        constant = setup.answer(solution.iterate)[2][0]
        return attributes | {
            "intercept_": np.zeros_like(attributes["intercept_"])[()],
            "strata_": setup.dataset.schema.strata,
            "event_times_": risk_sets.times,
            "event_strata_": risk_sets.strata,
            "log_hazards_": datafit.loss.log_hazards(sums) + constant,
        }


_COX_PARTS = {
    "cox_parameters": """\
ties : {"efron", "breslow"}, default="efron"
    How events at the same time are handled, as in R's ``coxph``. glmnet uses Breslow's method.
strata_column : str or int, default=None
    The name or index of a column of X whose values each have their own baseline hazard. It gets
    no coefficient.
%(offset_column)s""",
    "cox_attributes": """\
coef_ : ndarray of shape (n_features,)
    The coefficients. One more unit of a feature multiplies the hazard by ``exp(coef_)``.
intercept_ : float
    Always 0, since the baseline hazard takes its place.
strata_ : ndarray or None
    The sorted values of ``strata_column``.
event_times_ : ndarray of shape (n_event_times,)
    The distinct times of the training events, by stratum and then ascending.
event_strata_ : ndarray of shape (n_event_times,)
    The place in ``strata_`` of each of those times.
log_hazards_ : ndarray of shape (n_event_times,)
    The logarithm of the baseline hazard at each of them, which is that of a risk score of 0.""",
    "penalty_parameters": PARTS["penalty_parameters"].replace(
        "fit_intercept : bool, default=True\n    Fit an unpenalized intercept.\n", ""
    ),
}


def with_cox_docs(cls: Documented) -> Documented:
    return with_shared_docs(cls, _COX_PARTS)


@with_cox_docs
@dataclass(repr=False, eq=False)
class BlockCoxRegressor(CoxFamily, OffsetFit, SingleFit):
    """Cox regression with a lasso, elastic-net, group or sparse-group penalty.

    Minimizes minus the log partial likelihood over the sum of the weights, counted from its least
    value, plus ``alpha`` times the :doc:`shared penalty </objectives>`. ``alpha`` is glmnet's
    ``lambda``. ``y`` has the columns (time, event) or (start, stop, event), or is
    scikit-survival's structured array. The mini-batch solvers do not apply. See :doc:`/survival`.

    Parameters
    ----------
    alpha : float, default=1e-2
        The strength of the penalty. 0 is unpenalized.
    l1_ratio : float in [0, 1], default=1.0
        The share of the penalty that is sparse; the rest is ridge.
    %(cox_parameters)s
    groups : int, array-like, list of lists or dict, default=None
        %(groups_forms)s
    %(penalty_parameters)s
    %(solver_parameters)s
    %(warm_start)s

    Attributes
    ----------
    %(cox_attributes)s
    %(fit_attributes)s

    Examples
    --------
    >>> from skblockcd import BlockCoxRegressor
    >>> X = [[1], [1], [0], [1], [0], [0]]
    >>> y = [[1, True], [2, True], [3, True], [4, False], [5, True], [6, False]]
    >>> model = BlockCoxRegressor().fit(X, y)
    >>> model.predict_survival([[0], [1]], times=[2, 4]).round(2).tolist()
    [[0.83, 0.7], [0.55, 0.33]]
    """

    alpha: float = 1e-2
