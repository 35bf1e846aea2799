"""A wheel's machine code is loaded where it fits, and only there. This one has two kernels."""

import base64
import csv
import hashlib
import shutil
import sys
import zipfile

import numba
import pytest

from skblockcd._compiled import levels, shipped
from skblockcd._compiled.variants import Variant
from tests.processes import PACKAGE, run_python

LINES = [
    "&_losses.squared.SquaredLoss.second_derivative(float64, float64, float64, float64)",
    "_design.compressed._count_positions("
    "_design.compressed.Lines(float32[1, C], uint32[1, C], int64[1, C], int64[1, C]), int64[1, C])",
]
CALL = """
import numpy as np, skblockcd
from skblockcd._design.compressed import Lines, _count_positions
skblockcd.warm_up()
counts, indices = np.zeros(2, np.int64), np.array([1, 1, 0])
_count_positions(Lines.from_arrays(np.ones(3, np.float32), indices, np.array([0, 3])), counts)
assert counts.tolist() == [1, 2]
"""


def build(folder, lines, chosen_levels=""):
    """The wheel of a copy of the project that lists only these variants, and the build's stderr."""
    for name in "skblockcd", "build_tools":
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(PACKAGE.parent / name, folder / name, ignore=ignored)
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(PACKAGE.parent / name, folder)
    (folder / "skblockcd" / "_compiled" / "variants.txt").write_text("\n".join(lines))
    code = "import backend; backend.build_wheel('dist')"
    variables = {"PYTHONPATH": "build_tools", "LOKY_MAX_CPU_COUNT": "1"}
    errors = run_python(code, cwd=folder, SKBLOCKCD_LEVELS=chosen_levels, **variables)
    (wheel,) = (folder / "dist").iterdir()
    return wheel, errors


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    wheel, errors = build(tmp_path_factory.mktemp("project"), [*LINES, "_design.gone.kernel()"])
    assert errors.count("left out") == 1
    return wheel


@pytest.fixture
def installed(wheel, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def call(installed):
    """What the process said, and how many variants it compiled."""
    cache = installed / "cache"
    said = run_python(CALL, cwd=installed, NUMBA_CACHE_DIR=str(cache), NUMBA_BOUNDSCHECK="")
    return said, len(list(cache.rglob("*.nbc")))


def test_nothing_is_compiled_or_said(installed):
    assert call(installed) == ("", 0)


def test_tags_and_record_describe_the_wheel(wheel, installed):
    _, _, build_tag, python, abi, system = wheel.stem.split("-")
    assert numba.__version__ in build_tag
    assert build_tag.endswith(levels.supported_levels()[0].replace("-", "_"))
    assert python == abi == f"cp3{sys.version_info.minor}" and system != "any"
    (metadata,) = installed.glob("*.dist-info")
    assert f"Tag: {python}-{abi}-{system}\n" in (metadata / "WHEEL").read_text()
    rows = list(csv.reader((metadata / "RECORD").read_text().splitlines()))
    assert len(rows) == sum(path.is_file() for path in installed.rglob("*"))
    for name, digest, _ in rows[:-1]:
        expected = hashlib.sha256((installed / name).read_bytes()).digest()
        assert base64.urlsafe_b64decode(digest.removeprefix("sha256=") + "=") == expected


@pytest.mark.parametrize("change", ["damaged file", "edited kernel"])
def test_a_kernel_that_cannot_be_trusted_is_compiled_after_one_line_of_notice(installed, change):
    if change == "damaged file":
        (path,) = installed.rglob("_count_positions*.bin")
        content = path.read_bytes()
        path.write_bytes(content[:500] + bytes(8) + content[508:])
    else:
        path = installed / "skblockcd" / "_design" / "compressed.py"
        old = "counts[lines.indices[t]] += 1"
        path.write_text(path.read_text().replace(old, "counts[lines.indices[t]] -= -1"))
    said, n_compiled = call(installed)
    assert n_compiled == 1
    assert said.count("\n") == 1 and "compiling" in said and "once" in said


def test_a_build_whose_compiling_fails_gives_a_plain_wheel_and_says_so(tmp_path):
    wheel, errors = build(tmp_path, LINES, "no-such-level")
    assert wheel.name.endswith("-py3-none-any.whl")
    assert "compiling the kernels failed" in errors


@pytest.mark.parametrize(
    ("built", "supported", "built_for", "expected"),
    [
        (["low", "high"], ["high", "low"], shipped.BUILT_FOR, "high"),
        (["low", "high"], ["middle", "low"], shipped.BUILT_FOR, "low"),
        (["high"], ["middle", "low"], shipped.BUILT_FOR, None),
        (["low"], ["low"], shipped.BUILT_FOR.replace("Numba ", "Numba 1"), None),
    ],
    ids=["highest", "older processor", "too old a processor", "another Numba"],
)
def test_the_level_that_is_loaded(tmp_path, monkeypatch, built, supported, built_for, expected):
    for level in built:
        (tmp_path / level).mkdir()
        (tmp_path / level / shipped.LABEL).write_text(built_for)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", None)
    monkeypatch.setattr(shipped, "FOLDER", tmp_path)
    monkeypatch.setattr(shipped, "supported_levels", lambda: supported)
    assert shipped._choose_level()[0] == expected


@pytest.mark.skipif("x86-64" not in levels.LEVELS, reason="for x86-64")
@pytest.mark.parametrize(
    ("lacking", "expected"),
    [("amx-tile", "x86-64-v4"), ("avx512vl", "x86-64-v3"), ("fma", "x86-64")],
)
def test_one_missing_feature_rules_out_a_level(monkeypatch, lacking, expected):
    features = dict.fromkeys(levels.LEVELS["x86-64-v4"], True) | {lacking: False}
    monkeypatch.setattr(levels.binding, "get_host_cpu_features", lambda: features)
    assert levels.supported_levels()[0] == expected


@pytest.mark.parametrize(
    "line", [*LINES, "_design.skinny.dot([int64, bool], [none, float32[2, F, readonly]])"]
)
def test_a_variant_is_written_as_it_is_read(line):
    assert str(Variant.parse(line)) == line
