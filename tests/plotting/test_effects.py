"""EffectDisplay draws the model's own effects, above the shares of the training rows."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    BlockPoissonRegressor,
    regularization_path,
)
from skblockcd.plotting import EffectDisplay
from tests.plotting.legends import legend_of
from tests.stored import FOLDER

N = 2000
random = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "fuel": random.choice(["$diesel$", "petrol"], N, p=[0.3, 0.7]),
        "bonus": random.binomial(6, 0.3, N),
        "noise": random.normal(size=N),
        "zone": [f"z{k}" for k in random.integers(40, size=N)],
        "years": random.uniform(0.1, 2, N),
    }
)
ZONES = X["zone"].str[1:].astype(int)
y = random.poisson(X["years"] * np.exp(0.2 * X["bonus"] + (X["fuel"] == "petrol") + ZONES / 20))
MODEL = BlockPoissonRegressor(0.02, exposure_column="years", penalty_weights={"noise": np.inf})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def heights(ax):
    return [bar.get_height() for bar in ax.patches]


def test_each_variable_in_use_has_its_ratios_and_shares():
    model = MODEL.fit(X, y)
    display = EffectDisplay.from_estimator(model, exponentiate=True)
    display.figure_.canvas.draw()
    assert [ax.get_title() for ax in display.axes_] == ["fuel", "bonus", "zone"]
    assert [label.get_text() for label in display.ax_.get_xticklabels()] == ["$diesel$", "petrol"]

    def ratios(column, values):
        rows = X[:1].loc[[0] * len(values)].assign(**{column: values})
        return model.predict(rows) / model.predict(rows.assign(**{column: shares.idxmax()}))

    for place, column in enumerate(["fuel", "bonus", "zone"]):
        shares = X.groupby(column)["years"].sum() / X["years"].sum()
        x, drawn = display.lines_[place][0].get_data()
        if column == "zone":
            assert_allclose(drawn, np.sort(ratios(column, shares.index)))
        else:
            assert_allclose(drawn, ratios(column, x if column == "bonus" else shares.index))
            found = heights(display.share_axes_[place])
            assert_allclose(found, shares[: len(found)], atol=2e-3)


def test_features_references_and_axes_can_be_chosen():
    _, axes = plt.subplots(1, 2)
    reference = {"fuel": "$diesel$", "bonus": 3}
    model = MODEL.fit(X, y)
    display = EffectDisplay.from_estimator(model, ["bonus", 0], reference=reference, ax=axes)
    assert display.axes_.tolist() == axes.tolist()
    assert np.interp(3, *display.lines_[0][0].get_data()) == pytest.approx(0.0, abs=1e-12)
    assert_allclose(display.lines_[1][0].get_ydata(), model.coef_[:2] - model.coef_[0])
    assert len(EffectDisplay.from_estimator(model, ax=plt.subplots()[1]).axes_) == 3
    for options, message in [
        ({"features": ["bonsu"]}, "Did you mean 'bonus'"),
        ({"features": "years"}, "no effect"),
        ({"ax": axes}, "3 panels"),
        ({"reference": {"bonus": "high"}}, "needs a number"),
    ]:
        with pytest.raises(ValueError, match=message):
            EffectDisplay.from_estimator(model, **options)


def test_classes_paths_wide_arrays_and_empty_models_are_drawn():
    classifier = BlockMultinomialLogisticRegression(l1_ratio=1.0)
    path = regularization_path(classifier, X[["fuel", "bonus"]], y.clip(0, 2), alphas=[1e-3])
    display = EffectDisplay.from_estimator(path.estimator_at(1e-3))
    assert legend_of(display) == ["0", "1", "2"]
    assert sum(heights(display.share_axes_[1])) == pytest.approx(1.0)
    model = path.estimator_at(1e-3)
    chances = model.predict_proba(pd.DataFrame({"fuel": ["$diesel$", "petrol"], "bonus": 1}))
    odds = chances[:, 2] / chances[:, 0]
    drawn = EffectDisplay.from_estimator(model, exponentiate=True).lines_[0][2].get_ydata()
    assert_allclose(drawn, odds / odds[1])

    wide = scipy.sparse.csr_array(random.binomial(1, 0.3, (200, 30)))
    model = BlockLasso(1e-3).fit(wide, wide @ np.arange(1.0, 31.0) ** 2)
    display = EffectDisplay.from_estimator(model, [0, 29])
    assert_allclose(display.lines_[0][0].get_ydata(), [0.0, model.coef_[0]])
    assert heights(display.share_axes_[1])[1] == pytest.approx(wide[:, [29]].mean())
    assert not EffectDisplay.from_estimator(BlockLasso(1e9).fit(X, y)).lines_
    with pytest.raises(ValueError, match="means nothing"):
        EffectDisplay.from_estimator(model, exponentiate=True)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_model_asks_for_a_refit():
    model = pickle.loads((FOLDER / "0.2.0" / "coded.pickle").read_bytes())["model"]
    with pytest.raises(ValueError, match="Refit"):
        EffectDisplay.from_estimator(model)
