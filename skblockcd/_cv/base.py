"""Choosing alpha by cross-validation, for any family."""

import warnings
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.utils.metadata_routing import get_routing_for_object

from skblockcd._checks import BOOLEAN, NONE, Rule, integer, number, one_of, warn_caller
from skblockcd._cv.condensed import condensed
from skblockcd._cv.folds import FoldLoss, Plan
from skblockcd._cv.scoring import Scoring, route_to_scorer, scorer_requests
from skblockcd._cv.search import Search, run_searches
from skblockcd._cv.selection import Curve, choose, split_scores, stack_ragged, summarize, tabulate
from skblockcd._cv.splits import Split, make_splits, warn_of_sorted_rows, warn_of_unequal_folds
from skblockcd._data.dataset import Dataset, SampleLoss
from skblockcd._data.setup import Setup
from skblockcd._design.base import nonzero_rows
from skblockcd._estimators.family import Family
from skblockcd._estimators.offset import with_offset_doc
from skblockcd._estimators.single_fit import SingleFit
from skblockcd._path.grid import check_grid_parameters, find_top, make_grid, plateau_floor
from skblockcd._path.walk import MAX_FEATURES, too_many_features
from skblockcd._progress import progress_bar
from skblockcd._solvers import Solution
from skblockcd._typing import Array, Data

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
    fold_weights: str = "equal"
    early_stopping: bool = False
    max_features: int | None = None

    if TYPE_CHECKING:
        alpha_: float
        l1_ratio_: float
        cv_results_: dict[str, Any]

    _single_fit: ClassVar[type[SingleFit]]
    #: The name of scikit-learn's scorer for the default score, if it has one.
    _default_scoring: ClassVar[str | None] = None
    #: Otherwise, what the default score is minus.
    _held_out_name: ClassVar[str] = "loss"
    _fold_loss: ClassVar[type[FoldLoss]] = FoldLoss
    _rules: ClassVar[dict[str, Rule]] = {
        "l1_ratio": number(0, 1) | Rule(_is_ratio_list, "a list of them"),
        "cv": NONE | integer(2) | Rule(_is_splitter, "a splitter or a list of splits"),
        "scoring": NONE
        | Rule(callable, "a callable")
        | one_of(get_scorer_names())._replace(description="a name from get_scorer_names()"),
        "n_jobs": NONE | Rule(lambda n: integer(-(2**31)).accepts(n) and n != 0, "a nonzero int"),
        "rule": one_of(["best", "1se"]),
        "fold_weights": one_of(["equal", "size"]),
        "early_stopping": BOOLEAN,
        "max_features": MAX_FEATURES,
    }

    # Fitted state. A search that was stored without it finds these defaults.
    #: For each candidate in ``cv_results_``, the folds' mean number of input columns in use.
    _fold_sizes: ClassVar[Array | None] = None
    #: That number in a fit to all the data, at whichever of the two alphas ``rule`` passed over.
    _other_size: ClassVar[float] = np.nan
    #: The indices of those input columns.
    _other_inputs: ClassVar[Array | None] = None
    #: The weight of each fold in the mean score; None for equal ones.
    _fold_weights: ClassVar[Array | None] = None

    def fit(
        self: Fitted,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        groups: Data = None,
        **params: Any,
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
        **params : dict
            With metadata routing on, what the scorer asks for with ``set_score_request``.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, groups, None, params)

    def _fit(
        self: Fitted, X: Data, y: Data, sample_weight: Data, groups: Data, offset: Data, params: Any
    ) -> Fitted:
        self._check_parameters()
        self._warn_of_idle_settings(stacklevel=4)
        check_grid_parameters(self.alphas, self.eps)
        # Bad solver options are reported before any work is done.
        self._single(0.0)._make_solver()
        dataset = self._read(X, y, sample_weight, offset=offset)
        scorer = None if self.scoring == self._default_scoring else get_scorer(self.scoring)
        given = {"sample_weight": sample_weight, "groups": groups, "offset": offset} | params
        scoring = route_to_scorer(scorer, X, dataset, given)
        splits = make_splits(dataset, scoring.dataset, self._splitter(dataset), groups)
        stand_in, folds = dataset, splits
        if self._sees_only_moments():
            is_plain = scorer is None and scoring.dataset is dataset
            stand_in, folds = condensed(dataset, splits, held_out_too=is_plain)
        l1_ratios = np.atleast_1d(self.l1_ratio).astype(float).tolist()
        searches = [self._search(dataset, scoring, folds, l1_ratio) for l1_ratio in l1_ratios]
        n_fits = len(searches) * len(splits) * len(searches[0].grid)

        with progress_bar(self.verbose, type(self).__name__, n_fits, "fit") as bar:
            run_searches(searches, self.n_jobs, bar)
            if bar is not None:
                bar.total = bar.n
            curves, solution, attributes = self._refit(dataset, [s.final_curve() for s in searches])
            attributes |= self._fit_other_alpha(stand_in, attributes)
        self._replace_fit(attributes)
        self._warn_of_shortfalls(curves, solution)
        self._warn_of_doubts(searches[l1_ratios.index(self.l1_ratio_)], splits)
        return self

    # These three follow from the other attributes, so models stored without them have them too.
    @property
    def best_index_(self) -> int:
        """The place in ``cv_results_`` of the candidate that ``rule`` chose."""
        return self.cv_results_["params"].index(self.best_params_)

    @property
    def best_params_(self) -> dict[str, float]:
        """The ``alpha`` and ``l1_ratio`` that ``rule`` chose."""
        return {"alpha": self.alpha_, "l1_ratio": self.l1_ratio_}

    @property
    def best_score_(self) -> float:
        """The mean held-out score of the candidate that ``rule`` chose."""
        return float(self.cv_results_["mean_test_score"][self.best_index_])

    def get_metadata_routing(self) -> Any:
        """Get the metadata that this estimator asks for.

        Unless ``set_fit_request`` says otherwise, it asks for ``groups`` if its splitter does.
        It also asks for what its scorer does.

        Returns
        -------
        routing : MetadataRequest
            The requests of each method.
        """
        routing = get_routing_for_object(super().get_metadata_routing())
        if routing.fit.requests.get("groups") is None:
            wanted = get_routing_for_object(self.cv).split.requests.get("groups", False)
            routing.fit.add_request(param="groups", alias=wanted)
        for name in filter(None, scorer_requests(self.scoring).values()):
            if name != "sample_weight" and not routing.fit.requests.get(name):
                routing.fit.add_request(param=name, alias=True)
        return routing

    def _score_name(self) -> tuple[str, float]:
        """What to call the score, and the sign that turns minus a loss into that loss."""
        name = self.scoring or self._default_scoring or f"neg_{self._held_out_name}"
        name = name if isinstance(name, str) else "score"
        return name.removeprefix("neg_").replace("_", " "), -1.0 if name.startswith("neg_") else 1.0

    def _penalty_used(self) -> dict[str, float]:
        return self.best_params_

    def _choices(self) -> dict[str, Array]:
        """The columns of a summary's table of the best and the one-standard-error alpha."""
        table, (name, sign) = self.cv_results_, self._score_name()
        rows = list(choose(table, self._fold_weights))
        mean, _, error = summarize(split_scores(table), self._fold_weights)
        alphas = table["param_alpha"]
        return {"alpha": alphas[rows], name: sign * mean[rows], "standard error": error[rows]}

    def _splitter(self, dataset: Dataset) -> Any:
        """What makes the splits. For None or a count, `Dataset.split` takes scikit-learn's."""
        return self.cv

    def _held_out_loss(self, setup: Setup) -> SampleLoss | None:
        """Each row's default loss, which must pickle. None if ``_fold_loss`` does without."""
        return None

    def _sees_only_moments(self) -> bool:
        """Whether the folds' fits and default scores need only the rows' means and covariances."""
        return False

    def _single(self, l1_ratio: float) -> SingleFit:
        """The quiet, unfitted twin with the same parameters."""
        shared = {field.name for field in fields(self._single_fit)} - {"alpha", "warm_start"}
        parameters = {name: getattr(self, name) for name in shared}
        parameters |= {"alpha": 1.0, "l1_ratio": l1_ratio, "verbose": 0}
        return clone(self._single_fit(**parameters))

    def _search(
        self, dataset: Dataset, scoring: Scoring, splits: list[Split], l1_ratio: float
    ) -> Search:
        model = self._single(l1_ratio)
        setup = model._set_up(dataset, model.alpha)
        grid = make_grid(setup, find_top(model, setup), self.alphas, self.eps)
        may_move = self.eps is None and np.ndim(self.alphas) == 0 and len(grid) > 1
        floor = plateau_floor(setup.problem, grid[-1]) if may_move else None
        loss = self._held_out_loss(setup)
        by_columns = not self._single(l1_ratio)._make_solver().needs_local_data
        plan = Plan(dataset, model, loss, self._fold_loss, scoring, self.max_features, by_columns)
        return Search(plan, splits, grid, floor, self.early_stopping, self.fold_weights == "size")

    def _refit(
        self, dataset: Dataset, curves: list[Curve]
    ) -> tuple[list[Curve], Solution, dict[str, Any]]:
        """Fit all the data at the chosen alpha. With too many features, choose again above it."""
        while any(len(curve.alphas) for curve in curves):
            attributes = self._search_attributes(curves)
            alpha, l1_ratio = attributes["alpha_"], attributes["l1_ratio_"]
            solution, fitted = self._single(l1_ratio).set_params(alpha=alpha)._solve(dataset)
            n_active = dataset.schema.count_inputs(nonzero_rows(solution.iterate.point.coef))
            if self.max_features is None or n_active <= self.max_features:
                return curves, solution, fitted | attributes
            curves = [c.take(c.alphas > alpha) if c.l1_ratio == l1_ratio else c for c in curves]
        raise too_many_features(self.max_features)

    def _search_attributes(self, curves: list[Curve]) -> dict[str, Any]:
        grids = [curve.alphas for curve in curves]
        has_own_grids = len(grids) > 1 and np.ndim(self.alphas) == 0
        weights = next(curve.fold_weights for curve in curves if len(curve.alphas))
        table = tabulate(curves, weights)
        best, within_1se = (table["params"][place] for place in choose(table, weights))
        chosen = within_1se if self.rule == "1se" else best
        sizes = np.concatenate([curve.results["size"] for curve in curves])
        return {
            "alpha_": chosen["alpha"],
            "alpha_1se_": within_1se["alpha"],
            "l1_ratio_": chosen["l1_ratio"],
            "alphas_": stack_ragged(grids) if has_own_grids else max(grids, key=len),
            "cv_results_": table,
            "_fold_sizes": summarize(sizes).mean,
            "_fold_weights": weights,
        }

    def _fit_other_alpha(self, dataset: Dataset, attributes: dict[str, Any]) -> dict[str, Any]:
        table = attributes["cv_results_"]
        best, within_1se = choose(table, attributes["_fold_weights"])
        if best == within_1se:
            return {"_other_size": np.nan, "_other_inputs": None}
        other = table["params"][best if self.rule == "1se" else within_1se]
        model = self._single(other["l1_ratio"]).set_params(**other)
        model._replace_fit(model._solve(dataset)[1])
        inputs = np.flatnonzero(model.feature_importances_)
        return {"_other_size": len(inputs), "_other_inputs": inputs}

    def _warn_of_shortfalls(self, curves: list[Curve], final: Solution) -> None:
        shortfalls = [entry for curve in curves for entry in curve.results["shortfall"].flat]
        parts = []
        if missed := [entry for entry in shortfalls if entry is not None]:
            count = f"{len(missed)} of {len(shortfalls)}"
            parts.append(f"{count} fits on folds missed tol. {max(missed)[1]}")
        if not final.converged:
            parts.append(f"The final fit {final.shortfall_message(self.tol)}")
        if parts:
            message = f"{type(self).__name__}: {' '.join(parts)}"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)

    def _warn_of_doubts(self, search: Search, splits: list[Split]) -> None:
        """Warn of anything that may have misled the choice of alpha."""
        name, plan, first = type(self).__name__, search.plan, search.curve.results[0]
        if any(run.ignored_weights for run in search.last_runs):
            warn_caller("scoring takes no sample_weight, so the held-out scores are not weighted.")
        if search.is_cut_short():
            advice = "Add smaller alphas" if np.ndim(self.alphas) else "Lower eps"
            warn_caller(
                f"{name}: the score is still improving at the smallest alpha, "
                f"{search.grid[-1]:.3g}. {advice}, or let the search find the grid's end with "
                "eps=None and a count for alphas."
            )
        is_predictable = first["is_predictable"][first["weight"] > 0.0]
        if plan.dataset.schema.classes is None and 0 < is_predictable.sum() < len(is_predictable):
            warn_caller(
                f"{name}: a fold has no events to train on, and its score is left out. If the "
                "other folds hold out none, the chosen alpha means little. Spread the events over "
                "the folds, as cv=StratifiedKFold().split(X, y > 0) does."
            )
        elif self.cv is None or isinstance(self.cv, int | np.integer):
            warn_of_sorted_rows(self, plan.dataset, splits)
        if self.fold_weights == "equal":
            warn_of_unequal_folds(name, first["weight"][first["is_predictable"]])


class CrossValidatedWithOffset(CrossValidated):
    @with_offset_doc(CrossValidated.fit)
    def fit(
        self: Fitted,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        groups: Data = None,
        *,
        offset: Data = None,
        **params: Any,
    ) -> Fitted:
        return self._fit(X, y, sample_weight, groups, offset, params)
