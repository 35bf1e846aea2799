"""Choosing alpha by cross-validation, for any family."""

import warnings
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.utils.metadata_routing import get_routing_for_object

from skblockcd._checks import NONE, Rule, integer, number, one_of
from skblockcd._cv.folds import Fold, FoldResult, Plan, run_folds
from skblockcd._cv.selection import choose, tabulate
from skblockcd._estimators.dataset import Dataset, SampleLoss, Setup
from skblockcd._estimators.family import Family
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._path.grid import check_grid_parameters, find_top, make_grid
from skblockcd._progress import progress_bar
from skblockcd._solvers import Solution
from skblockcd._typing import Data

Fitted = TypeVar("Fitted", bound="CrossValidated")


def _is_ratio_list(value: Any) -> bool:
    listed = value.tolist() if isinstance(value, np.ndarray) else value
    is_list = isinstance(listed, list | tuple) and len(listed) > 0
    return is_list and all(map(number(0, 1).accepts, listed))


def _is_splitter(value: Any) -> bool:
    return not isinstance(value, str) and (hasattr(value, "split") or isinstance(value, Iterable))


@dataclass(repr=False, eq=False)
class CrossValidated(Family):
    """A subclass names its single-fit twin and supplies the default held-out loss."""

    _: KW_ONLY
    alphas: Any = 100
    eps: float | None = None
    cv: Any = None
    scoring: Any = None
    n_jobs: int | None = None
    rule: str = "best"

    _single_fit: ClassVar[type[SingleFit]]
    #: The name of scikit-learn's scorer for the default score, if it has one.
    _default_scoring: ClassVar[str | None] = None
    _rules: ClassVar[dict[str, Rule]] = {
        "l1_ratio": number(0, 1) | Rule(_is_ratio_list, "a list of them"),
        "cv": NONE | integer(2) | Rule(_is_splitter, "a splitter or a list of splits"),
        "scoring": NONE
        | Rule(callable, "a callable")
        | one_of(get_scorer_names())._replace(description="a name from get_scorer_names()"),
        "n_jobs": NONE | Rule(lambda n: integer(-(2**31)).accepts(n) and n != 0, "a nonzero int"),
        "rule": one_of(["best", "1se"]),
    }

    def fit(
        self: Fitted, X: Data, y: Data, sample_weight: Data = None, groups: Data = None
    ) -> Fitted:
        """Score a path on each fold, then fit all the data at the chosen alpha.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Training data. It is never changed, and sparse data stays sparse.
        y : array-like of shape (n_samples,)
            Targets. `BlockLassoCV` also takes the shape (n_samples, n_outputs).
        sample_weight : array-like of shape (n_samples,), default=None
            Nonnegative weights, for the fits and for the held-out scores.
        groups : array-like of shape (n_samples,), default=None
            Groups of *samples*, for a splitter such as ``GroupKFold``. Groups of features are
            the constructor's ``groups``.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_parameters()
        check_grid_parameters(self.alphas, self.eps)
        # Bad solver options are reported before any work is done.
        self._single(0.0)._make_solver()
        dataset = self._read(X, y, sample_weight)
        splits = dataset.split(self.cv, groups)
        l1_ratios = np.atleast_1d(self.l1_ratio).astype(float).tolist()
        plans = [self._plan(dataset, l1_ratio) for l1_ratio in l1_ratios]
        folds = [Fold(plan, *split) for plan in plans for split in splits]
        n_fits = len(folds) * len(plans[0].alphas)

        with progress_bar(self.verbose, type(self).__name__, n_fits, "fit") as bar:
            results = run_folds(dataset, folds, self.n_jobs, bar)
            attributes = self._search_attributes(plans, results)
            model = self._single(attributes["l1_ratio_"]).set_params(alpha=attributes["alpha_"])
            solution, fitted = model._solve(dataset)
        self._replace_fit(fitted | attributes)
        self._warn_once(results, solution)
        return self

    def get_metadata_routing(self) -> Any:
        """Get the metadata that this estimator asks for.

        Unless ``set_fit_request`` says otherwise, it asks for ``groups`` if its splitter does.

        Returns
        -------
        routing : MetadataRequest
            The requests of each method.
        """
        routing = get_routing_for_object(super().get_metadata_routing())
        if routing.fit.requests.get("groups") is None:
            wanted = get_routing_for_object(self.cv).split.requests.get("groups", False)
            routing.fit.add_request(param="groups", alias=wanted)
        return routing

    def _held_out_loss(self, setup: Setup) -> SampleLoss:
        """The loss behind the default score, given the whole data's setup. It must pickle."""
        raise NotImplementedError

    def _single(self, l1_ratio: float) -> SingleFit:
        """The quiet, unfitted twin with the same parameters."""
        shared = {field.name for field in fields(self._single_fit)} - {"alpha", "warm_start"}
        parameters = {name: getattr(self, name) for name in shared}
        parameters |= {"alpha": 1.0, "l1_ratio": l1_ratio, "verbose": 0}
        return clone(self._single_fit(**parameters))

    def _plan(self, dataset: Dataset, l1_ratio: float) -> Plan:
        model = self._single(l1_ratio)
        setup = model._set_up(dataset, model.alpha)
        grid = make_grid(setup, find_top(setup.problem), self.alphas, self.eps)
        scorer = None if self.scoring == self._default_scoring else get_scorer(self.scoring)
        return Plan(model, grid, self._held_out_loss(setup), scorer)

    def _search_attributes(self, plans: list[Plan], results: list[FoldResult]) -> dict[str, Any]:
        grids = np.array([plan.alphas for plan in plans])
        table = tabulate([plan.model.l1_ratio for plan in plans], grids, results)
        best, within_1se = choose(table)
        chosen = table["params"][within_1se if self.rule == "1se" else best]
        return {
            "alpha_": chosen["alpha"],
            "alpha_1se_": table["params"][within_1se]["alpha"],
            "l1_ratio_": chosen["l1_ratio"],
            "alphas_": grids if len(grids) > 1 and np.ndim(self.alphas) == 0 else grids[0],
            "cv_results_": table,
        }

    def _warn_once(self, results: list[FoldResult], final: Solution) -> None:
        missed = [entry for result in results for entry in result.missed]
        parts = []
        if missed:
            n_fits = sum(len(result.scores) for result in results)
            parts.append(f"{len(missed)} of {n_fits} fits on folds missed tol. {max(missed)[1]}")
        if not final.converged:
            parts.append(f"The final fit {final.shortfall_message(self.tol)}")
        if parts:
            message = f"{type(self).__name__}: {' '.join(parts)}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        if any(result.ignored_weights for result in results):
            message = "scoring takes no sample_weight, so the held-out scores are not weighted."
            warnings.warn(message, stacklevel=3)
