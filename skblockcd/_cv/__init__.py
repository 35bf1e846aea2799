"""Estimators that choose alpha by cross-validation."""

from skblockcd._cv.estimators import (
    BlockLassoCV,
    BlockMultinomialLogisticRegressionCV,
    BlockPoissonRegressorCV,
    BlockTweedieRegressorCV,
    GroupLassoSquaredHingeCV,
    RobustBiweightRegressorCV,
)

__all__ = [
    "BlockLassoCV",
    "BlockMultinomialLogisticRegressionCV",
    "BlockPoissonRegressorCV",
    "BlockTweedieRegressorCV",
    "GroupLassoSquaredHingeCV",
    "RobustBiweightRegressorCV",
]
