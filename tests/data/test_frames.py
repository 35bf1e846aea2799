"""Categorical columns, against scikit-learn's encoder and cvxpy."""

import pickle
import warnings

import cvxpy as cp
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectFromModel
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skblockcd import BlockLasso, BlockLassoCV, GroupedPipeline, RobustBiweightRegressor
from tests.routes import WAYS, every_way, over, scores

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N = 90
_random = np.random.default_rng(0)
CITY = _random.choice(np.array(["Oslo", "Lima", "Pune", np.nan], object), N, p=[0.5, 0.2, 0.2, 0.1])
FRAME = pd.DataFrame(
    {
        "age": _random.normal(40, 3, N),
        "city": pd.Series(CITY, dtype=object),
        "owner": _random.random(N) < 0.5,
        "day": pd.Series(_random.choice(["Mon", "Tue", "Wed"], N), dtype=object),
    }
)
Y = 0.3 * FRAME.age.to_numpy() + 2.0 * (CITY == "Lima") - (CITY == "Pune") + _random.normal(size=N)
COLUMNS = np.array([0, 1, 1, 1, 1, 2, 3, 3, 3])
ENCODER = OneHotEncoder(sparse_output=False).fit(FRAME[["city", "day"]])
_levels, _names = ENCODER.transform(FRAME[["city", "day"]]), ENCODER.get_feature_names_out()
CODED = np.column_stack([FRAME.age, _levels[:, :4], FRAME.owner, _levels[:, 4:]])
NAMES = ["age", *_names[:4], "owner", *_names[4:]]


def target(route):
    return np.digitize(Y, [11.5, 13.0]) if route.classifies else Y


def lasso(**parameters):
    return BlockLasso(0.05, **{"groups": 1, "standardize": True, "tol": 1e-12} | parameters)


def as_type(dtype):
    return FRAME.astype({"city": dtype, "day": dtype})


def to_polars(frame):
    return pl.DataFrame(
        {name: [None if pd.isna(v) else v for v in frame[name].tolist()] for name in frame}
    )


def in_polars(dtype):
    return to_polars(FRAME).with_columns(pl.col("city", "day").cast(dtype))


@every_way
def test_a_frame_gives_the_fit_of_its_one_hot_matrix(route):
    weights = {"city": 0.5, "age": 0.0}
    model = route.fit(FRAME, target(route), groups=1, penalty_weights=weights)
    twin = route.fit(CODED, target(route), groups=COLUMNS, penalty_weights=[0, 0.5, 1, 1])
    route.assert_close(scores(model, FRAME), scores(twin, CODED))
    assert model.objective_ == pytest.approx(twin.objective_, rel=1e-6)
    assert model.coef_names_.tolist() == NAMES
    assert_array_equal(model.coef_columns_, COLUMNS)
    assert (model.n_features_in_, model.feature_names_in_.tolist()) == (4, list(FRAME))
    assert list(model.categories_) == ["city", "day"]
    assert b"skblockcd." not in pickle.dumps(model)
    assert b"pandas" not in pickle.dumps(model)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_levels_of_a_variable_share_one_scale(fit_intercept):
    weights = np.arange(N) % 3 + 1.0
    model = lasso(fit_intercept=fit_intercept).fit(FRAME, Y, weights)
    variance = np.diag(np.cov(CODED.T, aweights=weights, ddof=0))
    w, b = cp.Variable(9), cp.Variable() if fit_intercept else 0.0
    norms = sum(np.sqrt(variance[j == COLUMNS].sum()) * cp.norm(w[j == COLUMNS]) for j in range(4))
    loss = weights / weights.sum() @ cp.square(Y - CODED @ w - b) / 2
    assert model.objective_ == pytest.approx(cp.Problem(cp.Minimize(loss + 0.05 * norms)).solve())


def test_the_robust_fit_shares_the_scale_too():
    model = RobustBiweightRegressor(0.05, standardize=True, tol=1e-9).fit(FRAME, Y)
    variance = CODED.var(axis=0)
    scale = np.sqrt([variance[j == COLUMNS].mean() for j in COLUMNS])
    twin = RobustBiweightRegressor(0.05, tol=1e-9).fit(CODED / scale, Y)
    assert_allclose(model.predict(FRAME), twin.predict(CODED / scale), atol=1e-4)


def test_every_kind_of_text_gives_one_model_and_one_prediction():
    levels = ["Wed", "Pune", "unused", "Tue", "Oslo", "Mon", "Lima"]
    frames = [
        *map(
            as_type, ["string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string()), "category"]
        ),
        as_type(pd.CategoricalDtype(levels, ordered=True)),
        as_type(pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))),
        FRAME.assign(city=FRAME.city.where(FRAME.city.notna(), None), age=FRAME.age.astype(object)),
        FRAME.astype({"age": pd.SparseDtype(float, 0.0), "owner": pd.SparseDtype(bool)}),
        *map(in_polars, [pl.String, pl.Categorical, pl.Enum(levels)]),
    ]
    expected = lasso().fit(FRAME, Y)
    for frame in frames:
        model = lasso().fit(frame, Y)
        assert model.coef_names_.tolist() == NAMES
        assert_allclose(model.coef_, expected.coef_, atol=1e-7)
        assert_allclose(expected.predict(frame), CODED @ expected.coef_ + expected.intercept_)


def test_a_row_without_weight_adds_no_level():
    frame = FRAME.assign(day=["Sun", *FRAME.day[1:]])
    model = lasso().fit(frame, Y, np.arange(N) > 0)
    assert_allclose(model.coef_, lasso().fit(frame[1:], Y[1:]).coef_, atol=1e-7)


def test_unseen_levels_contribute_nothing_with_one_warning():
    model = lasso().fit(FRAME, Y)
    with pytest.warns(UserWarning, match="'Rome' in column 'city'; a missing .* 'day'") as caught:
        predicted = model.predict(FRAME.assign(city="Rome", day=None))
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(predicted, CODED[:, [0, 5]] @ model.coef_[[0, 5]] + model.intercept_)


def test_a_category_of_numbers_is_coded_only_on_request():
    codes = np.arange(N) % 3
    frame, y = pd.DataFrame({"zone": pd.Categorical(codes)}), 1.0 * (codes == 1)
    with pytest.warns(UserWarning, match="'zone'.*categorical_features"):
        assert BlockLasso(1e-4).fit(frame, y).score(frame, y) < 0.01
    column = codes[:, None]
    cases = [("from_dtype", frame), (["zone"], frame), ([0], pl.DataFrame({"zone": codes}))]
    cases += [([True], column), ([0], column.tolist()), ([0], scipy.sparse.csr_array(column))]
    for setting, X in [*cases, ([0], da.from_array(column, 40))]:
        model = BlockLasso(1e-4, categorical_features=setting).fit(X, y)
        assert model.score(X, y) > 0.99
        assert [name.partition("_")[2] for name in model.coef_names_] == ["0", "1", "2"]
    assert BlockLasso(categorical_features=None).fit(frame, y).coef_names_.tolist() == ["zone"]


def test_an_array_of_objects_is_coded_by_index():
    model = lasso(categorical_features=[1, 3]).fit(FRAME.to_numpy(), Y)
    assert_allclose(model.coef_, lasso().fit(FRAME, Y).coef_, atol=1e-7)
    assert model.categories_[3].tolist() == ["Mon", "Tue", "Wed"]


def test_bins_keep_their_order_and_become_text():
    frame = pd.DataFrame({"bin": pd.cut(FRAME.age, [5, 40, 100])})
    model = lasso().fit(frame, 1.0 * (FRAME.age > 40))
    assert model.categories_["bin"].tolist() == ["(5, 40]", "(40, 100]"]
    assert model.score(frame, 1.0 * (FRAME.age > 40)) > 0.9


@pytest.mark.parametrize(
    "values",
    [
        ["1,234", "999"],
        ["12 %", "7.5 %"],
        ["$5", "-$1,200.50"],
        ["n/a", *"123456789"],
        ["2020-01-31", "2021-12-01T08:30:00Z"],
        ["31/12/2020", "Jan 5, 2020", "Dec-2015"],
    ],
    ids=lambda values: values[0],
)
def test_text_that_is_mostly_numbers_or_dates_is_refused_unless_declared(values):
    frame = FRAME.assign(odd=np.resize(values, N))
    for X in (frame, to_polars(frame)):
        with pytest.raises(ValueError, match="column 'odd' that is mostly") as error:
            lasso().fit(X, Y)
        assert any(repr(value) in str(error.value) for value in values)
    assert "odd" in lasso().fit(frame.astype({"odd": "category"}), Y).categories_
    assert "odd" in lasso(categorical_features=[1, 3, 4]).fit(frame, Y).categories_


def test_levels_with_digits_are_no_mistake():
    for values in (["18-24", "25-34"], ["A1", "B2"], ["36 months", "60 months"], ["Jan", "May"]):
        assert len(lasso().fit(FRAME.assign(day=np.resize(values, N)), Y).categories_["day"]) == 2


def test_ids_and_other_spellings_get_a_warning():
    with pytest.warns(UserWarning, match="'day' has 90 distinct values"):
        BlockLasso().fit(FRAME.assign(day=[f"c{i}" for i in range(N)]), Y)
    with pytest.warns(UserWarning, match="'day' has levels .* 'Mon' and 'mon '"):
        BlockLasso().fit(FRAME.assign(day=["mon ", *FRAME.day[1:]]), Y)


def test_bad_frames_and_settings_are_named():
    gap = FRAME.assign(owner=[pd.NA, *FRAME.owner[1:]])
    known = gap.astype({"city": "category", "day": "category", "owner": "Float64"})
    for X in (gap, gap[["age", "owner"]], to_polars(gap), dd.from_pandas(known, 2)):
        for model in (lasso(), RobustBiweightRegressor()):
            with pytest.raises(ValueError, match=r"NaN in column 'owner'.*imputer"):
                model.fit(X, Y)
    with pytest.raises(ValueError, match=r"NaN in column 'owner'.*imputer"):
        lasso().fit(FRAME, Y).predict(gap)
    cases = [(None, "column 'city'"), (["city"], "column 'day'"), (["cty"], "mean 'city'")]
    for setting, cause in [*cases, ([4], "below 4"), ([True], "mask"), ("city", "'from_dtype'")]:
        with pytest.raises(ValueError, match=cause):
            lasso(categorical_features=setting).fit(FRAME, Y)


@pytest.mark.parametrize("scoring", [None, "r2"])
def test_a_search_has_the_same_columns_in_every_fold(scoring):
    frame = FRAME.assign(day=["Sun", *FRAME.day[1:]])
    coded = np.column_stack([CODED[:, :6], pd.get_dummies(frame.day)])
    settings = {"alphas": [0.3, 0.03, 0.001], "cv": 3, "scoring": scoring, "tol": 1e-10}
    search = BlockLassoCV(groups=1, **settings).fit(frame, Y)
    twin = BlockLassoCV(groups=[*COLUMNS, 3], **settings).fit(coded, Y)
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (search, twin)), rtol=1e-5)


def test_max_features_counts_input_columns():
    search = BlockLassoCV(groups=1, standardize=True, max_features=2, alphas=20).fit(FRAME, Y)
    assert search.active_groups_.tolist() == [0, 1]


def test_a_selector_gets_one_importance_a_column():
    model = lasso().set_params(alpha=0.25)
    selector = SelectFromModel(model, importance_getter="feature_importances_").fit(FRAME, Y)
    assert selector.get_feature_names_out().tolist() == ["age", "city"]


def test_a_grouped_pipeline_may_pass_text_on():
    scaler = make_column_transformer((StandardScaler(), ["age"]), remainder="passthrough")
    steps = [("scale", scaler.set_output(transform="pandas")), ("lasso", lasso(groups=None))]
    for pipeline in (GroupedPipeline(steps), GroupedPipeline([("lasso", lasso(groups=None))])):
        predicted = pipeline.fit(FRAME, Y).predict(FRAME)
        assert_allclose(predicted, lasso().fit(FRAME, Y).predict(FRAME), atol=1e-6)


def test_a_stream_keeps_the_levels_that_its_first_batch_declares():
    frame, first = as_type("category"), (FRAME.day != "Wed").to_numpy()
    model, twin = (BlockLasso(0.01, solver="vrccd", random_state=0) for _ in range(2))
    for rows in (first, ~first):
        model.partial_fit(frame[rows], Y[rows])
        twin.partial_fit(scipy.sparse.csr_array(CODED[rows]), Y[rows])
    assert model.coef_names_.tolist() == NAMES
    assert_allclose(model.coef_, twin.coef_)
    with pytest.warns(UserWarning, match="'Sun' in column 'day'"):
        model.partial_fit(FRAME.assign(day="Sun"), Y)


@over(route for route in WAYS if route.way == "fit" or route.kind == "lasso")
def test_a_dask_frame_gives_the_fit_in_memory(route):
    frame = as_type(pd.CategoricalDtype(["Wed", "Pune", "unused", "Tue", "Oslo", "Mon", "Lima"]))
    lazy, settings = dd.from_pandas(frame, 2), {"groups": 1, "standardize": True}
    settings |= {"scoring": "r2"} if route.way == "cv" else {}
    model, twin = (route.fit(X, target(route), **settings) for X in (lazy, frame))
    assert model.coef_names_.tolist() == NAMES
    route.assert_close(scores(model, lazy).compute(), scores(twin, frame))


def test_dask_asks_for_known_categories_and_warns_once_of_unseen_ones():
    lazy = dd.from_pandas(FRAME, 3)
    with dask.config.set({"dataframe.convert-string": False}):
        objects = dd.from_pandas(FRAME[1:], 3)
    for X in (lazy, objects, lazy.astype({"city": "category", "day": "category"})):
        with pytest.raises(ValueError, match=r"categorize\(columns=\['city', 'day'\]\)"):
            lasso().fit(X, Y)
    model = lasso().fit(lazy.categorize(["city", "day"]), Y)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.predict(lazy.assign(day="Sun")).compute()
    assert ["'Sun'" in str(warning.message) for warning in caught] == [True]
