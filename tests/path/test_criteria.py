"""Deviance ratios and information criteria, against likelihoods from SciPy and scikit-learn."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import d2_tweedie_score, log_loss, mean_tweedie_deviance, r2_score

from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    BlockPoissonRegressor,
    BlockTweedieRegressor,
    GroupLassoSquaredHinge,
    RobustBiweightRegressor,
    regularization_path,
)
from skblockcd._path.freedom import degrees_of_freedom
from tests.stored import FOLDER

random = np.random.default_rng(0)
N = 300
X = random.normal(size=(N, 20))
SCORES = X @ (0.6 * 0.7 ** np.arange(20))
CASES = {
    "normal": (BlockLasso(), 50 * (SCORES + random.normal(size=N))),
    "logistic": (
        BlockMultinomialLogisticRegression(l1_ratio=1.0),
        random.logistic(size=N) < 2 * SCORES,
    ),
    "softmax": (
        BlockMultinomialLogisticRegression(l1_ratio=1.0),
        np.digitize(3 * SCORES + random.logistic(size=N), [-1, 1]),
    ),
    "poisson": (BlockPoissonRegressor(), random.poisson(np.exp(SCORES))),
    "gamma": (BlockTweedieRegressor(power=2), random.gamma(5.0, np.exp(SCORES))),
    "tweedie": (
        BlockTweedieRegressor(),
        random.gamma(random.poisson(np.exp(SCORES / 2)), 400 * np.exp(SCORES / 2)),
    ),
}


def models_of(path):
    return [path.estimator_at(alpha) for alpha in path.alphas]


def minus_twice_log_likelihood(case, model, largest, y):
    if case in ("logistic", "softmax"):
        return 2 * N * log_loss(y, model.predict_proba(X))
    means = model.predict(X)
    if case == "normal":
        return -2 * stats.norm.logpdf(y, means, np.std(y - means)).sum()
    if case == "poisson":
        return -2 * stats.poisson.logpmf(y, means).sum()
    fitted = largest.predict(X)
    dispersion = ((y - fitted) ** 2 / fitted**model.power).sum()
    dispersion /= N - np.count_nonzero(largest.coef_) - 1
    if case == "gamma":
        return -2 * stats.gamma.logpdf(y, 1 / dispersion, scale=means * dispersion).sum()
    return N * mean_tweedie_deviance(y, means, power=model.power) / dispersion


@pytest.mark.parametrize("case", CASES)
def test_select_minimizes_the_criterion_of_each_likelihood(case):
    estimator, y = CASES[case]
    path = regularization_path(estimator, X, y, alphas=25)
    path, models = pickle.loads(pickle.dumps(path)), models_of(path)
    fits = np.array([minus_twice_log_likelihood(case, model, models[-1], y) for model in models])
    # Of three classes, two have free coefficients.
    sizes = (path.coefs != 0.0).reshape(25, -1, 20).sum(axis=1)
    freedom, choice = sizes.clip(max=2).sum(axis=1), np.log(path.coefs[0].size)
    expected = {"aic": fits + 2 * freedom, "bic": fits + np.log(N) * freedom}
    expected["ebic"] = expected["bic"] + choice * sizes.sum(axis=1)
    for criterion, values in expected.items():
        assert path.select(criterion).alpha == path.alphas[values.argmin()]
    assert path.select("aic").alpha < path.select("ebic").alpha


@pytest.mark.parametrize("case", CASES)
def test_deviance_ratios_are_r_squared_and_its_like(case):
    (estimator, y), weights = CASES[case], np.arange(N) % 3
    path = regularization_path(estimator, X, y, alphas=4, sample_weight=weights)
    if case in ("logistic", "softmax"):
        losses = [log_loss(y, m.predict_proba(X), sample_weight=weights) for m in models_of(path)]
        expected = 1 - np.array(losses) / losses[0]
    else:
        power = {"normal": 0, "poisson": 1, "gamma": 2, "tweedie": 1.5}[case]
        expected = [
            d2_tweedie_score(y, model.predict(X), sample_weight=weights, power=power)
            for model in models_of(path)
        ]
    assert_allclose(path.deviance_ratios, expected, atol=1e-9)
    frame = path.summary().to_frame()
    assert_array_equal(frame["deviance_ratio"], path.deviance_ratios)
    assert_array_equal(frame["dual_gap"], path.dual_gaps)
    assert frame["features"].tolist() == [len(m.active_features_) for m in models_of(path)]


def test_a_rate_weighted_by_exposure_is_judged_as_its_counts():
    y, exposure = CASES["poisson"][1], 10.5
    counts = regularization_path(BlockPoissonRegressor(), X, y, alphas=25)
    rates = regularization_path(
        BlockPoissonRegressor(), X, y / exposure, alphas=25, sample_weight=np.full(N, exposure)
    )
    assert exposure * rates.select("bic").alpha == pytest.approx(counts.select("bic").alpha)


@pytest.mark.parametrize(
    "penalty",
    [
        {"l1_ratio": 0.5},
        {"groups": 3},
        {"groups": 3, "group_ratio": 0.5, "l1_ratio": 0.8, "standardize": True},
    ],
)
def test_degrees_of_freedom_are_the_divergence_of_the_fit(penalty):
    basis = np.linalg.qr(X[:30, :6] - X[:30, :6].mean(axis=0))[0]
    design = basis * [3, 5, 8, 4, 6, 9]
    y = basis @ [9, 5, 0.1, -4, 2, 3]
    model = BlockLasso(0.3, tol=1e-14, **penalty)
    fitted = model.fit(design, y).predict(design)
    nudged = [model.fit(design, y + 1e-3 * unit).predict(design) for unit in basis.T]
    divergence = np.trace((nudged - fitted) @ basis) / 1e-3
    path = regularization_path(model, design, y, alphas=[0.3])
    assert degrees_of_freedom(path)[0][0] == pytest.approx(divergence, rel=1e-3)
    assert divergence < path.n_nonzero[0] - 0.3


def test_levels_and_classes_have_one_degree_of_freedom_less():
    frame = pd.DataFrame({"site": np.resize(list("abcd"), N), "x": X[:, 0]})
    estimator = BlockMultinomialLogisticRegression(l1_ratio=1.0, groups=1)
    path = regularization_path(estimator, frame, CASES["softmax"][1], alphas=[1e-7])
    assert degrees_of_freedom(path)[0][0] == pytest.approx((3 + 1) * 2, rel=1e-3)


def test_on_wide_data_no_criterion_chooses_an_exact_fit():
    random = np.random.default_rng(1)
    wide = random.normal(size=(60, 400))
    y = 2 * wide[:, :3].sum(axis=1) + random.normal(size=60)
    path = regularization_path(BlockLasso(), wide, y, alphas=40, eps=1e-3)
    assert r2_score(y, path.estimator_at(path.alphas[-1]).predict(wide)) > 0.9999
    chosen = path.select("ebic").active_features_.tolist()
    assert chosen[:3] == [0, 1, 2]
    assert len(chosen) <= 6
    for criterion in ("aic", "bic"):
        with pytest.warns(UserWarning, match="Use 'ebic'"):
            assert len(path.select(criterion).active_features_) <= 30
    with pytest.raises(ValueError, match="dispersion"):
        regularization_path(BlockTweedieRegressor(power=2), wide, np.exp(y / 9), alphas=5).select()


def test_an_empty_choice_of_ebic_alone_draws_a_warning():
    basis = np.linalg.qr(X - X.mean(axis=0))[0]
    # The first column gains N * log(1.03), about 9: between the charges of 5.7 and 11.6.
    path = regularization_path(BlockLasso(), basis[:, :19], 0.03**0.5 * basis[:, 0] + basis[:, 19])
    with pytest.warns(UserWarning, match="chose no feature"):
        assert not path.select("ebic", gamma=1.0).coef_.any()


def test_a_short_path_and_overdispersed_counts_draw_a_warning():
    with pytest.warns(UserWarning, match="last alpha"):
        regularization_path(BlockLasso(), X, CASES["normal"][1], alphas=3, eps=0.5).select()
    with pytest.warns(UserWarning, match="times as much as Poisson"):
        regularization_path(BlockPoissonRegressor(), X, 9 * CASES["poisson"][1]).select()


@pytest.mark.parametrize(
    ("estimator", "case", "reason"),
    [
        (GroupLassoSquaredHinge(), "logistic", "no likelihood"),
        (RobustBiweightRegressor(), "normal", "no likelihood"),
        (BlockLasso(l1_ratio=0.0), "normal", "ridge"),
    ],
)
def test_select_refuses_what_it_cannot_judge(estimator, case, reason):
    path = regularization_path(estimator, X, CASES[case][1], alphas=3)
    assert 0.0 <= path.deviance_ratios[0] < path.deviance_ratios[-1] < 1.0
    with pytest.raises(ValueError, match=reason):
        path.select("bic")
    with pytest.raises(ValueError, match="criterion"):
        path.select("cp")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_path_from_the_first_release_asks_for_a_refit():
    path = pickle.loads((FOLDER / "0.1.0" / "path.pickle").read_bytes())["model"]
    assert_array_equal(path.deviance_ratios, [np.nan] * 3)
    with pytest.raises(ValueError, match="Refit"):
        path.select("bic")


def test_a_coefficient_at_a_bound_is_no_degree_of_freedom():
    estimator = BlockLasso(upper_bounds=10.0, standardize=True)
    path = regularization_path(estimator, X, CASES["normal"][1], alphas=[3.0])
    at_bound = np.isclose(path.coefs, 10.0).sum()
    assert at_bound >= 2
    assert degrees_of_freedom(path)[0][0] == pytest.approx(path.n_nonzero[0] - at_bound)


@pytest.mark.parametrize("case", ["normal", "gamma", "tweedie"])
def test_weights_are_precisions_or_repeats_as_asked(case):
    (estimator, y), weights = CASES[case], 10 * (np.arange(N) % 4)

    def path_of(X, y, weights):
        return regularization_path(estimator, X, y, alphas=25, sample_weight=weights)

    whole, scaled = path_of(X, y, weights), path_of(X, y, weights / 7)
    repeated = path_of(X.repeat(weights, axis=0), y.repeat(weights), None)
    as_precisions = whole.select(frequency_weights=False).alpha
    assert as_precisions == pytest.approx(scaled.select().alpha)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*last alpha")
        as_repeats = whole.select(frequency_weights=True).alpha
        assert as_repeats == pytest.approx(repeated.select().alpha)
        with pytest.warns(UserWarning, match="frequency_weights"):
            assert whole.select().alpha == as_repeats < as_precisions


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore:.*may mislead")
def test_a_path_from_the_second_release_still_selects():
    record = pickle.loads((FOLDER / "0.2.0" / "path.pickle").read_bytes())
    stored = record["model"]
    fresh = regularization_path(stored.estimator, record["X"], record["y"], alphas=stored.alphas)
    assert stored.select("aic").alpha == fresh.select("aic").alpha
