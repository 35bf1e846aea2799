"""The held-out score against alpha."""

from typing import Any

import numpy as np

from skblockcd._cv.selection import choose, split_scores, stack_ragged, summarize
from skblockcd._typing import Array, Data
from skblockcd.plotting._base import (
    Display,
    add_legend,
    add_size_axis,
    fitted_model,
    mark_alphas,
    set_alpha_axis,
    show_as_typed,
)


class CrossValidationDisplay(Display):
    """The cross-validation curve, with a band of one standard error and both chosen alphas.

    Make one with :meth:`from_estimator`.

    Parameters
    ----------
    alphas, means, standard_errors : ndarray of shape (n_l1_ratios, n_alphas)
        Each curve's alphas, its mean over the folds and the standard error of that. NaN
        follows where a curve ends before the others.
    l1_ratios : array-like of shape (n_l1_ratios,)
        Each curve's l1_ratio.
    best_alpha, alpha_1se : float
        The alpha of the best score, and the largest within one standard error of it.
    ylabel : str
        What ``means`` holds.
    sizes : ndarray of shape (n_l1_ratios, n_alphas), default=None
        The folds' mean number of features in use. Those of one curve go along the top.
    best_curve : int, default=0
        That curve.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of Line2D
        One curve an l1_ratio.
    bands_ : list of PolyCollection
        Their error bands.
    alpha_lines_ : list of Line2D
        The vertical lines at ``best_alpha`` and ``alpha_1se``.
    size_ax_ : matplotlib Axes or None
        The axis along the top.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skblockcd import BlockLassoCV
    >>> from skblockcd.plotting import CrossValidationDisplay
    >>> model = BlockLassoCV().fit(*load_diabetes(return_X_y=True))
    >>> CrossValidationDisplay.from_estimator(model).ylabel
    'held-out mean squared error'
    """

    def __init__(
        self,
        *,
        alphas: Array,
        means: Array,
        standard_errors: Array,
        l1_ratios: Data,
        best_alpha: float,
        alpha_1se: float,
        ylabel: str,
        sizes: Array | None = None,
        best_curve: int = 0,
    ) -> None:
        self.sizes, self.best_curve = sizes, best_curve
        self.alphas, self.means, self.standard_errors = alphas, means, standard_errors
        self.l1_ratios, self.ylabel = l1_ratios, ylabel
        self.best_alpha, self.alpha_1se = best_alpha, alpha_1se

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data = None,
        y: Data = None,
        *,
        offset: Data = None,
        ax: Any = None,
        **options: Any,
    ) -> "CrossValidationDisplay":
        """Plot a search. A score that is minus a loss is shown as that loss.

        Parameters
        ----------
        estimator : estimator
            One of the CV estimators, or a pipeline that ends in one.
        X, y, offset : array-like, default=None
            Only needed if it is not fitted. A copy is then fitted on them.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        **options : dict
            Passed to :meth:`plot`.

        Returns
        -------
        display : CrossValidationDisplay
            The drawn display.
        """
        model = fitted_model(estimator, "alpha_1se_", "one of the CV estimators", X, y, offset)
        table = model.cv_results_
        alphas, ratios = table["param_alpha"], table["param_l1_ratio"]
        starts = np.flatnonzero((np.diff(ratios) != 0.0) | (np.diff(alphas) > 0.0)) + 1

        def by_curve(values: Array) -> Array:
            return stack_ragged(np.split(values, starts))

        summary = summarize(split_scores(table), model._fold_weights)
        (name, sign), best = model._score_name(), choose(table, model._fold_weights)[0]
        display = cls(
            alphas=by_curve(alphas),
            means=by_curve(summary.mean) * sign,
            standard_errors=by_curve(summary.standard_error),
            l1_ratios=by_curve(ratios)[:, 0],
            best_alpha=float(table["param_alpha"][best]),
            alpha_1se=model.alpha_1se_,
            ylabel=f"held-out {name}",
            sizes=None if model._fold_sizes is None else by_curve(model._fold_sizes),
            best_curve=int(np.searchsorted(starts, best, side="right")),
        )
        return display.plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> "CrossValidationDisplay":
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        **line_options : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : CrossValidationDisplay
            This display.
        """
        ax = self._use_axes(ax)
        self.lines_, self.bands_ = [], []
        for alphas, mean, error in zip(self.alphas, self.means, self.standard_errors, strict=True):
            (line,) = ax.plot(alphas, mean, **line_options)
            style = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
            self.lines_.append(line)
            self.bands_.append(ax.fill_between(alphas, mean - error, mean + error, **style))
        self.alpha_lines_, marks = mark_alphas(ax, self.best_alpha, self.alpha_1se)
        labels = [f"l1_ratio = {ratio:g}" for ratio in self.l1_ratios]
        labels = labels if len(labels) > 1 else ["mean ± standard error"]
        labels += marks
        set_alpha_axis(ax, np.ravel(self.alphas)[~np.isnan(self.alphas).ravel()])
        self.size_ax_ = None
        if self.sizes is not None:
            alphas, sizes = self.alphas[self.best_curve], self.sizes[self.best_curve]
            label, solved = "features in use, mean over the folds", ~np.isnan(alphas)
            if len(self.lines_) > 1:
                label += f", at {labels[self.best_curve]}"
            self.size_ax_ = add_size_axis(ax, alphas[solved], sizes[solved], label)
        show_as_typed(ax.yaxis.label, self.ylabel)
        add_legend(ax, [*zip(self.lines_, self.bands_, strict=True), *self.alpha_lines_], labels)
        return self
