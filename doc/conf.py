"""Sphinx settings. The build needs no network: ``sphinx-build -W doc doc/_build``."""

import importlib

from sphinx.util.inspect import signature, stringify_signature

import skblockcd
from skblockcd._public import DEFINED_IN

project = "skblockcd"
copyright = "the skblockcd developers"
release = skblockcd.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "examples"]
templates_path = ["_templates"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_mock_imports = ["torch"]
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "auto_examples",
    "abort_on_example_error": True,
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "furo"
html_title = f"skblockcd {release}"


def _defining_module(app, module, name):
    """Source links lead to the private module that defines an exported name."""
    owner = getattr(importlib.import_module(module), name.partition(".")[0])
    return DEFINED_IN[owner]


def _unmocked_signature(app, what, name, obj, *_):
    """The mock of PyTorch's base class would hide the constructor's arguments."""
    if what == "class" and name.startswith("skblockcd.torch."):
        found = signature(obj.__init__, bound_method=True)
        return stringify_signature(found, show_annotation=False), None


def setup(app):
    app.connect("autodoc-process-signature", _unmocked_signature, priority=400)
    app.connect("viewcode-follow-imported", _defining_module)
