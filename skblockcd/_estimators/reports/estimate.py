"""An unpenalized fit's uncertainty, and the standard errors of any contrasts from it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
from sklearn.utils.validation import validate_data

from skblockcd._data.dask import is_collection
from skblockcd._data.dataset import Dataset
from skblockcd._design import INTERCEPT, Design
from skblockcd._estimators.reports.newton import Coordinates
from skblockcd._estimators.reports.variables import any_output, factors_of
from skblockcd._losses import Curvature
from skblockcd._typing import Array

#: From contrasts (coordinates x rows) to one value for each.
OfContrasts: TypeAlias = Callable[[Array], Array]

OTHER_DATA = (
    "summary needs the X, y, sample_weight and offset that the model was fitted on, and its "
    "parameters unchanged."
)
ALIASED = "aliased with other columns"
_LONE = "resting on one row, whose noise no residual shows"
_FIXED = "constant, or held at zero or at a bound"
# A contrast whose cosine with a null vector is below this only meets it through rounding.
_ORTHOGONAL = 1e-6
# Shares that add up to 1 within this leave out no row.
_ALL_ROWS = 1e-9


class NoEstimate(Exception):
    """Its text is the reason why a fit has no standard errors."""


class Estimate(NamedTuple):
    #: (1 + features) x outputs, in the units of the data, with the intercept first.
    coef: Array
    coordinates: Coordinates
    #: (1 + features) squared: how one output's coefficients move with the stored columns'.
    to_data: Any
    variances: OfContrasts
    #: For each reason why the data cannot estimate a contrast, which ones it holds for.
    flaws: dict[str, OfContrasts]
    #: Each output's residual degrees of freedom, which are infinite for normal p values.
    freedom: Array
    notes: list[str]
    #: For a sandwich, see `lone_directions`.
    lone: Any = None

    def standard_errors(self, matrix: Any, mix: Array) -> tuple[Array, dict[str, Array]]:
        """Of ``matrix @ coef @ mix``; and for each reason, the rows that it leaves NaN."""
        features, outputs = self.coordinates
        stored = (matrix @ self.to_data).tocsc()[:, features - INTERCEPT]
        contrasts = stored.T.toarray() * mix[outputs, None]
        variances = self.variances(contrasts)
        found = {reason: test(contrasts) for reason, test in self.flaws.items()}
        if self.lone is not None:
            found = {_LONE: abs(matrix @ self.lone) @ np.ones(self.lone.shape[1]) > 0.5} | found
        found[_FIXED] = ~contrasts.any(axis=0)
        is_flawed = np.zeros(len(variances), np.bool_)
        for reason, rows in found.items():
            found[reason], is_flawed = rows & ~is_flawed, is_flawed | rows
        return np.sqrt(np.where(is_flawed, np.nan, np.maximum(variances, 0.0))), found


def to_data(design: Any, fit_intercept: bool, recombination: Any = None) -> Any:
    """See `Estimate.to_data`. ``design`` may also be a data fit."""
    offset, multiplier, _ = design.scaling
    shift = 0.0 if design.shift is None else design.shift
    matrix = scipy.sparse.lil_array(scipy.sparse.diags(np.append(1.0, multiplier)))
    if fit_intercept:
        matrix[0, 1:] = shift - offset * multiplier
    if recombination is not None:
        moved = recombination.replaced + 1
        columns = matrix[:, moved].toarray()
        recombination.restore(columns[1:], columns[0])
        matrix[:, moved] = columns
    return scipy.sparse.csr_array(matrix)


def meets(null: Array, design: Any, coordinates: Coordinates) -> OfContrasts:
    """Whether a contrast changes along these directions, for columns of unit size."""
    rms = np.append(design.scaling.rms, 1.0)[coordinates.features, None]
    sizes = np.where(rms > 0.0, rms, 1.0)
    directions = null / np.linalg.norm(null * sizes, axis=0)

    def test(contrasts: Array) -> Array:
        changes = np.abs(directions.T @ contrasts).max(axis=0, initial=0.0)
        return changes > _ORTHOGONAL * np.linalg.norm(contrasts / sizes, axis=0)

    return test


def without_redundant_levels(model: Any, design: Any, mask: Array) -> Array:
    """Drop the largest level of each factor whose levels add up to the intercept's column.

    Differences between levels stay as they are, and no tolerance has to find that dependence.
    """
    mask, has_constant = mask.copy(), mask[0] | model._has_baseline
    multiplier = design.scaling.multiplier
    # A level's mean square is its share of the rows.
    shares = (design.scaling.sizes() / np.where(multiplier > 0.0, multiplier, 1.0)) ** 2
    for factor in factors_of(model, any_output(mask[1:])).values():
        if not factor.is_in_steps:
            rows, own = factor.features + 1, shares[factor.features]
            is_whole = np.abs(own @ mask[rows] - 1.0) < _ALL_ROWS
            mask[rows[own.argmax()], is_whole & has_constant] = False
            has_constant |= is_whole
    return mask


def weighted_gram(design: Design, features: Array, values: Array) -> Array:
    """The weighted sum of ``values`` times x x^T, over these stored columns, for either sign."""
    gram = np.zeros((len(features), len(features)))
    for sign in (1.0, -1.0):
        if (part := np.maximum(sign * values, 0.0)).any():
            curvature = Curvature(part[None])
            gram += sign * design.hessian(curvature, features, 0 * features, 0, np.float64)
    return gram


def lone_directions(model: Any, dataset: Dataset, fitted: Array) -> Any:
    """(1 + features) x directions that each move a single row's score, and so fit it exactly.

    They are those of a level, a merged range or a column with no second row.
    """
    counts, is_fitted = dataset.total(_count_rows), np.zeros(len(model.coef_columns_), np.bool_)
    is_fitted[fitted] = True
    identity = scipy.sparse.csc_array(scipy.sparse.identity(len(counts)))
    directions = []
    for factor in factors_of(model, is_fitted).values():
        if factor.is_in_steps:
            steps = is_fitted[factor.features]
            places, effects = np.append(0, 1 + factor.features[steps]), factor.effects.toarray()
            ranges = np.unique(np.column_stack([np.ones(len(effects)), effects[:, steps]]), axis=0)
            moves = np.linalg.inv(ranges).round()
            lone = scipy.sparse.csc_array(moves[:, counts[places] @ moves <= 1.0])
            directions.append(identity[:, places] @ lone)
            is_fitted[factor.features] = False
    directions.append(identity[:, 1 + np.flatnonzero(is_fitted & (counts[1:] <= 1.0))])
    return scipy.sparse.hstack(directions)


def _count_rows(chunk: Dataset) -> Array:
    """The rows that have weight, and then how many of them are nonzero in each column."""
    weights = chunk.sample_weight
    has_weight = np.ones(chunk.X.shape[0]) if weights is None else (weights > 0.0).astype(float)
    return np.append(has_weight.sum(), (chunk.X != 0.0).T @ has_weight)


def read_training_data(model: Any, twin: Any, data: tuple[Any, ...]) -> Dataset:
    """X, y, the weights and the offset, checked against the model's columns and levels."""
    X, y, sample_weight, offset = data
    check_columns(model, X, offset)
    dataset = twin._read(X, y, sample_weight, offset=offset)
    names = (dataset.schema.coding_attributes or {}).get("coef_names_", model.coef_names_)
    if dataset.schema.n_features != len(names) or not np.array_equal(names, model.coef_names_):
        raise ValueError(f"{OTHER_DATA} This X has other levels.")
    if twin._count_outputs(dataset) != len(np.atleast_2d(model.coef_)):
        raise ValueError(f"{OTHER_DATA} This y has other classes or columns.")
    return dataset


def check_columns(model: Any, X: Any, offset: Any) -> None:
    if model._fitted_with_offset and offset is None:
        raise ValueError(
            f"This {type(model).__name__} was fitted with an offset, so pass that of these rows "
            "too: offset=..., or offset=0 for none."
        )
    if is_collection(X):
        from skblockcd._data.dask.features import header

        X = header(X)
    validate_data(model, X, reset=False, skip_check_array=True)


def check_objective(model: Any, dataset: Dataset, objective: float, rounding: float) -> None:
    precision = 1e-3 if dataset.schema.dtype == np.float32 else 1e-6
    if not np.isclose(objective, model.objective_, rtol=precision, atol=precision**2 * rounding):
        raise ValueError(f"{OTHER_DATA} These give another objective.")
