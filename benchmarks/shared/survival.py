"""Survival times: simulated, and those of the residents in `flchain.csv.xz`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .counts import sparse_design
from .datasets import Dataset, Matrix, chain_design


def _with_times(X: Matrix, risks: np.ndarray) -> Dataset:
    """Exponential times in days, of which about a third are censored."""
    rng = np.random.default_rng(0)
    failure = rng.exponential(np.exp(-risks / risks.std()))
    censoring = rng.exponential(2.0, len(risks))
    days = np.ceil(1000 * np.minimum(failure, censoring))
    return X, np.column_stack([days, failure < censoring])


SIMULATED_SURVIVAL: dict[str, Callable[[], Dataset]] = {
    "wide_survival": lambda: _with_times(*chain_design(300, 10_000, n_true=20)),
    "sparse_survival": lambda: _with_times(*sparse_design(5000, 10_000)),
    "small_survival": lambda: _with_times(*chain_design(400, 12, n_true=6)),
}


def load_survival(name: str, directory: Path | None) -> Dataset:
    """Return X, and y as (time, event). Real rows are shuffled, and their columns standardized."""
    if name in SIMULATED_SURVIVAL:
        return SIMULATED_SURVIVAL[name]()
    if directory is None:
        raise FileNotFoundError(f"{name} is a real data set: give the directory that holds it.")
    import pandas as pd

    table = pd.read_csv(directory / f"{name}.csv.xz").sample(frac=1, random_state=0)
    # glmnet refuses a time of zero, and only the order of the times matters.
    y = np.column_stack([table.pop("futime") + 1.0, table.pop("death")])
    columns = pd.get_dummies(table, drop_first=True).astype(float)
    X = columns.fillna(columns.median()).to_numpy()
    return (X - X.mean(axis=0)) / X.std(axis=0), y
