"""scikit-learn's own checks, on the estimators as they are constructed by default."""

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skblockcd import (
    BlockLasso,
    BlockMultinomialLogisticRegression,
    GroupLassoSquaredHinge,
    RobustBiweightRegressor,
)


@parametrize_with_checks(
    [
        BlockLasso(),
        BlockMultinomialLogisticRegression(),
        GroupLassoSquaredHinge(),
        RobustBiweightRegressor(),
    ]
)
@pytest.mark.filterwarnings("ignore:.*over half of y is one value")
def test_scikit_learn_check(estimator, check):
    check(estimator)
