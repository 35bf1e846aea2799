"""The robust fit's standard errors are lmrob's, and are withheld where they would not hold."""

import json

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from skblockcd import RobustBiweightRegressor, RobustBiweightRegressorCV
from tests.summary.lmrob_tables import STORED, make_table

LMROB = json.loads(STORED.read_text())
X, y = make_table("skewed")


def table_of(X, y, sample_weight=None, repeats=None, **parameters):
    model = RobustBiweightRegressor(0.0, tol=1e-9, **parameters).fit(X, y, sample_weight)
    return model.summary(X, y, sample_weight, frequency_weights=repeats).to_frame()


@pytest.mark.parametrize("name", ["small", "skewed", "leverage"])
def test_the_table_is_that_of_lmrob(name):
    table, expected = table_of(*make_table(name)), np.array(LMROB[name])
    assert table.columns.tolist() == ["coef", "std_error", "t", "p"]
    assert table.index.tolist() == ["(intercept)", "a", "b", "c"]
    assert_allclose(table.to_numpy()[:, :3], expected[:, :3], rtol=2e-3)
    assert_allclose(np.log(table["p"]), np.log(expected[:, 3]), rtol=5e-3)


def test_levels_are_tested_against_the_first_as_in_r():
    X, y = make_table("factor")
    table = table_of(X, y)
    assert table.loc["site_east", "coef"] == 0.0
    assert np.isnan(table.loc["site_east", "std_error"])
    assert_allclose(
        table.drop("site_east").to_numpy()[:, :3], np.array(LMROB["factor"])[:, :3], 2e-3
    )
    with pytest.raises(ValueError, match="other levels"):
        RobustBiweightRegressor(0.0).fit(X, y).summary(X.replace("west", "east"), y)
    cells = table_of(X, y, fit_intercept=False)
    assert_allclose(cells.loc["site_east"], table.loc["(intercept)"], rtol=2e-2)


@pytest.mark.parametrize("loss", ["tukey", "smooth"])
def test_a_given_scale_has_the_plain_sandwich(loss):
    table = table_of(X, y, scale=1.0, tuning=4.0, loss=loss)

    def psi(r):
        square = (r / 4.0) ** 2
        return r * np.maximum(1 - square, 0) ** 2 if loss == "tukey" else r / (1 + square) ** 2

    Z = np.column_stack([np.ones(len(y)), X])
    r = y.to_numpy() - Z @ table["coef"]
    bread = np.linalg.inv(Z.T * (psi(r + 1e-6) - psi(r - 1e-6)) / 2e-6 @ Z)
    expected = np.sqrt(np.diag(bread @ (Z.T * psi(r) ** 2 @ Z) @ bread))
    assert_allclose(table["std_error"], expected, rtol=1e-5)


def test_whole_weights_repeat_rows_and_other_weights_have_no_unit():
    weights = np.arange(len(y)) % 3
    rows = np.arange(len(y)).repeat(weights)
    repeated = table_of(X.iloc[rows], y.iloc[rows])
    assert_allclose(table_of(X, y, weights, True), repeated, rtol=1e-4)
    with pytest.warns(UserWarning, match="frequency_weights"):
        assert_allclose(table_of(X, y, weights), repeated, rtol=1e-4)
    as_repeats, as_precisions = (table_of(X, y, np.full(len(y), 4), flag) for flag in (True, False))
    assert_allclose(as_precisions["std_error"], 2 * as_repeats["std_error"], rtol=1e-9)
    assert_allclose(table_of(X, y, np.full(len(y), 0.37)), table_of(X, y), rtol=1e-4)


def test_the_container_and_a_huge_mean_change_nothing():
    expected = table_of(X, y)[1:]
    assert_allclose(table_of(scipy.sparse.csr_array(X), y)[1:], expected, rtol=1e-4)
    assert_allclose(table_of(X + 1e7, y)[1:], expected, rtol=1e-3)


def test_collinear_and_constant_columns_get_no_errors_and_spoil_no_others():
    errors = table_of(X.assign(twice=2 * X["b"], one=1.0), y)["std_error"]
    assert errors[["b", "twice", "one"]].isna().all()
    assert_allclose(errors[["a", "c"]], table_of(X, y)["std_error"][["a", "c"]], rtol=2e-2)


@pytest.mark.parametrize(
    ("model", "target", "reason"),
    [
        (RobustBiweightRegressor(), y, "penalized"),
        (RobustBiweightRegressorCV(alphas=3, cv=2), y, "penalized"),
        (RobustBiweightRegressor(0.0, positive=True), y, "bounds"),
        (RobustBiweightRegressor(0.0), X["a"] + 1.0, "exactly"),
    ],
)
def test_a_fit_without_p_values_says_why(model, target, reason):
    summary = model.fit(X, target).summary(X, target)
    assert summary.to_frame().columns.tolist() == ["coef"]
    assert "No p values" in str(summary)
    assert reason in str(summary)


def test_other_data_than_the_training_data_is_refused():
    model = RobustBiweightRegressor(0.0).fit(X, y)
    for arguments in [(X[:100], y[:100]), (X, y + 1.0), (X, y, np.arange(len(y)))]:
        with pytest.raises(ValueError, match="that the model was fitted on"):
            model.summary(*arguments)
    with pytest.raises(ValueError, match="both X and y"):
        model.summary(X)
    assert_allclose(
        model.summary(X[::-1], y[::-1]).to_frame(), model.summary(X, y).to_frame(), 1e-5
    )
