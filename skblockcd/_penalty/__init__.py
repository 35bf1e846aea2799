"""The penalty family that all estimators share."""

from skblockcd._penalty.groups import Groups, NamedColumns, resolve_weighted_groups
from skblockcd._penalty.penalty import Layout, Penalty, make_penalty

__all__ = [
    "Groups",
    "Layout",
    "NamedColumns",
    "Penalty",
    "make_penalty",
    "resolve_weighted_groups",
]
