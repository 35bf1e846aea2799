"""Groups follow the variables through scikit-learn's transformers."""

import pickle

import numpy as np
import pytest
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

from skblockcd import BlockLasso, GroupedPipeline, groups_from_transformer
from tests.small_frame import FRAME, TARGET


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([(OneHotEncoder(), ["a_b", "a"])], {"a_b": [0, 1], "a": [2, 3, 4]}),
        ([(OneHotEncoder(drop="first"), slice("a", "a_b"))], {"a": [0, 1], "a_b": [2]}),
        ([(OneHotEncoder(min_frequency=40), [0, 1])], {"a": [0], "a_b": [1]}),
        (
            [(PolynomialFeatures(include_bias=False), make_column_selector(dtype_include=float))],
            {"u": [0, 2], "v": [1, 4], "u:v": [3]},
        ),
        (
            [(make_pipeline(SimpleImputer(), SplineTransformer(2, 1)), ["u", "v"]), ("drop", [0])],
            {"u": [0, 1], "v": [2, 3]},
        ),
        (
            [("passthrough", ["u"]), (FunctionTransformer(np.log), ["v", "u"]), (PCA(), [])],
            {"u": [0, 2], "v": [1]},
        ),
        ([(PCA(1), ["u", "v"]), (CountVectorizer(), "a")], {"pca__pca0": [0], "a": [1, 2]}),
    ],
)
def test_columns_are_traced_to_their_variables(steps, expected):
    assert groups_from_transformer(make_column_transformer(*steps).fit(FRAME)) == expected


def test_an_array_with_a_remainder_and_a_later_step():
    encoder = make_column_transformer((OneHotEncoder(), [1]), remainder="passthrough")
    steps = make_pipeline(encoder, StandardScaler()).fit(np.array([[0.5, 0], [1.5, 1]]))
    assert groups_from_transformer(steps) == {"x1": [0, 1], "x0": [2]}


def test_what_cannot_be_traced_is_refused():
    with pytest.raises(NotFittedError):
        groups_from_transformer(OneHotEncoder())
    widen = FunctionTransformer(lambda X: np.tile(X, 2))
    with pytest.raises(ValueError, match="Cannot tell"):
        groups_from_transformer(make_column_transformer((widen, ["u", "v"])).fit(FRAME))


def test_a_search_regroups_when_a_fold_lacks_a_category_or_the_encoding_changes():
    one_hot = OneHotEncoder(handle_unknown="ignore")
    encoder = make_column_transformer(
        (one_hot, ["a", "a_b"]), (SplineTransformer(), ["u"]), sparse_threshold=1.0
    )
    pipeline = GroupedPipeline([("encode", encoder), ("lasso", BlockLasso(0.1))])
    grid = {"encode__splinetransformer__n_knots": [2, 4]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise")
    best = search.fit(FRAME, TARGET, lasso__sample_weight=np.ones(60)).best_estimator_
    assert best[-1].active_groups_.tolist() == ["a"]
    assert pickle.loads(pickle.dumps(best)).score(FRAME, TARGET) > 0.9
    assert best[:-1].fit(FRAME).transform(FRAME).shape[1] == best[-1].n_features_in_
