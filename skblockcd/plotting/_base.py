"""What the displays share: axes, literal text, and finding the fitted model."""

import functools
from collections.abc import Iterable
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skblockcd._typing import Array, Data


def require_pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "skblockcd.plotting needs matplotlib. Install it with: pip install matplotlib"
        ) from error
    return plt


class Display:
    ax_: Any
    figure_: Any

    def _use_axes(self, ax: Any) -> Any:
        if ax is None:
            _, ax = require_pyplot().subplots(layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def set_alpha_axis(ax: Any, alphas: Array) -> None:
    """Alpha falls to the right, so models grow in the direction of reading."""
    positive = alphas[alphas > 0.0]
    if len(positive) == alphas.size:
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=positive.min())
    ax.margins(x=0.01)
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("alpha")


def show_as_typed(text: Any, content: object) -> None:
    """Fill a Text, with no meaning for ``$`` or ``_``, in fonts that have its letters."""
    from matplotlib import font_manager

    text.set(text=str(content), parse_math=False, usetex=False)
    known = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    missing = [c for c in str(content) if c.isprintable() and not known.get_char_index(ord(c))]
    fallbacks = dict.fromkeys(filter(None, map(_font_with, missing)))
    text.set_fontfamily([*text.get_fontfamily(), *fallbacks])


@functools.cache
def _font_with(letter: str) -> str | None:
    from matplotlib import font_manager

    for font in font_manager.fontManager.ttflist:
        is_placeholder = font.name.startswith("Last Resort")
        if not is_placeholder and font_manager.get_font(font.fname).get_char_index(ord(letter)):
            return font.name
    return None


def add_legend(ax: Any, handles: list[Any], labels: Iterable[object], **options: Any) -> Any:
    # The labels go in afterwards, since matplotlib drops one that starts with an underscore.
    legend = ax.legend(
        handles, ["label"] * len(handles), framealpha=0.9, edgecolor="none", **options
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        show_as_typed(text, label)
    return legend


def fitted_model(estimator: Any, attribute: str, kind: str, X: Data = None, y: Data = None) -> Any:
    """The estimator or its pipeline's last step. With X and y, an unfitted one's copy is fitted."""
    require_pyplot()
    model = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    if X is not None and not hasattr(model, "n_features_in_"):
        return fitted_model(clone(estimator).fit(X, y), attribute, kind)
    check_is_fitted(model)
    if not hasattr(model, attribute):
        raise TypeError(f"This display needs {kind}; got {type(model).__name__}.")
    return model
