"""Pointwise losses, one a file."""

from skblockcd._losses.base import Curvature, Loss
from skblockcd._losses.biweight import BiweightLoss, SmoothBiweightLoss, TukeyLoss
from skblockcd._losses.logistic import LogisticLoss
from skblockcd._losses.softmax import SoftmaxLoss
from skblockcd._losses.squared import SquaredLoss
from skblockcd._losses.squared_hinge import SquaredHingeLoss

__all__ = [
    "BiweightLoss",
    "Curvature",
    "LogisticLoss",
    "Loss",
    "SmoothBiweightLoss",
    "SoftmaxLoss",
    "SquaredHingeLoss",
    "SquaredLoss",
    "TukeyLoss",
]
