"""The penalty family that all estimators share."""

from skblockcd._penalty.groups import Groups, resolve_groups, resolve_penalty_weights
from skblockcd._penalty.penalty import Layout, Penalty, make_penalty

__all__ = [
    "Groups",
    "Layout",
    "Penalty",
    "make_penalty",
    "resolve_groups",
    "resolve_penalty_weights",
]
