"""Overlapping groups: each group gets its own copy of its features, and ``coef_`` is their sum.

The solvers see disjoint groups of copies. That is the latent penalty of Jacob, Obozinski and Vert.
"""

from typing import Any, NamedTuple

import numpy as np

from skblockcd._penalty import Groups
from skblockcd._typing import Array


class Copies(NamedTuple):
    #: The column of ``coef_`` that each feature is a copy of. Every one has a copy.
    sources: Array
    #: The input column of each feature.
    variables: Array
    groups: Groups
    #: The groups' penalty weights.
    weights: Array

    @property
    def firsts(self) -> Array:
        """For each column of ``coef_``, its first copy."""
        return np.unique(self.sources, return_index=True)[1]


def stored_parts(
    copies: Copies | None, groups: Groups, features: Array, values: Array
) -> dict[str, Any]:
    """The fitted state behind ``group_coefs_``. Only its last two arrays differ along a path."""
    return {
        "sources": None if copies is None else copies.sources,
        "groups": groups.of_feature,
        "names": groups.names,
        "features": features.astype(np.int32),
        "values": values,
    }


def parts_by_group(parts: dict[str, Any], coef: Array) -> dict[Any, Array]:
    """The nonzero parts by their group's name, each in the shape of ``coef``."""
    features, found = parts["features"], {}
    columns = features if parts["sources"] is None else parts["sources"][features]
    groups = parts["groups"][features]
    for group, name in zip(
        np.unique(groups), parts["names"][np.unique(groups)].tolist(), strict=True
    ):
        found[name] = np.zeros_like(coef)
        np.atleast_2d(found[name])[:, columns[groups == group]] = parts["values"][groups == group].T
    return found


def coef_of_copies(copies: Copies, coef: Array, parts: dict[str, Any] | None) -> Array:
    """Parts that add up to ``coef`` (columns x outputs): the stored ones, if they are of these."""
    spread = np.zeros((len(copies.sources), coef.shape[1]))
    if parts is not None and np.array_equal(parts["sources"], copies.sources):
        spread[parts["features"]] = parts["values"]
    else:
        spread[copies.firsts] = coef
    return spread
