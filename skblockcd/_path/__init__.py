"""Regularization paths, for every estimator and solver."""

from skblockcd._path.api import alpha_max, regularization_path
from skblockcd._path.result import RegularizationPath

__all__ = ["RegularizationPath", "alpha_max", "regularization_path"]
