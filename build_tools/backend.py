"""The build backend: setuptools', except that a wheel also gets the kernels' machine code.

``SKBLOCKCD_LEVELS`` chooses the levels of processor: ``native`` (the default), ``all``, ``none``,
or names with commas between.
"""

import base64
import csv
import hashlib
import importlib.metadata
import io
import os
import platform
import re
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import (  # noqa: F401
    build_editable,
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

_HERE = Path(__file__).resolve().parent


def _levels() -> str:
    return os.environ.get("SKBLOCKCD_LEVELS") or "native"


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    """Compiling imports the package, so it needs the package's own dependencies."""
    requirements = build_meta.get_requires_for_build_wheel(config_settings)
    if _levels() == "none":
        return requirements
    # Python 3.10 cannot read TOML.
    project = (_HERE.parent / "pyproject.toml").read_text("utf-8")
    block = project.partition("\ndependencies = [")[2].partition("\n]")[0]
    dependencies = re.findall(r'^ *"(.+)",$', block, re.MULTILINE)
    return [*requirements, *dependencies, *_installed_compiler(dependencies)]


def _installed_compiler(dependencies: list[str]) -> list[str]:
    """Pins for the Numba that the user already has, since code for another would not be loaded.

    pip hides the user's packages from a build, but runs it with their interpreter.
    """
    folders = [sysconfig.get_path("platlib")]
    oldest = dict(dependency.split(">=") for dependency in dependencies if ">=" in dependency)
    pins = []
    for name in "numba", "llvmlite":
        found = next(iter(importlib.metadata.distributions(name=name, path=folders)), None)
        # pip will replace one that is too old, and may not find one that is no plain release.
        if found is None or _release(found.version) < _release(oldest[name]):
            return []
        pins.append(f"{name}=={found.version}")
    return pins


def _release(version: str) -> list[int]:
    parts = version.split(".")
    return [int(part) for part in parts] if all(map(str.isdecimal, parts)) else []


def build_wheel(
    wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None
) -> str:
    name = build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    if _levels() == "none":
        return name
    plain = Path(wheel_directory, name)
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(plain) as archive:
            archive.extractall(folder)
        command = [sys.executable, "-B", str(_HERE / "compile_kernels.py"), folder, _levels()]
        finished = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if finished.returncode:
            print(
                "skblockcd: compiling the kernels failed, so the wheel holds no machine code. "
                "It works, and compiles each kernel on first use.",
                file=sys.stderr,
            )
            return name
        compiled = _pack(Path(folder), plain, build_tag=finished.stdout.split()[-1])
    plain.unlink()
    return compiled.name


def _compatibility_tag() -> str:
    version = f"cp{sys.version_info.major}{sys.version_info.minor}"
    system = re.sub(r"[-.]", "_", sysconfig.get_platform())
    # Package indexes refuse the bare Linux tag. The code asks for no version of any library.
    if _levels() == "all" and platform.libc_ver()[0] == "glibc":
        system = system.replace("linux", "manylinux_2_17")
    # Python may be built for two architectures, but the kernels are for one.
    system = re.sub(r"^macosx_.*", f"macosx_11_0_{platform.machine()}", system)
    return f"{version}-{version}{getattr(sys, 'abiflags', '')}-{system}"


def _pack(folder: Path, plain: Path, build_tag: str) -> Path:
    """Write the files in ``folder`` as a wheel beside the plain one, under their own tags."""
    (metadata,) = folder.glob("*.dist-info")
    tag = _compatibility_tag()
    description = (metadata / "WHEEL").read_text("utf-8")
    description = description.replace("Root-Is-Purelib: true", "Root-Is-Purelib: false")
    description = description.replace("Tag: py3-none-any", f"Build: {build_tag}\nTag: {tag}")
    (metadata / "WHEEL").write_text(description, "utf-8")
    (metadata / "RECORD").unlink()

    wheel = plain.with_name(plain.name.replace("py3-none-any", f"{build_tag}-{tag}"))
    record = io.StringIO()
    rows = csv.writer(record, lineterminator="\n")
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            name, content = path.relative_to(folder).as_posix(), path.read_bytes()
            digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=")
            rows.writerow([name, f"sha256={digest.decode()}", len(content)])
            archive.write(path, name)
        rows.writerow([f"{metadata.name}/RECORD", "", ""])
        archive.writestr(f"{metadata.name}/RECORD", record.getvalue())
    return wheel
