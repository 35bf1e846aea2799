"""The table of coefficients, and the notes that go under it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from skblockcd._estimators.reports.contrasts import (
    Contrasts,
    Row,
    plain_contrasts,
    reference_contrasts,
)
from skblockcd._estimators.reports.estimate import Estimate
from skblockcd._estimators.reports.variables import DUST, any_output, coefficients_of
from skblockcd._summary import Table, listing
from skblockcd._typing import Array

# A longer table is printed in part.
_MOST_ROWS = 100
# There, a variable with more levels than the first number shows only the second.
_FEW_LEVELS = 25
_LEVELS_OF_MANY = 10
# A fit that is this many standard errors from the optimum draws a note.
_OFF_THE_OPTIMUM = 0.05


class Options(NamedTuple):
    """The keywords of ``summary``."""

    reference: Any
    exponentiate: bool
    confidence: float | None
    robust: bool
    frequency_weights: bool | None


def plain_table(model: Any, options: Options) -> tuple[Table, list[str]]:
    """The nonzero coefficients, or their differences from the references."""
    coef, notes = coefficients_of(model), []
    is_used = any_output(coef)
    if options.reference is not None:
        contrasts = reference_contrasts(model, is_used, options.reference, may_add_intercept=True)
    else:
        contrasts = plain_contrasts(model, is_used)
        if any(row.variable in model.categories_ for row in contrasts.rows):
            notes.append(
                "Only differences between levels mean anything. reference='most_frequent' shows "
                "each level against one."
            )
    values = _combined(contrasts.matrix, _with_intercept(model, coef))
    columns: dict[Any, Array] = {}
    for name, column in zip(output_names(model), values.T, strict=True):
        columns[name] = column
        if options.exponentiate:
            columns["ratio" if values.shape[1] == 1 else f"{name}_ratio"] = _exp(column)
    if options.exponentiate and values.shape[1] > 1:
        notes.append("The odds ratio of one class against another is the quotient of their ratios.")
    return _laid_out(contrasts.rows, columns, values, options, notes)


def tested_table(model: Any, estimate: Estimate, options: Options) -> tuple[Table, list[str]]:
    """With standard errors. Coefficients are those of the optimum, where there is one."""
    contrasts, notes = _tested_contrasts(model, options.reference)
    own = _with_intercept(model, np.atleast_2d(model.coef_).T)
    names, mixes = output_names(model), np.eye(own.shape[1])
    if hasattr(model, "classes_") and len(names) > 2:
        notes.append(f"Each class is shown against {names[0]}.")
        names, mixes = names[1:], mixes[1:] - mixes[0]

    columns: dict[Any, Array] = {}
    flawed: dict[str, Array] = {}
    sizes, distance = [], 0.0
    for name, mix in zip(names, mixes, strict=True):
        errors, flaws = estimate.standard_errors(contrasts.matrix, mix)
        fitted, best = (_combined(contrasts.matrix, c @ mix) for c in (own, estimate.coef))
        values = np.where(np.isnan(errors), fitted, best)
        found = _tests(values, errors, estimate.freedom[mix.argmax()], options)
        columns |= {key if len(mixes) == 1 else f"{name}_{key}": v for key, v in found.items()}
        flawed = {reason: rows | flawed.get(reason, False) for reason, rows in flaws.items()}
        sizes.append(np.where(np.isnan(errors), 0.0, values))
        distance = (np.abs(values - fitted) / np.where(errors > 0.0, errors, np.inf)).max(
            initial=distance
        )

    notes += _flaw_notes(contrasts.rows, flawed, bool(model.categories_))
    if distance > _OFF_THE_OPTIMUM:
        notes.append("The table shows the optimum, which coef_ falls short of. Lower tol.")
    notes += [*estimate.notes, _distribution_note(estimate.freedom)]
    if options.confidence is not None:
        scale = "ratio" if options.exponentiate else "coefficient"
        notes.append(f"The intervals are {100 * options.confidence:g}% ones, of the {scale}.")
    return _laid_out(contrasts.rows, columns, np.transpose(sizes), options, notes)


def output_names(model: Any) -> list[Any]:
    n_outputs = len(np.atleast_2d(model.coef_))
    if n_outputs == 1:
        return ["coef"]
    if hasattr(model, "classes_"):
        return model.classes_.tolist()
    if model._output_names is not None and len(set(model._output_names)) == n_outputs:
        return model._output_names.tolist()
    return [f"y{output}" for output in range(n_outputs)]


def _tested_contrasts(model: Any, reference: Any) -> tuple[Contrasts, list[str]]:
    support = model._support
    is_shown = np.ones(len(model.coef_columns_), np.bool_) if support is None else support.any(1)
    is_asked = reference is not None
    contrasts = reference_contrasts(
        model, is_shown, reference if is_asked else "first", may_add_intercept=is_asked
    )
    references = [row.caption or row.name for row in contrasts.rows if row.is_reference]
    if is_asked or not references:
        return contrasts, []
    if not model._lists_references:
        # The other levels that a refit holds at zero go with their reference.
        has_effect = abs(contrasts.matrix) @ np.append(True, is_shown) > 0.0
        contrasts = contrasts.take(np.flatnonzero(has_effect))
    note = (
        f"Unlike in coef_, each level is measured from its variable's first: {listing(references)}."
    )
    return contrasts, [note]


def _tests(values: Array, errors: Array, freedom: float, options: Options) -> dict[str, Array]:
    distribution = stats.norm if np.isinf(freedom) else stats.t(freedom)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = values / errors
    columns = {"coef": values, "ratio": _exp(values)} if options.exponentiate else {"coef": values}
    columns |= {"std_error": errors, "t": t, "p": 2.0 * distribution.sf(np.abs(t))}
    if options.confidence is not None:
        reach = distribution.isf(0.5 * (1.0 - options.confidence)) * errors
        for name, end in (("lower", values - reach), ("upper", values + reach)):
            columns[name] = _exp(end) if options.exponentiate else end
    return columns


def _flaw_notes(rows: list[Row], flawed: dict[str, Array], has_factors: bool) -> list[str]:
    notes = []
    for reason, is_flawed in flawed.items():
        found = [rows[place] for place in np.flatnonzero(is_flawed) if not rows[place].is_reference]
        if found:
            notes.append(
                f"Not tested, as {reason}: {listing([r.caption or r.name for r in found])}."
            )
            if has_factors and found[0].column < 0:
                notes[-1] += " If a reference level is the cause, choose another."
    return notes


def _distribution_note(freedom: Array) -> str:
    if np.isinf(freedom[0]):
        return "The p values are two-sided, from the normal distribution."
    counts = " to ".join(f"{count:.0f}" for count in sorted({freedom.min(), freedom.max()}))
    return f"The p values are two-sided, on {counts} degrees of freedom."


def _with_intercept(model: Any, coef: Array) -> Array:
    return np.vstack([np.atleast_1d(getattr(model, "intercept_", 0.0)), coef]).astype(np.float64)


def _combined(matrix: Any, coef: Array) -> Array:
    values = matrix @ coef
    return np.where(np.abs(values) < DUST * (abs(matrix) @ np.abs(coef)), 0.0, values)


def _exp(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(values)


def _laid_out(
    rows: list[Row], columns: dict[Any, Array], effects: Array, options: Options, notes: list[str]
) -> tuple[Table, list[str]]:
    """``effects`` is rows x outputs, and chooses what a long table prints."""
    shown = _rows_to_print(rows, effects)
    if len(shown) < len(rows):
        n_intercepts = int(rows[0].column < 0)
        notes = [
            f"These are {len(shown) - n_intercepts} of {len(rows) - n_intercepts} rows: the "
            "largest in each direction, in the units of X. to_frame() has them all.",
            *notes,
        ]
    captions = [(row.caption or row.name) + " (reference)" * row.is_reference for row in rows]
    described = {}
    if options.reference is not None:
        for field in ("variable", "level"):
            described[field] = np.fromiter((getattr(row, field) for row in rows), object, len(rows))
        columns = columns | {"share": np.array([row.share for row in rows])}
    return Table("feature", [row.name for row in rows], columns, shown, captions, described), notes


def _rows_to_print(rows: list[Row], effects: Array) -> Array:
    """All of a short table. Of a long one the largest, so that no variable crowds out the rest."""
    variables = np.array([row.column for row in rows], np.intp)
    if np.count_nonzero(variables >= 0) <= _MOST_ROWS:
        return np.arange(len(rows))
    signed = effects[np.arange(len(rows)), np.abs(effects).argmax(axis=1)]
    sizes = np.where([row.is_reference for row in rows], np.inf, np.abs(signed))
    places = _ranks([variables], -sizes, _turns([variables], signed, sizes))
    n_levels = np.bincount(variables + 1)[variables + 1]
    is_kept = (variables >= 0) & ((n_levels <= _FEW_LEVELS) | (places < _LEVELS_OF_MANY))
    # Each variable's first row comes before any second one.
    order = np.lexsort((-sizes, _turns([places], signed, sizes), places))
    return np.sort(np.append(np.flatnonzero(variables < 0), order[is_kept[order]][:_MOST_ROWS]))


def _turns(groups: list[Array], signed: Array, sizes: Array) -> Array:
    """Each row's rank by size among those of its sign, so that the two signs take turns."""
    turns = _ranks([*groups, np.sign(signed)], -sizes)
    return np.where((signed == 0.0) & np.isfinite(sizes), len(turns), turns)


def _ranks(groups: list[Array], *keys: Array) -> Array:
    """Each row's place among those that are equal in ``groups``. The last key counts most."""
    order = np.lexsort((*keys, *groups))
    is_first = np.append(True, np.diff(np.array(groups)[:, order]).any(axis=0))
    steps, ranks = np.arange(len(order)), np.empty(len(order), np.intp)
    ranks[order] = steps - np.maximum.accumulate(np.where(is_first, steps, 0))
    return ranks
