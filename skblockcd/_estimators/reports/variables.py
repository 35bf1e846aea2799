"""A fitted model's input columns as a reader sees them: numbers, factors and merged ranges."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from skblockcd._checks import NONE, did_you_mean, instance_of, one_of
from skblockcd._data.tables import is_missing
from skblockcd._typing import Array

REFERENCE = NONE | one_of(["first", "most_frequent"]) | instance_of(Mapping, "a dict by column")
# An effect under this share of the largest is the rounding of a zero.
DUST = 1e-11


class Factor(NamedTuple):
    """A coded column, with its levels in the order in which they are shown.

    The levels of an ordered column are its merged ranges.
    """

    #: Its key in ``categories_``.
    label: Any
    #: Its columns of ``coef_``.
    features: Array
    levels: list[Any]
    #: The coded name of each level.
    names: list[str]
    #: Levels x ``features``: the combination of coefficients that is each level's effect.
    effects: Any
    #: Of the training rows' weight times exposure. NaN if the model did not store them.
    shares: Array
    is_ordered: bool
    #: The fitted levels, and the place in ``levels`` of each.
    categories: list[Any]
    places: Array

    @property
    def is_in_steps(self) -> bool:
        return len(self.features) < len(self.categories)

    def reference(self, asked: Any) -> int:
        """The place of the level that a ``reference`` argument means."""
        if isinstance(asked, Mapping) and self.label in asked:
            return self._place(asked[self.label])
        if asked == "first":
            return 0
        if np.isnan(self.shares).any():
            raise ValueError(
                "This model was stored by skblockcd 0.2.0, without the frequencies of its levels. "
                "Refit it, or pass reference='first' or a level for each factor."
            )
        return int(self.shares.argmax())

    def _place(self, level: Any) -> int:
        for place, known in zip(self.places.tolist(), self.categories, strict=True):
            both_missing = is_missing(known) and (level is None or is_missing(level))
            if both_missing or known == level or str(level) in (str(known), self.levels[place]):
                return place
        if self.is_ordered and all(isinstance(v, numbers.Real) for v in (level, *self.categories)):
            return int(self.places[max(np.searchsorted(self.categories, level, "right") - 1, 0)])
        shown = ", ".join(map(repr, self.categories[:5])) + ", ..." * (len(self.categories) > 5)
        raise ValueError(
            f"reference names the level {level!r} of {self.label!r}, whose levels are {shown}."
            + did_you_mean(level, self.categories)
        )


def labels_of(model: Any) -> list[Any]:
    """The names of the input columns, or else their indices."""
    return list(getattr(model, "feature_names_in_", range(model.n_features_in_)))


def active_features(model: Any) -> Array:
    columns = np.unique(model.coef_columns_[np.atleast_2d(model.coef_).any(axis=0)])
    return model.feature_names_in_[columns] if hasattr(model, "feature_names_in_") else columns


def check_ratios(model: Any) -> None:
    if not model._has_ratios:
        raise ValueError(
            f"exponentiate=True needs a model of log rates, log odds or log hazards. The "
            f"coefficients of {type(model).__name__} are none of these, so exp(coef) means nothing."
        )


def coefficients_of(model: Any) -> Array:
    """Features x outputs, in float64, with rounding dust set to zero."""
    coef, columns = np.atleast_2d(model.coef_).T.astype(np.float64), model.coef_columns_
    sizes = np.abs(coef)
    if "spreads" in (profile := model._profile or {}):
        sizes *= np.where(profile["spreads"] > 0.0, profile["spreads"], np.nan)[:, None]
        coef[sizes < DUST * np.nanmax(sizes, initial=0.0)] = 0.0
    else:
        # Only the levels of one column are known to share their units.
        largest = np.zeros(model.n_features_in_)
        np.maximum.at(largest, columns, sizes.max(axis=1))
        coef[sizes < DUST * largest[columns, None]] = 0.0
    return coef


def any_output(coef: Array) -> Array:
    """Whether each row of a features x outputs array has a nonzero entry."""
    return np.count_nonzero(coef, axis=1) > 0


def factors_of(model: Any, is_shown: Array) -> dict[int, Factor]:
    """By input column. A step whose feature ``is_shown`` begins a new range."""
    factors, names, columns = {}, model.coef_names_, model.coef_columns_
    place_of = {label: j for j, label in enumerate(labels_of(model))} if model.categories_ else {}
    for label, categories in model.categories_.items():
        features = np.flatnonzero(columns == place_of[label])
        weights = model.level_weights_.get(label, np.full(len(categories), np.nan))
        fitted = label, features, categories.tolist(), names[features], weights / weights.sum()
        if label in getattr(model, "ordered_features_", {}):
            name = label if isinstance(label, str) else f"x{label}"
            highest = model.ordered_features_[label].tolist()
            factor = _of_steps(*fitted, name, highest, is_shown[features])
        else:
            factor = _of_levels(*fitted, model._level_orders.get(label))
        factors[place_of[label]] = factor
    return factors


def leading_groups(parts: dict[str, Any]) -> Array:
    """Where groups overlap, the name of that with the largest part of each column of ``coef_``."""
    sizes = np.zeros(len(parts["sources"]))
    sizes[parts["features"]] = np.abs(parts["values"]).sum(axis=1)
    order = np.argsort(-sizes, kind="stable")
    copies = order[np.unique(parts["sources"][order], return_index=True)[1]]
    return parts["names"][parts["groups"][copies]]


def check_reference(reference: Any, allowed: list[Any]) -> None:
    for label in reference if isinstance(reference, Mapping) else ():
        if label not in allowed:
            raise ValueError(
                f"reference names {label!r}, which is no categorical or ordered column of this "
                f"model.{did_you_mean(label, allowed)}"
            )


def _of_levels(
    label: Any,
    features: Array,
    categories: list[Any],
    names: Array,
    shares: Array,
    declared: Array | None,
) -> Factor:
    order = np.arange(len(categories))
    if declared is not None:
        order = np.append(declared, np.setdiff1d(order, declared))
    return Factor(
        label=label,
        features=features,
        levels=[categories[k] for k in order],
        names=names[order].tolist(),
        effects=scipy.sparse.csr_array(scipy.sparse.identity(len(order)))[order],
        shares=shares[order],
        is_ordered=declared is not None,
        categories=categories,
        places=order.argsort(),
    )


def _of_steps(
    label: Any,
    features: Array,
    categories: list[Any],
    names: Array,
    shares: Array,
    name: str,
    highest: list[Any],
    is_step: Array,
) -> Factor:
    # Row k adds up the steps to level k. A missing value stands outside the order.
    effects, begins = np.tri(len(categories), len(features), -1), np.append(True, is_step)
    if len(features) and is_missing(categories[-1]):
        effects[-1, :-1], begins[-1] = 0.0, True
    firsts = np.flatnonzero(begins)
    lasts = np.append(firsts[1:], len(categories)) - 1
    all_names = [f"{name}>={_text(categories[0])}", *names]
    return Factor(
        label=label,
        features=features,
        levels=[_range(categories[a], highest[b]) for a, b in zip(firsts, lasts, strict=True)],
        names=[all_names[first] for first in firsts],
        effects=scipy.sparse.csr_array(effects[firsts]),
        shares=np.add.reduceat(shares, firsts),
        is_ordered=True,
        categories=categories,
        places=begins.cumsum() - 1,
    )


def _range(low: Any, high: Any) -> str:
    return _text(low) if is_missing(low) or low == high else f"{_text(low)} to {_text(high)}"


def _text(level: Any) -> str:
    if not isinstance(level, float):
        return str(level)
    return f"{level:.0f}" if level.is_integer() and abs(level) < 1e15 else f"{level:.6g}"
