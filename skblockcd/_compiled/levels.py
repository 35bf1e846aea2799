"""Levels of processor: sets of instructions that many models share. The names are LLVM's."""

import platform

from llvmlite import binding
from numba import config

_V2 = {"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"}

#: The features that each level of this architecture needs, from the highest level down.
LEVELS: dict[str, set[str]] = {"generic": set()}
if platform.machine().lower() in ("x86_64", "amd64"):
    LEVELS = {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64": set()}


def processor_features() -> set[str]:
    """What this processor and its operating system support, less what Numba is told to avoid."""
    try:
        features = {name for name, is_on in binding.get_host_cpu_features().items() if is_on}
    except RuntimeError:
        return set()
    if not config.ENABLE_AVX:
        features = {name for name in features if not name.startswith("avx")}
    if config.CPU_FEATURES is not None:
        named = {name.lstrip("+") for name in config.CPU_FEATURES.split(",")}
        features &= named | LEVELS.get(config.CPU_NAME, set())
    return features


def supported_levels() -> list[str]:
    """The levels whose code can run here, the highest first."""
    features = processor_features()
    return [level for level, needed in LEVELS.items() if needed <= features]
