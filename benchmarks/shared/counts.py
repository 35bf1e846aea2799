"""Counts and amounts: simulated, and the claims of the motor policies in `bemtpl97.csv.xz`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .datasets import Dataset, Matrix, chain_design, one_hot

_NUMBERS = ["ageph", "bm", "power", "agec", "fleet"]
_CATEGORIES = ["coverage", "sex", "fuel", "use", "postcode"]


class Counts(NamedTuple):
    """X, y, the offset, and the widths of the one-hot blocks with which X ends."""

    X: Matrix
    y: np.ndarray
    offset: np.ndarray | None = None
    levels: tuple[int, ...] = ()


def _dense_counts(n_samples: int, n_features: int) -> Counts:
    X, scores = chain_design(n_samples, n_features, n_true=min(n_features // 2, 20))
    return Counts(X, np.random.default_rng(0).poisson(np.exp(0.5 + scores / scores.std())))


def sparse_design(
    n_samples: int, n_features: int, n_words: int = 40, rng: np.random.Generator | None = None
) -> Dataset:
    """Return columns as unevenly used as words are, and the true scores."""
    rng = rng or np.random.default_rng(0)
    shares = 1 / (20 + np.arange(n_features))
    columns = rng.choice(n_features, n_samples * n_words, p=shares / shares.sum())
    rows = np.repeat(np.arange(n_samples), n_words)
    X = sparse.csr_matrix((rng.random(len(rows)), (rows, columns)), (n_samples, n_features))
    coef = rng.standard_normal(n_features) * (rng.random(n_features) < 0.1)
    return X, X @ coef


def _sparse_counts() -> Counts:
    rng = np.random.default_rng(0)
    X, scores = sparse_design(20_000, 20_000, rng=rng)
    return Counts(X, rng.poisson(np.exp(0.5 * scores)))


def _small(is_positive: bool) -> Counts:
    X, y, *_ = _dense_counts(400, 12)
    rng = np.random.default_rng(1)
    if is_positive:
        return Counts(X, rng.gamma(2.0, 1.0 + y))
    return Counts(X, y, rng.normal(0.0, 0.3, len(y)))


SIMULATED: dict[str, Callable[[], Counts]] = {
    "wide_counts": lambda: _dense_counts(500, 10_000),
    "sparse_counts": _sparse_counts,
    "small_counts": lambda: _small(is_positive=False),
    "small_sizes": lambda: _small(is_positive=True),
}


def load_counts(name: str, directory: Path | None) -> Counts:
    """Return a simulated set, or the policies' `claims`, `claim_amounts` or mean `claim_sizes`.

    Their rows are shuffled, numbers are standardized, and every level has a column.
    """
    if name in SIMULATED:
        return SIMULATED[name]()
    if directory is None:
        raise FileNotFoundError(f"{name} is a real data set: give the directory that holds it.")
    import pandas as pd

    table = pd.read_csv(directory / "bemtpl97.csv.xz").sample(frac=1, random_state=0)
    if name == "claim_sizes":
        table = table[table["amount"] > 0]
    numbers = table[_NUMBERS].to_numpy(float)
    blocks = [one_hot(table[column].to_numpy()) for column in _CATEGORIES]
    X = sparse.hstack([(numbers - numbers.mean(axis=0)) / numbers.std(axis=0), *blocks], "csr")
    levels = tuple(block.shape[1] for block in blocks)
    if name == "claim_sizes":
        return Counts(X, (table["amount"] / table["nclaims"]).to_numpy(), None, levels)
    y = table[{"claims": "nclaims", "claim_amounts": "amount"}[name]].to_numpy()
    return Counts(X, y, np.log(table["expo"].to_numpy()), levels)
