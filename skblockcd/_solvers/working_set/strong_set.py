"""The groups that are likely to matter at the next alphas, as a problem of their own."""

import numpy as np

from skblockcd._problem import Iterate, Point, Problem
from skblockcd._typing import Array

# The set has this multiple of the groups that are expected to matter.
_ROOM = 1.3
# And this many more, which cost little and spare most failed checks.
_SPARE = 50
# A block that is only near its threshold has less priority than this, as a share of the gradient.
_TRACE = 1e-15


class StrongSet:
    """``problem`` is the whole one wherever screening would not pay.

    New groups go last, so that a held Hessian still fits the first features.
    """

    def __init__(self, whole: Problem) -> None:
        self._whole = self.problem = whole
        self._groups = np.empty(0, np.int64)
        #: The whole problem's features that are in the set, or None for all of them.
        self.features: Array | None = None
        datafit, penalty = whole.datafit, whole.penalty
        is_wide = penalty.n_groups >= 10 * _SPARE
        self.screens = bool(datafit.in_memory and penalty.has_sparse_part and is_wide)

    def include(self, priority: Array, may_drop: bool) -> bool:
        """Take in the groups of the blocks with a positive priority; say if any were new."""
        if not self.screens:
            return False
        whole, penalty = self._whole, self._whole.penalty
        n_blocks_a_group = len(priority) // penalty.n_groups
        is_wanted = np.zeros(penalty.n_groups, np.bool_)
        is_wanted[(priority > 0.0).nonzero()[0] // n_blocks_a_group] = True
        n_wanted = np.count_nonzero(is_wanted)
        if len(self._groups) and np.count_nonzero(is_wanted[self._groups]) == n_wanted:
            return False
        priority = priority.reshape(penalty.n_groups, -1).T.copy().max(axis=0)
        priority[penalty.free_groups] = np.inf
        count = min(int(_ROOM * n_wanted) + len(penalty.free_groups) + _SPARE, len(priority))
        groups = np.sort(np.argpartition(priority, -count)[-count:])
        extends = len(self._groups) > 0 and (len(self._groups) < _ROOM * count or not may_drop)
        if extends:
            groups = np.append(self._groups, np.setdiff1d(groups, self._groups, assume_unique=True))
        if 2 * len(groups) > penalty.n_groups:
            self.problem, self.features, self.screens = whole, None, False
            return True
        self._groups = groups
        kept, self.features = penalty.only(groups).renumbered()
        datafit = whole.datafit.local.restrict(self.features)
        if extends:
            datafit.lineage = self.problem.datafit.lineage
        self.problem = Problem(datafit, kept, 1.0, whole.gradient_unit)
        return True

    def lacks(self, iterate: Iterate) -> bool:
        """Whether a group that is left out exceeds its threshold at this point of the whole."""
        if self.features is None:
            return False
        priority = iterate.inspection.priority
        blocks = (priority > 0.0).nonzero()[0]
        is_out = np.ones(self._whole.penalty.n_groups, np.bool_)
        is_out[self._groups] = False
        blocks = blocks[is_out[blocks // (len(priority) // len(is_out))]]
        return bool((priority[blocks] > _TRACE * self._whole.gradient_unit).any())

    def lift(self, point: Point) -> Point:
        """The same point in the whole problem."""
        if self.features is None:
            return point
        datafit = self._whole.datafit.local
        coef = np.zeros(datafit.null.coef.shape)
        coef[self.features] = point.coef
        return point.local.moved_to(datafit.design, coef)
