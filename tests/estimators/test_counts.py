"""Poisson, Tweedie and Gamma regression: optimal, certified, and right on awkward input."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor, TweedieRegressor
from sklearn.metrics import make_scorer, mean_tweedie_deviance
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.utils.estimator_checks import parametrize_with_checks

from skblockcd import (
    BlockPoissonRegressor,
    BlockPoissonRegressorCV,
    BlockTweedieRegressor,
    BlockTweedieRegressorCV,
    alpha_max,
    regularization_path,
)
from tests import oracles
from tests.forcing import QUADRATIC_SOLVERS, force
from tests.oracles import COUNT_TASKS, PENALTIES, make_data, make_estimator, standard_optimum
from tests.routes import COUNT_ESTIMATORS, Route, over

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
stops_early = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
every_way = over(Route(kind, way) for kind in COUNT_ESTIMATORS for way in ("fit", "path", "cv"))
every_power = pytest.mark.parametrize("power", [1.0, 1.5, 2.0])
with_zeros = pytest.mark.parametrize("power", [1.0, 1.5, 1.9])

random = np.random.default_rng(0)
X = random.normal(size=(2000, 4))
COEF = np.array([0.5, -0.3, 0.0, 0.0])
COUNTS = random.poisson(np.exp(X @ COEF))


def assert_certified(model, data, best):
    assert model.objective_ == pytest.approx(oracles.objective(model, *data), abs=1e-12)
    assert (model.history_["objective"] - best <= model.history_["dual_gap"] + 1e-8).all()


@stops_early
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("task", COUNT_TASKS)
def test_the_optimum_is_reached_and_every_gap_on_the_way_is_valid(task, penalty):
    data, best = make_data(task), standard_optimum(task, penalty)
    model = make_estimator(task, penalty, tol=1e-9).fit(*data)
    assert model.converged_
    assert model.objective_ == pytest.approx(best, abs=1e-8)
    assert_certified(model, data, best)
    for slow in {"max_iter": 1}, {"solver": "cbpg", "max_iter": 8}:
        assert_certified(make_estimator(task, penalty, tol=0.0, **slow).fit(*data), data, best)


@stops_early
@pytest.mark.parametrize("task", COUNT_TASKS)
def test_bounds_are_kept_and_certified(task):
    data, lower, upper = make_data(task), np.full(12, -0.05), np.linspace(0.0, 0.3, 12)
    model = make_estimator(task, "elastic-net", lower_bounds=lower, upper_bounds=upper, tol=1e-9)
    best = oracles.optimum(model, *data, bounds=(lower, upper))
    assert best > standard_optimum(task, "elastic-net") + 1e-4
    assert model.fit(*data).objective_ == pytest.approx(best, abs=1e-8)
    assert_certified(model.set_params(max_iter=1).fit(*data), data, best)


@pytest.mark.parametrize("solver", ["cbpg", "rbpg", "mrbcd3", "vrccd", "vm-bcd"])
@pytest.mark.parametrize("task", COUNT_TASKS)
def test_the_papers_solvers_converge_at_their_defaults(task, solver):
    model = make_estimator(task, "lasso", solver=solver, random_state=0).fit(*make_data(task))
    assert model.converged_
    assert_certified(model, make_data(task), standard_optimum(task, "lasso"))


@pytest.mark.parametrize("forced", QUADRATIC_SOLVERS)
@pytest.mark.parametrize("task", COUNT_TASKS)
def test_each_model_of_the_loss_on_sparse_data(task, forced, monkeypatch):
    steps = force(monkeypatch, forced)
    X, y, weights = make_data(task)
    model = make_estimator(task, "group", tol=1e-8).fit(scipy.sparse.csr_array(X), y, weights)
    assert steps and model.objective_ == pytest.approx(standard_optimum(task, "group"), abs=1e-7)


@pytest.mark.parametrize("task", COUNT_TASKS)
def test_dask_gives_the_fit_and_refusals_of_memory(task):
    X, y, weights = make_data(task)
    lazy_X, lazy_y = da.from_array(X, chunks=(30, -1)), da.from_array(y, chunks=50)
    model = make_estimator(task, "lasso", tol=1e-8).fit(lazy_X, lazy_y, weights)
    assert_certified(model, (X, y, weights), standard_optimum(task, "lasso"))
    assert_allclose(model.predict(lazy_X).compute(), model.predict(X))
    assert model.score(lazy_X, lazy_y) == pytest.approx(model.score(X, y))
    with pytest.raises(ValueError, match="negative"):
        model.fit(lazy_X, lazy_y - 1)
    assert not model.fit(lazy_X, 0 * lazy_y + 0.1, weights).coef_.any()


@pytest.mark.parametrize(
    ("task", "theirs"),
    [
        ("poisson", PoissonRegressor()),
        ("tweedie", TweedieRegressor(power=1.3)),
        ("gamma", TweedieRegressor(power=2)),
    ],
)
def test_a_ridge_is_scikit_learn_s(task, theirs):
    X, y, weights = (array.astype(float) for array in make_data(task))
    ours = make_estimator(task, "ridge", tol=1e-14).fit(X, y, weights)
    theirs.set_params(alpha=ours.alpha, solver="newton-cholesky", tol=1e-12).fit(X, y, weights)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-6)
    assert ours.score(X, y, weights) == pytest.approx(theirs.score(X, y, weights))


@every_power
def test_a_search_scores_as_a_grid_search_does(power):
    y, alphas = COUNTS[:200] + (power == 2), [0.3, 0.03, 0.003]
    search = BlockTweedieRegressorCV(power=power, alphas=alphas, tol=1e-12).fit(X[:200], y)
    scorer = make_scorer(mean_tweedie_deviance, greater_is_better=False, power=power)
    single = BlockTweedieRegressor(power=power, tol=1e-12)
    grid = GridSearchCV(single, {"alpha": alphas}, scoring=scorer).fit(X[:200], y)
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (search, grid)), rtol=1e-6)
    assert_allclose(search.coef_, grid.best_estimator_.coef_, atol=1e-8)


@every_power
def test_alpha_max_is_where_the_first_feature_enters(power):
    model, y = BlockTweedieRegressor(power=power), COUNTS + 0.5
    top = alpha_max(model, X, y)
    path = regularization_path(model, X, y, alphas=[1.0001 * top, 0.999 * top])
    assert path.n_nonzero.tolist() == [0, 1]


@parametrize_with_checks(
    [
        BlockPoissonRegressor(),
        BlockTweedieRegressor(),
        BlockTweedieRegressor(power=2),
        BlockPoissonRegressorCV(alphas=4, cv=2),
        BlockTweedieRegressorCV(alphas=4, cv=2),
    ]
)
@pytest.mark.filterwarnings("ignore:.*the rows seem to be sorted")
def test_scikit_learn_check(estimator, check):
    check(estimator)


@every_power
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-6, 1e9), (1e6, 1e-6), (1e40, 1e-40), (1, 1e50)])
def test_other_units_give_the_same_model(power, x_unit, y_unit):
    expected = BlockTweedieRegressor(0.01, power=power, tol=1e-10).fit(X, COUNTS + 0.5)
    model = BlockTweedieRegressor(0.01 * x_unit * y_unit ** (2 - power), power=power, tol=1e-10)
    model.fit(X * x_unit, (COUNTS + 0.5) * y_unit)
    assert_allclose(model.predict(X * x_unit), expected.predict(X) * y_unit, rtol=1e-5)


@every_way
@pytest.mark.parametrize("value", [0.0, 0.1, 3.0])
@pytest.mark.parametrize("alpha", [0.0, 0.05])
def test_a_constant_y_gives_the_intercept_alone(route, value, alpha):
    model = route.fit(X, np.full(len(X), value), COUNTS, alpha=alpha)
    assert model.converged_
    assert not model.coef_.any()
    assert_allclose(model.predict(X), value, atol=1e-20)


@every_power
def test_a_default_search_on_a_constant_y_has_a_finite_grid(power):
    search = BlockTweedieRegressorCV(power=power, alphas=5).fit(X, np.full(len(X), 3.0))
    assert search.alphas_.min() > 1e-6
    assert not search.coef_.any()


def test_two_samples():
    model = BlockPoissonRegressor(0.05, tol=1e-12).fit([[-1.0], [1.0]], [0, 1])
    # Each mean is alpha away from its count.
    assert_allclose(model.predict([[-1.0], [1.0]]), [0.05, 0.95], atol=1e-6)


@every_way
def test_a_y_out_of_range_is_named(route):
    with pytest.raises(ValueError, match="y has a negative value, -1"):
        route.fit(X, COUNTS - 1)
    if route.kind == "tweedie":
        with pytest.raises(ValueError, match="y has a zero, but the Gamma"):
            route.fit(X, COUNTS, power=2)
        with pytest.raises(ValueError, match="power"):
            route.fit(X, COUNTS, power=2.5)


def test_gamma_allows_zeros_without_weight():
    kept, model = COUNTS > 0, BlockTweedieRegressor(power=2, tol=1e-10)
    expected = model.fit(X[kept], COUNTS[kept]).coef_, model.score(X[kept], COUNTS[kept])
    assert_allclose(model.fit(X, COUNTS, kept).coef_, expected[0], atol=1e-7)
    assert model.score(X, COUNTS, kept) == pytest.approx(expected[1])
    with pytest.raises(ValueError, match="y has a zero"):
        model.score(X, COUNTS)


@with_zeros
@pytest.mark.parametrize("alpha", [0.0, 1e-8])
def test_a_level_without_events_gets_a_mean_near_zero(power, alpha):
    level = np.arange(len(X)) % 20 == 0
    model = BlockTweedieRegressor(alpha, power=power).fit(np.c_[X, level], COUNTS * ~level)
    others = BlockTweedieRegressor(alpha, power=power).fit(X[~level], COUNTS[~level])
    assert model.n_iter_ < 30
    assert -700 < model.coef_[-1] < -6
    assert_allclose(model.coef_[:-1], others.coef_, atol=2e-3)


@pytest.mark.parametrize(("power", "alpha"), [(1.0, 1e-3), (1.0, 0.0), (1.5, 0.0), (2.0, 0.0)])
def test_counts_near_a_billion_are_fitted_to_their_noise(power, alpha):
    y = np.random.default_rng(1).poisson(1e9 * np.exp(X @ COEF))
    model = BlockTweedieRegressor(alpha, power=power).fit(X, y)
    assert_allclose(model.coef_, COEF, atol=3e-6)
    # A true Poisson model leaves a Pearson statistic of one a sample.
    assert np.mean((y - model.predict(X)) ** 2 / y) == pytest.approx(1.0, abs=0.1)


@with_zeros
def test_two_events_in_two_thousand(power):
    y = np.isin(np.arange(len(X)), [5, 1500]).astype(float)
    model = BlockTweedieRegressor(1e-4, power=power).fit(X, y)
    assert_certified(model, (X, y), oracles.optimum(model, X, y))
    assert np.isfinite(BlockTweedieRegressorCV(power=power, alphas=10).fit(X, y).best_score_)


@with_zeros
def test_a_training_fold_without_events(power):
    search = BlockTweedieRegressorCV(power=power, alphas=10)
    y = np.isin(np.arange(len(X)), [5, 15, 25, 35, 45])
    with pytest.warns(UserWarning, match="a fold has no events to train on") as caught:
        search.fit(X, y)
    assert [warning.filename for warning in caught] == [__file__]
    # The other folds hold out zeros, and their null models predict 5 in 1600.
    assert search.best_score_ >= -2.0001 * (5 / 1600) ** (2 - power) / (2 - power)
    search.set_params(cv=StratifiedKFold().split(X, y > 0)).fit(X, y)
    assert np.isfinite(search.predict(X)).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_far_rows_are_predicted_without_overflow(dtype):
    model = BlockPoissonRegressor().fit(X.astype(dtype), COUNTS)
    far = (1e6 * X).astype(dtype)
    assert model.coef_.dtype == model.predict(far).dtype == dtype
    assert np.isfinite(np.log(model.predict(far))).all()
    assert -np.inf < model.score(far, COUNTS) < 0
