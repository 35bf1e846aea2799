"""Each variable's effect on the scores, by level or value, beside where the training rows lie."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from skblockcd._checks import find_column
from skblockcd._estimators.reports.profile import histogram_of
from skblockcd._estimators.reports.variables import (
    Factor,
    any_output,
    check_reference,
    coefficients_of,
    factors_of,
    labels_of,
)
from skblockcd._typing import Array


class Effect(NamedTuple):
    """Of one variable. It has ``levels`` if it is categorical, and else ``edges``."""

    name: str
    #: Levels x outputs. For a number, at the ``ends`` of its line.
    values: Array
    #: The share of the training rows at each level, or between each two edges.
    shares: Array
    #: The place of the level whose effect is zero, or that number.
    reference: float
    levels: list[Any] | None = None
    edges: Array | None = None
    is_ordered: bool = True
    ends: Array | None = None


def effects_of(model: Any, features: Any, reference: Any, most: int) -> tuple[list[Effect], int]:
    """Of these input columns, or else of the ``most`` largest; and how many were left out."""
    if model._profile is None:
        raise ValueError(
            f"This {type(model).__name__} was stored by an earlier skblockcd, without the shares "
            "of its training rows. Refit it."
        )
    coef, columns, labels = coefficients_of(model), model.coef_columns_, labels_of(model)
    factors = factors_of(model, any_output(coef))
    check_reference(reference, labels)
    if features is None:
        sizes = np.abs(coef).max(axis=1) * model._profile.get("spreads", 1.0)
        sizes = np.bincount(columns, sizes**2)
        in_use = np.unique(columns[any_output(coef)])
        places = np.sort(in_use[np.argsort(-sizes[in_use], kind="stable")[:most]]).tolist()
        n_left_out = len(in_use) - len(places)
    else:
        places, n_left_out = _places(model, features), 0
    effects = []
    for j in places:
        name = labels[j] if isinstance(labels[j], str) else f"x{j}"
        if j in factors:
            effects.append(_of_factor(name, factors[j], coef, reference))
        else:
            asked = reference.get(labels[j]) if isinstance(reference, Mapping) else reference
            effects.append(_of_number(name, model._profile, columns.searchsorted(j), coef, asked))
    return effects, n_left_out


def _places(model: Any, features: Any) -> list[int]:
    names, places = getattr(model, "feature_names_in_", None), []
    for column in [features] if np.isscalar(features) else features:
        places.append(find_column("features names", column, model.n_features_in_, names))
        if places[-1] in model.side_columns_.values():
            raise ValueError(f"features names {column!r}, which is an input but has no effect.")
    return places


def _of_factor(name: str, factor: Factor, coef: Array, reference: Any) -> Effect:
    values, place = factor.effects @ coef[factor.features], factor.reference(reference)
    values -= values[place]
    return Effect(name, values, factor.shares, place, factor.levels, None, factor.is_ordered)


def _of_number(name: str, profile: dict[str, Any], feature: int, coef: Array, asked: Any) -> Effect:
    """Without a histogram, it is the effect of going from 0 to 1."""
    if (histogram := histogram_of(profile, feature)) is None:
        edges, shares, origin = np.array([0.0, 1.0]), np.array([np.nan]), 0.0
        ends = edges
    else:
        edges, shares = histogram
        centres = 0.5 * (edges[1:] + edges[:-1])
        origin = centres[0 if asked == "first" else shares.argmax()]
        ends = centres[[0, -1]]
    if isinstance(asked, numbers.Real):
        origin = float(asked)
    elif asked not in (None, "first", "most_frequent"):
        raise ValueError(f"reference needs a number for the column {name!r}; got {asked!r}.")
    return Effect(
        name, np.outer(ends - origin, coef[feature]), shares, origin, edges=edges, ends=ends
    )
