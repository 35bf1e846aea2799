"""Design matrices: X with implicit centring and scaling, behind a few operations."""

from typing import Any

import numpy as np

from skblockcd._design.base import INTERCEPT, Design
from skblockcd._design.dense import DenseDesign
from skblockcd._design.moments import Scaling, dense_moments
from skblockcd._design.sparse import SparseDesign
from skblockcd._design.sparse_moments import sparse_moments
from skblockcd._typing import Array

__all__ = ["INTERCEPT", "Design", "Scaling", "make_design"]


def make_design(X: Any, weights: Array, *, center: bool, standardize: bool) -> Design:
    """The design of a contiguous array or a CSR or CSC matrix, for weights that sum to one."""
    if isinstance(X, np.ndarray):
        moments = dense_moments(X, weights)
        scaling = Scaling.from_moments(moments, center=center, standardize=standardize)
        return DenseDesign(X, weights, scaling)
    X, moments, counts = sparse_moments(X, weights)
    scaling = Scaling.from_moments(moments, center=center, standardize=standardize)
    return SparseDesign(X, weights, scaling, counts)
