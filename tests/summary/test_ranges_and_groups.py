"""Ordered variables are reported as merged ranges, and overlapping groups by name."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.preprocessing import SplineTransformer

from skblockcd import BlockLasso, GroupedPipeline, RobustBiweightRegressor, regularization_path
from skblockcd._path.freedom import degrees_of_freedom
from skblockcd.plotting import EffectDisplay

N = 600
random = np.random.default_rng(0)
GRADES = ["low", "fair", "good", "top"]
X = pd.DataFrame(
    {
        "age": random.integers(20, 40, N),
        "grade": pd.Categorical(random.choice([*GRADES, None], N), GRADES, ordered=True),
        "x": random.normal(size=N),
    }
)
y = 3.0 * X["age"].between(26, 31) + 5.0 * (X["age"] > 31) + 2.0 * (X["grade"] >= "good")
y += X["x"] - 2.0 * X["grade"].isna() + 0.05 * random.normal(size=N)
BANDS = pd.cut(X["age"], [0, 25, 31, 99], labels=["20 to 25", "26 to 31", "32 to 39"])
# Unlike the lasso, MCP leaves no small steps beside the true ones.
MODEL = BlockLasso(0.05, penalty="mcp", ordered_features=["age", "grade"])


def test_neighbours_with_one_effect_are_one_row():
    summary = MODEL.fit(X, y).summary(reference={"age": 27})
    frame = summary.to_frame()
    ages, grades = (frame[frame["variable"] == name] for name in ("age", "grade"))
    assert ages["level"].tolist() == BANDS.cat.categories.tolist()
    assert ages.index.tolist() == ["age>=20", "age>=26", "age>=32"]
    assert grades["level"].tolist() == ["low to fair", "good to top", "nan"]
    assert_allclose(ages["share"], BANDS.value_counts(normalize=True, sort=False))
    assert "age 26 to 31 (reference)" in str(summary)
    places = np.where(X["grade"].isna(), 2, X["grade"] >= "good")
    rebuilt = ages["coef"].to_numpy()[BANDS.cat.codes] + grades["coef"].to_numpy()[places]
    rebuilt += frame["coef"]["(intercept)"] + frame["coef"]["x"] * X["x"]
    assert_allclose(rebuilt, MODEL.predict(X), atol=1e-12)

    display = EffectDisplay.from_estimator(MODEL, reference={"age": 27})
    assert [label.get_text() for label in display.ax_.get_xticklabels()] == ages["level"].tolist()
    assert_allclose(display.lines_[0][0].get_ydata(), ages["coef"])
    plt.close("all")


@pytest.mark.parametrize("robust", [False, True])
def test_a_refit_tests_the_ranges_on_other_rows(robust):
    rows = X["age"] != 26
    refit = MODEL.fit(X, y).refit_unpenalized(X[rows], y[rows])
    frame = refit.summary(X[rows], y[rows], robust=robust).to_frame()
    columns = [1.0 + 0 * y, BANDS == "26 to 31", BANDS == "32 to 39", X["grade"] >= "good"]
    design = np.column_stack([*columns, X["grade"].isna(), X["x"]]).astype(float)[rows]
    expected = sm.OLS(y[rows], design).fit(cov_type="HC0" if robust else "nonrobust")
    assert_allclose(frame[["coef", "std_error"]].T, [expected.params, expected.bse], rtol=1e-5)


@pytest.mark.parametrize("kind", [BlockLasso, RobustBiweightRegressor])
def test_without_a_penalty_steps_are_tested_as_levels(kind):
    frame = X[["age", "x"]].assign(age=np.append(30, X["age"][1:] // 5 * 5 + 1))
    target = frame["x"] + 0.1 * frame["age"] + random.normal(size=N)
    as_steps, as_levels = (
        kind(0.0, tol=1e-9, **{setting: ["age"]})
        .fit(frame, target)
        .summary(frame, target, robust=True)
        for setting in ("ordered_features", "categorical_features")
    )
    assert as_steps.to_frame()["p"].isna()["age>=30"]
    assert_allclose(as_steps.to_frame(), as_levels.to_frame(), rtol=1e-2, atol=1e-3)


def test_each_nonzero_step_is_a_degree_of_freedom():
    path = regularization_path(MODEL, X, y, alphas=[0.05, 1e-9])
    assert_allclose(degrees_of_freedom(path)[0], path.n_nonzero)


def test_overlapping_groups_are_named_refitted_and_counted_once():
    numbers = pd.DataFrame(random.normal(size=(N, 5)), columns=list("abcde"))
    target = numbers[["a", "b", "c"]].sum(axis=1) + random.normal(size=N)
    groups = {"left": ["a", "b"], "middle": ["b", "c"], "right": ["d", "e"]}
    model = BlockLasso(0.1, groups=groups, overlap=True).fit(numbers, target)
    assert "Groups in use: left, middle." in str(model.summary())
    expected = sm.OLS(target, sm.add_constant(numbers[["a", "b", "c"]])).fit()
    frame = model.refit_unpenalized(numbers, target).summary(numbers, target).to_frame()
    assert_allclose(frame[["coef", "std_error"]].T, [expected.params, expected.bse], rtol=1e-6)
    assert "left, middle" in EffectDisplay.from_estimator(model).figure_.get_suptitle()
    plt.close("all")
    swapped = BlockLasso(groups={"right": ["b", "d", "e"], "left": ["a", "b", "c"]}, overlap=True)
    path = regularization_path(swapped, numbers, target, alphas=[0.1])
    assert path.feature_groups.tolist() == ["left", "left", "left", "right", "right"]
    path = regularization_path(model, numbers, target, alphas=[1e-8])
    assert degrees_of_freedom(path)[0][0] == pytest.approx(5.0, rel=1e-3)

    pipeline = GroupedPipeline([("splines", SplineTransformer(n_knots=3)), ("lasso", model)])
    fitted = pipeline.set_params(lasso__alpha=0.02).fit(numbers, target)[-1]
    by_column = {name: [*range(5 * k, 5 * k + 5)] for k, name in enumerate("abcde")}
    columns = {name: by_column[a] + by_column[b] for name, (a, b) in groups.items()}
    plain = BlockLasso(0.02, groups=columns, overlap=True).fit(
        pipeline[0].transform(numbers), target
    )
    assert_allclose(fitted.coef_, plain.coef_)
    assert fitted.groups == groups
