"""What an estimator shares with its cross-validated twin: parameters, set-up and fitted state."""

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from skblockcd._checks import (
    BOOLEAN,
    NONE,
    Rule,
    check_parameter,
    instance_of,
    integer,
    number,
    one_of,
)
from skblockcd._data.categorical import CATEGORICAL_FEATURES, COLUMN_LIST
from skblockcd._data.coding import Coding
from skblockcd._data.dask import is_collection, paired_in_memory
from skblockcd._data.dataset import Dataset, Encoding, Schema
from skblockcd._data.offsets import shaped_offset
from skblockcd._data.overlap import coef_of_copies, stored_parts
from skblockcd._data.predictor import Predictor
from skblockcd._data.reading import read_dataset
from skblockcd._data.setup import Setup
from skblockcd._estimators.inputs import InputColumns
from skblockcd._estimators.reporting import Reported
from skblockcd._estimators.returned import returned_model
from skblockcd._penalty import Groups, NamedColumns, make_penalty, resolve_weighted_groups
from skblockcd._penalty.bounds import resolve_bounds
from skblockcd._penalty.penalty import FOLDS
from skblockcd._problem import DataFit, Point, Problem
from skblockcd._solvers import SOLVERS, Solution, Solver, make_solver, resolve_solver
from skblockcd._typing import Array, Data

_SEEDS = (np.random.RandomState, np.random.Generator)
# What other libraries call a penalty, and how to ask for it here.
_OTHER_PENALTIES = {
    "l1": "l1_ratio=1.0",
    "l2": "l1_ratio=0.0",
    "ridge": "l1_ratio=0.0",
    "elasticnet": "an l1_ratio between 0 and 1",
    "none": "alpha=0.0",
}


@dataclass(repr=False, eq=False)
class Family(Reported, InputColumns, BaseEstimator):
    """A linear model with the shared penalty. A subclass supplies the target and the loss.

    The dataclass only writes ``__init__``, which stores its arguments as scikit-learn requires.
    It also leaves each default on the class, where a model stored before that parameter existed
    finds it. So a parameter needs a plain default, never a ``default_factory``.
    """

    _: KW_ONLY
    l1_ratio: Any = 1.0
    groups: Any = None
    overlap: bool = False
    group_ratio: float | None = None
    scale_groups: bool = True
    penalty_weights: Any = None
    penalty: str = "lasso"
    gamma: float | None = None
    positive: bool = False
    lower_bounds: Any = None
    upper_bounds: Any = None
    fit_intercept: bool = True
    standardize: bool = False
    categorical_features: Any = "auto"
    ordered_features: Any = None
    solver: str = "auto"
    solver_options: Mapping[str, Any] | None = None
    tol: float = 1e-4
    max_iter: int = 1000
    random_state: Any = None
    verbose: int = 0

    # Each class lists the rules it adds or replaces; `_check_parameters` gathers them.
    _rules: ClassVar[dict[str, Rule]] = {
        "l1_ratio": number(0, 1),
        "group_ratio": number(0, 1) | NONE,
        "overlap": BOOLEAN,
        "scale_groups": BOOLEAN,
        "penalty": one_of(["lasso", *FOLDS]),
        "gamma": number(1, above=True) | NONE,
        "positive": BOOLEAN,
        "fit_intercept": BOOLEAN,
        "standardize": BOOLEAN,
        "categorical_features": CATEGORICAL_FEATURES,
        "ordered_features": NONE | COLUMN_LIST,
        "solver": one_of(["auto", *SOLVERS]),
        "solver_options": instance_of(Mapping, "a dict") | NONE,
        "tol": number(0),
        "max_iter": integer(1),
        "random_state": NONE | integer(0) | instance_of(_SEEDS, "a NumPy random generator"),
        "verbose": integer(0) | BOOLEAN,
    }

    #: The parameters that name a column of X that is no feature. See `_data.side_columns`.
    _side_parameters: ClassVar[tuple[str, ...]] = ()
    #: Whether a fit reads single entries of the chunks of Dask data, so that steps and copies must
    #: be written out in them.
    _needs_stored_columns: ClassVar[bool] = False
    # Fitted state that older stored models lack.
    _fitted_with_offset: ClassVar[bool] = False
    _output_names: ClassVar[Array | None] = None
    _level_orders: ClassVar[dict[Any, Array]] = {}
    # A search sets this on the model that it gives a scorer, which cannot pass an offset itself.
    _held_out_offset: ClassVar[Array | None] = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _takes_offset(self) -> bool:
        return has_fit_parameter(self, "offset")

    def _read_target(self, y: Data) -> tuple[Array, Array | None]:
        """The validated target, and the classes if it has any."""
        raise NotImplementedError

    def _count_outputs(self, dataset: Dataset) -> int:
        raise NotImplementedError

    def _encoding(self, dataset: Dataset) -> Encoding:
        raise NotImplementedError

    def _effective_weights(self, dataset: Dataset) -> Array | None:
        return dataset.sample_weight

    def _check_parameters(self) -> None:
        if instead := _OTHER_PENALTIES.get(str(self.penalty).lower()):
            raise ValueError(
                f"The parameter penalty must be 'lasso', 'mcp' or 'scad'; got {self.penalty!r}. "
                f"For that, leave penalty at its default and set {instead}."
            )
        for name, rule in _all_rules(type(self).__mro__).items():
            check_parameter(name, getattr(self, name), rule)
        if self.penalty == "scad" and self.gamma is not None and self.gamma <= 2:
            raise ValueError(f"penalty='scad' needs gamma > 2; got {self.gamma!r}.")

    def _warn_of_idle_settings(self, stacklevel: int) -> None:
        """Warn of settings that only shape the sparse part of a penalty that has none."""
        if np.ndim(self.l1_ratio) or self.l1_ratio > 0.0:
            return
        idle = [f"penalty={self.penalty!r}"] if self.penalty in FOLDS else []
        is_default = np.isscalar(self.groups) and self.groups == type(self).groups
        has_other_use = self.penalty_weights is not None or self.solver not in (
            "auto",
            "working-set",
        )
        if not (self.groups is None or is_default or has_other_use or self.overlap):
            idle.append("groups")
        if idle:
            warnings.warn(
                f"With l1_ratio=0, {type(self).__name__} fits a plain ridge and ignores "
                f"{' and '.join(idle)}. Set l1_ratio above 0, such as l1_ratio=1.0, to select "
                "features.",
                stacklevel=stacklevel,
            )

    def _read(self, X: Data, y: Data, sample_weight: Data, **options: Any) -> Dataset:
        """Validate the training data, without touching the estimator. See `read_dataset`."""
        return read_dataset(self, X, y, sample_weight, **options)

    def _set_up(self, dataset: Dataset, alpha: float) -> Setup:
        weights, encoding = self._effective_weights(dataset), self._encoding(dataset)

        def set_up(data: Dataset) -> Setup:
            datafit = data.measured_fit(
                weights, encoding, center=self.fit_intercept, standardize=self.standardize
            )
            problem, groups = self._penalize(datafit, dataset.schema, alpha)
            return Setup(problem, dataset, groups, encoding.offset)

        return set_up(dataset).well_conditioned(set_up)

    def _design(self, dataset: Dataset) -> Any:
        weights = self._effective_weights(dataset)
        return dataset.design(weights, center=self.fit_intercept, standardize=self.standardize)

    def _weighted_groups(self, schema: Schema) -> tuple[Groups, Array]:
        """The groups and their penalty weights. The levels of a column are in its group."""
        if schema.copies is not None:
            return schema.copies.groups, schema.copies.weights
        groups, weights, _ = resolve_weighted_groups(
            self.groups, self.penalty_weights, schema.columns, schema.variables, overlap=False
        )
        return groups, weights

    def _exclusions(self) -> Array | None:
        """For a fitted model, ``penalty_weights`` by column that exclude what its groups' do."""
        if self.penalty_weights is None:
            return None
        names, side = getattr(self, "feature_names_in_", None), [*self.side_columns_.values()]
        columns, variables = NamedColumns(self.n_features_in_, names, side), self.coef_columns_
        groups, weights, sources = resolve_weighted_groups(
            self.groups, self.penalty_weights, columns, variables, overlap=self.overlap
        )
        variables = variables if sources is None else variables[sources]
        by_column = np.full(columns.size, np.inf)
        by_column[variables[weights[groups.of_feature] < np.inf]] = 1.0
        return by_column

    def _penalize(self, datafit: DataFit, schema: Schema, alpha: float) -> tuple[Problem, Groups]:
        groups, weights = self._weighted_groups(schema)
        group_ratio, bounds = self.group_ratio, self._bounds(schema)
        if bounds is not None:
            units = np.where(datafit.scaling.multiplier > 0.0, datafit.scaling.multiplier, 1.0)
            with np.errstate(over="ignore"):
                bounds = bounds[0] / units, bounds[1] / units
        penalty = make_penalty(
            groups.of_feature,
            weights,
            datafit.scaling.rms > 0.0,
            n_outputs=datafit.n_outputs,
            l1_ratio=float(self.l1_ratio),
            group_ratio=float(self.groups is not None if group_ratio is None else group_ratio),
            scale_groups=self.scale_groups,
            bounds=bounds,
            kind=self.penalty,
            gamma=self.gamma,
        )
        return Problem(datafit, penalty, alpha), groups

    def _bounds(self, schema: Schema) -> tuple[Array, Array] | None:
        """Each feature's lower and upper bound in the units of ``coef_``, if any has one."""
        lower, upper = self.lower_bounds, self.upper_bounds
        if not self.positive and lower is None and upper is None:
            return None
        bounds = resolve_bounds(lower, upper, self.positive, schema.columns)
        if bounds is None:
            return None
        if self.overlap and np.any(bounds, where=np.isfinite(bounds)):
            raise ValueError(
                "With overlap=True, lower_bounds and upper_bounds can only fix signs: each must be "
                "0 or infinite, since they hold for each group's part."
            )
        least, most = schema.by_feature(bounds[0]), schema.by_feature(bounds[1])
        if schema.coding is not None and schema.coding.ordered:
            # A column's own bounds are on its steps, and its missing level is outside the order.
            is_step = np.isin(
                np.arange(schema.n_coded), schema.coding.unordered_levels, invert=True
            )
            if not (self.positive or np.isscalar(lower)):
                least = np.where(schema.copied(is_step), least, -np.inf)
            if not np.isscalar(upper):
                most = np.where(schema.copied(is_step), most, np.inf)
        return least, most

    def _last_coef(self, schema: Schema) -> Array | None:
        """The fitted coefficients as features x outputs, if these data have as many."""
        coef = np.atleast_2d(self.coef_).T
        if len(coef) != schema.n_coded:
            return None
        return coef if schema.copies is None else coef_of_copies(schema.copies, coef, self._parts)

    def _make_solver(self) -> Solver:
        return make_solver(resolve_solver(self.solver), self.solver_options, self.random_state)

    def _cold_start(self, setup: Setup) -> Point:
        return setup.problem.datafit.null

    def _own_alpha_max(self, setup: Setup, stationary: Callable[[Problem], float]) -> float | None:
        """A path's top, unless that is the alpha from which on zero is ``stationary``."""
        return None

    def _own_walk(self, setup: Setup, alphas: Array) -> Iterator[tuple[Setup, Solution]] | None:
        """A path's solutions, unless each one may start from the one before."""
        return None

    def _fitted_attributes(self, setup: Setup, solution: Solution) -> dict[str, Any]:
        """Plain arrays, numbers and strings, so that pickles outlive the solvers' internals."""
        schema, bounds = setup.dataset.schema, self._bounds(setup.dataset.schema)
        features, values, intercept, solution = returned_model(setup, solution, self.tol, bounds)
        iterate = solution.iterate
        least_loss = setup.problem.datafit.least_loss
        is_active = np.zeros(len(setup.groups.names), np.bool_)
        is_active[setup.groups.of_feature[features]] = True
        coef = np.zeros((len(intercept), schema.n_features), values.dtype)
        coef[:, features] = values.T
        coef = np.ascontiguousarray(schema.summed(coef.T).T, values.dtype)
        attributes = {
            "coef_": coef[0] if schema.flat else coef,
            "intercept_": intercept[0] if schema.flat else intercept,
            "n_features_in_": schema.n_inputs,
            "n_iter_": solution.n_iter,
            "converged_": bool(solution.converged),
            "objective_": float(iterate.objective + least_loss),
            "dual_gap_": float(iterate.dual_gap),
            "kkt_violation_": float(iterate.kkt_violation),
            "solver_": resolve_solver(self.solver),
            "active_groups_": setup.groups.names[is_active],
            "history_": solution.history(least_loss),
            "_fitted_with_offset": schema.was_given_offset,
            "_output_names": schema.output_names,
            "_level_orders": {},
            "_parts": None,
        }
        if self.overlap:
            attributes["_parts"] = stored_parts(schema.copies, setup.groups, features, values)
        if schema.classes is not None:
            attributes["classes_"] = schema.classes
        if schema.feature_names is not None:
            attributes["feature_names_in_"] = schema.feature_names
        if schema.coding_attributes is not None:
            attributes |= schema.coding_attributes
        return attributes

    def _replace_fit(self, attributes: dict[str, Any]) -> None:
        """Swap the whole fitted state at once, so that a failed fit changes nothing."""
        state: Any = vars(self)
        for name in [name for name in state if name.endswith("_") and not name.startswith("_")]:
            del state[name]
        state.update(attributes)

    def _predict(
        self, X: Data, finish: Callable[[Array], Array] = np.asarray, offset: Data = None
    ) -> Any:
        """``finish`` of the scores, which is lazy if X is. ``finish`` must pickle."""
        return self._linear_part(X, finish, self._held_out_offset if offset is None else offset)

    def _linear_part(
        self,
        X: Data,
        finish: Callable[[Array], Array] = np.asarray,
        offset: Data = None,
        offset_apart: bool = False,
    ) -> Any:
        check_is_fitted(self)
        names, coding = vars(self).get("feature_names_in_"), Coding.of_state(vars(self))
        predictor = Predictor(self.coef_, self.intercept_, names, coding, finish, offset_apart)
        if is_collection(X):
            from skblockcd._data.dask.features import header
            from skblockcd._data.dask.predict import predict_lazily

            validate_data(self, header(X), reset=False, skip_check_array=True)
            return predict_lazily(predictor, X, offset)
        table = self._table(X, coding)
        if offset is not None:
            offset = shaped_offset(
                paired_in_memory(X, offset=offset)[0], table.shape[0], np.size(self.intercept_)
            )
        return predictor(table, offset)


@functools.lru_cache(maxsize=32)
def _all_rules(bases: tuple[type, ...]) -> dict[str, Rule]:
    own_rules = (vars(base).get("_rules", {}) for base in reversed(bases))
    return {name: rule for rules in own_rules for name, rule in rules.items()}
