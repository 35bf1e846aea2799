"""Plots of paths, cross-validation, convergence and outliers. They need matplotlib."""

from skblockcd.plotting._convergence import ConvergenceDisplay
from skblockcd.plotting._cross_validation import CrossValidationDisplay
from skblockcd.plotting._outliers import OutlierDisplay
from skblockcd.plotting._path import PathDisplay

__all__ = ["ConvergenceDisplay", "CrossValidationDisplay", "OutlierDisplay", "PathDisplay"]

for _name in __all__:
    globals()[_name].__module__ = __name__
