"""GroupedPipeline reaches wrapped estimators, and respects the groups that it is given."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import VotingRegressor
from sklearn.feature_extraction import DictVectorizer
from sklearn.feature_extraction.text import HashingVectorizer, TfidfTransformer, TfidfVectorizer
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skblockcd import BlockLasso, BlockMultinomialLogisticRegression, GroupedPipeline
from tests.small_frame import FRAME, TARGET

ENCODER = make_column_transformer((OneHotEncoder(), ["a", "a_b"]), remainder="passthrough")
GROUPS = {"a": [0, 1, 2], "a_b": [3, 4], "u": [5], "v": [6]}
LASSO, LOGISTIC = BlockLasso(0.1), BlockMultinomialLogisticRegression(0.05, l1_ratio=1.0)
TEXTS = np.where(TARGET > 1, "good film", "bad film").tolist()


class Unchanged(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X


def pipeline(last, encoder=ENCODER):
    return GroupedPipeline([("encode", clone(encoder, safe=False)), ("model", clone(last))])


@pytest.mark.parametrize(
    ("last", "fitted"),
    [
        (GridSearchCV(LASSO, {"alpha": [0.1]}, cv=2), lambda last: last.best_estimator_),
        (TransformedTargetRegressor(LASSO), lambda last: last.regressor_),
        (SelectFromModel(LASSO), lambda last: last.estimator_),
        (TunedThresholdClassifierCV(LOGISTIC, cv=2), lambda last: last.estimator_),
        (VotingRegressor([("a", "drop"), ("b", LASSO)]), lambda last: last.estimators_[0]),
        (make_pipeline(StandardScaler(), LASSO), lambda last: last[-1]),
        (
            CalibratedClassifierCV(LOGISTIC, cv=2),
            lambda last: last.calibrated_classifiers_[0].estimator,
        ),
        (
            GridSearchCV(TransformedTargetRegressor(make_pipeline(StandardScaler(), LASSO)), {}),
            lambda last: last.best_estimator_.regressor_[-1],
        ),
    ],
)
def test_a_wrapped_last_step_is_grouped(last, fitted):
    model = fitted(pipeline(last).fit(FRAME, (TARGET > 1).astype(int))[-1])
    assert model.groups == GROUPS
    assert model.active_groups_.tolist() == ["a"]


def test_fit_transform_selects_whole_variables():
    assert pipeline(SelectFromModel(LASSO)).fit_transform(FRAME, TARGET).shape[1] == 3
    assert not hasattr(pipeline(LASSO), "fit_transform")


def test_a_wrapper_that_picks_columns_is_reported():
    with pytest.warns(UserWarning, match="inside RFE"):
        pipeline(RFE(LASSO)).fit(FRAME, TARGET)


@pytest.mark.parametrize(
    ("groups", "name"), [({"both": pd.Index(["u", "a"])}, "both"), ([["u", "a"]], "u+a")]
)
def test_named_variables_are_joined_at_every_fit(groups, name):
    by_index = BlockLasso(0.1, groups=[[0, 1, 2, 5], [3, 4]])
    expected = make_pipeline(clone(ENCODER), by_index).fit(FRAME, TARGET).predict(FRAME)
    first = pipeline(BlockLasso(0.1, groups=groups)).fit(FRAME, TARGET)
    for model in first, clone(first), pickle.loads(pickle.dumps(first)):
        assert model.fit(FRAME, TARGET)[-1].active_groups_.tolist() == [name]
        assert_allclose(model.predict(FRAME), expected)


@pytest.mark.parametrize("groups", [2, {"a": [0, 1], "b": [2]}, [[0], [1, 2]], list("aabbccd")])
def test_other_groups_are_replaced(groups):
    assert pipeline(BlockLasso(groups=groups)).fit(FRAME, TARGET)[-1].groups == GROUPS


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"g": ["u", "a_bb"]}, "Did you mean 'a_b'"),
        ({"g": ["u"], "h": ["u", "v"]}, "overlap: variable 'u'"),
        ({"a": ["u", "v"]}, "Rename"),
    ],
)
def test_faulty_joins_are_refused(groups, message):
    with pytest.raises(ValueError, match=message):
        pipeline(BlockLasso(groups=groups)).fit(FRAME, TARGET)


def test_names_that_are_no_variables_are_reported():
    with pytest.warns(UserWarning, match="no input variable"):
        pipeline(BlockLasso(groups={"g": ["w"]})).fit(FRAME, TARGET)


def test_a_frozen_encoder():
    frozen = FrozenEstimator(clone(ENCODER).fit(FRAME))
    assert pipeline(LASSO, frozen).fit(FRAME[1:], TARGET[1:])[-1].groups == GROUPS
    inner = FrozenEstimator(OneHotEncoder().fit(FRAME[["a", "a_b"]]))
    nested = make_column_transformer((inner, ["a", "a_b"]), remainder="passthrough")
    assert pipeline(LASSO, nested).fit(FRAME[1:], TARGET[1:])[-1].groups == GROUPS


@pytest.mark.parametrize(
    ("encoder", "X", "expected"),
    [
        ("passthrough", FRAME[["u", "v"]], {"u": [0], "v": [1]}),
        (make_pipeline(Unchanged(), ENCODER), FRAME, GROUPS),
        (None, FRAME[["u", "v"]].to_numpy(), {"x0": [0], "x1": [1]}),
        (TfidfVectorizer(), TEXTS, {"bad": [0], "film": [1], "good": [2]}),
        (make_union(TfidfVectorizer(max_features=1)), TEXTS, {"tfidfvectorizer__film": [0]}),
        (
            make_pipeline(HashingVectorizer(n_features=2), TfidfTransformer()),
            TEXTS,
            {"hash0": [0], "hash1": [1]},
        ),
        (DictVectorizer(), FRAME[["a", "u"]].to_dict("records"), {"a": [0, 1, 2], "u": [3]}),
    ],
)
def test_inputs_without_an_encoder_or_without_columns(encoder, X, expected):
    assert pipeline(LASSO, encoder).fit(X, TARGET)[-1].groups == expected
