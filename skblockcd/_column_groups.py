"""Groups of features from the transformer that made them: one group an input variable."""

import copy
import re
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from skblockcd._typing import Data

#: For each column, the variables that it was made from.
Sources = list[tuple[str, ...]]

# Private-use letters, which no category will contain.
_MARK, _MARKED = "\ue000{}\ue001", re.compile("\ue000(\\d+)\ue001")


def groups_from_transformer(transformer: Any) -> dict[str, list[int]]:
    """Group a fitted transformer's output columns by the variable they came from.

    A variable's one-hot, spline or polynomial columns form one group, and the products of two
    variables form another, named ``"a:b"``. A column that mixes many without naming them, such as
    a principal component, is a group of its own.

    Parameters
    ----------
    transformer : transformer
        A fitted ``ColumnTransformer``, encoder or other transformer, or a pipeline of them.

    Returns
    -------
    groups : dict
        Each variable's name and its output columns: a value for any estimator's ``groups``.

    See Also
    --------
    GroupedPipeline : Finds the groups anew at each fit, as cross-validation needs.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.compose import make_column_transformer
    >>> from sklearn.preprocessing import OneHotEncoder
    >>> from skblockcd import groups_from_transformer
    >>> X = pd.DataFrame({"age": [30, 40, 50], "city": ["Oslo", "Lima", "Pune"]})
    >>> encoder = make_column_transformer((OneHotEncoder(), ["city"]), remainder="passthrough")
    >>> groups_from_transformer(encoder.fit(X))
    {'city': [0, 1, 2], 'age': [3]}
    """
    first = transformer
    while isinstance(first, Pipeline):
        first = next(step for _, step in first.steps if step not in (None, "passthrough"))
    check_is_fitted(first, "n_features_in_")
    names = getattr(first, "feature_names_in_", [f"x{j}" for j in range(first.n_features_in_)])
    groups: dict[str, list[int]] = {}
    for column, variables in enumerate(_trace(transformer, [(str(name),) for name in names])):
        groups.setdefault(":".join(variables), []).append(column)
    return groups


def _trace(step: Any, inputs: Sources, prefix: str = "") -> Sources:
    """The sources of a step's outputs, from those of its inputs."""
    if step in (None, "passthrough", "drop"):
        return [] if step == "drop" else inputs
    if isinstance(step, Pipeline):
        for _, inner in step.steps:
            inputs = _trace(inner, inputs, prefix)
        return inputs
    if isinstance(step, FeatureUnion):
        parts = (_trace(inner, inputs, f"{name}__") for name, inner in step.transformer_list)
        return [sources for part in parts for sources in part]
    if isinstance(step, ColumnTransformer):
        return _trace_columns(step, inputs)
    if not hasattr(step, "get_feature_names_out"):
        return inputs
    # Real names could contain each other, so the step is asked about marked ones.
    nameless = copy.copy(step)
    vars(nameless).pop("feature_names_in_", None)
    outputs = []
    for name in nameless.get_feature_names_out([_MARK.format(j) for j in range(len(inputs))]):
        variables = [variable for j in _MARKED.findall(name) for variable in inputs[int(j)]]
        outputs.append(tuple(dict.fromkeys(variables)) or (f"{prefix}{name}",))
    return outputs


def _trace_columns(step: ColumnTransformer, inputs: Sources) -> Sources:
    places = {name: j for j, name in enumerate(getattr(step, "feature_names_in_", ()))}
    outputs: Sources = []
    for name, inner, selector in step.transformers_:
        width = step.output_indices_[name].stop - step.output_indices_[name].start
        if not width:
            continue
        if places and hasattr(inner, "feature_names_in_"):
            selector = inner.feature_names_in_
        selected = [inputs[j] for j in _positions(selector, places, len(inputs))]
        traced = selected * width if len(selected) == 1 else _trace(inner, selected, f"{name}__")
        if len(traced) != width:
            raise ValueError(
                f"Cannot tell which variables the columns of {name!r} come from. Give it a "
                "get_feature_names_out method (feature_names_out, for a FunctionTransformer)."
            )
        outputs += traced
    return outputs


def _positions(selector: Any, places: dict[str, int], n_columns: int) -> list[int]:
    if not isinstance(selector, slice):
        selector = np.array([places.get(key, key) for key in np.atleast_1d(selector).tolist()])
    return np.arange(n_columns)[selector].tolist()


class GroupedPipeline(Pipeline):
    """A ``Pipeline`` whose last step selects whole input variables.

    Each ``fit`` sets that step's ``groups`` by `groups_from_transformer`, so they stay right when
    a fold lacks a category or a search changes the encoding. To find them, it fits a copy of the
    transformers first. Parameters, attributes and methods are those of
    :class:`sklearn.pipeline.Pipeline`.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.preprocessing import OneHotEncoder
    >>> from skblockcd import BlockLasso, GroupedPipeline
    >>> X = pd.DataFrame({"city": ["Oslo", "Lima", "Pune"] * 4, "day": ["Mon", "Tue"] * 6})
    >>> model = GroupedPipeline([("encode", OneHotEncoder()), ("lasso", BlockLasso(0.1))])
    >>> model.fit(X, [1.0, 5.0, 9.0] * 4)[-1].active_groups_.tolist()
    ['city']
    """

    def fit(self, X: Data, y: Data = None, **params: Any) -> "GroupedPipeline":
        """Set the last step's groups, then fit all steps.

        Parameters
        ----------
        X, y, **params
            As for ``Pipeline.fit``.

        Returns
        -------
        self : object
            The fitted pipeline.
        """
        # A slice of the pipeline is of this class too, but need not end in an estimator.
        if len(self) < 2 or not hasattr(self[-1], "groups"):
            return super().fit(X, y, **params)
        groups = groups_from_transformer(clone(Pipeline(self.steps[:-1])).fit(X, y))
        self[-1].set_params(groups=groups)
        super().fit(X, y, **params)
        if groups_from_transformer(self[:-1]) != groups:
            raise ValueError(
                "The transformers gave other columns when fitted again. Fix their random_state, "
                "or fit them first and use groups_from_transformer."
            )
        return self
