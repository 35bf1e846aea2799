"""Ordered variables, against cvxpy's total variation and against stored steps."""

import pickle

import cvxpy as cp
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import KFold

from skblockcd import BlockLasso, BlockLassoCV, BlockPoissonRegressor, regularization_path
from tests.routes import COUNT_ESTIMATORS, SINGLE_FITS, WAYS, Route, over, scores

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

random = np.random.default_rng(0)
N = 150
SIZES = ["small", "medium", "large", "huge"]
AGE, SIZE, X = random.integers(20, 26, N), random.integers(-1, 4, N), random.normal(size=N)
FRAME = pd.DataFrame(
    {"age": AGE, "x": X, "size": pd.Categorical.from_codes(SIZE, SIZES, ordered=True)}
)
STEPS = np.column_stack(
    [AGE[:, None] >= range(21, 26), X, SIZE[:, None] >= range(1, 4), SIZE < 0]
).astype(float)
COLUMNS = np.array([0] * 5 + [1] + [2] * 4)
Y = (AGE >= 23) + X / 2 - (SIZE >= 2) + (SIZE < 0) * -0.8 + random.normal(size=N) / 2
WEIGHTS = random.integers(0, 3, N)
ORDERED = {"ordered_features": ["age", "size"]}


def lasso(alpha=0.02, **parameters):
    return BlockLasso(alpha, **{"tol": 1e-12} | ORDERED | parameters)


def target(route):
    if route.kind in COUNT_ESTIMATORS:
        return np.floor(np.exp(Y))
    return np.digitize(Y, [-0.5, 0.5]) if route.classifies else Y


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("is_monotone", [False, True])
@pytest.mark.parametrize("estimator", [BlockLasso, BlockPoissonRegressor])
def test_the_lasso_on_steps_is_total_variation(estimator, is_monotone):
    y, shares = np.floor(np.exp(Y)), WEIGHTS / WEIGHTS.sum()
    age, size, slope, missing = cp.Variable(6), cp.Variable(4), cp.Variable(), cp.Variable()
    z = age[AGE - 20] + size[SIZE.clip(0)] + slope * X + missing * (SIZE < 0)
    loss = cp.square(y - z) / 2
    if estimator is BlockPoissonRegressor:
        loss = cp.exp(z) - cp.multiply(y, z) - y + y * np.log(y.clip(1))
    penalty = cp.tv(age) + cp.tv(size) + cp.abs(slope) + cp.abs(missing)
    constraints = [cp.diff(age) >= 0, cp.diff(size) >= 0] * is_monotone
    best = cp.Problem(cp.Minimize(shares @ loss + 0.02 * penalty), constraints).solve(cp.CLARABEL)

    bounds = {"age": 0, "size": 0} if is_monotone else None
    model = estimator(0.02, lower_bounds=bounds, tol=1e-10, **ORDERED).fit(FRAME, y, WEIGHTS)
    assert model.objective_ == pytest.approx(best, abs=1e-6)
    assert model.coef_[-1] < 0
    for solver in ("auto", "cbpg"):
        early = clone(model).set_params(solver=solver, max_iter=1).fit(FRAME, y, WEIGHTS)
        assert -1e-6 <= early.objective_ - best <= early.dual_gap_ + 1e-6


@over(
    [*WAYS, Route("poisson"), Route("tweedie", "cv")]
    + [route for route in SINGLE_FITS if route.kind == "lasso" and route.solver != "working-set"]
)
def test_every_route_gives_the_fit_of_stored_steps(route):
    y = target(route)
    model = route.fit(FRAME, y, WEIGHTS, 0.02, groups=1, **ORDERED)
    twin = route.reference(STEPS, y, WEIGHTS, 0.02, groups=COLUMNS)
    route.assert_close(scores(model, FRAME), scores(twin, STEPS))


@pytest.mark.parametrize(
    "settings",
    [{"l1_ratio": 0.0}, {"alpha": 0.0}, {"penalty": "mcp"}, {"fit_intercept": False}],
    ids=str,
)
def test_other_penalties(settings):
    model = lasso(**settings).fit(FRAME, Y)
    assert_allclose(model.coef_, lasso(ordered_features=None, **settings).fit(STEPS, Y).coef_, 1e-4)


def test_the_steps_of_a_variable_share_one_scale():
    scales = np.sqrt([STEPS[:, j == COLUMNS].var(axis=0).mean() for j in COLUMNS])
    twin = lasso(ordered_features=None).fit(STEPS / scales, Y)
    assert_allclose(lasso(standardize=True).fit(FRAME, Y).coef_, twin.coef_ / scales, atol=1e-6)


def test_names_and_plain_state():
    model = lasso().fit(FRAME.astype({"age": "Int64"}), Y)
    assert model.coef_names_.tolist() == [
        *(f"age>={age}" for age in range(21, 26)),
        *["x", "size>=medium", "size>=large", "size>=huge", "size_nan"],
    ]
    assert_array_equal(model.coef_columns_, COLUMNS)
    assert_allclose(model.level_weights_["age"], np.bincount(AGE - 20))
    stored = pickle.dumps(model)
    assert b"skblockcd." not in stored
    assert b"pandas" not in stored


def test_every_container_gives_one_model():
    expected = lasso().fit(FRAME, Y)
    sizes = pl.Series([None if k < 0 else SIZES[k] for k in SIZE], dtype=pl.Enum(SIZES))
    for frame in (pl.DataFrame({"age": AGE, "x": X, "size": sizes}), dd.from_pandas(FRAME, 2)):
        model = lasso().fit(frame, Y)
        assert_allclose(model.coef_, expected.coef_, atol=1e-6)
        assert_allclose(model.predict(frame), expected.predict(FRAME), atol=1e-6)
    array = np.column_stack([AGE - 21, X])
    twin = lasso(ordered_features=None).fit(STEPS[:, :6], Y)
    for table in (
        array,
        array.astype("f4"),
        scipy.sparse.csr_array(array),
        da.from_array(array, 80),
    ):
        model = lasso(ordered_features=[0], tol=1e-10).fit(table, Y)
        assert_allclose(model.predict(table), twin.predict(STEPS[:, :6]), atol=1e-4)


def test_a_new_value_takes_the_level_at_or_below_it():
    seen = (FRAME["size"] != "large") & (AGE != 24)
    model = lasso(1e-4).fit(FRAME[seen], Y[seen])
    new = pd.DataFrame({"age": [5, 22.9, 24, 99], "x": 0, "size": ["large"] * 4})
    known = pd.DataFrame({"age": [20, 22, 23, 25], "x": 0, "size": ["medium"] * 4})
    assert_allclose(model.predict(new), model.predict(known))
    with pytest.warns(UserWarning, match="'vast' in column 'size'"):
        unknown = model.predict(known.assign(size="vast"))
    assert_allclose(unknown, model.predict(known.assign(size="small")))


def test_rounding_to_float32_does_not_change_a_level():
    tenths = (AGE[:, None] - 20) / 10 + 0.3
    for fitted, predicted in ((tenths, tenths.astype("f4")), (tenths.astype("f4"), tenths)):
        model = lasso(1e-4, ordered_features=[0]).fit(fitted, Y)
        assert_allclose(model.predict(predicted), model.predict(fitted), atol=1e-6)


def test_many_numbers_are_cut_at_weighted_quantiles():
    values = np.random.default_rng(0).lognormal(size=(3000, 1))
    y, weights = 1.0 * (values[:, 0] > 1), np.where(values[:, 0] > 1, 3, 1)
    model = BlockLasso(1e-3, ordered_features=[0]).fit(values, y, weights)
    assert len(model.coef_) == 254
    assert_allclose(model.level_weights_[0], weights.sum() / 255, atol=3)
    assert model.score(values, y) > 0.98
    repeated = clone(model).fit(values.repeat(weights, axis=0), y.repeat(weights))
    lazy = clone(model).set_params(alpha=1.0).fit(da.from_array(values, 1000), y, weights)
    for other in (repeated, lazy):
        assert_array_equal(other.categories_[0], model.categories_[0])


def test_a_column_with_one_value_has_no_step():
    frame = FRAME.assign(same=7)[["same", *FRAME]]
    model = lasso(ordered_features=["same", "age", "size"], groups=1).fit(frame, Y)
    assert_allclose(model.predict(frame), lasso(groups=1).fit(FRAME, Y).predict(FRAME), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*still improving")
@pytest.mark.parametrize("scoring", [None, "r2"])
@pytest.mark.parametrize("wrap", [lambda frame: frame, lambda frame: dd.from_pandas(frame, 2)])
def test_a_search_whose_folds_lack_the_first_level(wrap, scoring):
    order = AGE.argsort()
    frame, y = FRAME.iloc[order].reset_index(drop=True), Y[order]
    twin = BlockLassoCV(alphas=[0.1, 0.01], l1_ratio=0.5, cv=KFold(2), scoring=scoring, tol=1e-10)
    search = clone(twin).set_params(**ORDERED).fit(wrap(frame), y)
    expected = twin.fit(STEPS[order], y).cv_results_["mean_test_score"]
    assert_allclose(search.cv_results_["mean_test_score"], expected, rtol=1e-4)


def test_a_stream_a_refit_and_a_criterion():
    model, twin = (lasso(solver="vrccd", random_state=0) for _ in range(2))
    twin.set_params(ordered_features=None)
    for rows in (slice(80), slice(80, None)):
        model.partial_fit(FRAME[rows], Y[rows])
        twin.partial_fit(scipy.sparse.csr_array(STEPS[rows]), Y[rows])
    assert_allclose(model.coef_, twin.coef_, atol=1e-8)

    chosen = regularization_path(lasso(), FRAME, Y, alphas=10).select("aic")
    plain = regularization_path(lasso(ordered_features=None), STEPS, Y, alphas=10).select("aic")
    assert chosen.alpha == pytest.approx(plain.alpha)

    model, rows = lasso(0.05).fit(FRAME, Y), AGE != 21
    used = np.column_stack([STEPS[:, model.coef_ != 0], np.ones(N)])
    expected = used @ np.linalg.lstsq(used[rows], Y[rows], rcond=None)[0]
    for frame in (FRAME[rows], dd.from_pandas(FRAME[rows], 2)):
        assert_allclose(model.refit_unpenalized(frame, Y[rows]).predict(FRAME), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (FRAME.astype({"size": object}), {}, "'size', whose values have no order"),
        (FRAME.assign(size=FRAME["size"].cat.as_unordered()), {}, "'size', whose values have no"),
        (FRAME, {"categorical_features": ["age"]}, "'age' is named by both"),
        (FRAME.assign(age=[np.nan, *AGE[1:]]), {}, "'age' contains NaN"),
        (FRAME.assign(x=[np.nan, *X[1:]]), {}, "NaN in column 'x'"),
        (FRAME, {"ordered_features": ["aeg"]}, "mean 'age'"),
        (FRAME, {"ordered_features": "age"}, "a list of column names"),
    ],
)
def test_bad_input(frame, settings, message):
    with pytest.raises(ValueError, match=message):
        lasso(**settings).fit(frame, Y)
