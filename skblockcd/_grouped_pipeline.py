"""A pipeline that gives its last step one group for each input variable."""

import contextlib
import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sklearn.base import OneToOneFeatureMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.metaestimators import available_if

from skblockcd._column_groups import group_columns, input_variables, is_passthrough
from skblockcd._data.tables import Kind, column_kinds
from skblockcd._typing import Data

# Wrappers that hand all columns, in order, to the estimators in this parameter.
_WRAPPED_IN = {
    "TransformedTargetRegressor": "regressor",
    "VotingClassifier": "estimators",
    "VotingRegressor": "estimators",
    "StackingClassifier": "estimators",
    "StackingRegressor": "estimators",
    "AdaBoostClassifier": "estimator",
    "AdaBoostRegressor": "estimator",
    "BaseSearchCV": "estimator",
    "CalibratedClassifierCV": "estimator",
    "FixedThresholdClassifier": "estimator",
    "MultiOutputClassifier": "estimator",
    "MultiOutputRegressor": "estimator",
    "OneVsOneClassifier": "estimator",
    "OneVsRestClassifier": "estimator",
    "OutputCodeClassifier": "estimator",
    "RANSACRegressor": "estimator",
    "SelectFromModel": "estimator",
    "SelfTrainingClassifier": "estimator",
    "TunedThresholdClassifierCV": "estimator",
}


class GroupedPipeline(Pipeline):
    """A ``Pipeline`` whose last step selects whole input variables.

    Each ``fit`` sets that step's ``groups`` by `groups_from_transformer`, so they stay right when
    a fold lacks a category or a search changes the encoding. To find them, it fits a copy of the
    transformers first. Parameters, attributes and methods are those of
    :class:`sklearn.pipeline.Pipeline`.

    If the step's own ``groups`` lists input variables by name, such as
    ``{"blood": ["s1", "s2"]}``, each list counts as one variable, and with ``overlap=True`` the
    lists may share variables. Any other value is replaced.

    The step may be wrapped in a search, a calibrator, ``SelectFromModel`` or another of
    scikit-learn's wrappers that passes on all columns. Inside one that may not, such as ``RFE``,
    it stays ungrouped, with a warning.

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
        with self._grouped(X, y):
            return super().fit(X, y, **params)

    @available_if(lambda self: hasattr(Pipeline(self.steps), "fit_transform"))
    def fit_transform(self, X: Data, y: Data = None, **params: Any) -> Any:
        """Set the last step's groups, then fit all steps and transform X.

        Parameters
        ----------
        X, y, **params
            As for ``Pipeline.fit_transform``.

        Returns
        -------
        transformed : array-like
            The last step's output.
        """
        with self._grouped(X, y):
            return super().fit_transform(X, y, **params)

    @contextlib.contextmanager
    def _grouped(self, X: Data, y: Data) -> Iterator[None]:
        # A step on its own has something to group only if it does the coding itself.
        makes_columns = len(self) > 1 or {Kind.TEXT, Kind.CATEGORY} & {*column_kinds(X).values()}
        models = list(_groupable(_flattened(self)[-1])) if makes_columns else []
        # A slice of the pipeline is of this class too, but need not end in an estimator.
        if not models:
            yield
            return
        trial = clone(_transformers(self)).fit(X, y)
        variables, traced = input_variables(trial), group_columns(trial, {})
        with contextlib.ExitStack() as restore:
            for model, joins in [(model, _joins(model.groups, variables)) for model in models]:
                if joins:
                    # The next fit, and any clone, needs the names again.
                    restore.callback(model.set_params, groups=model.groups)
                if getattr(model, "overlap", False):
                    model.set_params(groups=_overlapping(traced, variables, joins))
                else:
                    _check_disjoint(joins)
                    model.set_params(groups=group_columns(trial, joins) if joins else traced)
            yield
        for model in models:
            # A step that is wrapped in a search or the like stays unfitted.
            if getattr(model, "_profile", None):
                model._profile["variables"] = _sources(traced, variables)
        is_encoded = not all(map(is_passthrough, _flattened(self)[:-1]))
        if is_encoded and group_columns(_transformers(self), {}) != traced:
            raise ValueError(
                "The transformers gave other columns when fitted again. Fix their random_state, "
                "or fit them first and use groups_from_transformer."
            )


def _sources(groups: dict[Any, list[int]], variables: list[str]) -> list[list[Any]]:
    """The input variables that each column was made from: two, for a product."""
    sources: dict[int, list[Any]] = {}
    for name, columns in groups.items():
        is_product = name not in variables and set(name.split(":")) <= set(variables)
        sources |= dict.fromkeys(columns, name.split(":") if is_product else [name])
    return [sources[column] for column in sorted(sources)]


def _overlapping(
    traced: dict[Any, list[int]], variables: list[str], joins: dict[Any, list[str]]
) -> dict[Any, list[int]]:
    """Each join takes the columns made from its variables alone. The others keep their groups."""
    sources = _sources(traced, variables)
    groups = {
        name: [column for column, made_of in enumerate(sources) if set(made_of) <= set(members)]
        for name, members in joins.items()
    }
    joined = {column for columns in groups.values() for column in columns}
    groups |= {name: columns for name, columns in traced.items() if columns[0] not in joined}
    return {name: columns for name, columns in groups.items() if columns}


def _flattened(pipeline: Pipeline) -> list[Any]:
    """The steps, with those of a plain pipeline in last place written out."""
    *steps, last = (step for _, step in pipeline.steps)
    return steps + (_flattened(last) if type(last) is Pipeline else [last])


def _transformers(pipeline: Pipeline) -> Pipeline:
    steps = [step for step in _flattened(pipeline)[:-1] if not is_passthrough(step)]
    steps = steps or [FunctionTransformer(feature_names_out="one-to-one")]
    return Pipeline([(f"step{place}", step) for place, step in enumerate(steps)])


def _groupable(step: Any) -> Iterator[Any]:
    """The estimators in a step that take groups and are fitted on just its columns."""
    is_final = isinstance(step, FrozenEstimator | GroupedPipeline) or getattr(step, "prefit", False)
    if is_final or not hasattr(step, "get_params"):
        return
    if hasattr(step, "groups"):
        yield step
        return
    kinds = [kind.__name__ for kind in type(step).__mro__ if kind.__name__ in _WRAPPED_IN]
    if kinds:
        inner = getattr(step, _WRAPPED_IN[kinds[0]])
        for _, estimator in inner if isinstance(inner, list) else [("", inner)]:
            yield from _groupable(estimator)
    elif isinstance(step, Pipeline) and all(
        is_passthrough(inner) or isinstance(inner, OneToOneFeatureMixin)
        for _, inner in step.steps[:-1]
    ):
        yield from _groupable(step[-1])
    elif any(name.endswith("__groups") for name in step.get_params()):
        warnings.warn(
            f"GroupedPipeline cannot set the groups of the estimator inside {type(step).__name__}, "
            "which may give it other columns. Make it the last step, or use a Pipeline.",
            UserWarning,
            stacklevel=5,
        )


def _joins(groups: Any, variables: list[str]) -> dict[Any, list[str]]:
    """The input variables that ``groups`` joins by name, under each group's name."""

    def is_list(value: Any) -> bool:
        return isinstance(value, Iterable) and not isinstance(value, str)

    if hasattr(groups, "items"):
        named = dict(groups.items())
    else:
        lists = filter(is_list, groups) if isinstance(groups, Iterable) else ()
        named = {"+".join(map(str, members)): members for members in lists}
    joins = {name: list(members) for name, members in named.items() if is_list(members)}
    listed = [member for members in joins.values() for member in members]
    if not any(isinstance(member, str) for member in listed):
        return {}
    if unknown := [member for member in listed if member not in variables]:
        nearest = difflib.get_close_matches(str(unknown[0]), variables, 1)
        message = f"groups lists {unknown[0]!r}, which is no input variable of the pipeline."
        message += f" Did you mean {nearest[0]!r}?" if nearest else ""
        if len(unknown) < len(listed):
            raise ValueError(message)
        warnings.warn(f"{message} Each variable is a group instead.", UserWarning, stacklevel=5)
        return {}
    for name in joins:
        if name in variables and name not in listed:
            raise ValueError(f"Group {name!r} has the name of a variable outside it. Rename it.")
    return joins


def _check_disjoint(joins: Mapping[Any, list[str]]) -> None:
    group_of: dict[str, Any] = {}
    for name, members in joins.items():
        for member in members:
            if group_of.setdefault(member, name) != name:
                raise ValueError(
                    f"Groups must not overlap: variable {member!r} is in group "
                    f"{group_of[member]!r} and in group {name!r}. To let them share it, set "
                    "overlap=True."
                )
