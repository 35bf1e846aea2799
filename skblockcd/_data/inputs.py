"""Brings X, y and the weights into the few forms that the rest of the package handles."""

from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from skblockcd._checks import require_memory
from skblockcd._data.conversion import FLOATS, refuse_nat, to_floats
from skblockcd._data.tables import frame_library
from skblockcd._design.mapped import MappedMatrix
from skblockcd._design.moments import LARGEST, SMALLEST, check_magnitudes
from skblockcd._design.sparse_moments import check_structure
from skblockcd._typing import Array, Data


def read_features(X: Data, estimator: Any) -> Any:
    """X as a contiguous array or a CSR or CSC matrix, of float64 or float32.

    It is copied only if it is none of these. Its values are not checked here.
    """
    if scipy.sparse.issparse(X):
        return _read_sparse(X)
    if not (type(X) is np.ndarray and X.dtype in FLOATS and X.ndim == 2 and X.size):
        X = to_floats(
            X, "X", FLOATS, accept_sparse=True, ensure_all_finite=False, estimator=estimator
        )
        if scipy.sparse.issparse(X):
            return _read_sparse(X)
    return X if X.flags.forc else np.ascontiguousarray(X)


def _read_sparse(X: Any) -> Any:
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must be 2-D with at least 1 sample and 1 feature; got {X.shape}.")
    if X.dtype.kind == "c":
        raise ValueError("Complex data not supported.")
    if X.format == "coo":
        try:
            # The constructor checks the coordinates, which may have been changed since.
            X = scipy.sparse.coo_array((X.data, (X.row, X.col)), shape=X.shape)
        except ValueError as error:
            raise ValueError(f"X is a malformed sparse matrix: {error}.") from error
    if X.format not in ("csr", "csc"):
        X = X.tocsr()
    check_structure(X)
    if X.dtype not in FLOATS:
        # Not astype, which in some SciPy versions sorts the caller's indices in place.
        X = type(X)((X.data.astype(np.float64), X.indices, X.indptr), shape=X.shape)
    return X


def count_missing(X: Any) -> Array:
    """The number of NaNs in each column."""
    if isinstance(X, MappedMatrix):
        return count_missing(X.base)[X.runs.starts]
    if not isinstance(X, np.ndarray):
        entries = X.tocoo()
        return np.bincount(entries.col[np.isnan(entries.data)], minlength=X.shape[1])
    counts = np.isnan(X.min(axis=0)).astype(np.intp)
    for j in np.flatnonzero(counts):
        counts[j] = np.count_nonzero(np.isnan(X[:, j]))
    return counts


def name_missing_number(X: Any, names: Array | None, variables: Array | None) -> None:
    """Once X has been refused, raise a better error if the cause is a NaN."""
    features = np.flatnonzero(count_missing(X))
    places = features if variables is None else np.unique(variables[features])
    if len(places):
        first, *others = (places if names is None else names[places]).tolist()
        more = f" and in {', '.join(map(repr, others[:4]))}" if others else ""
        more += f" and {len(others) - 4} more" if len(others) > 4 else ""
        raise ValueError(
            f"Input X contains NaN in column {first!r}{more}. Fill in the missing values with an "
            "imputer, such as sklearn.impute.SimpleImputer in a pipeline, or drop their rows."
        ) from None


def read_feature_names(X: Data) -> Array | None:
    if type(X) is np.ndarray:
        return None
    # It refuses a frame that is not in memory.
    frame_library(X)
    probe = BaseEstimator()
    validate_data(probe, X, skip_check_array=True)
    return getattr(probe, "feature_names_in_", None)


def read_output_names(y: Data) -> Array | None:
    columns = list(getattr(y, "column_names" if frame_library(y) == "pyarrow" else "columns", ()))
    is_named = columns and all(isinstance(name, str) for name in columns)
    return np.array(columns, object) if is_named else None


def check_length(name: str, length: int, n_samples: int) -> None:
    if length != n_samples:
        raise ValueError(
            "Found input variables with inconsistent numbers of samples: "
            f"X has {n_samples} and {name} has {length}."
        )


def read_sample_weight(sample_weight: Data, n_samples: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = np.full(n_samples, sample_weight) if np.isscalar(sample_weight) else sample_weight
    if not (type(weights) is np.ndarray and weights.dtype.kind in "fiub"):
        unchecked = {"ensure_2d": False, "ensure_all_finite": False, "ensure_min_samples": 0}
        weights = to_floats(weights, "sample_weight", np.float64, **unchecked)
    weights = weights.astype(np.float64, copy=False)
    if weights.shape != (n_samples,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n_samples} samples.")
    if not np.isfinite(weights).all():
        raise ValueError("sample_weight contains NaN or infinity.")
    if weights.min() < 0.0:
        raise ValueError("sample_weight contains a negative weight.")
    # Only their ratios matter, and sums and products of such weights could overflow.
    return weights / weights.max() if weights.max() > LARGEST else weights


def normalized_weights(weights: Array | None, n_samples: int) -> Array:
    """The weights over their sum."""
    if weights is None:
        return np.full(n_samples, 1.0 / n_samples)
    largest = weights.max()
    if largest == 0.0:
        raise ValueError("All weights are zero: at least one sample must have a non-zero weight.")
    scaled = weights / largest
    scaled /= scaled.sum()
    return scaled


def read_numeric_target(y: Data, *, multi_output: bool) -> Array:
    """A regression target as float64, with one or (if ``multi_output``) two dimensions."""
    if not (type(y) is np.ndarray and y.dtype.kind in "fiub" and y.ndim in (1, 2) and y.size):
        y = to_floats(y, "y", np.float64, ensure_2d=False)
    if y.ndim != 1 and not multi_output:
        y = column_or_1d(y, warn=True)
    y = y.astype(np.float64, copy=False)
    largest = np.abs(y).max()
    if not SMALLEST <= largest <= LARGEST:
        check_magnitudes(np.array([largest]), y, "y")
    return y


def read_labels(y: Data) -> tuple[Array, Array]:
    """The sorted classes, and each sample's index into them."""
    if scipy.sparse.issparse(y):
        raise ValueError("y must be a dense array of labels; got a sparse matrix.")
    if np.ma.is_masked(y):
        raise ValueError("Input y has masked entries. Drop the rows with missing labels.")
    given, y = y, np.asarray(y)
    if y.dtype.kind == "T":
        y = y.astype(object)
    elif y.dtype.kind == "U" and isinstance(given, list | tuple):
        # NumPy spells out whatever is listed among strings, so NaN would become a class.
        kinds = set(map(type, np.array(given, object).ravel()))
        if not all(issubclass(kind, str) for kind in kinds):
            _read_object_labels(y, kinds)
    if y.ndim != 1:
        y = column_or_1d(y, warn=True)
    if y.dtype == object:
        kinds = set(map(type, y))
        if not all(issubclass(kind, str) for kind in kinds):
            y = _read_object_labels(y, kinds)
    if y.dtype.kind == "f" and not np.isfinite(y).all():
        raise ValueError("Input y contains NaN or infinity.")
    if y.dtype.kind in "mM" and np.isnat(y).any():
        raise refuse_nat("y")
    if y.dtype.kind not in "iubUO" and not (y.dtype.kind == "f" and (y == y.round()).all()):
        check_classification_targets(y)
    classes = np.unique(y)
    if len(classes) < 2:
        raise ValueError(f"A classifier needs at least 2 classes, but y has one class: {classes}.")
    return classes, np.asarray(classes.searchsorted(y))


def _read_object_labels(y: Array, kinds: set[type]) -> Array:
    if all(issubclass(kind, int | float | np.number | np.bool_) for kind in kinds):
        return np.array(y.tolist())
    names = ", ".join(sorted(kind.__name__ for kind in kinds))
    raise ValueError(
        f"Unknown label type: y holds {names}. It has a missing value (NaN or None), or its labels "
        "are not all strings or all numbers."
    )


def check_memory(n_samples: int, n_features: int, n_outputs: int) -> None:
    """Refuse a fit whose scores, coefficients and their working copies cannot be held."""
    needed = 8 * n_outputs * (8 * n_samples + 6 * n_features + 4 * n_outputs)
    require_memory(
        needed,
        f"Fitting {n_outputs} classes or outputs on {n_samples} samples and {n_features} features",
        "Is y a regression target, passed as classes?" if n_outputs > 1000 else "",
    )
