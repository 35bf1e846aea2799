"""Summaries hold the model's own numbers, under the user's names."""

import pickle
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import skblockcd
from skblockcd import BlockLasso, BlockLassoCV, GroupLassoSquaredHinge
from tests.stored import STORED

random = np.random.default_rng(0)
X = pd.DataFrame(random.normal(size=(120, 4)), columns=["age", "noise", "dose", "static"])
X.insert(1, "site", random.choice(["east", "north", "west"], 120))
y = 2 * X["age"] - X["dose"] + 3 * (X["site"] == "north") + random.normal(size=120)


# Cox regression takes another y and has no intercept. Its reports are tested in tests/survival.
SEARCHES = [name for name in skblockcd.__all__ if name.endswith("CV") and "Cox" not in name]


@pytest.mark.parametrize("name", SEARCHES)
def test_every_search_and_its_twin_report_their_coefficients_by_name(name):
    kind = getattr(skblockcd, name)
    target = np.where(y > 1, "high", "low") if hasattr(kind, "decision_function") else np.exp(y / 4)
    search = kind(l1_ratio=1.0, groups=1, alphas=5, cv=2, rule="1se").fit(X, target)
    twin = getattr(skblockcd, name[:-2])(search.alpha_, l1_ratio=1.0, groups=1).fit(X, target)
    for model in (search, twin):
        expected = pd.Series(model.coef_.ravel(), model.coef_names_)
        expected, frame = expected[expected != 0.0], model.summary().to_frame()
        assert frame.index.tolist() == ["(intercept)", *expected.index]
        assert_array_equal(frame["coef"], np.append(model.intercept_, expected))
        used = dict.fromkeys(name.partition("_")[0] for name in expected.index)
        assert model.active_features_.tolist() == list(used)
        assert "age" in used
        assert ("KKT" if "Robust" in name else f"gap {model.dual_gap_:.2g}") in str(model.summary())


def test_active_features_are_names_or_else_indices():
    numbers, labels = X.drop(columns="site"), y > 1
    named = GroupLassoSquaredHinge(0.3).fit(numbers, labels)
    assert named.active_features_.tolist() == ["age", "dose"]
    assert named.active_groups_.tolist() == [0, 2]
    assert named.fit(numbers.to_numpy(), labels).active_features_.tolist() == [0, 2]
    assert not hasattr(BlockLasso(), "active_features_")
    with pytest.raises(NotFittedError):
        BlockLasso().summary()


def test_each_class_or_output_has_a_column():
    model = GroupLassoSquaredHinge(0.01).fit(X, np.array(["a", "b", "c"])[np.digitize(y, [0, 2])])
    assert_array_equal(model.summary().to_frame().loc["age", ["a", "b", "c"]], model.coef_[:, 0])
    model = BlockLasso(0.1, fit_intercept=False).fit(X, np.column_stack([y, -y]))
    assert_array_equal(model.summary().to_frame().iloc[0], model.coef_[:, 0])


@pytest.mark.parametrize("rule", ["best", "1se"])
def test_a_search_reports_both_alphas(rule):
    search = BlockLassoCV(rule=rule, alphas=30).fit(X, y)
    errors, lines = search.mse_path_, str(search.summary()).splitlines()
    alphas = {"best": search.alphas_[errors.mean(axis=1).argmin()], "1se": search.alpha_1se_}
    sizes = set()
    for name, alpha in alphas.items():
        (line,) = (line for line in lines if line.startswith(name))
        folds = errors[search.alphas_ == alpha]
        size = len(BlockLasso(alpha).fit(X, y).active_features_)
        expected = [alpha, folds.mean(), folds.std(ddof=1) / 5**0.5, size]
        assert_allclose(np.array(line.split()[-4:], float), expected, rtol=1e-3)
        assert ("chosen" in line) == (name == rule)
        sizes.add(size)
    assert len(sizes) == 2


def test_names_are_shown_as_typed_and_escaped_in_html():
    random = np.random.default_rng(1)
    names = ["<script>alert(1)</script>", "$a & b$", "身長", "two\nlines"]
    frame = pd.DataFrame(random.normal(size=(120, 4)), columns=names)
    summary = GroupLassoSquaredHinge(1e-4).fit(frame, np.where(y > 1, "<i>", "<b>")).summary()
    assert summary.to_frame().index.tolist()[1:] == names
    rows = str(summary).split("\n\n")[1].splitlines()
    assert [row[: len(name)] for row, name in zip(rows[2:5], names, strict=False)] == names[:3]
    # The two wide letters take four cells.
    assert [len(rows[0]) - len(row) for row in rows[1:]] == [0, 0, 0, 2, 0]

    parser, tags, texts = HTMLParser(), set(), []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(summary._repr_html_())
    assert not tags & {"script", "i"}
    assert all(name in "".join(texts) for name in [*names[:3], "<i>"])


def test_a_long_table_is_cut_without_hiding_a_variable():
    random = np.random.default_rng(2)
    codes = pd.Categorical([f"z{k}" for k in random.integers(150, size=1000)])
    frame = pd.DataFrame({"zone": codes, "income": 1e6 * random.normal(size=1000)})
    model = BlockLasso(1e-5).fit(frame, codes.codes + 1e-6 * frame["income"])
    text = str(model.summary())
    assert "income" in text
    assert text.count("zone_") == 10
    assert f"11 of {np.count_nonzero(model.coef_)}" in text
    assert len(model.summary().to_frame()) == 1 + np.count_nonzero(model.coef_)


def test_a_fit_that_fell_short_says_so():
    with pytest.warns(ConvergenceWarning):
        model = GroupLassoSquaredHinge(max_iter=1, tol=1e-12).fit(X, y > 1)
    assert "NOT CONVERGED" in str(model.summary())


class WithoutPandas:
    def find_spec(self, name, path, target=None):
        if name == "pandas":
            raise ModuleNotFoundError("No module named 'pandas'", name=name)


def test_only_the_frame_needs_pandas(monkeypatch):
    # scikit-learn 1.6 would take a None in sys.modules for pandas itself.
    monkeypatch.delitem(sys.modules, "pandas", raising=False)
    monkeypatch.setattr(sys, "meta_path", [WithoutPandas(), *sys.meta_path])
    summary = BlockLasso(0.1).fit(np.eye(3), [1.0, 2.0, 9.0]).summary()
    assert "x2" in str(summary)
    assert "x2" in summary._repr_html_()
    with pytest.raises(ImportError, match="pip install pandas"):
        summary.to_frame()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_model_gives_a_summary(path):
    model = pickle.loads(path.read_bytes())["model"]
    summary = model.summary()
    if path.stem == "path":
        assert_array_equal(summary.to_frame()["features"], model.coefs.any(axis=1).sum(axis=1))
    else:
        coef = np.atleast_2d(model.coef_)
        table, nonzero = summary.to_frame()[int(model.fit_intercept) :], coef.any(axis=0)
        assert_array_equal(table, coef[:, nonzero].T)
        assert_array_equal(table.index, model.coef_names_[nonzero])
    assert "NOT CONVERGED" not in str(summary) + summary._repr_html_()
