"""Estimators that choose alpha by cross-validation."""

from skblockcd._cv.cox import BlockCoxRegressorCV
from skblockcd._cv.estimators import (
    BlockLassoCV,
    BlockMultinomialLogisticRegressionCV,
    BlockPoissonRegressorCV,
    BlockTweedieRegressorCV,
    GroupLassoSquaredHingeCV,
    RobustBiweightRegressorCV,
)

__all__ = [
    "BlockCoxRegressorCV",
    "BlockLassoCV",
    "BlockMultinomialLogisticRegressionCV",
    "BlockPoissonRegressorCV",
    "BlockTweedieRegressorCV",
    "GroupLassoSquaredHingeCV",
    "RobustBiweightRegressorCV",
]
