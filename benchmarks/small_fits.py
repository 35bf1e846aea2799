"""Time default fits of small problems, where fixed costs count, beside scikit-learn's."""

import sys
import timeit
import warnings
from functools import partial

from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.svm import LinearSVC
from threadpoolctl import threadpool_limits

from .shared.datasets import load, load_scaled
from .shared.environment import RESULTS, describe_machine, run_python
from .shared.markdown import duration, table, write_fragment
from .shared.record import Record


def small_fit_table() -> str:
    """Tabulate default-constructed estimators beside their scikit-learn counterparts."""
    import skblockcd

    pairs = [("diabetes", skblockcd.BlockLasso(), Lasso())]
    for name in ("wine", "iris"):
        pairs.append((name, skblockcd.BlockMultinomialLogisticRegression(), LogisticRegression()))
        for peer in LinearSVC(), LinearSVC(penalty="l1"):
            pairs.append((name, skblockcd.GroupLassoSquaredHinge(), peer))
    rows, results = [], []
    for name, *models in pairs:
        for label, (X, y) in (("raw", load(name)), ("standardized", load_scaled(name))):
            # The two take turns, so that a slow spell of the machine meets both.
            fits = [partial(model.fit, X, y) for model in models]
            rounds = [
                [min(timeit.repeat(fit, number=1, repeat=5)) for fit in fits] for _ in range(8)
            ]
            ours, theirs = (min(times) for times in zip(*rounds, strict=True))
            names = [f"`{model}`" for model in models]
            cells = names[0], duration(ours), names[1], duration(theirs), f"{theirs / ours:.2f}x"
            rows.append([f"{name}, {label}", *cells])
            workload = f"{name}, {label}, {models[1]}"
            results.append({"workload": workload, "speedup": round(theirs / ours, 2)})
    record = Record(RESULTS / "small_fits.json", [result["workload"] for result in results])
    for result in results:
        record.save(result, describe_machine(), {})
    return table(["data", "skblockcd", "time", "scikit-learn", "time", "speed-up"], rows)


def main() -> None:
    """Write the table into doc/benchmarks.md."""
    if "--child" in sys.argv:
        # scikit-learn's defaults stop short on the raw sets; that time still counts.
        warnings.filterwarnings("ignore", module="sklearn")
        # One thread, as in a grid search's workers; a second only slows such small fits.
        with threadpool_limits(1):
            print(small_fit_table(), end="")
        return
    write_fragment("small_fits", run_python("-m", "benchmarks.small_fits", "--child"))


if __name__ == "__main__":
    main()
