"""What earlier releases pickled still loads, whole, and predicts the same; and so will this one's.

`tests.stored` says how to add the pickles of a new release.
"""

import io
import pickle
import warnings

import numpy as np
import pytest

import skblockcd
from tests.stored import FOLDER, STORED, outputs, recipes, record_of, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


class OnlyPublicAndNumPy(pickle.Unpickler):
    def find_class(self, module, name):
        is_public = module == "skblockcd" and name in skblockcd.__all__
        assert is_public or module.partition(".")[0] == "numpy", (module, name)
        return super().find_class(module, name)


def check(name, record):
    model, X = record["model"], rows_of(record["X"])
    found = outputs(model, X)
    for key, expected in record["outputs"].items():
        if np.asarray(expected).dtype.kind == "f":
            np.testing.assert_allclose(found[key], expected, rtol=1e-12, atol=1e-14, err_msg=key)
        else:
            np.testing.assert_array_equal(found[key], expected, err_msg=key)
    fitted = model.estimator_at(model.alphas[-1]) if name == "path" else model
    names = fitted.coef_names_.tolist()
    if name == "coded":
        assert (len(names), fitted.categories_[3].tolist()) == (6, [0, 1, 2])
    elif not isinstance(record["X"], dict):
        assert (names, fitted.categories_) == (["x0", "x1", "x2", "x3"], {})
    if name == "stream":
        assert model.partial_fit(X, record["y"]).n_iter_ == 2
    elif name != "path":
        with warnings.catch_warnings():
            # The first releases stored searches with short grids, and a ridge with groups.
            warnings.filterwarnings("ignore", ".*(still improving|ignores groups)")
            model.fit(X, record["y"], **({"offset": X[:, 3]} if name == "offset" else {}))
        assert model.objective_ == pytest.approx(record["outputs"]["objective_"], abs=1e-3)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_model_loads_and_predicts_the_same(path):
    check(path.stem, pickle.loads(path.read_bytes()))


@pytest.mark.parametrize("name", recipes())
def test_this_version_names_only_public_classes_and_loads_its_own(name):
    stored = pickle.dumps(record_of(recipes()[name]), protocol=4)
    check(name, OnlyPublicAndNumPy(io.BytesIO(stored)).load())


def test_this_release_is_stored():
    names = {path.stem for path in (FOLDER / skblockcd.__version__).iterdir()}
    assert names == set(recipes())
