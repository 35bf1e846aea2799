"""The penalty: its value, its distance from stationarity, its conjugate and its blocks."""

from typing import NamedTuple

import numpy as np

from skblockcd._penalty import elementwise, grouped
from skblockcd._penalty.terms import REACHED, PenaltyTerms
from skblockcd._typing import Array

# For each concave penalty: where its slope starts to fall, and its default gamma.
FOLDS = {"mcp": (0.0, 3.0), "scad": (1.0, 3.7)}


class Layout(NamedTuple):
    """Some blocks, spelled out as coefficients.

    Block b holds the coordinates ``starts[b]:starts[b + 1]``. Coordinate c is
    ``W[features[c], outputs[c]]``, and ``flat[c]`` is its place in ``W.ravel()``.
    """

    blocks: Array
    starts: Array
    groups: Array
    features: Array
    outputs: Array
    flat: Array


class Inspection(NamedTuple):
    """What one look at the coefficients and the gradient shows.

    ``violation`` is the largest block distance from stationarity, with each coordinate divided
    by its column's root mean square. ``priority`` is infinite for the nonzero blocks, positive
    for those that want to enter or nearly do, and larger the more they want to.
    """

    value: float
    violation: float
    n_nonzero: int
    priority: Array


class Penalty:
    """The penalty at any alpha, which its methods take as an argument."""

    def __init__(
        self, terms: PenaltyTerms, n_outputs: int, elementwise: bool, bounded: bool
    ) -> None:
        #: Whether any coefficient has a bound.
        self.bounded = bounded
        self.terms = terms
        self.n_outputs = n_outputs
        self.elementwise = elementwise
        self.n_groups = len(terms.l1)
        self.n_blocks = self.n_groups * (n_outputs if elementwise else 1)
        self.convex = terms.gamma == 0.0
        sparse_weights = terms.l1 + terms.norm
        self.has_sparse_part = np.count_nonzero(sparse_weights) > 0
        self.has_ridge_part = np.count_nonzero(terms.l2) > 0
        self.free_groups = (sparse_weights + terms.l2 == 0.0).nonzero()[0]
        self.free_blocks = self.blocks_of(self.free_groups)

    def inspect(self, alpha: float, coef: Array, gradient: Array, rms: Array) -> Inspection:
        priority = np.empty(self.n_blocks)
        inspect = elementwise.inspect if self.elementwise else grouped.inspect
        value, violation, n_nonzero = inspect(self.terms, alpha, coef, gradient, rms, priority)
        return Inspection(value, violation, n_nonzero, priority)

    def dual_terms(
        self, alpha: float, gradient: Array, other: Array, mix: float = 0.0
    ) -> tuple[float, float]:
        """Two measures of G = (1 - mix) * gradient + mix * other, over the penalized groups.

        The first is the smallest alpha at which the sparse part holds G at zero. The second is
        the penalty's conjugate at -G, if it has a ridge part.
        """
        dual_terms = elementwise.dual_terms if self.elementwise else grouped.dual_terms
        return dual_terms(self.terms, alpha, gradient, other, mix)

    def unpenalized_features(self, alpha: float) -> Array:
        return self._members(self.free_groups)[1] if alpha else self.terms.features

    def blocks_of(self, groups: Array) -> Array:
        if not (self.elementwise and len(groups)):
            return groups
        return (groups[:, None] * self.n_outputs + np.arange(self.n_outputs)).ravel()

    def layout(self, blocks: Array) -> Layout:
        n_outputs = self.n_outputs
        if self.elementwise:
            groups, outputs = np.divmod(blocks, n_outputs)
            features, starts = self.terms.features[groups], np.arange(len(blocks) + 1)
        else:
            bounds, members = self._members(blocks)
            groups, starts = blocks, bounds * n_outputs
            features = members.repeat(n_outputs)
            outputs = np.arange(len(features)) % n_outputs
        return Layout(blocks, starts, groups, features, outputs, features * n_outputs + outputs)

    def local_weights(self, alpha: float, layout: Layout, coef: Array) -> tuple[Array, ...]:
        """The convex penalty that touches this one from above at these coordinates' ``coef``.

        Returns the l1 and l2 weights of each coordinate and the norm weight of each block.
        """
        terms, groups = self.terms, layout.groups
        l1, l2, norm = alpha * terms.l1[groups], alpha * terms.l2[groups], terms.norm[groups]
        if not self.elementwise:
            sizes = layout.starts[1:] - layout.starts[:-1]
            l1, l2, norm = l1.repeat(sizes), l2.repeat(sizes), alpha * norm
        if not self.convex and alpha > 0.0:
            if terms.l1_knee > 0.0:
                l1 *= self._slope(np.abs(coef) / (alpha * terms.l1_knee))
            if not self.elementwise:
                lengths = np.sqrt(np.add.reduceat(coef * coef, layout.starts[:-1]))
                norm *= self._slope(lengths / (alpha * terms.norm_knee[groups]))
        return l1, l2, norm

    def nearest_subgradient(self, alpha: float, layout: Layout, coef: Array, pull: Array) -> Array:
        """The subgradient at these coordinates' ``coef`` that is nearest to ``pull``."""
        l1, l2, norm = self.local_weights(alpha, layout, coef)
        lower, upper = self.terms.lower[layout.features], self.terms.upper[layout.features]
        least = np.where(coef > 0.0, l1, -l1) + l2 * coef
        most = np.where(coef < 0.0, -l1, l1) + l2 * coef
        least[coef <= REACHED * lower], most[coef >= REACHED * upper] = -np.inf, np.inf
        nearest = pull.clip(least, most)
        if self.elementwise:
            return nearest
        firsts, sizes = layout.starts[:-1], np.diff(layout.starts)
        is_zero = ~np.logical_or.reduceat(coef != 0.0, firsts)
        outward = np.where(is_zero.repeat(sizes), pull - nearest, coef)
        lengths = np.sqrt(np.add.reduceat(outward * outward, firsts))
        is_within = (is_zero & (lengths <= norm)).repeat(sizes)
        nearest += outward * (norm / np.where(lengths > 0.0, lengths, 1.0)).repeat(sizes)
        return np.where(is_within, pull, nearest)

    def only(self, groups: Array) -> "Penalty":
        """The penalty that holds all other groups at zero."""
        terms = self.terms
        starts, features = self._members(groups)
        kept = terms._replace(
            starts=starts,
            features=features,
            l1=terms.l1[groups],
            norm=terms.norm[groups],
            l2=terms.l2[groups],
            norm_knee=terms.norm_knee[groups],
        )
        return Penalty(kept, self.n_outputs, self.elementwise, self.bounded)

    def without(self, features: Array) -> "Penalty":
        """The penalty that holds these features at zero."""
        is_kept = ~np.isin(self.terms.features, features)
        starts = np.append(0, is_kept.cumsum())[self.terms.starts]
        terms = self.terms._replace(starts=starts, features=self.terms.features[is_kept])
        rest = Penalty(terms, self.n_outputs, self.elementwise, self.bounded)
        return rest.only(np.flatnonzero(np.diff(starts)))

    def renumbered(self) -> tuple["Penalty", Array]:
        """The penalty for a design of just its own features, and those features."""
        terms, own = self.terms, self.terms.features
        terms = terms._replace(
            features=np.arange(len(own)), lower=terms.lower[own], upper=terms.upper[own]
        )
        return Penalty(terms, self.n_outputs, self.elementwise, self.bounded), own

    def unbounded(self) -> "Penalty":
        if not self.bounded:
            return self
        upper = np.full(len(self.terms.upper), np.inf)
        terms = self.terms._replace(lower=-upper, upper=upper)
        return Penalty(terms, self.n_outputs, self.elementwise, False)

    def clip(self, coef: Array) -> Array:
        """The nearest coefficients (features x outputs) within the bounds."""
        terms = self.terms
        return coef.clip(terms.lower[:, None], terms.upper[:, None]) if self.bounded else coef

    def is_inside(self, features: Array, coef: Array) -> Array:
        """Whether each of these coefficients is away from zero and from its bounds."""
        lower, upper = self.terms.lower[features], self.terms.upper[features]
        return (coef != 0.0) & (REACHED * lower < coef) & (coef < REACHED * upper)

    def bound_multipliers(self, alpha: float, coef: Array, gradient: Array) -> tuple[Array, float]:
        """The gradient with the push of the nonzero bounds added, and the price of that push.

        This is the Lagrangian of those bounds, so `dual_terms` needs to know only of signs.
        """
        if not (self.bounded and self.elementwise):
            return gradient, 0.0
        terms, own = self.terms, self.terms.features
        limit = np.where(coef[own] > 0.0, terms.upper[own, None], terms.lower[own, None])
        # Far from a bound, scaling the dual point costs less than its multiplier would.
        limit[np.abs(limit) >= 2.0 * np.abs(coef[own])] = 0.0
        resistance = alpha * (terms.l1[:, None] + terms.l2[:, None] * np.abs(limit))
        push = np.sign(limit) * np.maximum(-np.sign(limit) * gradient[own] - resistance, 0.0)
        pushed = gradient.copy()
        pushed[own] += push
        return pushed, float(np.vdot(push, limit))

    def _members(self, groups: Array) -> tuple[Array, Array]:
        first = self.terms.starts[groups]
        sizes = self.terms.starts[groups + 1] - first
        bounds = np.concatenate([[0], sizes.cumsum()])
        places = np.arange(bounds[-1]) + (first - bounds[:-1]).repeat(sizes)
        return bounds, self.terms.features[places]

    def _slope(self, size: Array) -> Array:
        gamma = self.terms.gamma
        return np.clip((gamma - size) / (gamma - self.terms.linear_until), 0.0, 1.0)


def _refuse_bounds_under_a_norm(limits: Array) -> None:
    if limits[np.isfinite(limits)].any():
        raise ValueError(
            "With a group norm, lower_bounds and upper_bounds can only fix signs: each must be 0 "
            "or infinite. For other bounds set group_ratio=0.0 or groups=None, which penalizes "
            "each coefficient on its own."
        )


def make_penalty(
    group_index: Array,
    group_weights: Array,
    usable: Array,
    *,
    n_outputs: int,
    l1_ratio: float,
    group_ratio: float,
    scale_groups: bool = True,
    bounds: tuple[Array, Array] | None = None,
    kind: str = "lasso",
    gamma: float | None = None,
) -> Penalty:
    """Build the penalty. Features that are not ``usable``, or weigh infinitely, stay at zero.

    ``bounds`` are each feature's lower and upper one.
    """
    if bounds is None:
        lower, upper = np.full(len(usable), -np.inf), np.full(len(usable), np.inf)
    else:
        lower, upper = bounds
        usable = usable & (lower < upper)
    l1_share, norm_share = l1_ratio * (1.0 - group_ratio), l1_ratio * group_ratio
    concave = kind in FOLDS and l1_ratio > 0.0
    single_coefficients = n_outputs == 1 and len(group_weights) == len(group_index)
    if single_coefficients and not (concave and l1_share and norm_share):
        l1_share, norm_share = l1_ratio, 0.0

    features = (usable & (group_weights < np.inf)[group_index]).nonzero()[0]
    groups = group_index[features]
    if norm_share and bounds is not None:
        _refuse_bounds_under_a_norm(np.append(lower[features], upper[features]))
    if norm_share:
        features = features[np.argsort(groups, kind="stable")]
        counts = np.bincount(groups, minlength=len(group_weights))
        groups = counts.nonzero()[0]
        starts = np.concatenate([[0], counts[groups].cumsum()])
        sizes = np.bincount(group_index)[groups] if scale_groups else np.ones(len(groups))
        norm_knee = norm_share * np.sqrt(sizes)
    else:
        starts, norm_knee = np.arange(len(features) + 1), np.zeros(len(features))

    linear_until, default_gamma = FOLDS[kind] if concave else (0.0, 0.0)
    weights = group_weights[groups]
    terms = PenaltyTerms(
        starts=starts,
        features=features,
        l1=weights * l1_share,
        norm=weights * norm_knee,
        l2=weights * (1.0 - l1_ratio),
        lower=lower,
        upper=upper,
        gamma=float(gamma) if concave and gamma is not None else default_gamma,
        linear_until=linear_until,
        l1_knee=float(l1_share),
        norm_knee=norm_knee,
    )
    is_bounded = bounds is not None and np.isfinite([lower[features], upper[features]]).any()
    return Penalty(terms, n_outputs, not norm_share, bool(is_bounded))
