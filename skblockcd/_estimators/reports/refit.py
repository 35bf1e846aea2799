"""The unpenalized fit of just those coefficients that a model left nonzero."""

import copy
from typing import Any

import numpy as np
from sklearn.base import clone

from skblockcd._data.coding import CODING_ATTRIBUTES
from skblockcd._data.dataset import Dataset
from skblockcd._data.setup import Setup
from skblockcd._estimators.reports.estimate import check_columns
from skblockcd._estimators.reports.newton import (
    MOST_COORDINATES,
    Coordinates,
    descend,
    free_mask,
    newton_step,
)
from skblockcd._estimators.reports.variables import coefficients_of
from skblockcd._penalty import Penalty
from skblockcd._penalty.penalty import Inspection
from skblockcd._penalty.terms import REACHED
from skblockcd._problem import Iterate, Point, Problem
from skblockcd._solvers import Solver
from skblockcd._typing import Array, Data

# A refit is for publishing, so its coefficients hold every digit that a table shows.
_TOL = 1e-7
_CODING_STATE = (*CODING_ATTRIBUTES, "_level_orders", "n_features_in_", "feature_names_in_")


def unpenalized_twin(model: Any) -> Any:
    """An unfitted single-fit estimator at alpha=0 with the model's other parameters."""
    twin = model._single(model.l1_ratio_) if hasattr(model, "l1_ratio_") else clone(model)
    if twin.overlap:
        # Without a penalty the groups only matter for the columns that they all exclude.
        twin.set_params(overlap=False, groups=None, penalty_weights=model._exclusions())
    return twin.set_params(alpha=0.0, warm_start=False)


def refit(model: Any, X: Data, y: Data, sample_weight: Data, offset: Data) -> Any:
    check_columns(model, X, offset)
    twin = unpenalized_twin(model).set_params(solver="auto", solver_options=None)
    twin.set_params(tol=min(model.tol, _TOL))
    twin._support = coefficients_of(model) != 0.0
    state = vars(model)
    twin._fixed_coding = copy.deepcopy({key: state[key] for key in _CODING_STATE if key in state})
    twin._fit(X, y, sample_weight, offset)
    if not np.array_equal(getattr(twin, "classes_", ()), getattr(model, "classes_", ())):
        raise ValueError(
            f"refit_unpenalized needs the classes {model.classes_.tolist()} that the model was "
            f"fitted on; y has {twin.classes_.tolist()}."
        )
    if "variables" in (model._profile or {}):
        twin._profile["variables"] = model._profile["variables"]
    return twin


def check_support(support: Array, n_features: int, n_outputs: int) -> None:
    if support.shape != (n_features, n_outputs):
        raise ValueError(
            f"This estimator came from refit_unpenalized, so it needs that model's {len(support)} "
            f"features and {support.shape[1]} outputs; these data have {n_features} and "
            f"{n_outputs}. Does y lack a class?"
        )


def held_at_zero(support: Array, bounds: tuple[Array, Array] | None) -> tuple[Array, Array]:
    """The bounds, with both at zero for each feature that no output uses."""
    lower, upper = bounds or (-np.inf, np.inf)
    is_used = support.any(axis=1)
    return np.where(is_used, lower, 0.0), np.where(is_used, upper, 0.0)


def is_ragged(support: Array | None) -> bool:
    """Whether some feature is used by only some of the outputs."""
    return support is not None and bool((support.any(axis=1) != support.all(axis=1)).any())


def ragged_setup(model: Any, dataset: Dataset) -> Setup:
    if model._support.sum() > MOST_COORDINATES:
        raise ValueError(
            f"refit_unpenalized takes at most {MOST_COORDINATES} nonzero coefficients where the "
            "outputs use different features. Select with groups=1, or at a larger alpha."
        )
    weights, encoding = model._effective_weights(dataset), model._encoding(dataset)
    datafit = dataset.measured_fit(
        weights, encoding, center=model.fit_intercept, standardize=model.standardize
    )
    problem, groups = model._penalize(datafit, dataset.schema, 0.0)
    problem = Problem(datafit, _OnSupport(problem.penalty, model._support), 0.0)
    return _RaggedSetup(problem, dataset, groups, encoding.offset)


class _RaggedSetup(Setup):
    def answer(self, iterate: Iterate) -> tuple[Array, Array, Array]:
        """Any other model with these scores would not keep the zeros."""
        return self.unpack_nonzeros(iterate.point)


class _OnSupport(Penalty):
    """A penalty whose coefficients outside the support are zero, whatever their gradient."""

    def __init__(self, plain: Penalty, support: Array) -> None:
        vars(self).update(vars(plain))
        self.support = np.zeros_like(support)
        self.support[plain.terms.features] = support[plain.terms.features]

    def inspect(self, alpha: float, coef: Array, gradient: Array, rms: Array) -> Inspection:
        return super().inspect(alpha, coef, gradient * self.support, rms)

    def clip(self, coef: Array) -> Array:
        return super().clip(coef) * self.support


class RaggedNewton(Solver):
    """Projected Newton's method, for the problem of `ragged_setup`."""

    def step(self, iterate: Iterate) -> Point | None:
        point, datafit, penalty = iterate.point, self.problem.datafit, self.problem.penalty
        assert isinstance(penalty, _OnSupport)
        lower, upper = (
            REACHED * penalty.terms.lower[:, None],
            REACHED * penalty.terms.upper[:, None],
        )
        is_blocked = np.where(point.gradient > 0.0, point.coef <= lower, point.coef >= upper)
        mask = free_mask(datafit.fit_intercept, penalty.support & ~is_blocked)
        if not mask.any():
            return None
        coordinates = Coordinates.where(mask)
        self.n_partial_gradients += datafit.n_samples * len(coordinates.features)
        return descend(self.problem, point, coordinates, newton_step(datafit, point, coordinates))
