"""Plots of paths, cross-validation, effects, convergence and outliers. They need matplotlib."""

from skblockcd._public import publish as _publish
from skblockcd.plotting._convergence import ConvergenceDisplay
from skblockcd.plotting._cross_validation import CrossValidationDisplay
from skblockcd.plotting._effects import EffectDisplay
from skblockcd.plotting._outliers import OutlierDisplay
from skblockcd.plotting._path import PathDisplay

__all__ = [
    "ConvergenceDisplay",
    "CrossValidationDisplay",
    "EffectDisplay",
    "OutlierDisplay",
    "PathDisplay",
]

_publish(globals())
