"""The ``offset`` keyword, for the estimators that take one.

Such an estimator derives from `OffsetFit`, and its search from `OffsetSearch`. Its family passes
the keyword of its predicting methods on to ``_predict``, and that of ``score`` to `offset_rows`.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skblockcd._data.dask import rows_with_predictions
from skblockcd._data.inputs import check_length
from skblockcd._data.offsets import add_offset, shaped_offset
from skblockcd._data.side_columns import OffsetColumns
from skblockcd._estimators.single_fit import SingleFit, can_stream, without_groups
from skblockcd._typing import Data

Fitted = TypeVar("Fitted", bound="OffsetFit")
Method = TypeVar("Method", bound=Callable[..., Any])

_PARAMETER = """\
offset : array-like of shape (n_samples,) or (n_samples, n_classes), default=None
    A known term of the scores, such as the logarithm of an exposure. Three or more classes need
    a column each. """
_WITHOUT = {"score": "It is required after a fit with one."}


def with_offset_doc(plain: Callable[..., Any] | None = None) -> Callable[[Method], Method]:
    """Add ``offset`` to the parameters in a method's docstring, or in its ``plain`` twin's."""

    def documented(method: Method) -> Method:
        if text := inspect.getdoc(plain or method):
            after = "\n**params" if "**params" in text else "\n\nReturns\n"
            entry = _PARAMETER + _WITHOUT.get(method.__name__, "None means zero.")
            method.__doc__ = text.replace(after, f"\n{entry}{after}")
        return method

    return documented


class OffsetFit:
    """Comes before `SingleFit` among an estimator's bases."""

    @without_groups
    @with_offset_doc(SingleFit.fit)
    def fit(
        self: Fitted, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None
    ) -> Fitted:
        return self._fit(X, y, sample_weight, offset)

    @available_if(can_stream)
    @without_groups
    @with_offset_doc(SingleFit.partial_fit)
    def partial_fit(
        self: Fitted,
        X: Data,
        y: Data,
        classes: Data = None,
        sample_weight: Data = None,
        *,
        offset: Data = None,
    ) -> Fitted:
        return self._partial_fit(X, y, classes, sample_weight, offset)

    _fit: Callable[..., Any]
    _partial_fit: Callable[..., Any]


def offset_rows(
    model: Any, X: Data, y: Data, sample_weight: Data, offset: Data
) -> list[Any] | None:
    """For ``score``: y, the scores, the weights and the offset that they include, all in memory.

    None if there is no offset.
    """
    check_is_fitted(model)
    offset = model._held_out_offset if offset is None else offset
    if offset is None and model._fitted_with_offset:
        raise ValueError(
            f"This {type(model).__name__} was fitted with an offset, so score needs that of its "
            "samples too: pass offset=..., or offset=0 for none. In a pipeline or search, keep it "
            "in X and name it with offset_column."
        )
    has_columns = OffsetColumns(model.side_columns_, None).exist
    if offset is None and not has_columns:
        return None
    inputs = {"X": X, "y": y, "sample_weight": sample_weight, "offset": offset}
    predict = functools.partial(model._linear_part, offset_apart=has_columns)
    scores, y, sample_weight, offset = rows_with_predictions(predict, inputs)
    check_length("y", len(y), len(scores))
    of_columns = 0.0
    if has_columns:
        scores, of_columns = scores[:, :1].reshape(-1, *np.shape(model.intercept_)), scores[:, 1:]
    shape = len(scores), scores.size // len(scores)
    offset = shaped_offset(0.0 if offset is None else offset, *shape) + of_columns
    return [y, add_offset(scores, offset), sample_weight, offset]
