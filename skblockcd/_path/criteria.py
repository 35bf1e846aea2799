"""Information criteria along a path, from a few plain numbers that the path keeps of its data."""

import functools
import math
import warnings
from typing import Any

import numpy as np

from skblockcd._data.setup import Setup
from skblockcd._estimators.reports.likelihood import mean_pearson, sum_over_rows
from skblockcd._estimators.reports.weights import WeightCounts, count_weights
from skblockcd._path.freedom import degrees_of_freedom
from skblockcd._problem import Point
from skblockcd._typing import Array

# Counts that vary this many times as much as Poisson's draw a warning.
_OVERDISPERSED = 2.0
_INSTEAD = "Choose alpha by cross-validation, with the estimator's CV twin."


def describe_likelihood(setup: Setup, last: Point) -> dict[str, Any]:
    """What `select_index` needs besides the losses. ``last`` is the path's last solution."""
    dataset, datafit = setup.dataset, setup.problem.datafit
    if (likelihood := datafit.loss.likelihood) is None:
        return {"dispersion": None}
    counts = count_weights(dataset, dataset.sample_weight)
    n_samples = counts.n_observations(are_repeats=not counts.n_fractional)
    facts = {
        "dispersion": likelihood.dispersion,
        "weight_counts": tuple(counts),
        "n_samples": datafit.loss.n_observations() or n_samples,
        # A rate's weight is its exposure, on which the evidence depends, and not on the rows.
        "total_weight": counts.total if likelihood.of_counts else n_samples,
    }
    if likelihood.of_counts or likelihood.dispersion == "pearson":
        at_last = functools.partial(mean_pearson, last.coef, last.intercept)
        facts["pearson"] = float(sum_over_rows(datafit, at_last).sum())
    return facts


def select_index(path: Any, criterion: str, gamma: float, frequency_weights: bool | None) -> int:
    """The place on the path of the least criterion."""
    facts, name = path._facts, type(path.estimator).__name__
    if facts["dispersion"] is None:
        raise ValueError(f"The loss of {name} is no likelihood, so it has no criterion. {_INSTEAD}")
    if facts["is_ridge"]:
        raise ValueError(
            "A ridge selects no features, and its degrees of freedom cannot be told from its "
            f"coefficients. Set l1_ratio above 0. Or: {_INSTEAD}"
        )
    if facts["dispersion"] != "known":
        facts = facts | {"n_samples": _n_observations(facts, frequency_weights)}
    freedom, n_blocks = degrees_of_freedom(path)
    n_samples, n_equations = facts["n_samples"], facts["n_equations"]
    # A model near an exact fit has an unbounded likelihood, which beats any criterion's charge.
    is_crowded = freedom > 0.5 * n_samples * n_equations
    is_wide = facts["n_columns"] + 1 >= n_samples
    charge = 2.0 if criterion == "aic" else math.log(n_samples)
    values = _deviances(facts, freedom, is_crowded[-1]) + charge * freedom
    if is_wide:
        values[is_crowded] = np.inf
        if is_crowded.all():
            raise ValueError(
                "Every model on the path nearly fits the data exactly. Add larger alphas."
            )
    plain_best = values.argmin()
    if criterion == "ebic":
        values += 2.0 * gamma * math.log(max(facts["n_blocks"], 1)) * n_blocks
    best = int(values.argmin())

    doubt = None
    if is_wide and criterion != "ebic":
        doubt = "with no more samples than features, it tends to choose far too many. Use 'ebic'"
    elif n_blocks[plain_best] and not n_blocks[best]:
        doubt = "it chose no feature, though 'bic' finds some. It is strict with shrunken fits"
    elif is_crowded[best]:
        doubt = "its choice has over half as many degrees of freedom as there are samples"
    elif _ends_too_soon(values) and path.alphas[-1] and n_blocks[-1] < facts["n_blocks"]:
        doubt = "it is least at the path's last alpha, and may be less beyond. Add smaller alphas"
    elif facts["dispersion"] == "known" and "pearson" in facts and not is_crowded[-1]:
        dispersion = facts["total_weight"] * _dispersion(facts, freedom) / n_samples
        if dispersion > _OVERDISPERSED:
            doubt = (
                f"y varies {dispersion:.3g} times as much as Poisson counts, so it chooses too many"
            )
    if doubt:
        warnings.warn(f"{criterion!r} may mislead here: {doubt}. {_INSTEAD}", stacklevel=3)
    return best


def _n_observations(facts: dict[str, Any], frequency_weights: bool | None) -> float:
    if "weight_counts" in facts:
        counts = WeightCounts(*facts["weight_counts"])
        return counts.n_observations(counts.are_repeats(frequency_weights))
    if frequency_weights is not None:
        raise ValueError(
            "This path was stored by skblockcd 0.2.0, without what frequency_weights needs. Refit "
            "it with regularization_path."
        )
    return facts["n_samples"]


def _ends_too_soon(values: Array) -> bool:
    """Whether the criterion is least at the end, and has not levelled off over the last tenth."""
    before = values[-max(len(values) // 10, 1) - 1 :][0]
    return bool(values[-1] == values.min() and before > values[-1] + 1.0)


def _deviances(facts: dict[str, Any], freedom: Array, ends_crowded: bool) -> Array:
    """Minus twice the log-likelihood at each alpha, up to a constant."""
    losses, n_samples = facts["losses"], facts["n_samples"]
    if facts["dispersion"] == "profiled":
        # At each model's own best variance, which the outputs share. Less than this is rounding.
        floor = max(1e-14 * losses.max(), 1e-300)
        return n_samples * facts["n_equations"] * np.log(np.maximum(losses, floor))
    if facts["dispersion"] == "known":
        return 2.0 * facts["total_weight"] * losses
    if ends_crowded:
        raise ValueError(
            "The dispersion is estimated at the path's last alpha, where too few samples are left "
            f"for that. {_INSTEAD}"
        )
    return 2.0 * n_samples * losses / max(_dispersion(facts, freedom), 1e-300)


def _dispersion(facts: dict[str, Any], freedom: Array) -> float:
    """Pearson's estimate, from the largest model."""
    return facts["pearson"] * facts["n_samples"] / max(facts["n_samples"] - freedom[-1] - 1.0, 1.0)
