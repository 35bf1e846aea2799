"""Makes the working-set solver use one inner solver wherever it applies, and shows that it ran."""

from skblockcd._solvers.working_set import dispatch, path
from skblockcd._solvers.working_set.dispatch import (
    AcceleratedGradient,
    Continuation,
    DualAscent,
    HessianSolver,
    InteriorPoint,
    NewtonCG,
    RowSpace,
    Subspace,
    SweepSolver,
)

QUADRATIC_SOLVERS = [HessianSolver, SweepSolver, AcceleratedGradient]
GENERAL_SOLVERS = [*QUADRATIC_SOLVERS, NewtonCG, Continuation, RowSpace, InteriorPoint]
# These take only a pure ridge, and have tests of their own.
RIDGE_SOLVERS = [DualAscent, Subspace]


def force(monkeypatch, method):
    """Returns a list that grows by one entry for each step that the inner solver takes."""
    choose, choose_quadratic = dispatch.choose, dispatch.choose_quadratic

    def forced(context, n_held):
        progress = context.progress
        is_spent = method in progress.ruled_out or method in progress.finished
        if method.applies(context.problem) and not (is_spent and method in dispatch.SPECIAL_CASES):
            return method
        return choose(context, n_held)

    def forced_in_runs(problem, *others):
        return method if method.applies(problem) else choose_quadratic(problem, *others)

    monkeypatch.setattr(dispatch, "choose", forced)
    if method in (HessianSolver, SweepSolver):
        monkeypatch.setattr(dispatch, "choose_quadratic", forced_in_runs)
    if method is not HessianSolver:
        monkeypatch.setattr(path, "suits_gram", lambda *_: False)
    if method not in (HessianSolver, SweepSolver):
        monkeypatch.setattr(path, "has_thresholds", lambda _: False)
    return spy_on(monkeypatch, method, "minimize" if method in QUADRATIC_SOLVERS else "step")


def spy_on(monkeypatch, owner, name):
    """Returns a list that grows by the positional arguments of each call."""
    calls, original = [], getattr(owner, name)

    def record(*arguments, **keywords):
        calls.append(arguments)
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, record)
    return calls
