"""Tables for a reader: references, ratios, order, names, and what is left out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import OneHotEncoder

from skblockcd import (
    BlockLasso,
    BlockLassoCV,
    BlockMultinomialLogisticRegression,
    BlockPoissonRegressor,
    GroupedPipeline,
    RobustBiweightRegressor,
    alpha_max,
    regularization_path,
)
from tests.stored import FOLDER

N = 300
random = np.random.default_rng(0)
SIZES = ["small", "medium", "large"]
X = pd.DataFrame(
    {
        "age": random.normal(size=N),
        "size": pd.Categorical(random.choice(SIZES, N, p=[0.2, 0.5, 0.3]), SIZES, ordered=True),
        "fuel": random.choice(["diesel", "petrol"], N, p=[0.3, 0.7]),
    }
)
# Diesel has fewer rows, but most of the exposure.
X["years"] = np.where(X["fuel"] == "diesel", 5.0, 1.0)
y = random.poisson(X["years"] * np.exp(0.3 * X["age"] + 0.4 * X["size"].cat.codes))
y += 2 * (X["fuel"] == "petrol")


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("reference", ["first", "most_frequent", {"size": "large"}])
def test_ratios_against_a_reference_multiply_to_the_prediction(reference, fit_intercept):
    model = BlockPoissonRegressor(0.02, exposure_column="years", fit_intercept=fit_intercept)
    frame = model.fit(X, y).summary(reference=reference, exponentiate=True).to_frame()
    assert frame.columns.tolist() == ["variable", "level", "coef", "ratio", "share"]
    ratios, means = frame["ratio"], X["years"] * frame["ratio"]["age"] ** X["age"]
    for column in ("size", "fuel"):
        rows = frame[frame["variable"] == column].set_index("level")
        means *= rows["ratio"][X[column].astype(str)].to_numpy()
        shares = X.groupby(column, observed=True)["years"].sum() / X["years"].sum()
        assert_allclose(rows["share"], shares)
    assert_allclose(means * ratios["(intercept)"], model.predict(X))
    size = "large" if isinstance(reference, dict) else "small" if reference == "first" else "medium"
    assert ratios.index[ratios == 1.0].tolist() == [f"size_{size}", "fuel_diesel"]


def test_ordered_categories_keep_their_order_and_a_note_names_reference():
    summary = BlockLasso(1e-3, l1_ratio=0.0).fit(X, y).summary()
    assert summary.to_frame().index[2:5].tolist() == [f"size_{size}" for size in SIZES]
    assert "reference=" in str(summary)
    assert "reference=" not in str(BlockLasso(1e-3).fit(X[["age"]], y).summary())


def test_mistaken_options_are_named():
    model = BlockLasso(0.01).fit(X, y)
    for options, message in [
        ({"reference": "last"}, "reference must be"),
        ({"reference": {"sise": "small"}}, "Did you mean 'size'"),
        ({"reference": {"age": 1}}, "no categorical"),
        ({"reference": {"size": "smal"}}, "Did you mean 'small'"),
        ({"exponentiate": True}, "means nothing"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.summary(**options)


def test_a_long_table_shows_both_directions():
    codes = np.arange(1500) % 150
    frame = pd.DataFrame({"zone": [f"z{code:03}" for code in codes]})
    model = BlockLasso(1e-6).fit(frame, np.where(codes < 100, codes - 100.0, 50.0 * codes))
    text = str(model.summary(reference={"zone": "z099"}))
    assert all(f"zone_{level}" in text for level in ("z000", "z001", "z099", "z148", "z149"))
    assert text.count("zone_") == 10


def test_rounding_dust_is_not_shown():
    model = BlockLasso(0.01).fit(X.assign(tiny=1e14 * X["age"] ** 2), y + X["age"] ** 2)
    model.coef_[0] = 1e-15
    assert abs(model.coef_[-1]) < 1e-13
    summary = model.summary()
    assert "age" not in summary.to_frame().index
    assert "tiny" in summary.to_frame().index


def test_after_a_grouped_pipeline_variables_are_counted():
    frame = X[["size", "fuel"]].assign(noise=np.resize(list("abcde"), N))
    for last in (BlockLasso(0.2), BlockLassoCV(alphas=[0.2], cv=2)):
        pipeline = GroupedPipeline([("encode", OneHotEncoder()), ("lasso", last)])
        text = str(pipeline.fit(frame, y)[-1].summary())
        assert "2 of 3 variables in use" in text


@pytest.mark.parametrize(
    "model",
    [
        BlockLasso(50.0, standardize=True),
        BlockMultinomialLogisticRegression(50.0, l1_ratio=0.5, groups=1),
        RobustBiweightRegressor(50.0),
    ],
)
def test_an_empty_model_gives_alpha_max(model):
    target = y > 3 if hasattr(model, "predict_proba") else y + X["age"] ** 2
    expected = f"alpha_max = {alpha_max(model, X, target):.4g}."
    on_path = regularization_path(model, X, target, alphas=[50.0]).estimator_at(50.0)
    for fitted in (model.fit(X, target), on_path):
        assert expected in " ".join(str(fitted.summary()).split())


def test_fitted_state_does_not_grow_with_the_rows():
    def size(times):
        model = BlockLasso(0.01).fit(pd.concat([X] * times), np.tile(y, times))
        return len(pickle.dumps(model))

    assert size(200) < 1.1 * size(1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_model_takes_a_named_reference_and_a_refit():
    record = pickle.loads((FOLDER / "0.2.0" / "coded.pickle").read_bytes())
    model = record["model"]
    frame = model.summary(reference="first").to_frame()
    assert_allclose(frame["coef"][-3:], model.coef_[3:] - model.coef_[3])
    with pytest.raises(ValueError, match="Refit"):
        model.summary(reference="most_frequent")
    refit = model.refit_unpenalized(record["X"], record["y"])
    assert refit.score(record["X"], record["y"]) > model.score(record["X"], record["y"])
    assert "share" in refit.summary(reference="most_frequent").to_frame()
