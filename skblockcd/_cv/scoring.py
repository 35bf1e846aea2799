"""Gives a scikit-learn scorer its metadata, and calls it on a fold's held-out rows."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import get_routing_for_object

from skblockcd._data.coding import CODING_ATTRIBUTES
from skblockcd._data.dask import computed
from skblockcd._data.dataset import Dataset
from skblockcd._data.inputs import read_sample_weight
from skblockcd._data.offsets import shaped_offset
from skblockcd._data.setup import Setup
from skblockcd._data.tables import as_table
from skblockcd._solvers import Solution
from skblockcd._typing import Array, Data


class Scoring(NamedTuple):
    #: None for the default score.
    scorer: Any
    #: All the rows, with the weights that they have when they are held out.
    dataset: Dataset
    metadata: dict[str, Any]
    #: X as ``fit`` got it, if the scorer needs more of it than the coded features.
    table: Any
    #: What the model adds to its scores for each row, since a scorer cannot pass an offset itself.
    offset: Any


def scorer_requests(scorer: Any) -> dict[str, str | None]:
    """For each parameter with a request, the name under which ``fit`` gets it; None if refused."""
    if not (callable(scorer) and get_config()["enable_metadata_routing"]):
        return {}
    requests = getattr(getattr(get_routing_for_object(scorer), "score", None), "requests", {})
    return {
        parameter: parameter if alias is True else alias or None
        for parameter, alias in requests.items()
        if isinstance(alias, bool) or (isinstance(alias, str) and alias.isidentifier())
    }


def route_to_scorer(scorer: Any, X: Data, dataset: Dataset, given: dict[str, Any]) -> Scoring:
    """``given`` holds all of fit's metadata. A scorer that is silent on weights gets fit's."""
    requests = scorer_requests(scorer)
    given = {name: value for name, value in given.items() if value is not None}
    known = {"sample_weight", "groups", "offset" if dataset.schema.was_given_offset else None}
    if unknown := sorted(given.keys() - known - set(requests.values())):
        raise TypeError(
            f"fit got unexpected keyword arguments {unknown}. Other metadata than sample_weight "
            "and groups needs metadata routing, and a scorer that asks with set_score_request."
        )
    weights_name = requests.pop("sample_weight", "sample_weight")
    metadata = {key: given[name] for key, name in requests.items() if name and name in given}
    weights = None if weights_name == "sample_weight" else given.get(weights_name or "")
    if not dataset.in_memory and (weights is not None or any(map(np.ndim, metadata.values()))):
        raise ValueError(
            "With a Dask X, a scorer can be given no other values by row than fit's sample_weight."
        )
    if weights_name != "sample_weight":
        dataset = dataset._replace(sample_weight=read_sample_weight(weights, dataset.X.shape[0]))
    table, offset = None, dataset.offset
    coding = dataset.schema.coding
    if scorer is not None and dataset.in_memory and coding and (coding.side or coding.ordered):
        table, (offset,) = as_table(X), computed(given.get("offset"))
        if offset is not None:
            offset = shaped_offset(offset, *dataset.offset.shape)
    # A scorer that asks for the offset applies it.
    is_applied = "offset" in metadata or "offset" in requests.values()
    return Scoring(scorer, dataset, metadata, table, None if is_applied else offset)


class _Arguments(NamedTuple):
    """The rows that a scorer is called on. ``numbers`` are their places in the whole data."""

    X: Any
    y: Array
    weights: Array | None
    offset: Array | None
    numbers: Array | None


class FoldScorer:
    """Calls the scorer with a fitted estimator, one alpha at a time."""

    def __init__(self, scoring: Scoring, model: Any, held_out: Dataset, test: Any) -> None:
        self.scoring, self.model, self.ignored_weights = scoring, clone(model), False
        X, y, weights, offset = held_out.scorer_arguments()
        numbers = test if held_out.in_memory else None
        if numbers is not None and held_out.sample_weight is not None:
            numbers = numbers[held_out.sample_weight > 0.0]
        weights = None if weights is None or (weights == 1.0).all() else weights
        if scoring.table is not None:
            X = _take(scoring.table, numbers, len(scoring.dataset.y))
        if numbers is not None or scoring.offset is None:
            offset = _take(scoring.offset, numbers, scoring.dataset.X.shape[0])
        self.rows = _Arguments(X, y, weights, offset, numbers)

    def score(self, alpha: float, setup: Setup, solution: Solution) -> float:
        self.model.alpha = alpha
        attributes = self.model._fitted_attributes(setup, solution)
        if self.scoring.table is None:
            # The held-out rows have been coded, and no longer carry their column names.
            for name in ("feature_names_in_", *CODING_ATTRIBUTES):
                attributes.pop(name, None)
            attributes["n_features_in_"] = setup.dataset.schema.n_coded
        self.model._replace_fit(attributes)
        try:
            score = self._call(self.rows)
        except ValueError as error:
            score = self._call_with_other_labels(error)
        if np.ndim(score) or isinstance(score, dict):
            raise ValueError(f"scoring must return one number; got {score!r}.")
        return float(score)

    def _call(self, rows: _Arguments) -> Any:
        scorer, dataset, metadata, *_ = self.scoring
        metadata = {k: _take(v, rows.numbers, dataset.X.shape[0]) for k, v in metadata.items()}
        self.model._held_out_offset = rows.offset
        if rows.weights is not None:
            # Only a call shows whether the metric behind a scorer takes weights.
            with contextlib.suppress(TypeError):
                return scorer(self.model, rows.X, rows.y, sample_weight=rows.weights, **metadata)
            self.ignored_weights = True
        return scorer(self.model, rows.X, rows.y, **metadata)

    def _call_with_other_labels(self, error: ValueError) -> Any:
        """Many scorers need every class in y, and take the positive one of two to be 1."""
        classes, rows = getattr(self.model, "classes_", None), self.rows
        if classes is None:
            raise error
        is_present = np.isin(classes, rows.y)
        if 2 <= is_present.sum() < len(classes) and "roc_auc" in str(self.scoring.scorer):
            # A class without rows has no ROC curve, so the others are ranked among themselves.
            return self._call(self._keep_classes(is_present))
        if not is_present.all():
            rows = _with_weightless_rows(rows, classes[~is_present])
            with contextlib.suppress(ValueError):
                return self._call(rows)
        if len(classes) == 2:
            self.model.classes_ = np.arange(2)
            with contextlib.suppress(ValueError):
                return self._call(rows._replace(y=classes.searchsorted(rows.y)))
        raise error

    def _keep_classes(self, kept: Array) -> _Arguments:
        model, offset = self.model, None if self.rows.offset is None else self.rows.offset[:, kept]
        coef, intercept = model.coef_[kept], model.intercept_[kept]
        if len(coef) == 2:
            coef, intercept = np.diff(coef, axis=0), np.diff(intercept)
            offset = None if offset is None else np.diff(offset, axis=1)
        model.classes_, model.coef_, model.intercept_ = model.classes_[kept], coef, intercept
        return self.rows._replace(offset=offset)


def _with_weightless_rows(rows: _Arguments, labels: Array) -> _Arguments:
    n_rows = len(rows.y)
    places = np.arange(n_rows + len(labels)) % n_rows
    weights = np.pad(np.ones(n_rows) if rows.weights is None else rows.weights, (0, len(labels)))
    X, offset, numbers = (_take(v, places, n_rows) for v in (rows.X, rows.offset, rows.numbers))
    return _Arguments(X, np.concatenate([rows.y, labels]), weights, offset, numbers)


def _take(value: Any, places: Any, n_rows: int) -> Any:
    """These rows of a value that has one entry a row. Any other value is returned whole."""
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return _safe_indexing(value, places) if tuple(shape[:1]) == (n_rows,) else value
