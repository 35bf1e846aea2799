"""What ``summary()`` says: the facts of a fit, its tables and their notes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from skblockcd._checks import BOOLEAN, NONE, Rule, check_parameter, number
from skblockcd._estimators.reports.estimate import NoEstimate, read_training_data
from skblockcd._estimators.reports.refit import unpenalized_twin
from skblockcd._estimators.reports.table import Options, plain_table, tested_table
from skblockcd._estimators.reports.variables import REFERENCE, check_ratios, coefficients_of
from skblockcd._estimators.reports.weights import FREQUENCY_WEIGHTS
from skblockcd._summary import Summary, Table, format_number, listing
from skblockcd._typing import Array

# More names than this no longer read as a sentence.
_MOST_GROUPS = 12
_RULES = {
    "reference": REFERENCE,
    "exponentiate": BOOLEAN,
    "confidence": NONE
    | Rule(lambda v: number(0, 1).accepts(v) and 0 < v < 1, "a number in (0, 1)"),
    "robust": BOOLEAN,
    "frequency_weights": FREQUENCY_WEIGHTS,
}


def summarize(model: Any, data: tuple[Any, ...], options: Options) -> Summary:
    """``data`` is X, y, the weights and the offset, each of which may be None."""
    for name, rule in _RULES.items():
        check_parameter(name, getattr(options, name), rule)
    if (data[0] is None) != (data[1] is None):
        raise ValueError("summary needs both X and y, or neither.")
    if options.exponentiate:
        check_ratios(model)
    table, notes = _coefficient_table(model, data, options)
    settings = ", ".join(f"{k}={format_number(v)}" for k, v in model._penalty_used().items())
    inputs = np.unique(model.coef_columns_[coefficients_of(model).any(axis=1)])
    tables = [*_search_tables(model, inputs), table]
    notes = [*_why_empty(model), *notes]
    return Summary(f"{type(model).__name__} at {settings}", _facts(model, inputs), tables, notes)


def _coefficient_table(
    model: Any, data: tuple[Any, ...], options: Options
) -> tuple[Table, list[str]]:
    if model._penalty_used()["alpha"] > 0.0:
        note = "No p values: they do not hold for penalized coefficients."
        if data[0] is not None or options.confidence is not None or options.robust:
            note += " refit_unpenalized(X, y) gives a model whose summary(X, y) has them."
    elif hasattr(model, "stream_state_"):
        note = "No p values: a stream's model is not the fit to any one set of rows."
    elif data[0] is None:
        note = "summary(X, y) adds standard errors and p values, where the loss has them."
    else:
        try:
            return _tested_table(model, data, options)
        except NoEstimate as reason:
            note = f"No p values: {reason}."
    table, notes = plain_table(model, options)
    return table, [*notes, note]


def _tested_table(model: Any, data: tuple[Any, ...], options: Options) -> tuple[Table, list[str]]:
    twin = unpenalized_twin(model)
    dataset = read_training_data(model, twin, data)
    estimate = twin._estimate(model, twin, dataset, options.robust, options.frequency_weights)
    table, notes = tested_table(model, estimate, options)
    if model._support is not None:
        notes.append("If these rows also chose the model, the p values are too small.")
    return table, notes


def _facts(model: Any, inputs: Array) -> list[str]:
    n_used, n_inputs = _count(model, inputs), model.n_features_in_ - len(model.side_columns_)
    facts = [f"{n_used} of {n_inputs} features in use."]
    if "variables" in (model._profile or {}):
        n_variables = _count(model, model.coef_columns_)
        facts = [f"{n_used} of {n_variables} variables in use."]
    if (groups := chosen_groups(model)) is not None:
        facts.append(f"Groups in use: {groups}.")
    facts.append(_certificate(model))
    if len(getattr(model, "classes_", ())) == 2:
        facts.append(f"A positive coefficient favours the class {model.classes_[1]}.")
    if model._fitted_with_offset:
        facts.append("Fitted with an offset.")
    for parameter, place in model.side_columns_.items():
        label = getattr(model, "feature_names_in_", range(model.n_features_in_))[place]
        facts.append(f"The {parameter.replace('_', ' ')} is {label}.")
    if hasattr(model, "outliers_"):
        n_outliers, n_rows = int(model.outliers_.sum()), len(model.outliers_)
        scale = format_number(model.scale_)
        facts.append(f"Robust scale {scale}; {n_outliers} of {n_rows} rows are outliers.")
    return facts


def chosen_groups(model: Any) -> str | None:
    """Those in use, if they have names or overlap: the features do not show which they are."""
    is_telling = isinstance(model.groups, Mapping) or model.overlap
    return (
        listing(model.active_groups_.tolist(), _MOST_GROUPS)
        if is_telling and model.coef_.any()
        else None
    )


def _count(model: Any, inputs: Array) -> int:
    """These input columns; after a `GroupedPipeline`, the variables that they were made from."""
    sources = (model._profile or {}).get("variables")
    return len(inputs if sources is None else {name for j in inputs for name in sources[j]})


def _certificate(model: Any) -> str:
    if hasattr(model, "stream_state_"):
        return f"Learnt from {model.n_iter_} batches of a stream, which gives no certificate."
    state = "Converged" if model.converged_ else "NOT CONVERGED"
    state += f": objective {format_number(model.objective_, 6)}"
    if math.isnan(model.dual_gap_):
        return f"{state}, KKT violation {model.kkt_violation_:.2g} (no duality gap to be had)."
    return f"{state}, duality gap {model.dual_gap_:.2g}."


def _search_tables(model: Any, inputs: Array) -> list[Table]:
    if not hasattr(model, "cv_results_"):
        return []
    columns, other = model._choices(), model._other_inputs
    other_size = model._other_size if other is None else _count(model, other)
    sizes = np.where(columns["alpha"] == model.alpha_, _count(model, inputs), other_size)
    rules = [f"{rule} (chosen)" if rule == model.rule else rule for rule in ("best", "1se")]
    return [Table("rule", rules, columns | {"features": sizes})]


def _why_empty(model: Any) -> list[str]:
    alpha, top = model._penalty_used()["alpha"], (model._profile or {}).get("alpha_max")
    if model.coef_.any() or not alpha or hasattr(model, "stream_state_"):
        return []
    if top == 0.0:
        return ["All coefficients are zero at any alpha: no allowed feature lowers the loss."]
    if top is not None and alpha < top * (1.0 - 1e-6):
        return [f"All coefficients are zero, though alpha_max is {format_number(top)}. Lower tol."]
    value = "" if top is None else f" = {format_number(top)}"
    advice = "Lower alpha, or choose it with the estimator's CV twin."
    if hasattr(model, "cv_results_"):
        advice = "No smaller alpha scored better by the search's rule."
    return [f"All coefficients are zero, since alpha is at or above alpha_max{value}. {advice}"]
