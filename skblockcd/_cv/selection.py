"""Turns the folds' scores into ``cv_results_`` and the chosen alphas."""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._typing import Array

#: What one fold finds at one alpha. ``size`` counts the input columns in use, ``weight`` is that of
#: the held-out rows, and a ``shortfall`` is how far a fit got that missed ``tol``, and a message.
RESULT = np.dtype(
    [
        *((name, float) for name in ("score", "loss", "training_loss", "size")),
        *((name, float) for name in ("fit_time", "score_time", "weight")),
        ("is_predictable", bool),
        ("shortfall", object),
    ]
)
UNSCORED = (*[np.nan] * 4, *[0.0] * 3, False, None)


class FoldMean(NamedTuple):
    mean: Array
    deviation: Array
    standard_error: Array


def summarize(scores: Array, weights: Array | None = None) -> FoldMean:
    """``scores`` is candidates x folds. A fold that is NaN for all candidates is left out."""
    is_scored = ~np.isnan(scores).all(axis=0)
    scores, weights = scores[:, is_scored], None if weights is None else weights[is_scored]
    if np.isnan(scores).any(axis=1).all() or not scores.size:
        raise ValueError(
            "No alpha could be scored: in every split the training or held-out weights are all "
            "zero, or the score is NaN."
        )
    with np.errstate(invalid="ignore"):
        mean = np.average(scores, axis=1, weights=weights)
        deviation = np.sqrt(np.average((scores - mean[:, None]) ** 2, axis=1, weights=weights))
    return FoldMean(mean, deviation, deviation / np.sqrt(max(scores.shape[1] - 1, 1)))


class Curve(NamedTuple):
    """The folds' results for one l1_ratio: a `RESULT` for each descending alpha and each fold."""

    l1_ratio: float
    alphas: Array
    results: Array
    is_weighted_by_size: bool

    def take(self, places: Any) -> "Curve":
        return self._replace(alphas=self.alphas[places], results=self.results[places])

    @property
    def fold_weights(self) -> Array | None:
        return self.results["weight"][0].copy() if self.is_weighted_by_size else None

    def held_out(self, field: str) -> Array:
        """The scores or the losses. A fold that cannot be predicted has NaN, unless none can be."""
        is_predictable = self.results["is_predictable"]
        return np.where(is_predictable | ~is_predictable.any(), self.results[field], np.nan)


def stack_ragged(parts: list[Array]) -> Array:
    """Stack each l1_ratio's values by alpha. NaN follows where one ended before the others."""
    stacked = np.full((len(parts), max(map(len, parts)), *parts[0].shape[1:]), np.nan)
    for row, part in zip(stacked, parts, strict=True):
        row[: len(part)] = part
    return stacked


def tabulate(curves: list[Curve], weights: Array | None) -> dict[str, Any]:
    """``cv_results_``, with one candidate for each alpha of each curve."""
    results = np.concatenate([curve.results for curve in curves])
    table: dict[str, Any] = {}
    for name in ("fit_time", "score_time"):
        table[f"mean_{name}"] = results[name].mean(axis=1)
        table[f"std_{name}"] = results[name].std(axis=1)
    params = [{"alpha": a, "l1_ratio": c.l1_ratio} for c in curves for a in c.alphas.tolist()]
    for name in ("alpha", "l1_ratio"):
        table[f"param_{name}"] = np.array([candidate[name] for candidate in params])
    table["params"] = params
    scores = np.concatenate([curve.held_out("score") for curve in curves])
    table |= {f"split{k}_test_score": column.copy() for k, column in enumerate(scores.T)}
    mean, deviation, _ = summarize(scores, weights)
    losses = np.where(np.isnan(mean), np.inf, -mean)
    ranks = np.searchsorted(np.sort(losses), losses).astype(np.int32) + 1
    return table | {"mean_test_score": mean, "std_test_score": deviation, "rank_test_score": ranks}


def split_scores(table: dict[str, Any]) -> Array:
    """The scores in ``cv_results_``, candidates x folds."""
    return np.column_stack([column for key, column in table.items() if key.startswith("split")])


def choose(table: dict[str, Any], weights: Array | None = None) -> tuple[int, int]:
    """The best candidate, and the first of its l1_ratio within one standard error of it."""
    mean, _, standard_error = summarize(split_scores(table), weights)
    best = int(table["rank_test_score"].argmin())
    close = mean >= mean[best] - standard_error[best]
    close &= table["param_l1_ratio"] == table["param_l1_ratio"][best]
    close[best] = True
    return best, int(close.argmax())
