"""The displays draw the numbers that they are given, and names as they were typed."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skblockcd import BlockLasso, BlockLassoCV, RobustBiweightRegressor, regularization_path
from skblockcd.plotting import (
    ConvergenceDisplay,
    CrossValidationDisplay,
    OutlierDisplay,
    PathDisplay,
)
from tests.oracles import make_data, make_estimator
from tests.plotting.legends import legend_of

X, y, _ = make_data("squared")
pytestmark = pytest.mark.filterwarnings("error:Glyph .* missing")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_paths_are_coloured_by_group_and_named_as_typed():
    names = ["$a^$", "_hidden", "давление", "βάρος"]
    groups = {"_first": names[:2], r"$\oops$": names[2:]}
    path = regularization_path(BlockLasso(groups=groups), pd.DataFrame(X[:, :4], columns=names), y)
    _, ax = plt.subplots()
    display = PathDisplay.from_path(path, ax=ax, lw=3)
    # Either name would stop the drawing if it were read as mathematics.
    display.figure_.canvas.draw()
    assert display.ax_ is ax
    assert_array_equal([line.get_ydata() for line in display.lines_], path.coefs.T)
    colours = [line.get_color() for line in display.lines_]
    assert colours[0] == colours[1] != colours[2] == colours[3]
    assert {label.get_text() for label in display.labels_} == set(names)
    assert legend_of(display) == list(groups)


def test_a_path_of_several_classes_shows_one_or_their_norm():
    X, y, _ = make_data("softmax")
    labels = np.array(list("abcd"))[y]
    path = regularization_path(make_estimator("softmax", "group"), X, labels, alphas=4)
    assert_allclose(PathDisplay.from_path(path).coefs, np.linalg.norm(path.coefs, axis=1))
    assert_allclose(PathDisplay.from_path(path, output="c").coefs, path.coefs[:, 2])
    with pytest.raises(ValueError, match="output must be"):
        PathDisplay.from_path(path, output=2)


def test_many_lines_get_few_labels_that_stay_apart():
    X, y, _ = make_data("squared", 30, 600)
    display = PathDisplay.from_estimator(BlockLasso(l1_ratio=0.0), X, y, alphas=[10.0, 1.0])
    assert len(display.lines_) + len(display.ax_.collections[0].get_segments()) == 600
    heights = [label.get_position()[1] for label in display.labels_]
    assert len(heights) == 15
    assert np.diff(heights).min() > 0.04


@pytest.mark.parametrize("alphas", [[1e3], [1.0, 0.0]])
def test_an_empty_path_and_one_that_ends_at_zero_are_drawn(alphas):
    display = PathDisplay.from_estimator(BlockLasso(), X, y, alphas=alphas)
    display.figure_.canvas.draw()
    assert len(display.lines_) == 12 * (len(alphas) - 1)


@pytest.mark.parametrize("l1_ratio", [1.0, [0.5, 1.0]])
def test_the_cv_curve_has_its_band_and_both_alphas(l1_ratio):
    search = BlockLassoCV(alphas=20, l1_ratio=l1_ratio)
    display = CrossValidationDisplay.from_estimator(make_pipeline(search), X, y)
    errors = search.fit(X, y).mse_path_.reshape(-1, 20, 5)[-1]
    assert_allclose(display.lines_[-1].get_ydata(), errors.mean(axis=1))
    band = display.bands_[-1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((errors.mean(1) + errors.std(1, ddof=1) / 5**0.5).max())
    chosen = [line.get_xdata()[0] for line in display.alpha_lines_]
    assert chosen == [search.alpha_, search.alpha_1se_]


def test_convergence_shows_the_gap_or_else_the_violation():
    certified, unpenalized = BlockLasso(0.1).fit(X, y), BlockLasso(0.0).fit(X, y)
    display = ConvergenceDisplay.from_estimator(certified, against="n_partial_gradients")
    assert_array_equal(display.lines_[0].get_xdata(), certified.history_["n_partial_gradients"])
    assert_allclose(display.lines_[0].get_ydata(), certified.history_["dual_gap"], atol=1e-15)
    assert legend_of(display) == ["working-set"]
    display = ConvergenceDisplay.from_estimator({"_a": certified, "$b^$": unpenalized})
    display.figure_.canvas.draw()
    assert display.ax_.get_ylabel() == "KKT violation"
    assert legend_of(display) == ["_a", "$b^$"]


def test_outliers_are_marked_on_training_and_on_new_data():
    spoiled = y + 1e4 * (np.arange(80) == 7)
    model = RobustBiweightRegressor(random_state=0).fit(X, spoiled)
    display = OutlierDisplay.from_estimator(model, X, spoiled)
    residuals = spoiled - model.predict(X)
    assert_allclose(display.outlier_scatter_.get_offsets()[:, 1], residuals[model.outliers_])
    assert_allclose(display.inlier_scatter_.get_array(), model.robust_weights_[~model.outliers_])
    assert display.labels_[0].get_text() == "7"
    new = OutlierDisplay.from_estimator(model, X[::-1], spoiled[::-1])
    assert new.robust_weights is None
    assert_array_equal(new.outliers, model.outliers_[::-1])


def test_the_wrong_estimator_is_refused():
    with pytest.raises(NotFittedError):
        CrossValidationDisplay.from_estimator(BlockLassoCV())
    with pytest.raises(TypeError, match="needs a robust regressor"):
        OutlierDisplay.from_estimator(BlockLasso().fit(X, y), X, y)


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        with pytest.raises(ImportError, match="pip install matplotlib"):
            PathDisplay.from_estimator(BlockLasso(), X, y)
