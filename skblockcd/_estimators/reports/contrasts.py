"""The rows of a coefficient table, each a combination of the intercept and the coefficients."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from skblockcd._estimators.reports.variables import Factor, check_reference, factors_of, labels_of
from skblockcd._typing import Array

INTERCEPT_NAME = "(intercept)"


class Row(NamedTuple):
    name: str
    #: Its input column, or -1 for the intercept.
    column: int
    variable: Any
    level: Any = None
    share: float = np.nan
    is_reference: bool = False
    #: What is printed in place of the name, if anything is.
    caption: str | None = None


class Contrasts(NamedTuple):
    rows: list[Row]
    #: Rows x (1 + features), with the intercept first.
    matrix: Any

    def take(self, places: Array) -> "Contrasts":
        return Contrasts([self.rows[place] for place in places], self.matrix[places])


def plain_contrasts(model: Any, is_shown: Array) -> Contrasts:
    """The intercept and these coefficients, as they are."""
    features, columns = np.flatnonzero(is_shown), model.coef_columns_
    ranks = np.arange(len(columns))
    for factor in factors_of(model, is_shown).values():
        if not factor.is_in_steps:
            ranks[factor.features] = factor.features[0] + factor.places
    features = features[ranks[features].argsort()]
    rows = _coefficient_rows(model, features)
    if model.fit_intercept:
        rows, features = [_INTERCEPT_ROW, *rows], np.append(-1, features)
    return Contrasts(rows, _units(features, len(columns)))


def reference_contrasts(
    model: Any, is_shown: Array, reference: Any, *, may_add_intercept: bool
) -> Contrasts:
    """Each factor that has a feature to show against its reference, and the others as they are.

    The intercept takes up the references' effects. A model without one gets a row for that, if
    it ``may_add_intercept``. Otherwise its first factor keeps all levels and takes them up.
    """
    factors, columns = factors_of(model, is_shown), model.coef_columns_
    check_reference(reference, list(model.categories_))
    n_features, numeric = len(columns), np.flatnonzero(is_shown & ~np.isin(columns, list(factors)))
    factors = {j: factor for j, factor in factors.items() if is_shown[factor.features].any()}

    carrier = None
    has_intercept = model.fit_intercept or (may_add_intercept and bool(factors))
    if model._has_baseline:
        has_intercept = False
    elif not has_intercept:
        one_hot = (j for j, f in factors.items() if not f.is_in_steps)
        carrier = next(one_hot, None)

    parts = [Contrasts(_coefficient_rows(model, numeric), _units(numeric, n_features))]
    taken_up = _units(np.array([-1]), n_features) * float(model.fit_intercept)
    for j, factor in factors.items():
        if j != carrier:
            effects, place = _effects(factor, n_features), factor.reference(reference)
            taken_up = taken_up + effects[[place]]
            against = effects - effects[np.full(len(factor.levels), place)]
            parts.append(Contrasts(_level_rows(j, factor, place), against))
    if carrier is not None:
        factor = factors[carrier]
        effects = _effects(factor, n_features) + taken_up[np.zeros(len(factor.levels), np.intp)]
        parts.append(Contrasts(_level_rows(carrier, factor, None), effects))
    if has_intercept:
        parts.append(Contrasts([_INTERCEPT_ROW], taken_up))

    rows = [row for part in parts for row in part.rows]
    matrix = scipy.sparse.csr_array(scipy.sparse.vstack([part.matrix for part in parts]))
    matrix.eliminate_zeros()
    return Contrasts(rows, matrix).take(np.argsort([row.column for row in rows], kind="stable"))


_INTERCEPT_ROW = Row(INTERCEPT_NAME, -1, INTERCEPT_NAME)


def _coefficient_rows(model: Any, features: Array) -> list[Row]:
    labels, names, columns = labels_of(model), model.coef_names_, model.coef_columns_
    return [Row(names[j], columns[j], labels[columns[j]]) for j in features]


def _level_rows(column: int, factor: Factor, reference: int | None) -> list[Row]:
    variable = factor.label if isinstance(factor.label, str) else f"x{factor.label}"
    rows = []
    for place, (name, level) in enumerate(zip(factor.names, factor.levels, strict=True)):
        caption = f"{variable} {level}" if factor.is_in_steps else None
        share = factor.shares[place]
        rows.append(Row(name, column, factor.label, level, share, place == reference, caption))
    return rows


def _units(features: Array, n_features: int) -> Any:
    """The rows that pick these coefficients, where -1 is the intercept."""
    entries = np.ones(len(features)), features + 1, np.arange(len(features) + 1)
    return scipy.sparse.csr_array(entries, shape=(len(features), n_features + 1))


def _effects(factor: Factor, n_features: int) -> Any:
    return factor.effects @ _units(factor.features, n_features)
