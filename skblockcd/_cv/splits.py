"""Makes the splits of a search, and warns where they would mislead it."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from skblockcd._checks import require_memory, warn_caller
from skblockcd._data.dask import is_collection
from skblockcd._data.dataset import Dataset
from skblockcd._typing import Array, Data

# Any data may be split this many times.
_FEW_SPLITS = 200
# More splits may hold this many row numbers together (512 MB): leave-one-out on 8,192 rows.
_MOST_ROW_NUMBERS = 1 << 26
# The chance that random folds differ enough for a warning.
_FALSE_ALARM = 1e-7
# This many rows of a fold are enough to compare it with the others.
_ROWS_COMPARED = 40_000
# Confined columns may have this multiple of the entries that chance gives them, a share of the
# rows more, and a few more still for small data.
_CONFINED_MULTIPLE = 3.0
_CONFINED_SHARE = 0.05
_CONFINED_SPARE = 25


class Split(NamedTuple):
    """Each side is what `Dataset.take` accepts, or a small dataset that stands in for its rows."""

    train: Any
    test: Any
    has_weight: bool
    #: The `Dataset.memo` of the training rows.
    memo: dict[str, Any]


def make_splits(dataset: Dataset, scored: Dataset, cv: Any, groups: Data) -> list[Split]:
    """``scored`` has the weights of the rows when they are held out."""
    n_samples = dataset.X.shape[0]
    is_listed = isinstance(cv, list | tuple | range) or hasattr(cv, "__array__")
    if is_listed and np.isscalar(next(iter(cv), None)):
        raise ValueError(
            "cv lists single values, not (train, test) pairs. For one fold number a row, pass "
            "cv=sklearn.model_selection.PredefinedSplit(fold_numbers)."
        )
    if groups is not None and not is_collection(groups):
        is_sized = hasattr(groups, "__len__") and not isinstance(groups, Mapping | str)
        if not is_sized or len(groups) != n_samples:
            raise ValueError(
                "The groups given to fit are for the splitter, and need one label for each of the "
                f"{n_samples} samples. Pass groups of features to the constructor: groups=..."
            )
    if isinstance(cv, int | np.integer):
        _check_count(int(cv), dataset)
    elif hasattr(cv, "get_n_splits") and not is_collection(groups):
        rows = dataset.X if dataset.in_memory else np.empty((n_samples, 0))
        # A splitter of the user's own need not follow scikit-learn's signature here.
        with contextlib.suppress(TypeError, NotImplementedError):
            _check_count(cv.get_n_splits(rows, dataset.y, groups), dataset)
    elif isinstance(cv, Iterator):
        cv = _counted(cv, dataset)
    return [
        Split(train, test, _has_weight(dataset, train) and _has_weight(scored, test), {})
        for train, test in dataset.split(cv, groups)
    ]


def _check_count(n_splits: int, dataset: Dataset) -> None:
    n_samples = dataset.X.shape[0]
    most = max(_FEW_SPLITS, _MOST_ROW_NUMBERS // n_samples)
    if n_splits > most:
        raise ValueError(
            f"cv gives too many splits: a search of {n_samples:,} rows holds at most {most:,}. "
            "Ten folds choose alpha about as well: use cv=KFold(10, shuffle=True)."
        )
    if dataset.in_memory:
        require_memory(8 * n_splits * n_samples, f"Holding {n_splits} splits", "Use fewer.")


def _counted(splits: Iterable[Any], dataset: Dataset) -> Iterator[Any]:
    for n_splits, split in enumerate(splits, start=1):
        _check_count(n_splits, dataset)
        yield split


def _has_weight(dataset: Dataset, rows: Any) -> bool:
    if not dataset.in_memory:
        return bool(dataset.take(rows).count_samples())
    return bool(len(rows) if dataset.sample_weight is None else dataset.sample_weight[rows].any())


def rows_of(dataset: Dataset, side: Any, by_columns: bool = False) -> Dataset:
    return side if isinstance(side, Dataset) else dataset.take(side, by_columns)


def total_weight(rows: Dataset) -> float:
    weights: Any = rows.sample_weight
    if weights is None:
        return float(rows.X.shape[0])
    return float(weights.sum() if rows.in_memory else weights.map(np.sum).total())


def warn_of_unequal_folds(name: str, weights: Array) -> None:
    """Warn if the plain mean of the folds has over twice the variance of the weighted one."""
    if len(weights) and weights.mean() * (1.0 / weights).mean() > 2.0:
        warn_caller(
            f"{name}: the folds hold out weights from {weights.min():.3g} to {weights.max():.3g}, "
            "but count equally in the mean score, so the noise of the small ones can decide alpha. "
            "Pass fold_weights='size', or use folds of like size."
        )


def warn_of_sorted_rows(search: Any, dataset: Dataset, splits: list[Split]) -> None:
    """Warn if the folds differ far more than random ones: in y, in the fit or in their columns."""
    name, coef = type(search).__name__, np.atleast_2d(search.coef_).astype(np.float64)
    sums_of = functools.partial(_sums, coef, search.intercept_, dataset.heaviest_target())
    tests = [split.test for split in splits if split.has_weight]
    if dataset.in_memory:
        tests = [test[:: 1 + len(test) // _ROWS_COMPARED] for test in tests]
    folds = [dataset.take(test).without_copies().total(sums_of) for test in tests]
    if len(folds) < 2:
        return
    n_rows, moments, nonzeros = (np.array(part) for part in zip(*folds, strict=True))
    if _means_differ(n_rows, moments) or _columns_are_confined(n_rows, nonzeros):
        splitter = "KFold" if dataset.schema.classes is None else "StratifiedKFold"
        warn_caller(
            f"{name}: the rows seem to be sorted, since the default folds, which are not shuffled, "
            "differ far more than random ones would. That can mislead the choice of alpha. Pass "
            f"cv={splitter}({len(splits)}, shuffle=True, random_state=0), or GroupKFold or "
            "TimeSeriesSplit if the model is for new groups or later times."
        )


def _sums(coef: Array, intercept: Any, centre: Array, rows: Dataset) -> tuple[Any, ...]:
    """The number of rows with weight, sums for `_means_differ`, and each column's nonzeros."""
    if rows.sample_weight is not None:
        rows = rows.take(np.flatnonzero(rows.sample_weight))
    weights = np.ones(len(rows.y)) if rows.sample_weight is None else rows.sample_weight
    values = rows.X @ coef.T + intercept
    if rows.schema.classes is None:
        values = np.column_stack([values, rows.y - centre])
    powers = values.T ** np.arange(3)[:, None, None]
    moments = np.concatenate([powers[:2] @ weights, powers @ weights**2])
    return len(weights), moments, np.asarray((rows.X != 0).sum(axis=0)).ravel()


def _means_differ(n_rows: Array, moments: Array) -> bool:
    """An analysis of variance. ``moments`` is folds x sums x quantities v, with weights w."""
    w, wv, ww, wwv, wwvv = moments.swapaxes(0, 1)
    mean = wv.sum(axis=0) / w.sum(axis=0)
    spread = (wwvv - 2.0 * mean * wwv + mean**2 * ww).sum(axis=0)
    between = ((wv - mean * w) ** 2).T @ (n_rows.sum() / n_rows)
    n_free = len(n_rows) - 1
    # Heavy tails outdo the chi-squared law when the folds are many and small.
    limit = max(chdtri(n_free, _FALSE_ALARM / len(mean)), 4.0 * n_free)
    return bool((between > limit * (spread + 1e-10 * wwvv.sum(axis=0))).any())


def _columns_are_confined(n_rows: Array, nonzeros: Array) -> bool:
    """Whether many more rows than by chance have a column, such as a level, in one fold alone."""
    totals = nonzeros.sum(axis=0)
    confined = totals[nonzeros.max(axis=0) == totals].sum()
    by_chance = totals @ (n_rows.max() / n_rows.sum()) ** (totals - 1.0)
    allowed = _CONFINED_MULTIPLE * by_chance + _CONFINED_SHARE * n_rows.sum() + _CONFINED_SPARE
    return bool(confined > allowed)
