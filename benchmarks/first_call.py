"""Time a new process, from its first import to a fitted model, against the same with `LassoCV`.

skblockcd is installed from a wheel, which is built first unless ``--installed`` names its
directory. Every process gets an empty Numba cache and two threads, and fits 600 x 40 normal
numbers at the defaults. `LassoCV` takes its turn in each of three rounds, and the least wall time
of each call counts. The last row is the README's frame example: the fit alone, after the imports.
"""

import argparse
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from .shared.environment import CACHE, RESULTS, ROOT, child_environment, describe_machine
from .shared.markdown import duration, table, times, write_fragment
from .shared.record import Record

_ROUNDS = 3
_PROCESS = """
from time import perf_counter
started = perf_counter()
import numpy as np
from {library} import {name}
random = np.random.default_rng(0)
X = random.normal(size=(600, 40))
z = X[:, :5].sum(axis=1) + random.normal(size=600)
{name}({arguments}).fit(X, {target})
print(perf_counter() - started)
"""
_FRAME_EXAMPLE = """
from time import perf_counter
from sklearn.datasets import load_wine
from skblockcd import BlockLassoCV
frame = load_wine(as_frame=True).frame
frame["cultivar"] = frame.pop("target").map({0: "A", 1: "B", 2: "C"})
y = frame.pop("alcohol")
started = perf_counter()
BlockLassoCV(groups=1, standardize=True).fit(frame, y)
print(perf_counter() - started)
"""
_TARGETS = {
    "BlockLasso": "z",
    "BlockMultinomialLogisticRegression": "np.digitize(z, [-1, 1])",
    "GroupLassoSquaredHinge": "np.digitize(z, [-1, 1])",
    "RobustBiweightRegressor": "z",
    "BlockPoissonRegressor": "random.poisson(np.exp(z / 3))",
    "BlockTweedieRegressor": "np.exp(z / 3)",
    "BlockCoxRegressor": "np.column_stack([np.exp(-z), random.random(600) < 0.7])",
}
_SOLVERS = ["cbpg", "rbpg", "mrbcd1", "mrbcd2", "mrbcd3", "vrccd", "vm-bcd"]
_PEER = "LassoCV()"


def _call(
    name: str, target: str, arguments: str = "", library: str = "skblockcd"
) -> dict[str, str]:
    script = _PROCESS.format(library=library, name=name, arguments=arguments, target=target)
    return {f"{name}({arguments})": script}


def _scripts() -> dict[str, str]:
    scripts = _call("LassoCV", "z", library="sklearn.linear_model")
    for name, target in _TARGETS.items():
        scripts |= _call(name, target) | _call(f"{name}CV", target)
    for solver in _SOLVERS:
        # At the default alpha hardly a feature would enter.
        scripts |= _call("BlockLasso", "z", f"0.1, solver={solver!r}")
    return scripts


def _seconds(script: str, installed: Path) -> float:
    with TemporaryDirectory() as empty:
        environment = child_environment(threads=2)
        environment |= {"PYTHONPATH": str(installed), "NUMBA_CACHE_DIR": empty}
        command = [sys.executable, "-W", "ignore", "-c", script]
        return float(subprocess.check_output(command, env=environment, cwd=empty))


def main() -> None:
    """Save the rows, and write their table into the manual."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--installed", type=Path, help="where `pip install --target` put the wheel")
    parser.add_argument("--data", help="not needed, since the data is simulated")
    installed = parser.parse_args().installed
    if installed is None:
        installed = CACHE / "wheel"
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--upgrade"]
        subprocess.check_call([*install, "--target", installed, ROOT])
    installed, scripts = installed.resolve(), _scripts()
    rounds = [
        {name: _seconds(script, installed) for name, script in scripts.items()}
        for _ in range(_ROUNDS)
    ]
    least = {name: min(each[name] for each in rounds) for name in scripts}
    peer = least.pop(_PEER)
    rows = [
        {"workload": name, "seconds": round(ours, 3), "speedup": round(peer / ours, 3)}
        for name, ours in least.items()
    ]
    lines = [[f"scikit-learn's `{_PEER}`", duration(peer), ""]]
    lines += [[f"`{name}`", duration(ours), times(peer / ours)] for name, ours in least.items()]
    example = min(_seconds(_FRAME_EXAMPLE, installed) for _ in range(_ROUNDS))
    rows.append({"workload": "frame example", "seconds": round(example, 3)})
    lines.append(["the README's frame example, without imports", duration(example), ""])

    record = Record(RESULTS / "first_call.json", [row["workload"] for row in rows])
    for row in rows:
        record.save(row, describe_machine(), {"scikit-learn": version("scikit-learn")})
    write_fragment("first_call", table(["a new process that fits", "time", "speed-up"], lines))


if __name__ == "__main__":
    main()
