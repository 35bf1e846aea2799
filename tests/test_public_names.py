"""Pickles name the public module, and nothing that a careful unpickler would refuse."""

import io
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest

import skblockcd

EXPORTED = [(module, name) for module in (skblockcd, skblockcd.plotting) for name in module.__all__]


@pytest.mark.parametrize(("module", "name"), EXPORTED)
def test_an_export_is_pickled_by_its_public_name(module, name):
    exported = getattr(module, name)
    assert type(exported.__module__) is str
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        stored = pickle.dumps(exported, protocol)
        words = " ".join(str(text) for _, text, _ in pickletools.genops(stored)).split()
        assert [word for word in words if "skblockcd" in word] == [module.__name__]
        assert pickle.loads(stored) is exported


class OnlyPublicAndNumPy(pickle.Unpickler):
    def find_class(self, module, name):
        is_public = module == "skblockcd" and name in skblockcd.__all__
        assert is_public or module.partition(".")[0] == "numpy", (module, name)
        return super().find_class(module, name)


def test_fitted_models_open_with_an_allow_list():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"x": random.normal(size=60), "site": np.resize(list("abc"), 60)})
    y = random.poisson(np.exp(X["x"]))
    search = skblockcd.BlockPoissonRegressorCV(alphas=3, cv=2).fit(X, y)
    path = skblockcd.regularization_path(search, X, y)
    for model in (search, path):
        opened = OnlyPublicAndNumPy(io.BytesIO(pickle.dumps(model))).load()
        assert str(opened.summary()) == str(model.summary())
