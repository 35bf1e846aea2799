"""An exposure or offset that travels in X gives the fit of the ``offset`` keyword."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.inspection import permutation_importance
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skblockcd import (
    BlockMultinomialLogisticRegression,
    BlockPoissonRegressor,
    BlockPoissonRegressorCV,
    BlockTweedieRegressor,
    regularization_path,
)

pytestmark = pytest.mark.filterwarnings("error")

random = np.random.default_rng(0)
N = 200
X = random.normal(size=(N, 4))
YEARS, KNOWN = np.exp(random.uniform(-3, 1, N)), random.normal(size=N) / 3
OFFSET = np.log(YEARS) + KNOWN
Y = random.poisson(np.exp(1 + OFFSET + X[:, 0] - X[:, 2] / 2))
WIDE = np.column_stack([YEARS, X[:, :2], KNOWN, X[:, 2:]])
FRAME = pd.DataFrame(WIDE, columns=["years", "a", "b", "known", "c", "d"])
BY_INDEX = {"exposure_column": 0, "offset_column": 3}
BY_NAME = {"exposure_column": "years", "offset_column": "known"}
CITY = random.choice(["Lima", "Oslo"], N)


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        (WIDE, BY_INDEX),
        (WIDE.tolist(), BY_INDEX),
        (scipy.sparse.csr_array(WIDE), BY_INDEX),
        (da.from_array(WIDE, chunks=(120, 6)), BY_INDEX),
        (FRAME, BY_NAME),
        (pl.DataFrame(FRAME.to_dict("list")), BY_NAME),
        (dd.from_pandas(FRAME, 2), BY_NAME),
    ],
)
def test_columns_and_the_keyword_add_up(table, columns):
    twin = BlockTweedieRegressor(0.05, tol=1e-10).fit(X, Y, offset=OFFSET + X[:, 1])
    model = clone(twin).set_params(**columns).fit(table, Y, offset=X[:, 1])
    assert_allclose(model.coef_, twin.coef_, atol=1e-5)
    assert_allclose(model.predict(table), twin.predict(X, offset=OFFSET), rtol=1e-4)
    expected = twin.score(X, Y, offset=OFFSET + X[:, 1])
    assert model.score(table, Y, offset=X[:, 1]) == pytest.approx(expected, abs=1e-6)
    assert model.n_features_in_ == 6
    assert model.feature_importances_[[0, 3]].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"groups": 2}, {"groups": 2}),
        ({"groups": [None, 0, 1, 7, 1, 0]}, {"groups": [0, 1, 1, 0]}),
        ({"groups": [["years", "a", "d"]]}, {"groups": [[0, 3]]}),
        ({"penalty_weights": [np.nan, 1, 0, 0, 3, 1]}, {"penalty_weights": [1, 0, 3, 1]}),
        ({"lower_bounds": [5, -1, -1, np.nan, 0, 0]}, {"lower_bounds": [-1, -1, 0, 0]}),
    ],
)
def test_their_entries_in_other_parameters_are_ignored(given, meant):
    model = BlockPoissonRegressor(0.1, tol=1e-10, **given, **BY_NAME).fit(FRAME, Y)
    twin = BlockPoissonRegressor(0.1, tol=1e-10, **meant).fit(X, Y, offset=OFFSET)
    assert_allclose(model.coef_, twin.coef_, atol=1e-5)
    assert not {"years", "known"} & {*model.active_features_, *model.active_groups_}


@pytest.mark.parametrize("wrap", [lambda frame: frame, lambda frame: dd.from_pandas(frame, 2)])
def test_beside_a_factor(wrap):
    frame = FRAME.assign(city=pd.Categorical(CITY)).drop(columns="known")
    twin = BlockPoissonRegressor(0.05, groups=1, standardize=True, tol=1e-10)
    model = clone(twin).set_params(exposure_column="years").fit(wrap(frame), Y)
    twin.fit(frame.drop(columns="years"), Y, offset=np.log(YEARS))
    assert model.objective_ == pytest.approx(twin.objective_)
    assert model.coef_names_.tolist() == twin.coef_names_.tolist()
    assert_allclose(model.level_weights_["city"], frame.years.groupby(CITY).sum())


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_searches_and_paths(scoring):
    twin = BlockPoissonRegressorCV(alphas=5, cv=3, scoring=scoring).fit(X, Y, offset=OFFSET)
    search = clone(twin).set_params(**BY_NAME).fit(FRAME, Y)
    assert_allclose(search.cv_results_["mean_test_score"], twin.cv_results_["mean_test_score"])
    last = regularization_path(search, FRAME, Y).estimator_at(search.alpha_)
    assert_allclose(last.predict(FRAME), twin.predict(X, offset=OFFSET), rtol=0.02)


def test_a_stream():
    twin = BlockPoissonRegressor(solver="vrccd", random_state=0)
    model = clone(twin).set_params(**BY_NAME)
    for rows in (slice(100), slice(100, None)):
        model.partial_fit(FRAME[rows], Y[rows])
        twin.partial_fit(X[rows], Y[rows], offset=OFFSET[rows])
    assert_allclose(model.coef_, twin.coef_)


def test_logistic():
    twin = BlockMultinomialLogisticRegression(tol=1e-10).fit(X, Y > 1, offset=KNOWN)
    model = clone(twin).set_params(offset_column=2).fit(WIDE[:, 1:], Y > 1)
    assert_allclose(model.predict_proba(WIDE[:, 1:]), twin.predict_proba(X, offset=KNOWN), 1e-4)
    assert model.score(WIDE[:, 1:], Y > 1) == twin.score(X, Y > 1, offset=KNOWN)
    with pytest.raises(ValueError, match=r"offset_column.*3 classes"):
        model.fit(WIDE[:, 1:], Y % 3)


def test_the_tools_of_scikit_learn_need_no_routing():
    model, expected = BlockPoissonRegressor(0.01, tol=1e-10, **BY_NAME), np.empty(N)
    for train, test in KFold(2).split(X):
        twin = BlockPoissonRegressor(0.01, tol=1e-10).fit(X[train], Y[train], offset=OFFSET[train])
        expected[test] = twin.predict(X[test], offset=OFFSET[test])
    assert_allclose(cross_val_predict(model, FRAME, Y, cv=2), expected, rtol=1e-4)

    grid = GridSearchCV(model, {"alpha": [0.01, 100]}, cv=2, scoring="neg_mean_poisson_deviance")
    assert grid.fit(FRAME, Y).best_score_ == pytest.approx(
        -mean_poisson_deviance(Y, expected), 1e-4
    )
    drops = permutation_importance(grid, FRAME, Y, n_repeats=2, random_state=0).importances_mean
    assert drops[0] > 1 > abs(drops[2])

    scaler = make_column_transformer(
        (StandardScaler(), list("abcd")), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(scaler, model).set_output(transform="pandas").fit(FRAME, Y)
    doubled = pipeline.predict(FRAME.assign(years=2 * YEARS))
    assert_allclose(doubled, 2 * pipeline.predict(FRAME))


def test_zero_exposure():
    frame = FRAME.assign(years=np.append(0.0, YEARS[1:]))
    model = BlockPoissonRegressor(tol=1e-10, **BY_NAME).fit(frame, Y, frame.years > 0)
    assert_allclose(model.coef_, clone(model).fit(FRAME[1:], Y[1:]).coef_, atol=1e-5)
    assert model.predict(frame)[0] == 0.0
    assert model.score(frame, Y, frame.years > 0) == pytest.approx(model.score(FRAME[1:], Y[1:]))
    with pytest.raises(ValueError, match="exposure_column 'years' is zero"):
        model.fit(frame, Y)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.assign(years=-YEARS), "'years' has a negative"),
        (FRAME.assign(years=np.nan), "'years' contains NaN"),
        (FRAME.assign(years=CITY), "'years' must hold a number"),
        (FRAME.assign(known=np.inf), "'known' contains infinity"),
        (FRAME.drop(columns="years"), "exposure_column.* 'years'"),
    ],
)
def test_errors_name_the_column(frame, message):
    model = BlockPoissonRegressor(**BY_NAME).fit(FRAME, Y)
    with pytest.raises(ValueError, match=message):
        model.predict(frame)
    with pytest.raises(ValueError, match=message):
        model.fit(frame, Y)
