"""Coefficients against alpha."""

from typing import Any

import numpy as np

from skblockcd._checks import check_parameter, integer
from skblockcd._path import RegularizationPath, regularization_path
from skblockcd._typing import Array, Data
from skblockcd.plotting._base import (
    Display,
    add_legend,
    require_pyplot,
    set_alpha_axis,
    show_as_typed,
)

# Beyond this many lines, the smallest are drawn together in the background.
_MOST_LINES = 500
_BACKGROUND = "0.75"
# The least distance between two labels, as a share of the axes' height.
_LABEL_GAP = 0.042


class PathDisplay(Display):
    """Coefficient paths, coloured by group and labelled with feature names.

    Make one with :meth:`from_path` or :meth:`from_estimator`.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
        In descending order.
    coefs : ndarray of shape (n_alphas, n_lines)
        One column a line.
    feature_names : array-like of shape (n_lines,)
        Each line's label.
    feature_groups : array-like of shape (n_lines,), default=None
        Each line's group. None gives each line its own colour, and no legend.
    ylabel : str, default="coefficient"
        What ``coefs`` holds.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of Line2D
        The lines, in the order of the features; the 500 largest, if there are more.
    labels_ : list of Annotation
        The feature names beside the lines.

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
    ) -> None:
        self.alphas, self.coefs, self.ylabel = alphas, coefs, ylabel
        self.feature_names, self.feature_groups = feature_names, feature_groups

    @classmethod
    def from_path(
        cls,
        path: RegularizationPath,
        *,
        output: Any = None,
        feature_names: Data = None,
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
        coefs, ylabel = _one_line_a_feature(path, output)
        used = np.unique(coefs.indices)
        is_grouped = len(set(groups.tolist())) < len(groups)
        display = cls(
            alphas=path.alphas,
            coefs=coefs[:, used].toarray(),
            feature_names=[f"x{j}" if names is None else names[j] for j in used],
            feature_groups=groups[used].tolist() if is_grouped else None,
            ylabel=ylabel,
        )
        return display.plot(ax, **options)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data,
        *,
        alphas: Any = 100,
        eps: float | None = None,
        sample_weight: Data = None,
        **options: Any,
    ) -> "PathDisplay":
        """Compute an estimator's path and plot it.

        Parameters
        ----------
        estimator, X, y, alphas, eps, sample_weight
            As for `~skblockcd.regularization_path`.
        **options : dict
            Passed to :meth:`from_path`.

        Returns
        -------
        display : PathDisplay
            The drawn display.
        """
        require_pyplot()
        grid = {"alphas": alphas, "eps": eps, "sample_weight": sample_weight}
        return cls.from_path(regularization_path(estimator, X, y, **grid), **options)

    def plot(self, ax: Any = None, *, max_labels: int = 15, **line_options: Any) -> "PathDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        max_labels : int, default=15
            How many of the largest lines to label.
        **line_options : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : PathDisplay
            This display.
        """
        check_parameter("max_labels", max_labels, integer(0))
        ax = self._use_axes(ax)
        by_size = np.argsort(-np.abs(self.coefs).max(axis=0), kind="stable").tolist()
        groups = list(range(len(by_size)) if self.feature_groups is None else self.feature_groups)
        ranked = dict.fromkeys(groups[j] for j in by_size)
        # tab20 pairs each strong colour with a pale one; the greys are left to the background.
        tab20 = require_pyplot().get_cmap("tab20").colors
        palette = [tab20[k] for k in (*range(0, 20, 2), *range(1, 20, 2)) if k // 2 != 7]
        colours = dict(zip(ranked, palette, strict=False))

        lines = {}
        for j in sorted(by_size[:_MOST_LINES]):
            style = {"color": _BACKGROUND, "linewidth": 0.7, "zorder": 1.5}
            if groups[j] in colours:
                style = {"color": colours[groups[j]], "linewidth": 1.4}
            (lines[j],) = ax.plot(self.alphas, self.coefs[:, j], **style)
            lines[j].set(**line_options)
        self.lines_ = list(lines.values())
        self._draw_background(by_size[_MOST_LINES:])
        set_alpha_axis(ax, self.alphas)
        show_as_typed(ax.yaxis.label, self.ylabel)
        self._label({j: lines[j] for j in by_size[: min(max_labels, _MOST_LINES)]})
        if self.feature_groups is not None and lines:
            handles = {groups[j]: line for j, line in lines.items() if groups[j] in colours}
            options = {"title": "group", "fontsize": "small", "ncols": 1 + len(handles) // 9}
            add_legend(ax, list(handles.values()), handles, **options)
        return self

    def _draw_background(self, columns: list[int]) -> None:
        from matplotlib.collections import LineCollection

        if columns:
            points = np.stack(np.broadcast_arrays(self.alphas, self.coefs.T[columns]), axis=-1)
            lines = LineCollection(list(points), colors=_BACKGROUND, linewidths=0.7, zorder=1)
            self.ax_.add_collection(lines)

    def _label(self, lines: dict[int, Any]) -> None:
        low, high = self.ax_.get_ylim()
        order = sorted(lines, key=lambda j: self.coefs[-1, j])
        heights = _spread((self.coefs[-1, order] - low) / (high - low))
        names, self.labels_ = list(self.feature_names), []
        for j, height in zip(order, heights, strict=True):
            colour = lines[j].get_color()
            leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.5, "relpos": (0, 0.5)}
            label = self.ax_.annotate(
                "",
                (self.alphas[-1], self.coefs[-1, j]),
                (1.03, height),
                textcoords="axes fraction",
                arrowprops=leader | {"patchA": None},
                fontsize="small",
                verticalalignment="center",
            )
            show_as_typed(label, names[j])
            self.labels_.append(label)


def _one_line_a_feature(path: RegularizationPath, output: Any) -> tuple[Any, str]:
    """A sparse alphas x features array, and what it holds."""
    coefs, n_features = path.sparse_coefs, len(path.feature_groups)
    rows = [coefs[:, start : start + n_features] for start in range(0, coefs.shape[1], n_features)]
    if output is None and len(rows) == 1:
        return coefs, "coefficient"
    if output is None:
        over = "outputs" if path.classes is None else "classes"
        squares = [row.power(2) for row in rows]
        return sum(squares[1:], squares[0]).sqrt(), f"norm of the coefficients over the {over}"
    outputs = (
        list(range(len(rows))) if path.classes is None else path.classes[-len(rows) :].tolist()
    )
    if output not in outputs:
        raise ValueError(f"output must be None or one of {outputs}; got {output!r}.")
    return rows[outputs.index(output)], f"coefficient for {output}"


def _spread(heights: Array) -> Array:
    """The nearest heights in [0, 1] to these ascending ones that keep labels apart."""
    from sklearn.isotonic import isotonic_regression

    if not len(heights):
        return heights
    steps = np.arange(len(heights)) * min(_LABEL_GAP, 1.0 / len(heights))
    return isotonic_regression(heights - steps, y_min=0.0, y_max=1.0 - steps[-1]) + steps
