"""Chooses the blocks that an outer iteration works on."""

import math
from typing import NamedTuple

import numpy as np

from skblockcd._problem import Iterate, Problem
from skblockcd._solvers.working_set.costs import NEGLIGIBLE, CostModel
from skblockcd._typing import Array

# Unpenalized coefficients count as fitted at this relative violation.
_FREE_FITTED = 1e-11
# They also do at this share of the whole violation.
_FREE_SHARE = 1e-3
# A larger set saves passes over X, and makes each model dearer. It has at least this many
# coefficients, or the root of their number.
_LEAST_SIZE = 64.0
# It has this multiple of that root where no Hessian is formed again and again.
_ROOTS_IF_CHEAP = 3.0
# If this share of the last set became nonzero the support is far larger, so the set grows faster.
_FILLED = 0.9
# That ends at this share of all blocks.
_SMALL_SUPPORT = 0.05
# Only X with this many rows for each feature is tall enough to take all features at once.
_TALL = 10
# What a working set's gathers and gradients add up to, for each tenfold fall in alpha.
_PASSES_A_DECADE = 5.0
# Zero groups join a set up to this many features for each row, but at least this many of them do.
_NEW_FEATURES_A_ROW = 5
_LEAST_NEW_GROUPS = 10
# Fewer rows count as this many, so that on small data weights act exactly as repeated rows do.
_FEW_ROWS = 100


class Selection(NamedTuple):
    """Blocks in order, whether none that wants to enter is left out, and their violation."""

    blocks: Array
    complete: bool
    violation: float


def select_blocks(
    problem: Problem,
    iterate: Iterate,
    cost_model: CostModel,
    asked: int | None,
    is_first: bool,
    last_size: int,
) -> Selection:
    """The nonzero blocks, and as many again of those that most want to enter."""
    penalty, inspection = problem.penalty, iterate.inspection
    n_coefficients = len(penalty.terms.features) * penalty.n_outputs
    takes_all = n_coefficients <= _LEAST_SIZE and cost_model.gradient < NEGLIGIBLE
    takes_all = takes_all or (is_first and _prefers_all_features(problem, iterate, cost_model))
    if problem.smooth or (takes_all and asked is None):
        return Selection(np.arange(penalty.n_blocks), True, iterate.violation)
    priority = inspection.priority
    blocks = (priority > 0.0).nonzero()[0]
    least = max(_LEAST_SIZE, math.sqrt(n_coefficients))
    if penalty.n_outputs == 1 and (problem.datafit.sparse or problem.datafit.loss.quadratic):
        least = max(_LEAST_SIZE, _ROOTS_IF_CHEAP * math.sqrt(n_coefficients))
    is_filled = 0 < _FILLED * last_size <= inspection.n_nonzero <= _SMALL_SUPPORT * penalty.n_blocks
    least_blocks = int(least * penalty.n_blocks / max(n_coefficients, 1))
    least_blocks = asked or max(_LEAST_NEW_GROUPS, least_blocks)
    size = max(least_blocks, (4 if is_filled else 2) * inspection.n_nonzero)
    if len(blocks) <= size:
        return Selection(blocks, True, iterate.violation)
    blocks = blocks[np.argpartition(priority[blocks], -size)[-size:]]
    blocks.sort()
    return Selection(blocks, False, iterate.violation)


def has_thresholds(problem: Problem) -> bool:
    """Whether it has a certificate, and every block a threshold to measure its violation by."""
    penalty = problem.penalty
    return bool(problem.has_gap and penalty.has_sparse_part and not len(penalty.free_groups))


def most_wanted(problem: Problem, priority: Array, count: float) -> Array:
    """About that many blocks of the highest priority, in order.

    Large groups have nearly equal gradients, so most may exceed their threshold where few enter.
    Zero groups therefore join only while their features are few beside the rows.
    """
    count = min(int(count), len(priority))
    blocks = np.argpartition(priority, -count)[-count:]
    if not problem.penalty.elementwise:
        blocks = blocks[np.argsort(-priority[blocks], kind="stable")]
        n_nonzero = (priority[blocks] == np.inf).sum()
        added = np.diff(problem.penalty.terms.starts)[blocks[n_nonzero:]].cumsum()
        n_new = added.searchsorted(_NEW_FEATURES_A_ROW * max(problem.datafit.n_samples, _FEW_ROWS))
        blocks = blocks[: n_nonzero + max(n_new, _LEAST_NEW_GROUPS)]
    return np.sort(blocks)


def _prefers_all_features(problem: Problem, iterate: Iterate, cost_model: CostModel) -> bool:
    """Whether tall X's Gram matrix costs less than the passes of a growing working set."""
    datafit, n_features = problem.datafit, len(problem.penalty.terms.features)
    is_plain = datafit.loss.quadratic and problem.has_gap and datafit.n_outputs == 1
    if not is_plain or datafit.sparse or datafit.n_samples < _TALL * n_features:
        return False
    costs = cost_model.of_output_blocks(n_features)
    # From zero, this is the number of decades that alpha lies below alpha_max.
    decades = -math.log10(max(1.0 - iterate.kkt_violation, 1e-3))
    passes = 1.0 + _PASSES_A_DECADE * decades
    return costs.hessian_fits and NEGLIGIBLE < costs.hessian < passes * costs.gradient


def free_blocks_alone(problem: Problem, iterate: Iterate) -> Selection | None:
    """The unpenalized blocks, if they are not fitted yet and may be all that is needed.

    Fitting them first is what keeps the others exactly zero at alpha_max.
    """
    if problem.smooth or problem.alpha == 0.0 or not len(problem.penalty.free_groups):
        return None
    inspection, point = iterate.inspection, iterate.point
    blocks = problem.penalty.free_blocks
    if inspection.n_nonzero > np.isinf(inspection.priority[blocks]).sum():
        return None
    penalty, rms = problem.penalty.only(problem.penalty.free_groups), problem.datafit.scaling.rms
    violation = penalty.inspect(0.0, point.coef, point.gradient, rms).violation
    violation = max(violation, np.abs(point.intercept_gradient).max())
    if violation <= max(_FREE_FITTED * problem.gradient_unit, _FREE_SHARE * iterate.violation):
        return None
    return Selection(blocks, True, violation)
