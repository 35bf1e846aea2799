"""Each variable's effect, above the share of the training rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skblockcd._checks import BOOLEAN, check_parameter
from skblockcd._estimators.reports.effects import Effect, effects_of
from skblockcd._estimators.reports.profile import MOST_HISTOGRAMS
from skblockcd._estimators.reports.summary import chosen_groups
from skblockcd._estimators.reports.table import output_names
from skblockcd._estimators.reports.variables import REFERENCE, check_ratios
from skblockcd._typing import Array
from skblockcd.plotting._base import (
    Display,
    add_legend,
    fitted_model,
    require_pyplot,
    show_as_typed,
)

_PANEL_INCHES = 3.6, 2.9
# The tallest bar takes this share of a panel's height, and the effects stay above it.
_BARS = 0.22
# A panel has room to name this many levels. More of an unordered factor are sorted by effect.
_MOST_NAMED = 20
# Names that are longer than this together are turned upright.
_LETTERS_ACROSS = 32
_LONGEST_NAME = 18


class EffectDisplay(Display):
    """A panel for each variable: its effect by level or value, above the share of the rows there.

    Make one with :meth:`from_estimator`. An open circle marks the reference. A factor with many
    levels is sorted by effect, and only some of them are named.

    Parameters
    ----------
    effects : list
        For each panel a named tuple with the variable's ``name``, the effect's ``values`` with one
        column an output, the ``shares`` of the rows, and its ``levels`` or its bins' ``edges``.
    output_names : list, default=None
        The legend's names for several classes or outputs.
    exponentiate : bool, default=False
        Whether to draw exp(effect), on a logarithmic axis.
    title : str, default=""
        A line for the top of a new figure.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        Each panel's axes.
    share_axes_ : ndarray of matplotlib Axes
        Their twins, which hold the bars.
    lines_ : list of list of Line2D
        For each panel, one line an output.
    ax_ : matplotlib Axes
        The first panel's axes.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> import pandas as pd
    >>> from skblockcd import BlockPoissonRegressor
    >>> from skblockcd.plotting import EffectDisplay
    >>> X = pd.DataFrame({"fuel": ["diesel", "petrol", "petrol"] * 10})
    >>> model = BlockPoissonRegressor().fit(X, [4, 1, 3] * 10)
    >>> display = EffectDisplay.from_estimator(model, exponentiate=True)
    >>> display.lines_[0][0].get_ydata().round(1).tolist()
    [2.0, 1.0]
    """

    def __init__(
        self,
        *,
        effects: Sequence[Effect],
        output_names: Sequence[Any] | None = None,
        exponentiate: bool = False,
        title: str = "",
    ) -> None:
        self.effects, self.output_names = effects, output_names
        self.exponentiate, self.title = exponentiate, title

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        features: Any = None,
        *,
        reference: Any = "most_frequent",
        exponentiate: bool = False,
        ax: Any = None,
        **options: Any,
    ) -> "EffectDisplay":
        """Plot a fitted model's effects. It needs no data.

        Parameters
        ----------
        model : estimator
            Any of our fitted estimators or searches, or a pipeline that ends in one.
        features : list of str or int, default=None
            The columns to draw. None takes those in use, or the 24 with the largest effects.
        reference : {"most_frequent", "first"} or dict, default="most_frequent"
            Where each effect is zero. A dict names a level, or a number, by column.
        exponentiate : bool, default=False
            Draw exp(effect): a relativity, odds ratio or hazard ratio. With three or more classes
            the odds are those against the first.
        ax : matplotlib Axes or array of them, default=None
            One for each panel, or one whose place they share. None makes a figure.
        **options : dict
            Passed to :meth:`plot`.

        Returns
        -------
        display : EffectDisplay
            The drawn display.
        """
        model = fitted_model(model, "coef_columns_", "one of skblockcd's estimators")
        check_parameter("reference", reference, REFERENCE)
        check_parameter("exponentiate", exponentiate, BOOLEAN)
        if exponentiate:
            check_ratios(model)
        effects, n_left_out = effects_of(model, features, reference, MOST_HISTOGRAMS)
        names = output_names(model)
        if exponentiate and len(names) > 1:
            effects = [e._replace(values=e.values - e.values[:, :1]) for e in effects]
            names = [f"{name} against {names[0]}" for name in names]
        title = []
        if n_left_out:
            title.append(f"The {len(effects)} largest of {len(effects) + n_left_out} effects.")
        if model.overlap and (groups := chosen_groups(model)) is not None:
            title.append(f"Groups in use: {groups}.")
        display = cls(
            effects=effects,
            output_names=names if len(names) > 1 else None,
            exponentiate=exponentiate,
            title=" ".join(title),
        )
        return display.plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> "EffectDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, default=None
            One for each panel, or one whose place they share. None makes a figure.
        **line_options : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : EffectDisplay
            This display.
        """
        self.axes_ = _panels(ax, max(len(self.effects), 1))
        self.lines_, share_axes = [], []
        # A small effect must not look as large as the others by filling its panel.
        spans = [np.ptp(np.append(effect.values, 0.0)) for effect in self.effects]
        for panel, effect in zip(self.axes_, self.effects, strict=False):
            share_axes.append(self._use_axes(panel).twinx())
            draw = _draw_number if effect.levels is None else _draw_levels
            self.lines_.append(draw(self, effect, share_axes[-1], line_options))
            self._finish(effect, share_axes[-1], float(np.median(spans)) or 1.0)
        self.share_axes_ = np.array(share_axes, object)
        first = self._use_axes(self.axes_[0])
        if not self.effects:
            first.text(0.5, 0.5, "No feature is in use.", horizontalalignment="center")
            first.set_axis_off()
        elif self.output_names is not None:
            n_columns = 1 + (len(self.output_names) > 5)
            add_legend(first, self.lines_[0], self.output_names, fontsize="small", ncols=n_columns)
        if self.title and ax is None:
            show_as_typed(self.figure_.suptitle("", wrap=True), self.title)
        return self

    def _shown(self, values: Any) -> Array:
        # Beyond this, matplotlib's logarithmic axis overflows.
        return np.exp(np.clip(values, -100.0, 100.0)) if self.exponentiate else values

    def _finish(self, effect: Effect, share_ax: Any, least_span: float) -> None:
        from matplotlib import ticker

        ax, low, high = self.ax_, min(effect.values.min(), 0.0), max(effect.values.max(), 0.0)
        span = max(high - low, least_span)
        low, high = 0.5 * (low + high - span), 0.5 * (low + high + span)
        ax.axhline(float(self._shown(0.0)), color="0.6", linewidth=0.6, zorder=1)
        if self.exponentiate:
            ax.set_yscale("log")
            ax.yaxis.set_minor_locator(ticker.NullLocator())
        ax.set_ylim(self._shown(np.array([low - 2.0 * _BARS * span, high + 0.08 * span])))
        ticks = _round_ticks(low - 0.05 * span, high + 0.08 * span, self.exponentiate)
        ax.set_yticks(ticks, [f"{tick + 0.0:g}" for tick in ticks])
        ax.set_ylabel("ratio" if self.exponentiate else "effect")
        show_as_typed(ax.title, effect.name)

        share_ax.spines[:].set_visible(False)
        tallest = np.nanmax(effect.shares, initial=0.0)
        share_ax.set_ylim(0.0, (tallest or 1.0) / _BARS)
        marks = [tallest] if tallest else []
        share_ax.set_yticks(marks, [f"{float(f'{100 * mark:.2g}'):g}%" for mark in marks])
        share_ax.tick_params(axis="y", colors="0.45", labelsize="small")


def _panels(ax: Any, n_panels: int) -> Array:
    if ax is not None and (np.ndim(ax) or n_panels == 1):
        if np.size(ax) != n_panels:
            raise ValueError(f"ax needs one Axes for each of {n_panels} panels; got {np.size(ax)}.")
        return np.ravel(ax)
    n_columns = n_panels if n_panels <= 3 else min(math.ceil(math.sqrt(n_panels)), 4)
    n_rows = math.ceil(n_panels / n_columns)
    if ax is None:
        size = _PANEL_INCHES[0] * n_columns, _PANEL_INCHES[1] * n_rows
        figure = require_pyplot().figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(n_rows, n_columns)
    else:
        figure, grid = ax.figure, ax.get_subplotspec().subgridspec(n_rows, n_columns)
        ax.remove()
    return np.array([figure.add_subplot(grid[panel]) for panel in range(n_panels)], object)


def _draw_number(
    display: EffectDisplay, effect: Effect, share_ax: Any, options: dict[str, Any]
) -> list[Any]:
    from matplotlib import ticker

    ax, edges = display.ax_, np.asarray(effect.edges)
    if np.isnan(effect.shares).any():
        ax.set_xlabel("for one more unit")
    else:
        share_ax.bar(edges[:-1], effect.shares, np.diff(edges), align="edge", color="0.8")
    is_whole = (edges % 1.0 == 0.5).all()
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=is_whole))
    lines = ax.plot(effect.ends, display._shown(effect.values), **options)
    _mark_reference(display, effect.reference)
    return lines


def _draw_levels(
    display: EffectDisplay, effect: Effect, share_ax: Any, options: dict[str, Any]
) -> list[Any]:
    ax, levels = display.ax_, list(effect.levels or ())
    places = order = np.arange(len(levels))
    is_crowded = len(levels) > _MOST_NAMED
    if is_crowded and not effect.is_ordered:
        order = effect.values[:, -1].argsort(kind="stable")
        ax.set_xlabel(f"{len(levels)} levels, by effect")
    if is_crowded:
        edges = np.arange(len(levels) + 1) - 0.5
        share_ax.stairs(
            effect.shares[order], edges, fill=True, facecolor="0.7", edgecolor="0.7", linewidth=0.5
        )
    else:
        share_ax.bar(places, effect.shares, color="0.8")
    style = {"marker": "o", "markersize": 2.5 if is_crowded else 6}
    style |= {"linestyle": "-" if effect.is_ordered else "none"}
    lines = ax.plot(places, display._shown(effect.values[order]), **(style | options))
    _mark_reference(display, order.tolist().index(int(effect.reference)))

    named = np.linspace(0, len(levels) - 1, _MOST_NAMED // 2).round() if is_crowded else places
    names = [_shortened(levels[level]) for level in order[named.astype(np.intp)]]
    ax.set_xticks(named, ["level"] * len(named))
    is_wide = len(names) * (max(map(len, names)) + 1) > _LETTERS_ACROSS
    ax.set_xticklabels(names, rotation=90 * is_wide, fontsize="small")
    for label, name in zip(ax.get_xticklabels(), names, strict=True):
        show_as_typed(label, name)
    margin = max(0.6, 0.02 * len(levels))
    ax.set_xlim(-margin, len(levels) - 1 + margin)
    return lines


def _mark_reference(display: EffectDisplay, place: float) -> None:
    style = {"facecolors": "white", "edgecolors": "0.2", "zorder": 3}
    display.ax_.scatter([place], [display._shown(0.0)], 40, **style)


def _shortened(level: Any) -> str:
    text = str(level)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def _round_ticks(low: float, high: float, exponentiate: bool) -> Array:
    """Between these effects, so that none stands beside the bars."""
    from matplotlib import ticker

    locator: Any = ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10])
    if exponentiate:
        low, high = np.exp(np.clip([low, high], -100.0, 100.0))
        if high > 6.0 * low:
            locator = ticker.LogLocator(subs=(1.0,) if high > 300 * low else (1, 2, 5), numticks=9)
    ticks = np.array([float(f"{tick:.12g}") for tick in locator.tick_values(low, high)])
    return ticks[(low <= ticks) & (ticks <= high)]
