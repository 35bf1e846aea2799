"""The pictures can be read: nothing is hidden, squeezed or named twice."""

import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from skblockcd import (
    BlockLasso,
    BlockLassoCV,
    BlockMultinomialLogisticRegressionCV,
    RobustBiweightRegressor,
    regularization_path,
)
from skblockcd.plotting import (
    ConvergenceDisplay,
    CrossValidationDisplay,
    OutlierDisplay,
    PathDisplay,
)
from tests.plotting.legends import legend_of
from tests.stored import FOLDER

random = np.random.default_rng(0)
NUMBERS = pd.DataFrame(
    random.normal(size=(200, 3)) * [1e5, 1, 1], columns=["income", "age", "noise"]
)
X = NUMBERS.assign(site=random.choice(["east", "north", "west"], 200))
y = 5e-5 * X["income"] + X["age"] + 2 * (X["site"] == "north") + random.normal(size=200)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def sizes_on_top(display):
    """Each tick's alpha and size, after checking that it stands where that alpha is drawn."""
    display.figure_.canvas.draw()
    top, alphas = display.size_ax_, display.size_ax_.get_xticks()
    points = np.column_stack([alphas, 0 * alphas])
    assert_allclose(*(ax.transData.transform(points)[:, 0] for ax in (top, display.ax_)), atol=0.5)
    return zip(alphas, [int(label.get_text()) for label in top.get_xticklabels()], strict=True)


def test_a_search_is_drawn_as_the_penalty_sees_it_with_its_alphas():
    search = BlockLassoCV(groups=1, standardize=True, alphas=20).fit(X, y)
    display = PathDisplay.from_estimator(make_pipeline(search), X, y)
    path = regularization_path(search, X, y)
    assert_array_equal(display.coefs, path.coefs)
    level = np.sqrt(pd.get_dummies(X["site"]).var(ddof=0).mean())
    deviations = [*NUMBERS.std(ddof=0), level, level, level]
    drawn = np.transpose([line.get_ydata() for line in display.lines_])
    assert_allclose(drawn, path.coefs * deviations)
    marked = [line.get_xdata()[0] for line in display.alpha_lines_]
    assert marked == [search.alpha_, search.alpha_1se_]
    assert legend_of(display)[:2] == ["site", f"best: {search.alpha_:.3g}"]
    display.figure_.canvas.draw()
    legend = display.ax_.get_legend().get_window_extent()
    assert 0 <= legend.y0 < legend.y1 < display.ax_.xaxis.label.get_window_extent().y0
    assert_array_equal(display.plot(scale="raw").lines_[0].get_ydata(), path.coefs[:, 0])
    assert_array_equal(PathDisplay.from_path(path).lines_[0].get_ydata(), path.coefs[:, 0])
    with pytest.raises(ValueError, match="scale"):
        PathDisplay.from_path(path, scale="log")


def test_the_first_to_enter_are_labelled_and_not_the_largest():
    rare = np.eye(200)[:, :30]
    words = np.column_stack([rare, NUMBERS["age"]])
    target = 0.5 * words[:, 30] + 10 * rare.sum(axis=1)
    display = PathDisplay.from_estimator(BlockLasso(), words, target, alphas=20, max_labels=1)
    assert [label.get_text() for label in display.labels_] == ["x30"]
    assert (
        display.lines_[30].get_color()
        != display.lines_[np.argmin(display.coefs[10, :30])].get_color()
    )


@pytest.mark.parametrize("alphas", [30, [3.0, 1.0, 0.1, 0.0]])
def test_a_path_has_its_sizes_along_the_top(alphas):
    model = BlockLasso(groups=1, standardize=True)
    found = dict(sizes_on_top(PathDisplay.from_estimator(model, X, y, alphas=alphas)))
    assert len(set(found.values())) >= 3
    for alpha, size in found.items():
        assert size == len(model.set_params(alpha=alpha * 1.000001).fit(X, y).active_features_)


def test_a_search_has_the_sizes_of_its_folds_along_the_top():
    search = BlockLassoCV(l1_ratio=[0.1, 1.0], standardize=True, alphas=9, cv=3).fit(X, y)
    for alpha, size in sizes_on_top(CrossValidationDisplay.from_estimator(search)):
        model = BlockLasso(alpha, l1_ratio=search.l1_ratio_, standardize=True)
        folds = [(X.iloc[rows], y.iloc[rows]) for rows, _ in KFold(3).split(X)]
        assert size == round(np.mean([len(model.fit(*fold).active_features_) for fold in folds]))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_what_the_first_release_stored_is_drawn_or_asks_for_a_refit():
    path, search = (
        pickle.loads((FOLDER / "0.1.0" / f"{name}.pickle").read_bytes())["model"]
        for name in ("path", "BlockLassoCV")
    )
    assert CrossValidationDisplay.from_estimator(search).size_ax_ is None
    display = PathDisplay.from_path(path)
    with pytest.raises(ValueError, match="Refit"):
        display.plot(scale="penalty")
    with pytest.raises(ValueError, match="Refit"):
        PathDisplay.from_path(path, scale="penalty")


def test_outliers_in_one_place_get_labels_apart_and_extremes_squeeze_nothing():
    spoiled, target = NUMBERS.copy(), y.copy()
    spoiled.iloc[:8], target[:8] = spoiled.iloc[0], 3000.0
    spoiled.loc[8, "age"] = 999.0
    model = RobustBiweightRegressor().fit(spoiled, target)
    display = OutlierDisplay.from_estimator(model, spoiled, target, max_labels=9)
    display.figure_.canvas.draw()
    boxes = [Text.get_window_extent(label) for label in display.labels_]
    assert len(boxes) == 9
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    low, high = display.ax_.get_xlim()
    others = np.delete(display.predictions, 8)
    assert low < others.min() < others.max() < high < low + 1.2 * np.ptp(others)
    assert_allclose(display.edge_scatters_[0].get_offsets(), [[high, display.residuals[8]]])
    assert legend_of(display)[-1] == "beyond the axis: 1"


def test_fits_by_one_solver_are_named_by_what_differs():
    fits = [BlockLasso(alpha).fit(X, y) for alpha in (0.1, 0.5, 0.5)]
    names = ["alpha=0.1", "alpha=0.5 (fit 2)", "alpha=0.5 (fit 3)"]
    assert legend_of(ConvergenceDisplay.from_estimator(fits)) == names
    mixed = [fits[0], RobustBiweightRegressor().fit(NUMBERS, y)]
    assert ConvergenceDisplay.from_estimator(mixed).names == [
        "BlockLasso",
        "RobustBiweightRegressor",
    ]


def test_the_displays_pass_on_an_offset():
    labels, offset = y > 1, X["age"]
    search = BlockMultinomialLogisticRegressionCV(l1_ratio=1.0, standardize=True, alphas=5, cv=2)
    curve = CrossValidationDisplay.from_estimator(make_pipeline(search), X, labels, offset=offset)
    progress = ConvergenceDisplay.from_estimator(search, X, labels, offset=offset)
    search.fit(X, labels, offset=offset)
    assert_allclose(curve.means[0], -search.cv_results_["mean_test_score"])
    assert progress.histories[0]["objective"][-1] == search.objective_
    path = regularization_path(search, X, labels, offset=offset)
    drawn = PathDisplay.from_estimator(search, X, labels, offset=offset)
    assert_array_equal(drawn.coefs[:, 0], path.coefs[:, 0, 0])
    with pytest.raises(ValueError, match="fitted with an offset"):
        PathDisplay.from_estimator(search, X, labels)
