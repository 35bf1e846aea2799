"""Fitting at one alpha."""

import copy
import functools
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metaestimators import available_if

from skblockcd._checks import BOOLEAN, Rule, number
from skblockcd._data.dataset import Dataset, Schema
from skblockcd._data.setup import Setup
from skblockcd._estimators.family import Family
from skblockcd._estimators.reports.profile import entry_alpha, profile_of
from skblockcd._estimators.reports.refit import (
    RaggedNewton,
    check_support,
    held_at_zero,
    is_ragged,
    ragged_setup,
)
from skblockcd._estimators.streaming import fit_batch, read_batch
from skblockcd._problem import Point
from skblockcd._progress import progress_bar
from skblockcd._solvers import Solution, solve
from skblockcd._typing import Array, Data

Fitted = TypeVar("Fitted", bound="SingleFit")
Method = TypeVar("Method", bound=Callable[..., Any])


def can_stream(model: "SingleFit") -> bool:
    if model.solver != "vrccd":
        raise AttributeError(f"partial_fit needs solver='vrccd'; got solver={model.solver!r}.")
    return True


def without_groups(method: Method) -> Method:
    """Explain a ``groups`` argument. In the signature, metadata routing would offer to pass it."""

    @functools.wraps(method)
    def checked(model: object, *arguments: Any, **keywords: Any) -> Any:
        if "groups" in keywords:
            raise TypeError(
                f"{method.__name__}() got an unexpected keyword argument 'groups'. Pass groups of "
                f"features to the constructor: {type(model).__name__}(groups=...)."
            )
        return method(model, *arguments, **keywords)

    return cast(Method, checked)


@dataclass(repr=False, eq=False)
class SingleFit(Family):
    alpha: float = 1.0
    _: KW_ONLY
    warm_start: bool = False

    _rules: ClassVar[dict[str, Rule]] = {"alpha": number(0), "warm_start": BOOLEAN}

    @without_groups
    def fit(self: Fitted, X: Data, y: Data, sample_weight: Data = None) -> Fitted:
        """Minimize the objective.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Training data. It is never changed, and sparse data stays sparse.
        y : array-like of shape (n_samples,)
            Targets. `BlockLasso` also takes the shape (n_samples, n_outputs).
        sample_weight : array-like of shape (n_samples,), default=None
            Nonnegative weights. An integer weight acts as that many copies of its row.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, None)

    def _fit(self: Fitted, X: Data, y: Data, sample_weight: Data, offset: Data) -> Fitted:
        self._check_parameters()
        self._warn_of_idle_settings(stacklevel=5)
        solution, attributes = self._solve(self._read(X, y, sample_weight, offset=offset))
        self._replace_fit(attributes)
        if not solution.converged:
            message = f"{type(self).__name__} {solution.shortfall_message(self.tol)}"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        return self

    @available_if(can_stream)
    @without_groups
    def partial_fit(
        self: Fitted, X: Data, y: Data, classes: Data = None, sample_weight: Data = None
    ) -> Fitted:
        """Learn from one more batch of a stream, in one pass. Needs ``solver="vrccd"``.

        The model approaches the fit to all batches, if they come in random order. ``tol`` and
        ``max_iter`` play no part, and there is no certificate. See :doc:`/solvers`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            A batch of training data.
        y : array-like of shape (n_samples,)
            Its targets. `BlockLasso` also takes the shape (n_samples, n_outputs).
        classes : array-like of shape (n_classes,), default=None
            For a classifier, all the labels of the stream. The first call needs it.
        sample_weight : array-like of shape (n_samples,), default=None
            Nonnegative weights, on one scale for the whole stream.

        Returns
        -------
        self : object
            The updated estimator.
        """
        return self._partial_fit(X, y, classes, sample_weight, None)

    def _partial_fit(
        self: Fitted, X: Data, y: Data, classes: Data, sample_weight: Data, offset: Data
    ) -> Fitted:
        self._check_parameters()
        self._warn_of_idle_settings(stacklevel=5)
        batch = read_batch(self, X, y, classes, sample_weight, offset)
        self._replace_fit(fit_batch(self, batch) | {"_profile": {}})
        return self

    def __sklearn_clone__(self: Fitted) -> Fitted:
        """A refit's zeros are part of what it is, like its parameters."""
        twin = super().__sklearn_clone__()
        if self._support is not None:
            twin._support, twin._fixed_coding = copy.deepcopy((self._support, self._fixed_coding))
        return twin

    def _bounds(self, schema: Schema) -> tuple[Array, Array] | None:
        bounds = super()._bounds(schema)
        return bounds if self._support is None else held_at_zero(self._support, bounds)

    def _read(self, X: Data, y: Data, sample_weight: Data, **options: Any) -> Dataset:
        dataset = super()._read(X, y, sample_weight, **options)
        if self._support is not None:
            check_support(self._support, dataset.schema.n_features, self._count_outputs(dataset))
        return dataset

    def _set_up(self, dataset: Dataset, alpha: float) -> Setup:
        if is_ragged(self._support) and not alpha:
            return ragged_setup(self, dataset)
        return super()._set_up(dataset, alpha)

    def _solve(self, dataset: Dataset) -> tuple[Solution, dict[str, Any]]:
        """The solution and its fitted attributes. It neither stores them nor warns."""
        needs_newton = is_ragged(self._support) and not self.alpha
        solver = RaggedNewton({}, None) if needs_newton else self._make_solver()
        setup = self._set_up(dataset, self.alpha)
        with progress_bar(self.verbose, type(self).__name__, None, "iteration") as bar:
            solution = solve(
                setup.problem,
                solver,
                self._start(setup),
                tol=self.tol,
                max_iter=self.max_iter,
                on_iteration=None if bar is None else lambda reached: self._show(bar, reached),
            )
        attributes = self._fitted_attributes(setup, solution)
        profile = attributes["_profile"] = profile_of(setup, np.atleast_2d(attributes["coef_"]).T)
        if self.alpha and not attributes["coef_"].any():
            profile["alpha_max"] = entry_alpha(self, setup)
        if needs_newton:
            attributes["solver_"] = "newton"
        return solution, attributes

    def _show(self, bar: Any, reached: float) -> None:
        bar.set_postfix_str(f"at {reached:.1e}, tol={self.tol:g}", refresh=False)
        bar.update()

    def _start(self, setup: Setup) -> Point:
        """The last fit if asked for, provided it has this shape and is the better start."""
        cold, problem = self._cold_start(setup), setup.problem
        if not (self.warm_start and hasattr(self, "coef_")):
            return cold
        coef = self._last_coef(setup.dataset.schema)
        if coef is None or coef.shape != cold.coef.shape:
            return cold
        warm = setup.pack(coef, np.atleast_1d(self.intercept_))
        return warm if problem.objective(warm) < problem.objective(cold) else cold
