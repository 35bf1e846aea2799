"""Standard errors of unpenalized fits, against statsmodels and by simulation."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    BlockPoissonRegressor,
    BlockTweedieRegressor,
    GroupLassoSquaredHinge,
    RobustBiweightRegressor,
)

N = 400
random = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "year": random.normal(2000, 5, N),
        "site": random.choice(["east", "north", "west"], N, p=[0.2, 0.5, 0.3]),
        "dose": random.exponential(size=N),
        "sex": random.choice(["f", "m"], N),
    }
)
SCORES = (0.05 * (X["year"] - 2000) + 0.5 * (X["site"] == "west") - 0.3 * X["dose"]).to_numpy()
WEIGHTS, COUNTS = random.uniform(0.5, 3, N), random.integers(4, size=N)
EXPOSURE = random.uniform(0.2, 2, N)
LOG = sm.families.links.Log()
CASES = {
    "normal": (BlockLasso(0.0), sm.families.Gaussian(), SCORES + random.normal(size=N)),
    "logistic": (
        BlockMultinomialLogisticRegression(0.0),
        sm.families.Binomial(),
        1.0 * (random.random(N) < expit(SCORES)),
    ),
    "poisson": (BlockPoissonRegressor(0.0), sm.families.Poisson(), random.poisson(np.exp(SCORES))),
    "gamma": (
        BlockTweedieRegressor(0.0, power=2),
        sm.families.Gamma(LOG),
        random.gamma(2.0, 1e3 * np.exp(SCORES)),
    ),
    "tweedie": (
        BlockTweedieRegressor(0.0),
        sm.families.Tweedie(LOG, var_power=1.5),
        random.gamma(random.poisson(np.exp(SCORES)), 50.0),
    ),
}
CLASSES = np.array(["a", "b", "c"])[np.digitize(2 * SCORES + random.logistic(size=N), [-1, 1])]
COLUMNS = ["coef", "std_error", "t", "p", "lower", "upper"]


def dummies(X, drop=("site_east", "sex_f")):
    coded = pd.get_dummies(X, dtype=float).drop(columns=list(drop), errors="ignore")
    return coded.assign(**{"(intercept)": 1.0})


def glm(case, design, **options):
    _, family, y = CASES[case]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sm.GLM(y, design, family, **options).fit(
            tol=1e-13, use_t=case in ("normal", "gamma", "tweedie")
        )


def assert_agrees(frame, result, rtol=1e-5):
    parts = [result.params, result.bse, result.tvalues, result.pvalues, result.conf_int(0.1)]
    expected = pd.concat(parts, axis=1)
    assert_allclose(frame.loc[expected.index, COLUMNS], expected, rtol=rtol, atol=1e-12)


def table(model, X, y, weights=None, offset=None, **options):
    extra = {} if offset is None else {"offset": offset}
    model.fit(X, y, weights, **extra)
    return model.summary(X, y, weights, confidence=0.9, **extra, **options).to_frame()


@pytest.mark.parametrize("case", CASES)
def test_the_table_is_that_of_a_glm_at_the_default_tolerance(case):
    model, _, y = CASES[case]
    frame = table(model, X, y, WEIGHTS)
    assert frame.columns.tolist() == COLUMNS
    assert frame.index.tolist() == [
        "(intercept)",
        "year",
        "site_north",
        "site_west",
        "dose",
        "sex_m",
    ]
    assert_agrees(frame, glm(case, dummies(X), var_weights=WEIGHTS))


@pytest.mark.parametrize("case", ["normal", "gamma", "poisson"])
def test_whole_weights_are_precisions_or_repeats_as_asked(case):
    model, _, y = CASES[case]
    rows, kept = np.arange(N).repeat(COUNTS), COUNTS > 0
    for robust in (False, True):
        repeated = table(model, X.iloc[rows], y[rows], robust=robust)
        as_repeats = table(model, X, y, COUNTS, frequency_weights=True, robust=robust)
        assert_allclose(as_repeats, repeated, rtol=1e-5)
        if robust or case != "poisson":
            scaled = table(model, X[kept], y[kept], COUNTS[kept] / 7, robust=robust)
            as_precisions = table(model, X, y, COUNTS, frequency_weights=False, robust=robust)
            assert_allclose(as_precisions, scaled, rtol=1e-5)
            with pytest.warns(UserWarning, match="frequency_weights"):
                assert_allclose(table(model, X, y, COUNTS, robust=robust), repeated, rtol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_robust_is_the_sandwich(case):
    model, _, y = CASES[case]
    result = glm(case, dummies(X), var_weights=WEIGHTS)
    scores, bread = result.model.score_obs(result.params, result.scale), result.cov_params()
    expected = pd.Series(np.diag(bread @ (scores.T @ scores) @ bread.to_numpy()), bread.index)
    errors = table(model, X, y, WEIGHTS, robust=True)["std_error"]
    assert_allclose(errors[expected.index], np.sqrt(expected), rtol=1e-5)


def test_exposure_as_a_column_or_an_offset_and_ratios_against_any_reference():
    y, design = CASES["poisson"][2], dummies(X, ["site_north", "sex_m"])
    result, reference = glm("poisson", design, exposure=EXPOSURE), {"sex": "m"}
    plain = table(BlockPoissonRegressor(0.0), X, y, offset=np.log(EXPOSURE), reference=reference)
    assert_agrees(plain, result)
    model = BlockPoissonRegressor(0.0, exposure_column="years", standardize=True)
    frame = table(model, X.assign(years=EXPOSURE), y, reference=reference, exponentiate=True)
    assert_allclose(frame[["ratio", "lower", "upper"]], np.exp(plain[["coef", "lower", "upper"]]))
    assert frame.loc["site_north", "ratio"] == 1.0
    with pytest.raises(ValueError, match="fitted with an offset"):
        BlockPoissonRegressor(0.0).fit(X, y, offset=EXPOSURE).summary(X, y)


@pytest.mark.parametrize("robust", [False, True])
def test_three_classes_are_shown_against_the_first(robust):
    model = BlockMultinomialLogisticRegression(0.0)
    frame = table(model, X, CLASSES, robust=robust)
    design = dummies(X)
    result = sm.MNLogit(pd.Series(CLASSES), design).fit(
        disp=False, cov_type="HC0" if robust else "nonrobust"
    )
    for place, name in enumerate("bc"):
        found = frame.loc[design.columns, [f"{name}_coef", f"{name}_std_error", f"{name}_p"]]
        expected = np.column_stack([result.params[place], result.bse[place], result.pvalues[place]])
        assert_allclose(found, expected, rtol=1e-5)
    assert "a_coef" not in frame


def test_each_named_output_has_its_own_dispersion():
    y = pd.DataFrame({"near": CASES["normal"][2], "far": CASES["gamma"][2]})
    frame = table(BlockLasso(0.0), X, y)
    for name in y:
        own = frame.filter(like=f"{name}_").rename(columns=lambda c: c.partition("_")[2])
        assert_agrees(own, sm.OLS(y[name], dummies(X)).fit())


def test_without_an_intercept_the_first_factor_keeps_all_levels():
    frame = table(BlockLasso(0.0, fit_intercept=False), X, CASES["normal"][2])
    assert_agrees(frame, glm("normal", dummies(X, ["sex_f"]).drop(columns="(intercept)")))


@pytest.mark.parametrize("container", [np.float32, scipy.sparse.csr_array, scipy.sparse.csc_array])
def test_the_container_changes_nothing(container):
    design = dummies(X).astype(np.float32).astype(float)
    model, _, y = CASES["poisson"]
    frame = table(model, container(design.to_numpy()[:, :-1]), y)
    frame.index = np.roll(design.columns, 1)
    assert_agrees(frame, glm("poisson", design), rtol=1e-4)


def test_on_dask_the_chunks_add_up():
    dd = pytest.importorskip("dask.dataframe")
    model, _, y = CASES["gamma"]
    data = dd.from_pandas(X.assign(y=y, w=WEIGHTS), npartitions=2).categorize()
    data = data.persist()
    for robust in (False, True):
        expected = table(model, X, y, WEIGHTS, robust=robust)
        found = model.summary(data[list(X)], data["y"], data["w"], confidence=0.9, robust=robust)
        assert_allclose(found.to_frame(), expected, rtol=1e-5)


def test_nearly_collinear_powers_keep_their_errors():
    powers = pd.DataFrame({f"year{k}": X["year"] ** k for k in (1, 2, 3)})
    y = CASES["normal"][2]
    centred = pd.DataFrame({k: (X["year"] - 2000) ** k for k in range(4)})
    expected = sm.OLS(y, centred).fit()
    found = table(BlockLasso(0.0), powers, y).loc["year3"]
    assert_allclose(found[["coef", "std_error"]], [expected.params[3], expected.bse[3]], rtol=1e-4)


def test_aliased_columns_have_no_errors_and_spoil_no_others():
    model, _, y = CASES["gamma"]
    wider = X.assign(twice=2 * X["dose"], one=1.0)
    frame, expected = table(model, wider, y), table(model, X, y).drop("dose")
    assert frame.loc[["dose", "twice", "one"], "std_error"].isna().all()
    assert_allclose(frame.loc[expected.index], expected, rtol=1e-5)
    assert "aliased" in str(model.fit(wider, y).summary(wider, y))


@pytest.mark.parametrize("tol", [1e-4, 1e-12])
@pytest.mark.parametrize("case", ["logistic", "poisson", "tweedie"])
@pytest.mark.parametrize("empty", ["east", "north", "west"])
def test_a_level_without_events_has_no_error_and_spoils_no_others(case, empty, tol):
    model, family, y = CASES[case]
    model = type(model)(0.0, tol=tol)
    y, base = y * (X["site"] != empty), "west" if empty == "east" else "east"
    frame = table(model, X, y, reference={"site": base, "sex": "f"})
    assert np.isnan(frame.loc[f"site_{empty}", "std_error"])
    rest = X["site"] != empty
    expected = sm.GLM(y[rest], dummies(X[rest], [f"site_{base}", "sex_f"]), family).fit(tol=1e-13)
    found = frame.loc[expected.params.index]
    assert_allclose(found["coef"], expected.params, rtol=1e-4)
    if case != "tweedie":
        assert_allclose(found["std_error"], expected.bse, rtol=1e-4)
    against_it = model.summary(X, y, reference={"site": empty})
    assert against_it.to_frame().filter(like="site", axis=0)["p"].isna().all()
    assert "separated" in str(against_it)


def test_separable_classes_have_no_errors():
    frame = table(BlockMultinomialLogisticRegression(0.0), X, X["dose"] > 1)
    assert frame["std_error"].isna().all()


@pytest.mark.parametrize("model", [BlockLasso(0.0), RobustBiweightRegressor(0.0)])
def test_a_sandwich_does_not_test_a_level_of_one_row(model):
    lone = X.assign(site=["zone", *X["site"][1:]])
    frame = table(model, lone, CASES["normal"][2], robust=True)
    assert frame["p"].isna()["site_zone"]
    assert frame["p"].notna()[["(intercept)", "year", "site_west"]].all()


def test_a_coefficient_at_its_bound_is_held_there():
    frame = table(BlockLasso(0.0, lower_bounds={"dose": 0}), X, CASES["normal"][2])
    assert np.isnan(frame.loc["dose", "p"])
    assert_agrees(frame, glm("normal", dummies(X).drop(columns="dose")))


@pytest.mark.parametrize("case", ["logistic", "gamma"])
def test_intervals_cover(case):
    random, model = np.random.default_rng(1), CASES[case][0]
    design, truth = random.normal(size=(250, 5)), np.array([0.2, 0.5, -0.5, 0.0, 0.3, 0.0])
    scores, covered = truth[0] + design @ truth[1:], []
    for _ in range(100):
        y = random.logistic(size=250) < scores
        y = y if case == "logistic" else random.gamma(3.0, np.exp(scores) / 3.0)
        frame = model.fit(design, y).summary(design, y, confidence=0.95).to_frame()
        covered.append((frame["lower"] < truth) & (truth < frame["upper"]))
    assert 0.925 < np.mean(covered) < 0.975


def test_fits_without_errors_say_why_and_other_data_are_refused():
    y = CASES["normal"][2]
    assert "no likelihood" in str(GroupLassoSquaredHinge(0.0).fit(X, y > 0).summary(X, y > 0))
    assert "refit_unpenalized" in str(BlockLasso(0.01).fit(X, y).summary(X, y, confidence=0.95))
    few = X[["year", "dose"]][:3]
    assert "no more rows" in str(BlockLasso(0.0).fit(few, y[:3]).summary(few, y[:3]))
    assert "exact" in str(BlockLasso(0.0).fit(X, X["dose"] / 3).summary(X, X["dose"] / 3))
    model = BlockLasso(0.0).fit(X, y)
    for arguments in [(X[:200], y[:200]), (X, y + 1), (X, y, WEIGHTS)]:
        with pytest.raises(ValueError, match="that the model was fitted on"):
            model.summary(*arguments)
    with pytest.raises(ValueError, match="confidence"):
        model.summary(X, y, confidence=95)
