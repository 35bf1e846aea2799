"""Tables that are easily misread give the right model, a warning or a clear error."""

import copy
import io
import subprocess
import sys
import unicodedata

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    BlockPoissonRegressor,
    BlockTweedieRegressor,
)

pytestmark = pytest.mark.filterwarnings("error")

random = np.random.default_rng(0)
N = 400
CODES, X = random.integers(3, size=N), random.normal(size=N)
Y = 2 * X + np.array([0.0, 5.0, 1.0])[CODES]
ZIP = np.array(["01000", "2000", "3000"])[CODES].tolist()
FRAME = pd.DataFrame({"x": X, "zip": pd.Categorical(ZIP)})


def fit(frame, y=Y, **parameters):
    return BlockLasso(1e-3, tol=1e-10, **parameters).fit(frame, y)


def objects(values):
    return FRAME.assign(zip=pd.Series(values, dtype=object))


@pytest.mark.parametrize("make", [pa.table, pa.record_batch])
@pytest.mark.parametrize("is_dictionary", [False, True])
def test_an_arrow_table_is_a_frame(make, is_dictionary):
    values = [None, *(text if is_dictionary else f"B-{text}" for text in ZIP[1:])]
    flags = X > 0
    column = pa.array(values).dictionary_encode() if is_dictionary else pa.array(values)
    table = make({"x": X, "zip": column, "flag": flags})
    frame = FRAME.assign(zip=pd.Categorical(values), flag=flags)
    model, twin = fit(table), fit(frame)
    assert make is not pa.table or model.coef_names_.tolist() == twin.coef_names_.tolist()
    assert_allclose(model.predict(table), twin.predict(frame), atol=1e-6)


def test_arrow_numbers_and_lazy_frames():
    table = pa.table({"x": X, "zip": pa.array(CODES).dictionary_encode()})
    with pytest.warns(UserWarning, match="categories of numbers"):
        assert len(fit(table).coef_) == 2
    assert fit(table, categorical_features="from_dtype").score(table, Y) > 0.999
    lazy = pl.LazyFrame({"x": X, "zip": ZIP})
    for call in (fit, fit(FRAME).predict, fit(FRAME[["x"]]).predict):
        with pytest.raises(ValueError, match=r"collect\(\)"):
            call(lazy)


def test_a_number_and_its_text_are_one_level():
    listed = {"categorical_features": ["zip"]}
    mixed = objects([(text, int(text), float(text))[i % 3] for i, text in enumerate(ZIP)])
    numbers = pd.read_csv(io.StringIO(FRAME.to_csv(index=False)))
    expected = fit(FRAME, **listed)
    assert fit(mixed, **listed).coef_names_.tolist() == expected.coef_names_.tolist()
    for fitted in (FRAME, mixed, numbers):
        for predicted in (FRAME, mixed, numbers):
            found = fit(fitted, **listed).predict(predicted)
            assert_allclose(found, expected.predict(FRAME), atol=1e-6)
    assert len(fit(objects(["1", "01"] * (N // 2)), **listed).categories_["zip"]) == 2


def test_composed_and_decomposed_accents_are_one_level():
    names = np.array(["Liège", "Köln", "Gent"])[CODES].tolist()
    decomposed = [unicodedata.normalize("NFD", name) for name in names]
    model = fit(objects(names[:200] + decomposed[200:]))
    assert model.categories_["zip"].tolist() == ["Gent", "Köln", "Liège"]
    assert_allclose(model.predict(objects(decomposed)), Y, atol=0.01)


def test_measurements_as_text_get_a_warning():
    with pytest.warns(UserWarning, match="'zip' has .* occur only once"):
        fit(objects([f"{70 + 15 * x:.1f} kg" for x in X]))


def test_coded_names_are_unique():
    first, second = (np.array(levels, object)[CODES] for levels in (["b_c", "nan", None], [*"cde"]))
    model = fit(pd.DataFrame({"a": first, "a_b": second, "a_b_d": X}))
    assert model.coef_names_.tolist() == [
        *["a=b_c", "a=nan", "a=nan#2"],
        *["a_b=c", "a_b=d", "a_b_e", "a_b_d"],
    ]


@pytest.mark.parametrize(
    "setting",
    [
        {"lower_bounds": {1: 0}},
        {"penalty_weights": {1: 0}},
        {"groups": [[0, 1]]},
        {"categorical_features": [1]},
    ],
)
def test_an_integer_that_is_also_a_label_gets_a_warning(setting):
    frame = pd.DataFrame({1: X, 2: CODES, 3: X**2})
    with pytest.warns(UserWarning, match=f"{next(iter(setting))} refers to column 1.*position 0"):
        model = fit(frame, **setting)
    assert_allclose(model.coef_, fit(frame.set_axis(range(3), axis=1), **setting).coef_)


def test_row_labels_in_another_order():
    frame = FRAME[["x"]].sample(frac=1, random_state=0)
    y, ones = pd.Series(Y), pd.Series(np.ones(N))
    model = fit(frame, y[frame.index])
    for call in (model.score, BlockLasso().fit):
        with pytest.warns(UserWarning, match="X and y have the same index labels"):
            call(frame, y)
        with pytest.warns(UserWarning, match="X and sample_weight have"):
            call(frame, y[frame.index], ones)
        with pytest.raises(ValueError, match="sort=False"):
            call(dd.from_pandas(frame, 2), y[frame.index])
        with pytest.raises(ValueError, match="sort=False"):
            call(frame, dd.from_pandas(y[frame.index], 2))
    lazy = dd.from_pandas(frame, 2, sort=False)
    assert_allclose(fit(lazy, y[frame.index]).coef_, model.coef_)


@pytest.mark.parametrize("model", [BlockPoissonRegressor(), BlockTweedieRegressor()])
@pytest.mark.parametrize("longest", [12, 365])
def test_an_exposure_passed_as_offset_gets_a_warning(model, longest):
    time = np.linspace(1, longest, N)
    y = np.random.default_rng(0).poisson(time * 5 / longest * np.exp(X / 3))
    model.fit(X[:, None], y, offset=np.log(time))
    with pytest.warns(UserWarning, match="logarithm was not taken"):
        model.fit(X[:, None], y, offset=time)


def test_an_empty_column_is_named_as_such():
    frames = [
        FRAME.assign(note=np.nan),
        FRAME[["x"]].assign(note=None),
        pl.DataFrame({"x": X, "note": [None] * N}),
        pa.table({"x": X, "note": [None] * N}),
        dd.from_pandas(FRAME[["x"]].assign(note=np.nan), 2),
    ]
    for frame in frames:
        with pytest.raises(ValueError, match=r"\['note'\] of X are empty"):
            fit(frame)


def test_a_categorized_dask_frame_with_a_spare_column():
    frame = objects(ZIP).assign(y=Y, spare=1.0)
    lazy = dd.from_pandas(frame, 2).categorize()
    model = fit(lazy[["x", "zip"]], lazy["y"])
    assert_allclose(model.predict(FRAME), fit(FRAME).predict(FRAME), atol=1e-6)
    assert model.score(lazy[["x", "zip"]], lazy["y"]) > 0.999
    assert_allclose(fit(lazy[["x", "zip"]], frame["y"]).coef_, model.coef_)


def test_a_model_whose_names_were_blanked_predicts_from_an_array():
    """SHAP's KernelExplainer does this."""
    model = fit(FRAME)
    blanked = copy.copy(model)
    blanked.feature_names_in_ = None
    assert_allclose(blanked.predict(FRAME.to_numpy()), model.predict(FRAME))


def test_labels_that_are_nearly_all_distinct_get_a_warning():
    with pytest.warns(UserWarning, match="unique classes is greater than 50%"):
        BlockMultinomialLogisticRegression(1.0).fit(X[:30, None], np.arange(30))


@pytest.mark.skipif(sys.platform != "linux", reason="The limit is only enforced on Linux.")
def test_thousands_of_classes_are_refused_under_a_limit_on_the_process():
    code = """if True:
        import resource, numpy as np, skblockcd
        mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + 2**30, resource.RLIM_INFINITY))
        y = np.arange(6000) % 2600
        skblockcd.BlockMultinomialLogisticRegression().fit(np.ones((6000, 3)), y)
    """
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "ProblemTooLargeError: Fitting 2600 classes" in error
