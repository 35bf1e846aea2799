"""The degrees of freedom of the models on a path.

They are the trace of (H + P)^-1 H over the nonzero coefficients, for the Hessians H of the loss and
P of the penalty. A lasso has P = 0, so that is their number. For the rest, a path keeps only the
diagonal of H at the null model, which is exact for least squares on uncorrelated columns.
"""

from typing import Any

import numpy as np

from skblockcd._data.setup import Setup
from skblockcd._penalty.terms import REACHED
from skblockcd._typing import Array


def describe_penalty(model: Any, setup: Setup) -> dict[str, Any]:
    """What `degrees_of_freedom` needs. The arrays are in the units that the penalty sees."""
    datafit, penalty, dataset = setup.problem.datafit, setup.problem.penalty, setup.dataset
    scaling = datafit.scaling if setup.recombination is None else model._design(dataset).scaling
    n_equations, curvature = datafit.n_outputs, datafit.curvature_scale
    if dataset.schema.classes is not None:
        n_equations -= datafit.loss.shift_invariant
        curvature = float(datafit.mean_target @ (1.0 - datafit.mean_target)) / n_equations
    terms = penalty.terms
    return {
        "multiplier": dataset.schema.uncopied(scaling.multiplier),
        # If groups overlap, all else is of their copies of the features.
        "sources": None if dataset.schema.copies is None else dataset.schema.copies.sources,
        "factors": dataset.schema.factors,
        "curvature": curvature * scaling.rms**2,
        "n_equations": n_equations,
        "n_columns": len(terms.features),
        "n_blocks": penalty.n_blocks - len(penalty.free_blocks),
        "is_ridge": bool(penalty.has_ridge_part and not penalty.has_sparse_part),
        "elementwise": penalty.elementwise,
        "features": terms.features,
        "starts": terms.starts,
        "l1": terms.l1,
        "l2": terms.l2,
        "norm": terms.norm,
        "convex": penalty.convex,
        "bounds": (terms.lower, terms.upper) if penalty.bounded else None,
    }


def degrees_of_freedom(path: Any) -> tuple[Array, Array]:
    """At each alpha, less the intercepts'; and how many of the penalized blocks are nonzero."""
    facts, sources = path._facts, path._facts.get("sources")
    multiplier = facts["multiplier"] if sources is None else facts["multiplier"][sources]
    group_of = np.zeros(len(multiplier), np.intp)
    group_of[facts["features"]] = np.arange(len(facts["l2"])).repeat(np.diff(facts["starts"]))
    is_penalized, n_outputs = facts["l1"] + facts["norm"] > 0.0, path.intercepts[0].size
    variables = _factor_numbers(path, len(multiplier))
    n_levels = np.bincount(variables[facts["features"]], minlength=len(multiplier))

    freedom, n_blocks = np.zeros((2, len(path.alphas)))
    for index in range(len(path.alphas)):
        outputs, columns, values = _nonzeros(path, index)
        coef, groups = values / multiplier[columns], group_of[columns]
        selected = groups[is_penalized[groups]]
        n_blocks[index] = len(selected if facts["elementwise"] else np.unique(selected))
        shares = _shares(facts, path.alphas[index], coef, columns, groups)
        if facts["bounds"] is not None:
            lower, upper = (REACHED * (1.0 - 1e-6) * bound[columns] for bound in facts["bounds"])
            shares *= (lower < coef) & (coef < upper)
        # Adding the same to all classes of a softmax, or to all levels of a variable, is no change.
        if facts["n_equations"] < n_outputs:
            shares *= 1.0 - (np.bincount(columns)[columns] == n_outputs) / n_outputs
        if path.estimator.fit_intercept and n_levels.max() > 1:
            cells, levels = variables[columns] * n_outputs + outputs, n_levels[variables[columns]]
            shares *= 1.0 - ((np.bincount(cells)[cells] == levels) & (levels > 1)) / levels
        if sources is not None:
            # However many groups use a feature, it has one coefficient.
            shares = np.bincount(sources[columns] * n_outputs + outputs, shares).clip(max=1.0)
        freedom[index] = shares.sum()
    return freedom, n_blocks


def _factor_numbers(path: Any, n_features: int) -> Array:
    """A number for each feature, which only the levels of one factor share."""
    if "factors" not in path._facts:
        return path._variables
    numbers = np.arange(n_features)
    for levels in path._facts["factors"]:
        numbers[levels] = levels[0]
    return numbers


def _nonzeros(path: Any, index: int) -> tuple[Array, Array, Array]:
    """The output, the feature and the value of each coefficient that the penalty sees."""
    if path._facts.get("sources") is None:
        places, values = path._entries[index]
        return *np.divmod(places, len(path.feature_groups)), values
    parts = path._fits[index]["_parts"]
    rows, outputs = parts["values"].nonzero()
    return outputs, parts["features"][rows].astype(np.intp), parts["values"][rows, outputs]


def _shares(
    facts: dict[str, Any], alpha: float, coef: Array, columns: Array, groups: Array
) -> Array:
    """The diagonal of (H + P)^-1 H. MCP and SCAD count as shrinking nothing."""
    curvature = facts["curvature"][columns] + 1e-300
    lengths = np.sqrt(np.bincount(groups, coef**2))[groups]
    # A group's norm has the Hessian bend * (I - u u^T), for its direction u.
    bend = alpha * facts["convex"] * facts["norm"][groups] / lengths
    squares, own = (coef / lengths) ** 2, curvature + alpha * facts["l2"][groups]
    diagonal = own + bend
    # Sherman and Morrison's formula, with its denominator in a form that does not cancel.
    denominator = np.bincount(groups, squares * own / diagonal)[groups]
    return curvature / diagonal * (1.0 + bend * squares / diagonal / denominator)
