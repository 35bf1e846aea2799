"""When a fit is done: the number that must fall to ``tol``."""

import math

from skblockcd._problem import Iterate, Problem
from skblockcd._problem.problem import STATIONARY

# The gap is measured against this multiple of the objective, where that is below the null model's.
OBJECTIVES = 10.0
# A relative violation that is surely all rounding.
ROUNDING = 1e-15
# Without a penalty the objective can fall to zero, and the violation only with its root.
_LEAST_UNPENALIZED_UNIT = 1e-4


def gap_unit(problem: Problem, objective: float) -> float:
    """What ``tol`` is a share of."""
    return min(problem.null_objective, OBJECTIVES * objective)


def criterion(problem: Problem, iterate: Iterate, tol: float) -> float:
    """The gap or else the violation, in units that shrink as the objective does."""
    if problem.has_gap:
        resolved = problem.rounding(iterate.objective) / max(tol, 1e-16)
        unit = max(gap_unit(problem, iterate.objective), resolved)
        return _share(iterate.dual_gap, min(unit, problem.null_objective))
    # On separable data there is no minimum to come nearer to.
    least = 1.0
    if problem.alpha:
        least = ROUNDING
    elif problem.datafit.loss.fits_exactly:
        least = _LEAST_UNPENALIZED_UNIT
    return _relative_violation(problem, iterate, least)


def final_criterion(problem: Problem, iterate: Iterate, tol: float) -> float:
    """`criterion` for a fit that can go no further. If it is optimal to rounding, that will do."""
    if not problem.has_gap:
        return _relative_violation(problem, iterate, 1.0)
    if is_within(problem, iterate, STATIONARY) and problem.datafit.has_rows:
        return _share(iterate.dual_gap, problem.null_objective)
    return criterion(problem, iterate, tol)


def is_within(problem: Problem, iterate: Iterate, share: float) -> bool:
    """Whether the violation is this share of the null model's gradient, or of a nearer one's."""
    return iterate.kkt_violation <= share and _relative_violation(problem, iterate, 1.0) <= share


def _relative_violation(problem: Problem, iterate: Iterate, least: float) -> float:
    """The violation over a reference model's gradient, which shrinks to ``least`` of itself."""

    def shrinking(reference_loss: float) -> float:
        if OBJECTIVES * iterate.objective >= reference_loss:
            return 1.0
        return max(math.sqrt(OBJECTIVES * iterate.objective / reference_loss), least)

    relative = iterate.kkt_violation / shrinking(problem.null_objective)
    if problem.constant_model is None:
        return relative
    # The features may be unable to fit a constant, and the fit then stays far above this model.
    loss, gradient = problem.constant_model
    unit = gradient * math.sqrt(max(iterate.objective / loss, 1.0)) * shrinking(loss)
    return max(relative, iterate.violation / unit)


def _share(gap: float, unit: float) -> float:
    if gap == 0.0:
        return 0.0
    return gap / unit if unit else math.inf
