"""Pointwise losses, one a file."""

from skblockcd._losses.base import Curvature, Likelihood, Loss
from skblockcd._losses.biweight import BiweightLoss, SmoothBiweightLoss, TukeyLoss
from skblockcd._losses.gamma import GammaLoss
from skblockcd._losses.logistic import LogisticLoss
from skblockcd._losses.poisson import PoissonLoss
from skblockcd._losses.softmax import SoftmaxLoss
from skblockcd._losses.squared import SquaredLoss
from skblockcd._losses.squared_hinge import SquaredHingeLoss
from skblockcd._losses.tweedie import TweedieLoss

__all__ = [
    "BiweightLoss",
    "Curvature",
    "GammaLoss",
    "Likelihood",
    "LogisticLoss",
    "Loss",
    "PoissonLoss",
    "SmoothBiweightLoss",
    "SoftmaxLoss",
    "SquaredHingeLoss",
    "SquaredLoss",
    "TukeyLoss",
    "TweedieLoss",
]
