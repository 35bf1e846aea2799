"""Coefficients against alpha."""

from collections import Counter
from typing import Any

import numpy as np

from skblockcd._checks import check_parameter, integer, one_of
from skblockcd._path import RegularizationPath, regularization_path
from skblockcd._path.api import DEFAULT_ALPHAS
from skblockcd._path.unwrapping import is_search, last_step
from skblockcd._typing import Array, Data
from skblockcd.plotting._base import (
    Display,
    add_legend,
    add_size_axis,
    mark_alphas,
    require_pyplot,
    set_alpha_axis,
    show_as_typed,
)
from skblockcd.plotting._labels import label_ends
from skblockcd.plotting._path_lines import by_importance, group_names, one_line_a_feature

# Beyond this many lines, the rest are drawn together in the background.
_MOST_LINES = 500
# A group with more lines than this has thin ones.
_MANY_LINES = 20
_BACKGROUND = "0.75"
_SCALES = one_of(["raw", "penalty"])


class PathDisplay(Display):
    """Coefficient paths, coloured by group and labelled with feature names.

    Make one with :meth:`from_path` or :meth:`from_estimator`.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
        In descending order.
    coefs : ndarray of shape (n_alphas, n_lines)
        One column a line, in the units of X.
    feature_names : array-like of shape (n_lines,)
        Each line's label.
    feature_groups : array-like of shape (n_lines,), default=None
        Each line's group. None gives each line its own colour, and no legend.
    ylabel : str, default="coefficient"
        What ``coefs`` holds.
    penalty_scales : ndarray of shape (n_lines,), default=None
        The factor that gives each line as the penalty sees it.
    scale : {"raw", "penalty"}, default="raw"
        What :meth:`plot` draws, unless it is told otherwise.
    sizes : ndarray of shape (n_alphas,), default=None
        The number of features in use, for the axis along the top.
    chosen_alphas : pair of floats, default=None
        A search's best and one-standard-error alpha, to mark.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of Line2D
        The lines, in the order of the features; the first 500 to enter, if there are more.
    labels_ : list of Annotation
        The feature names beside the lines.
    alpha_lines_ : list of Line2D
        The vertical lines at ``chosen_alphas``.
    size_ax_ : matplotlib Axes or None
        The axis along the top.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skblockcd import BlockLasso
    >>> from skblockcd.plotting import PathDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> len(PathDisplay.from_estimator(BlockLasso(), X, y).lines_)
    10
    """

    def __init__(
        self,
        *,
        alphas: Array,
        coefs: Array,
        feature_names: Data,
        feature_groups: Data = None,
        ylabel: str = "coefficient",
        penalty_scales: Array | None = None,
        scale: str = "raw",
        sizes: Array | None = None,
        chosen_alphas: tuple[float, float] | None = None,
    ) -> None:
        self.alphas, self.coefs, self.ylabel = alphas, coefs, ylabel
        self.feature_names, self.feature_groups = feature_names, feature_groups
        self.penalty_scales, self.scale = penalty_scales, scale
        self.sizes, self.chosen_alphas = sizes, chosen_alphas

    @classmethod
    def from_path(
        cls,
        path: RegularizationPath,
        *,
        output: Any = None,
        feature_names: Data = None,
        scale: str = "raw",
        chosen_alphas: tuple[float, float] | None = None,
        ax: Any = None,
        **options: Any,
    ) -> "PathDisplay":
        """Plot the features that are nonzero somewhere on a path.

        Parameters
        ----------
        path : RegularizationPath
            As `~skblockcd.regularization_path` returns it.
        output : class label or int, default=None
            The class, or column of a 2-D y, to show. If there are several, None shows each
            feature's norm over all of them.
        feature_names : array-like of shape (n_features,), default=None
            Names to use in place of X's column names.
        scale : {"raw", "penalty"}, default="raw"
            Draw the coefficients in the units of X, or as the penalty sees them: with
            ``standardize=True``, for one standard deviation of each column.
        chosen_alphas : pair of floats, default=None
            A best and a one-standard-error alpha to mark.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        **options : dict
            Passed to :meth:`plot`.

        Returns
        -------
        display : PathDisplay
            The drawn display.
        """
        groups = path.feature_groups
        names = path.feature_names if feature_names is None else list(feature_names)
        if names is not None and len(names) != len(groups):
            raise ValueError(f"feature_names has {len(names)} names for {len(groups)} features.")
        coefs, ylabel = one_line_a_feature(path, output)
        used, named_groups = np.unique(coefs.indices), group_names(path)
        facts = path._facts_for("scale='penalty'") if scale == "penalty" else path._facts
        display = cls(
            alphas=path.alphas,
            coefs=coefs[:, used].toarray(),
            feature_names=[f"x{j}" if names is None else names[j] for j in used],
            feature_groups=named_groups and [named_groups[j] for j in used],
            ylabel=ylabel,
            penalty_scales=None if facts is None else 1.0 / facts["multiplier"][used],
            scale=scale,
            sizes=path.n_active,
            chosen_alphas=chosen_alphas,
        )
        return display.plot(ax, **options)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data,
        *,
        alphas: Any = DEFAULT_ALPHAS,
        eps: float | None = None,
        sample_weight: Data = None,
        offset: Data = None,
        max_features: int | None = None,
        **options: Any,
    ) -> "PathDisplay":
        """Compute an estimator's path and plot it.

        For a search ``scale`` defaults to "penalty", and if it is fitted its two alphas are marked.

        Parameters
        ----------
        estimator, X, y, alphas, eps, sample_weight, offset, max_features
            As for `~skblockcd.regularization_path`.
        **options : dict
            Passed to :meth:`from_path`.

        Returns
        -------
        display : PathDisplay
            The drawn display.
        """
        require_pyplot()
        if is_search(search := last_step(estimator)):
            options.setdefault("scale", "penalty")
            if hasattr(search, "cv_results_"):
                chosen = search._choices()["alpha"]
                options.setdefault("chosen_alphas", tuple(chosen.tolist()))
        grid = {"alphas": alphas, "eps": eps, "max_features": max_features}
        path = regularization_path(
            estimator, X, y, sample_weight=sample_weight, offset=offset, **grid
        )
        return cls.from_path(path, **options)

    def plot(
        self, ax: Any = None, *, scale: str | None = None, max_labels: int = 15, **line_options: Any
    ) -> "PathDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        scale : {"raw", "penalty"}, default=None
            As in :meth:`from_path`. None means the display's own.
        max_labels : int, default=15
            How many lines to label: the first to enter, and one of each group before a second.
        **line_options : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : PathDisplay
            This display.
        """
        check_parameter("max_labels", max_labels, integer(0))
        values, ylabel = self._scaled(self.scale if scale is None else scale)
        ax, n_lines = self._use_axes(ax), values.shape[1]
        groups = list(range(n_lines) if self.feature_groups is None else self.feature_groups)
        comparable = self.coefs * (1.0 if self.penalty_scales is None else self.penalty_scales)
        order, group_sizes = by_importance(comparable, groups), Counter(groups)
        # tab20 pairs each strong colour with a pale one; the greys are left to the background.
        tab20 = require_pyplot().get_cmap("tab20").colors
        palette = [tab20[k] for k in (*range(0, 20, 2), *range(1, 20, 2)) if k // 2 != 7]
        colours = dict(zip(dict.fromkeys(groups[j] for j in order), palette, strict=False))

        lines, labelled = {}, order[: min(max_labels, _MOST_LINES)]
        for j in sorted(order[:_MOST_LINES]):
            style = {"color": colours.get(groups[j], _BACKGROUND), "linewidth": 1.4}
            if groups[j] not in colours:
                style |= {"linewidth": 0.7, "zorder": 1.5}
            elif group_sizes[groups[j]] > _MANY_LINES and j not in labelled:
                style |= {"linewidth": 0.5, "zorder": 1.5, "alpha": 0.25}
            (lines[j],) = ax.plot(self.alphas, values[:, j], **style)
            lines[j].set(**line_options)
        self.lines_, rest = list(lines.values()), order[_MOST_LINES:]
        self._draw_background(values[:, rest], [colours.get(groups[j], _BACKGROUND) for j in rest])
        show_as_typed(ax.yaxis.label, ylabel)
        names, firsts = list(self.feature_names), sorted(order[: len(colours)])
        self.labels_ = label_ends(ax, [(lines[j], names[j]) for j in labelled])
        # A group of one line by the same name needs no entry in the legend.
        listed = [j for j in firsts if group_sizes[groups[j]] > 1 or groups[j] != names[j]]
        self._annotate({} if self.feature_groups is None else {groups[j]: lines[j] for j in listed})
        return self

    def _scaled(self, scale: str) -> tuple[Array, str]:
        check_parameter("scale", scale, _SCALES)
        if scale == "raw":
            return self.coefs, self.ylabel
        if self.penalty_scales is None:
            raise ValueError(
                "scale='penalty' needs penalty_scales, which a path from 0.1.0 lacks. Refit it."
            )
        suffix = "" if (self.penalty_scales == 1.0).all() else "\n(standardized)"
        return self.coefs * self.penalty_scales, self.ylabel + suffix

    def _annotate(self, groups: dict[Any, Any]) -> None:
        """The two horizontal axes, the chosen alphas, and a legend where it hides nothing."""
        from matplotlib.transforms import offset_copy

        ax, self.size_ax_ = self.ax_, None
        self.alpha_lines_, marks = list[Any](), list[str]()
        if self.chosen_alphas is not None:
            self.alpha_lines_, marks = mark_alphas(ax, *self.chosen_alphas)
        set_alpha_axis(ax, self.alphas)
        if self.sizes is not None:
            self.size_ax_ = add_size_axis(ax, self.alphas, self.sizes, "features in use")
        if labels := [*groups, *marks]:
            below = offset_copy(ax.transAxes, ax.figure, y=-32, units="points")
            n_columns = int(np.clip(85 // (max(len(str(label)) for label in labels) + 6), 1, 6))
            options = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.0), "bbox_transform": below}
            options |= {"fontsize": "small", "ncols": n_columns, "columnspacing": 1.2}
            add_legend(ax, [*groups.values(), *self.alpha_lines_], labels, **options)

    def _draw_background(self, values: Array, colours: list[Any]) -> None:
        from matplotlib.collections import LineCollection

        if colours:
            points = np.stack(np.broadcast_arrays(self.alphas, values.T), axis=-1)
            lines = LineCollection(
                list(points), colors=colours, linewidths=0.5, alpha=0.25, zorder=1
            )
            self.ax_.add_collection(lines)
