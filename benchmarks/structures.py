"""Overlapping groups against adelie, and ordered variables against plain levels.

Run `OPENBLAS_NUM_THREADS=1 python -m benchmarks.structures --data FOLDER`, where the folder holds
`bemtpl97.csv.xz`. Times are CPU time on one thread, the lesser of two runs after a warm-up.

The overlapping groups are 500 random sets of 20 to 200 among 10,000 normal features, of which five
make y, on 300 rows. Both libraries solve the same 100 alphas. adelie gets the duplicated columns
ready made, in the order that it prefers, and runs at its loosest tolerance that brings every
objective as near the best one found as our default guarantees. The peak is what our path allocates.

No peer fits ordered variables as a sparse penalty. So the default Poisson search on the shuffled
motor policies, with age, bonus-malus class, power and car age in steps beside four factors, is
timed against the same search with those four as plain levels.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skblockcd import BlockLasso, BlockPoissonRegressorCV, regularization_path

from .shared.environment import RESULTS, describe_machine
from .shared.markdown import duration, table, times, write_fragment
from .shared.record import Record, Result

OVERLAP, ORDERED = "path with overlapping groups", "Poisson search with ordered variables"
_IN_ORDER = ["ageph", "bm", "power", "agec"]
_FACTORS = ["coverage", "sex", "fuel", "use"]


def _timed(run: Callable[[], Any]) -> tuple[float, Any]:
    seconds = []
    for _ in range(2):
        started, result = time.process_time(), run()
        seconds.append(time.process_time() - started)
    return min(seconds), result


def pathways() -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Return X, y and the groups, which cover every feature."""
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 10_000))
    groups = [random.choice(10_000, size, replace=False) for size in random.integers(20, 201, 500)]
    groups += [np.array([j]) for j in np.setdiff1d(range(10_000), np.concatenate(groups))]
    signal = sum(X[:, group] @ random.normal(size=len(group)) for group in groups[:5])
    return X, signal / np.std(signal) + 0.5 * random.normal(size=300), groups


def _overlap() -> Result:
    import adelie

    X, y, groups = pathways()

    def ours() -> Any:
        return regularization_path(BlockLasso(groups=groups, overlap=True), X, y)

    ours()
    seconds, path = _timed(ours)
    tracemalloc.start()
    ours()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    copies, sizes = np.asfortranarray(X[:, np.concatenate(groups)]), np.array([*map(len, groups)])
    starts = sizes.cumsum() - sizes
    allowed = path.objectives + 1e-4 * np.minimum(y.var() / 2, 10 * path.objectives)
    for tol in 10.0 ** -np.arange(4, 15):

        def theirs(tol: float = tol) -> Any:
            options = {"early_exit": False, "progress_bar": False, "n_threads": 1, "tol": tol}
            family = adelie.glm.gaussian(y)
            return adelie.grpnet(copies, family, groups=starts, lmda_path=path.alphas, **options)

        state = theirs()
        coefs = state.betas.toarray()
        residuals = y - coefs @ copies.T - state.intercepts[:, None]
        norms = np.sqrt(np.add.reduceat(coefs**2, starts, axis=1)) @ np.sqrt(sizes)
        if ((residuals**2).mean(axis=1) / 2 + path.alphas * norms <= allowed).all():
            break
    other = _timed(theirs)[0]
    found = {"seconds": seconds, "other": "adelie", "other_seconds": other, "their_tol": tol}
    return {"workload": OVERLAP, **found, "speedup": other / seconds, "peak": peak / X.nbytes}


def _ordered(directory: Path) -> Result:
    policies = pd.read_csv(directory / "bemtpl97.csv.xz").sample(frac=1, random_state=0)
    X, y = policies[[*_IN_ORDER, *_FACTORS, "expo"]], policies["nclaims"]
    seconds = []
    for coding in ({"ordered_features": _IN_ORDER}, {"categorical_features": _IN_ORDER + _FACTORS}):
        search = BlockPoissonRegressorCV(exposure_column="expo", **coding)
        search.fit(X[:20_000], y[:20_000])
        seconds.append(_timed(lambda search=search: search.fit(X, y))[0])  # type: ignore[misc]
    found = {"seconds": seconds[0], "other": "plain levels", "other_seconds": seconds[1]}
    return {"workload": ORDERED, **found}


def main() -> None:
    """Run the workloads, and write their table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="without it, only the simulated workload runs")
    directory = parser.parse_args().data
    record = Record(RESULTS / "structures.json", [OVERLAP, ORDERED])
    for row in [_overlap(), *([_ordered(directory)] if directory else [])]:
        record.save(row, describe_machine(), {"adelie": version("adelie")})
    rows = [
        [
            row["workload"],
            duration(row["seconds"]),
            f"{row['other']}, {duration(row['other_seconds'])}",
            times(row["speedup"]) if "speedup" in row else "",
            f"{row['peak']:.2f} of X" if "peak" in row else "",
        ]
        for row in record.in_order()
    ]
    header = "workload", "skblockcd", "compared with", "speed-up", "peak allocation"
    write_fragment("structures", table(header, rows))


if __name__ == "__main__":
    main()
