"""scikit-learn estimators fitted by block coordinate descent, with an optimality certificate."""

from skblockcd import plotting as plotting
from skblockcd._column_groups import groups_from_transformer
from skblockcd._cv import (
    BlockCoxRegressorCV,
    BlockLassoCV,
    BlockMultinomialLogisticRegressionCV,
    BlockPoissonRegressorCV,
    BlockTweedieRegressorCV,
    GroupLassoSquaredHingeCV,
    RobustBiweightRegressorCV,
)
from skblockcd._estimators.biweight import RobustBiweightRegressor
from skblockcd._estimators.counts import BlockPoissonRegressor, BlockTweedieRegressor
from skblockcd._estimators.cox import BlockCoxRegressor
from skblockcd._estimators.lasso import BlockLasso
from skblockcd._estimators.logistic import BlockMultinomialLogisticRegression
from skblockcd._estimators.squared_hinge import GroupLassoSquaredHinge
from skblockcd._grouped_pipeline import GroupedPipeline
from skblockcd._path import RegularizationPath, alpha_max, regularization_path
from skblockcd._public import publish as _publish
from skblockcd._warm_up import warm_up

__version__ = "0.3.0"

__all__ = [
    "BlockCoxRegressor",
    "BlockCoxRegressorCV",
    "BlockLasso",
    "BlockLassoCV",
    "BlockMultinomialLogisticRegression",
    "BlockMultinomialLogisticRegressionCV",
    "BlockPoissonRegressor",
    "BlockPoissonRegressorCV",
    "BlockTweedieRegressor",
    "BlockTweedieRegressorCV",
    "GroupLassoSquaredHinge",
    "GroupLassoSquaredHingeCV",
    "GroupedPipeline",
    "RegularizationPath",
    "RobustBiweightRegressor",
    "RobustBiweightRegressorCV",
    "alpha_max",
    "groups_from_transformer",
    "regularization_path",
    "warm_up",
]

_publish(globals())
