"""The table of races, in families."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..shared.counts import load_counts
from ..shared.datasets import Dataset, load_scaled
from ..shared.survival import load_survival
from .problem import POWERS, Loss, Mode, Problem

FAMILIES = {
    "lasso": "Lasso, elastic net, group lasso",
    "logistic": "Logistic, l1 and grouped",
    "ridge": "Logistic, ridge",
    "hinge": "Squared hinge, l1",
    "ridge_hinge": "Squared hinge, ridge",
    "paths": "Paths and cross-validation",
    "counts": "Poisson, Tweedie and Gamma",
    "cox": "Cox",
}


@dataclass(frozen=True)
class Workload:
    """A data set and an objective at alpha_max / `divisor`, or on a grid that ends there."""

    dataset: str
    loss: Loss
    divisor: int | None  # None leaves alpha to C
    l1_ratio: float = 1.0
    group_size: int | None = None
    mode: Mode = "fit"
    C: int = 1

    @property
    def family(self) -> str:
        if self.loss in POWERS:
            return "counts"
        if self.loss == "cox":
            return "cox"
        if self.mode != "fit":
            return "paths"
        if self.l1_ratio == 0:
            return "ridge_hinge" if self.loss == "hinge" else "ridge"
        return "lasso" if self.loss == "squared" else self.loss

    @property
    def name(self) -> str:
        penalty = {0.0: "ridge", 1.0: "l1"}.get(self.l1_ratio, "enet")
        if self.group_size:
            penalty = f"group{self.group_size}"
        mode = None if self.mode == "fit" else self.mode
        parts = mode, self.loss, penalty, self.dataset, self.divisor, self.C > 1 and f"C{self.C}"
        return "-".join(str(part) for part in parts if part)

    def problem(
        self, directory: Path | None, load: Callable[..., Dataset] = load_scaled
    ) -> Problem:
        """Load the data, and leave the alphas open."""
        offset: np.ndarray | None = None
        levels: tuple[int, ...] = ()
        if self.loss in POWERS:
            X, y, offset, levels = load_counts(self.dataset, directory)
        elif self.loss == "cox":
            X, y = load_survival(self.dataset, directory)
        else:
            X, y = load(self.dataset, directory)
        if self.loss in ("logistic", "hinge"):
            n_outputs = int(y.max()) + 1 if y.max() > 1 else 1
        else:
            y, n_outputs = y.astype(np.float64), 1
        # LIBLINEAR penalizes its intercept, which a ridge cannot hide.
        fit_intercept = self.family != "ridge_hinge" or self.divisor is not None
        return Problem(
            self.name, X, y, self.loss, self.l1_ratio, self.group_size, self.mode, n_outputs,
            np.empty(0), np.nan, fit_intercept, offset, levels,
        )  # fmt: skip

    def build(self, directory: Path | None) -> Problem:
        """Load the data and fix the alphas."""
        problem = self.problem(directory)
        largest = problem.smallest_null_alpha()
        smallest = largest / self.divisor if self.divisor else 1 / (self.C * len(problem.y))
        alphas = [smallest] if self.mode == "fit" else np.geomspace(largest, smallest, 100)
        return replace(problem, alphas=np.array(alphas), alpha_max=largest)


def _rows(
    loss: Loss, l1_ratio: float = 1.0, group_size: int | None = None, **divisors: int
) -> list[Workload]:
    return [Workload(name, loss, d, l1_ratio, group_size) for name, d in divisors.items()]


def _ridge_rows(*names: str) -> list[Workload]:
    return [Workload(name, "logistic", None, l1_ratio=0.0) for name in names]


_SINGLE_FITS = [
    *_rows("squared", mrbcd=10, wide=20, california_cubic=10, riboflavin=10, imdb=10),
    *_rows("squared", mrbcd=100, wide=100, california_cubic=100, riboflavin=100, imdb=100),
    *_rows("squared", l1_ratio=0.5, mrbcd=100, wide=20, imdb=30),
    *_rows("squared", group_size=10, mrbcd=100, wide=20),
    *_rows("squared", group_size=5, california_cubic=100, riboflavin=20, imdb=10),
    *_rows("logistic", digits=100, segment=100, dna=100, covtype15k=100, mnist5k=50),
    *_rows("logistic", news20=10, imdb=30, w8a=100, leukemia=100),
    *_rows("logistic", group_size=1, segment=100, dna=100, covtype15k=30, mnist5k=10, news20=5),
    *_rows("logistic", group_size=5, imdb=10, w8a=100, leukemia=20),
    *_ridge_rows("digits", "segment", "dna", "poker", "covtype15k", "mnist5k"),
    *_ridge_rows("news20", "imdb", "w8a", "leukemia"),
    *_rows("hinge", breast_cancer=100, w8a=100, imdb=30, leukemia=20),
    *_rows("hinge", digits=100, dna=100, segment=100, covtype15k=30),
]
_GRIDS = [
    *_rows("squared", mrbcd=1000, california_cubic=1000, wide=100, imdb=30),
    *_rows("logistic", dna=100, wide_classes=20, news4=10),
    *_rows("logistic", group_size=1, dna=30),
]
# Here the arithmetic of each alpha takes less time than the interpreter does.
_SMALLEST = [
    *_rows("squared", cpusmall=100),
    *_rows("logistic", breast_cancer=100),
    *[replace(grid, mode="path") for grid in _rows("squared", cpusmall=1000, riboflavin=100)],
    *[replace(grid, mode="path") for grid in _rows("logistic", leukemia=100)],
]
_RIDGE_HINGES = [
    Workload(name, "hinge", None, l1_ratio=0.0, C=C)
    for name, C in [
        ("news4", 1), ("imdb", 1), ("w8a", 1), ("dna", 1), ("leukemia", 1), ("mnist5k_digit", 1),
        ("mnist5k_digit", 100),
    ]
]  # fmt: skip
_COUNT_GRIDS = [
    *_rows("poisson", claims=500, wide_counts=20, sparse_counts=100),
    *_rows("gamma", claim_sizes=30),
]
_COUNTS = [
    *_COUNT_GRIDS,
    *_rows("tweedie", claim_amounts=300),
    *_rows("poisson", group_size=5, wide_counts=20),
    *[replace(grid, mode="path") for grid in _COUNT_GRIDS],
    *[replace(grid, mode="cv") for grid in _COUNT_GRIDS if grid.dataset != "sparse_counts"],
]
_COX_GRIDS = _rows("cox", flchain=1000, wide_survival=5, sparse_survival=20)
WORKLOADS = [
    *_SINGLE_FITS,
    *[replace(grid, mode="path") for grid in _GRIDS],
    *[replace(grid, mode="cv") for grid in _GRIDS],
    *_SMALLEST,
    *_RIDGE_HINGES,
    *_COUNTS,
    *[replace(grid, mode=mode) for mode in ("fit", "path", "cv") for grid in _COX_GRIDS],
]
