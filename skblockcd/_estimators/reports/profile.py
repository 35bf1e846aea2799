"""What reports need to know of the training rows, in a size that does not grow with them."""

from typing import Any

import numpy as np
import scipy.sparse

from skblockcd._data.dataset import Dataset
from skblockcd._data.setup import Setup
from skblockcd._design.mapped import MappedMatrix
from skblockcd._problem import Problem
from skblockcd._typing import Array

N_BINS = 40
# Only the numeric columns with the largest effects get a histogram: as many as a figure holds.
MOST_HISTOGRAMS = 24
# This many rows give a bin's share to within a few percent of itself.
_MOST_ROWS = 30_000
# A bare array is fitted so fast that only this share of its rows is read again, or the least.
_SHARE_OF_ARRAY = 1 / 128
_LEAST_ROWS = 300
# This share of the rows on each side goes into the end bins, so that no outlier sets the range.
_TAIL = 0.005
_GOLDEN = 0.6180339887498949


def profile_of(setup: Setup, coef: Array) -> dict[str, Any]:
    """Each column's spread, and histograms of those in use. ``coef`` is features x outputs.

    Others add ``alpha_max``, for a model without features; and a `GroupedPipeline` the
    ``variables`` that each input column was made from.
    """
    _, multiplier, rms = setup.problem.datafit.scaling
    spreads = setup.dataset.schema.uncopied(rms / np.where(multiplier > 0.0, multiplier, 1.0))
    dataset = setup.dataset.without_copies()
    effects, schema = np.abs(coef).max(axis=1) * spreads, dataset.schema
    if schema.coding is not None and schema.variables is not None:
        effects[np.isin(schema.variables, list(schema.coding.levels))] = 0.0
    features = effects.nonzero()[0]
    if len(features) > MOST_HISTOGRAMS:
        features = features[effects[features].argpartition(-MOST_HISTOGRAMS)[-MOST_HISTOGRAMS:]]
    # On Dask they would cost a pass over the data, and bring rows to the client.
    histograms = _histograms(dataset, features) if len(features) and dataset.in_memory else {}
    return {"spreads": spreads, **histograms}


def entry_alpha(model: Any, setup: Setup) -> float:
    """alpha_max, where no feature is unpenalized; but 0 if none would ever enter."""
    own = model._own_alpha_max(setup, _stationary_alpha)
    return _stationary_alpha(setup.problem) if own is None else own


def _stationary_alpha(problem: Problem) -> float:
    gradient = problem.datafit.null.gradient
    has_threshold = problem.penalty.has_sparse_part
    return float(problem.penalty.dual_terms(1.0, gradient, gradient)[0]) if has_threshold else 0.0


def histogram_of(profile: dict[str, Any], feature: int) -> tuple[Array, Array] | None:
    """A column's bin edges, and the shares of the weight times exposure between them."""
    if feature not in profile.get("binned", ()):
        return None
    place = profile["binned"].tolist().index(feature)
    shares = np.trim_zeros(profile["shares"][place], "b")
    return profile["starts"][place] + profile["widths"][place] * np.arange(len(shares) + 1), shares


def _histograms(dataset: Dataset, features: Array) -> dict[str, Array]:
    n_samples, n_rows = dataset.X.shape[0], float(_MOST_ROWS)
    if dataset.schema.feature_names is None:
        n_rows = min(max(_SHARE_OF_ARRAY * n_samples, _LEAST_ROWS), n_rows)
    values, weights = _sample(features, n_rows / n_samples, dataset)
    if not len(weights):
        return {}
    ordered, tail = np.sort(values), int(_TAIL * len(weights))
    is_mostly_constant = ordered[:, tail] == ordered[:, -1 - tail]
    low = np.where(is_mostly_constant, ordered[:, 0], ordered[:, tail])
    high = np.where(is_mostly_constant, ordered[:, -1], ordered[:, -1 - tail])
    # Bins of whole numbers each hold equally many of them.
    is_whole = (values == np.rint(values)).all(axis=1) | (low == high)
    starts = low - 0.5 * is_whole
    widths = np.where(is_whole, np.ceil((high - low + 1.0) / N_BINS), (high - low) / N_BINS)
    places = (values.clip(low[:, None], high[:, None]) - starts[:, None]) / widths[:, None]
    bins = np.minimum(places.astype(np.intp), N_BINS - 1) + N_BINS * np.arange(len(low))[:, None]
    shares = np.tile(weights / weights.sum(), len(bins))
    shares = np.bincount(bins.ravel(), shares, N_BINS * len(bins)).reshape(-1, N_BINS)
    return {"binned": features, "starts": starts, "widths": widths, "shares": shares}


def _sample(features: Array, rate: float, dataset: Dataset) -> tuple[Array, Array]:
    """Some rows that have weight, features x rows, and the weight that each stands for."""
    X, n_samples = dataset.X, dataset.X.shape[0]
    rows = np.arange(min(int(rate * n_samples) + 1, n_samples))
    stride = n_samples / len(rows)
    if stride > 1.0:
        # One row of each stretch, at a place that follows no period of the data.
        rows = ((rows + rows * _GOLDEN % 1.0) * stride).astype(np.intp)
    weights = np.full(len(rows), stride)
    for factor in (dataset.sample_weight, dataset.exposure):
        if factor is not None:
            weights *= factor[rows]
    rows, weights = rows[weights > 0.0], weights[weights > 0.0]
    if isinstance(X, MappedMatrix):
        X, features = X[rows][:, features], np.arange(len(features))
        rows = np.arange(len(rows))
    if not scipy.sparse.issparse(X):
        return X[rows, features[:, None]].astype(np.float64, copy=False), weights
    picked = X[rows][:, features] if X.format == "csr" else X[:, features][rows]
    return picked.T.toarray().astype(np.float64, copy=False), weights
