"""What the contenders solve, and the referee's objective in plain NumPy."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, xlogy

from ..shared.datasets import Matrix

Loss = Literal["squared", "logistic", "hinge", "poisson", "tweedie", "gamma", "cox"]
POWERS = {"poisson": 1.0, "tweedie": 1.5, "gamma": 2.0}
Mode = Literal["fit", "path", "cv"]
N_FOLDS = 5


class Solution(NamedTuple):
    """Models for all alphas, or, after cross-validation, for the one numbered `chosen`."""

    coefs: np.ndarray  # reshapes to (models, features, outputs)
    intercepts: np.ndarray  # reshapes to (models, outputs)
    chosen: int | None = None


@dataclass(frozen=True)
class Problem:
    """Mean loss with a free intercept or none, plus alpha times an elastic net or a group lasso."""

    name: str
    X: Matrix
    y: np.ndarray
    loss: Loss
    l1_ratio: float
    group_size: int | None  # consecutive features, across all outputs; None is elementwise
    mode: Mode
    n_outputs: int
    alphas: np.ndarray
    alpha_max: float
    fit_intercept: bool = True
    offset: np.ndarray | None = None
    levels: tuple[int, ...] = ()  # the widths of the one-hot blocks with which X ends

    @property
    def alpha(self) -> float:
        return float(self.alphas[-1])

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.X))

    @property
    def is_dense_and_tall(self) -> bool:
        return not self.is_sparse and self.X.shape[0] > self.X.shape[1]

    @property
    def is_grouped(self) -> bool:
        return self.group_size is not None

    @property
    def group_labels(self) -> np.ndarray:
        return np.arange(self.X.shape[1]) // (self.group_size or 1)

    @property
    def group_starts(self) -> np.ndarray:
        return np.arange(0, self.X.shape[1], self.group_size or 1)

    @property
    def group_weights(self) -> np.ndarray:
        return np.sqrt(np.bincount(self.group_labels))

    @property
    def indicators(self) -> np.ndarray:
        """Class membership in 0 and 1, one column an output."""
        return np.eye(max(self.n_outputs, 2))[self.y][:, -self.n_outputs :]

    def lead_in(self) -> np.ndarray:
        """Return a short grid that ends at alpha, for solvers built on warm starts."""
        steps = int(np.ceil(5 * np.log10(self.alpha_max / self.alpha)))
        return np.geomspace(self.alpha_max, self.alpha, steps + 1)

    def smallest_null_alpha(self) -> float:
        """Return the alpha from which all coefficients are zero (for ridge, glmnet's stand-in)."""
        gradient = self.X.T @ self._null_slopes() / len(self.y)
        sizes = self._group_norms(gradient) / self.group_weights if self.is_grouped else gradient
        return float(np.abs(sizes).max() / max(self.l1_ratio, 1e-3))

    def _null_slopes(self) -> np.ndarray:
        if self.loss in POWERS:
            exposure = np.ones(len(self.y)) if self.offset is None else np.exp(self.offset)
            factors = exposure ** (1 - POWERS[self.loss])
            means = exposure * (factors @ self.y) / (factors @ exposure)
            return (means ** (1 - POWERS[self.loss]) * (means - self.y))[:, None]
        if self.loss == "cox":
            times, events = self.y.T
            rank = np.unique(times, return_inverse=True)[1]
            hazards = np.bincount(rank, events) / np.bincount(rank)[::-1].cumsum()[::-1]
            return (hazards.cumsum()[rank] - events)[:, None]
        targets = self.y[:, None] if self.loss == "squared" else self.indicators
        # The squared hinge has slope 2 (b - y) at the null model, and y = +-1 doubles it again.
        return (4 if self.loss == "hinge" else 1) * (targets.mean(axis=0) - targets)

    def objectives(self, solution: Solution) -> np.ndarray:
        """Return F at each alpha: NaN where no model was due, infinite where it is missing."""
        coefs = np.reshape(solution.coefs, (-1, self.X.shape[1], self.n_outputs))
        intercepts = np.reshape(solution.intercepts, (-1, self.n_outputs))
        used = np.flatnonzero(coefs.any(axis=(0, 2)))
        columns = self.X[:, used]
        values = np.full(len(self.alphas), np.inf if solution.chosen is None else np.nan)
        for index, (coef, intercept) in enumerate(
            zip(coefs, intercepts, strict=True), solution.chosen or 0
        ):
            coef = coef.astype(np.float64)
            value = self.mean_loss(columns @ coef[used] + intercept)
            value += self.alphas[index] * self._penalty(coef)
            values[index] = value if np.isfinite(value) else np.inf
        return values

    def mean_loss(self, scores: np.ndarray) -> float:
        """Return the loss of these scores, samples x outputs, to which the offset is added."""
        if self.loss in POWERS:
            offset = 0.0 if self.offset is None else self.offset
            losses = _half_deviances(self.y, scores[:, 0] + offset, POWERS[self.loss])
        elif self.loss == "cox":
            losses = _breslow_losses(*self.y.T, scores[:, 0])
        elif self.loss == "squared":
            losses = (self.y - scores[:, 0]) ** 2 / 2
        elif self.loss == "hinge":
            losses = np.maximum(0, 1 - (2 * self.indicators - 1) * scores) ** 2
        elif self.n_outputs == 1:
            losses = np.logaddexp(0, (1 - 2 * self.y) * scores[:, 0])
        else:
            losses = logsumexp(scores, axis=1) - scores[np.arange(len(self.y)), self.y]
        return float(losses.sum() / len(self.y))

    def _penalty(self, coef: np.ndarray) -> float:
        norm = self.group_weights @ self._group_norms(coef) if self.is_grouped else abs(coef).sum()
        return float(self.l1_ratio * norm + (1 - self.l1_ratio) / 2 * (coef**2).sum())

    def _group_norms(self, coef: np.ndarray) -> np.ndarray:
        return np.sqrt(np.add.reduceat((coef**2).sum(axis=1), self.group_starts))


def _breslow_losses(times: np.ndarray, events: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return each event's term of minus the log partial likelihood, from its least value."""
    rank = np.unique(times, return_inverse=True)[1]
    risks = np.bincount(rank, np.exp(z - z.max()))[::-1].cumsum()[::-1]
    n_tied = np.maximum(np.bincount(rank, events), 1)
    return events * (np.log(risks / n_tied)[rank] + z.max() - z)


def _half_deviances(y: np.ndarray, z: np.ndarray, power: float) -> np.ndarray:
    if power == 1:
        return np.exp(z) - y * z - y + xlogy(y, y)
    if power == 2:
        return y * np.exp(-z) + z - 1 - np.log(y)
    a, b = 2 - power, power - 1
    return np.exp(a * z) / a + y * np.exp(-b * z) / b - y**a / (a * b)
