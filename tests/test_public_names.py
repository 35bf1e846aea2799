"""Exported objects are pickled under the public module's name."""

import pickle
import pickletools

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
