"""The groups that are likely to matter at the next alphas, as a problem of their own."""

import functools

import numpy as np

from skblockcd._problem import Iterate, Point, Problem
from skblockcd._solvers.working_set.selection import most_wanted
from skblockcd._typing import Array

# The set has this multiple of the groups that are expected to matter.
_ROOM = 1.3
# And this many more, which cost little and spare most failed checks.
_SPARE = 50
# Fewer groups than this are not worth screening.
_FEWEST_GROUPS = 500
# Screening ends once the set has this share of the work of a pass over X.
_LARGEST_SHARE = 0.35
# In that work, a coefficient counts as much as this many entries.
_ENTRIES_A_COEFFICIENT = 15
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
        self._is_in = np.zeros(penalty.n_groups, np.bool_)
        self._blocks_a_group = penalty.n_outputs if penalty.elementwise else 1
        is_wide = penalty.n_groups >= _FEWEST_GROUPS
        self.screens = bool(datafit.in_memory and penalty.has_sparse_part and is_wide)

    def include(self, priority: Array, may_drop: bool) -> None:
        """Take in the groups of the blocks with a positive priority."""
        whole, penalty = self._whole, self._whole.penalty
        if len(self._groups) and self._holds((priority > 0.0).nonzero()[0]):
            return
        priority = functools.reduce(np.maximum, priority.reshape(penalty.n_groups, -1).T).copy()
        priority[penalty.free_groups] = np.inf
        if not may_drop:
            priority[self._groups] = -np.inf
        groups = most_wanted(whole, priority, _ROOM * np.count_nonzero(priority > 0.0) + _SPARE)
        extends = 0 < len(self._groups) < _ROOM * len(groups) or not may_drop
        if extends:
            groups = np.append(self._groups, groups[~self._is_in[groups]])
        kept, features = penalty.only(groups).renumbered()
        work = whole.datafit.counts + _ENTRIES_A_COEFFICIENT * penalty.n_outputs
        if work[features].sum() > _LARGEST_SHARE * work.sum():
            self.problem, self.features, self.screens = whole, None, False
            return
        self._groups, self.features = groups, features
        self._is_in[:] = False
        self._is_in[groups] = True
        datafit = whole.datafit.local.restrict(self.features)
        if extends:
            datafit.lineage = self.problem.datafit.lineage
        self.problem = Problem(datafit, kept, 1.0, whole.gradient_unit)

    def lacks(self, iterate: Iterate) -> bool:
        """Whether a group that is left out exceeds its threshold at this point of the whole."""
        if self.features is None:
            return False
        exceeds = iterate.inspection.priority > _TRACE * self._whole.gradient_unit
        return not self._holds(exceeds.nonzero()[0])

    def _holds(self, blocks: Array) -> bool:
        return bool(self._is_in[blocks // self._blocks_a_group].all())

    def lift(self, point: Point) -> Point:
        """The same point in the whole problem."""
        if self.features is None:
            return point
        datafit = self._whole.datafit.local
        coef = np.zeros(datafit.null.coef.shape)
        coef[self.features] = point.coef
        return point.local.moved_to(datafit.design, coef)
