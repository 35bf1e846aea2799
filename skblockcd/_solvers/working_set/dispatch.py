"""Chooses the inner solver for a step, from the problem and the work counted so far.

Every function here only reads its arguments. The times that they compare are in `costs`.
"""

from collections.abc import Callable

import numpy as np

from skblockcd._problem import Problem
from skblockcd._solvers.working_set.costs import (
    NEGLIGIBLE,
    SWEEP_IN_LANES,
    SWEEPS_TO_START,
    CostModel,
    Costs,
    sweeps_in_lanes,
)
from skblockcd._solvers.working_set.explicit.solver import HessianSolver
from skblockcd._solvers.working_set.matrix_free.newton_cg import NewtonCG
from skblockcd._solvers.working_set.matrix_free.proximal import AcceleratedGradient
from skblockcd._solvers.working_set.piecewise.dual_ascent import DualAscent
from skblockcd._solvers.working_set.piecewise.interior_point import InteriorPoint
from skblockcd._solvers.working_set.piecewise.output_blocks import rows_in_a_block
from skblockcd._solvers.working_set.progress import Progress
from skblockcd._solvers.working_set.reductions.continuation import Continuation, alpha_solved_by
from skblockcd._solvers.working_set.reductions.row_space import RowSpace
from skblockcd._solvers.working_set.reductions.subspace import Subspace
from skblockcd._solvers.working_set.step import InnerSolver, QuadraticSolver, StepContext
from skblockcd._solvers.working_set.sweeps.solver import SweepSolver

# Plain steps get this many tries before continuation on wide data, where they rarely recover.
_TRIES_IF_WIDE = 2
_TRIES_IF_TALL = 24
# A loss under this share of the null model's shows that the data can be fitted almost exactly.
_NEARLY_EXACT = 0.02
# From a start that solves less than this multiple of alpha, plain steps arrive sooner.
_FAR_IN_ALPHA = 200.0
# So they do as long as each takes fewer sweeps than this.
_EASY_SWEEPS = 20


def _wants_continuation(context: StepContext) -> bool:
    problem, iterate, progress = context.problem, context.iterate, context.progress
    datafit = problem.datafit
    if progress.last_method is Continuation:
        return True
    tries = _TRIES_IF_WIDE if 2 * len(datafit.counts) >= datafit.n_samples else _TRIES_IF_TALL
    if progress.n_steps <= tries or iterate.dual_gap < 0.5 * iterate.objective:
        return False
    if 0 < progress.earlier_sweeps < _EASY_SWEEPS and not datafit.loss.clipped:
        return False
    if iterate.point.loss >= _NEARLY_EXACT * problem.null_objective:
        return False
    # With few features, a close fit is a strong signal and no sign of a wrong turn.
    are_few = 4 * np.count_nonzero(iterate.point.coef) <= datafit.n_samples
    if are_few and datafit.loss.quadratic and problem.penalty.has_sparse_part:
        return False
    assert progress.start is not None
    return alpha_solved_by(problem, progress.start) > _FAR_IN_ALPHA * problem.alpha


# With more samples, or fewer features for each, finding the rows' span takes longer than it saves.
_MOST_ROWS_TO_SPAN = 600
_FEATURES_A_ROW_TO_SPAN = 4


def _wants_row_space(context: StepContext) -> bool:
    n_samples, n_features = context.problem.datafit.n_samples, context.problem.penalty.n_groups
    is_wide = _FEATURES_A_ROW_TO_SPAN * n_samples <= n_features and n_features**2 > NEGLIGIBLE
    return is_wide and n_samples <= _MOST_ROWS_TO_SPAN


# X must have this many entries for each of its rows and columns, or the span is as dear as X is.
_ENTRIES_FOR_SUBSPACE = 8
_MOST_SUBSPACE_STEPS = 10


def _suits_subspace(problem: Problem, cost_model: CostModel) -> bool:
    """Where a Hessian fits, Newton's method with interpolation is as fast."""
    datafit, n_features = problem.datafit, len(problem.datafit.counts)
    density = datafit.counts.sum() / (datafit.n_samples + n_features)
    if density < _ENTRIES_FOR_SUBSPACE or cost_model.gradient < NEGLIGIBLE:
        return False
    return not cost_model.of_output_blocks(n_features).hessian_fits


def _wants_subspace(context: StepContext) -> bool:
    is_warm = context.progress.n_alphas > 1 and context.progress.n_steps <= _MOST_SUBSPACE_STEPS
    return is_warm and _suits_subspace(context.problem, context.cost_model)


# On little data, least squares and fewer blocks than this take Newton's exact step at every alpha,
# which is far more precise and costs little more.
_FEW_BLOCKS = 300


def wants_interpolation(problem: Problem) -> bool:
    """Whether a path should be solved at every few alphas, and interpolated between those."""
    datafit, cost_model = problem.datafit, CostModel(problem)
    if not (problem.smooth and problem.has_gap and datafit.has_rows):
        return False
    is_exact = datafit.loss.quadratic or problem.penalty.n_blocks < _FEW_BLOCKS
    if is_exact and cost_model.gradient < NEGLIGIBLE:
        return False
    return not (Subspace.applies(problem) and _suits_subspace(problem, cost_model))


# Where the loss has less curvature than this beside the ridge, for each output, conjugate
# gradients beat dual ascent.
_LEAST_CURVATURE_FOR_DUAL = 0.03
# They also do on taller data, whose dual is badly conditioned.
_MOST_ROWS_A_FEATURE_FOR_DUAL = 3


def _wants_dual_ascent(context: StepContext) -> bool:
    problem = context.problem
    datafit, terms = problem.datafit, problem.penalty.terms
    n_features = len(terms.features)
    is_tall = datafit.n_samples > _MOST_ROWS_A_FEATURE_FOR_DUAL * n_features
    if is_tall or context.cost_model.gradient < NEGLIGIBLE:
        return False
    if context.cost_model.of_output_blocks(n_features).hessian_fits:
        return False
    squares = datafit.scaling.rms[terms.features] ** 2 / terms.l2.repeat(np.diff(terms.starts))
    curvature = datafit.loss.curvature_bound * squares.sum() / (problem.alpha * datafit.n_samples)
    return curvature > _LEAST_CURVATURE_FOR_DUAL * datafit.n_outputs


_USUAL_INTERIOR_STEPS = 25
# Newton's method counts as slow after this many steps, and as stuck after twice as many.
_MANY_NEWTON_STEPS = 8
# A cold fit whose gap is above this share of its objective is far from done.
_LARGE_GAP = 0.05
# If it is stuck or far from done, it gets only this share of the interior point's time.
_SHARE_IF_STUCK = 0.1


def _wants_interior_point(context: StepContext) -> bool:
    """Newton's method may be nearly done, so it first gets as long as this method would take."""
    problem, iterate, progress = context.problem, context.iterate, context.progress
    if not progress.n_short_steps and progress.n_steps <= _MANY_NEWTON_STEPS:
        return False
    n_features = len(problem.penalty.terms.features)
    n_rows = min(problem.datafit.n_samples, rows_in_a_block(n_features))
    time = _USUAL_INTERIOR_STEPS * context.cost_model.interior_point_step(n_features, n_rows)
    # A ridge's gap says little about the way that is left.
    is_far = iterate.dual_gap > _LARGE_GAP * iterate.objective and not problem.smooth
    if (is_far and progress.n_alphas == 1) or progress.n_steps > 2 * _MANY_NEWTON_STEPS:
        time *= _SHARE_IF_STUCK
    return progress.newton_time > time


#: The first of these that applies and is wanted takes the step. Otherwise it is a Newton step.
SPECIAL_CASES: dict[type[InnerSolver], Callable[[StepContext], bool]] = {
    Continuation: _wants_continuation,
    RowSpace: _wants_row_space,
    Subspace: _wants_subspace,
    DualAscent: _wants_dual_ascent,
    InteriorPoint: _wants_interior_point,
}
INNER_SOLVERS: list[type] = [
    *SPECIAL_CASES,
    HessianSolver,
    NewtonCG,
    SweepSolver,
    AcceleratedGradient,
]

# Conjugate gradients are always faster on more blocks than this, so no layout is made to ask.
_MOST_SMOOTH_BLOCKS = 2500
# Their step is worth this many gradients beside a whole Hessian, since its preconditioner is kept.
_CG_PASSES = 0.9
# For least squares with one output, that preconditioner would itself be the Hessian.
_CG_PASSES_IF_EXACT = 9.0
# The Hessian of least squares on dense X serves about this many steps of a fit.
_EXACT_HESSIAN_USES = 2.5
# Along a path it serves about this many alphas.
_EXACT_HESSIAN_USES_ON_PATH = 16.0
# Updating the last alpha's Cholesky factor takes this share of a solve from nothing.
_UPDATING = 0.15
# A run on any other loss takes about this many steps.
_RUN_STEPS = 3
# Sweeps are chosen for a run as long as they have taken no more than this multiple of the Hessian's
# expected time. Giving up sooner would pay for both.
_PATIENCE = 1.5
# Sweeps see only the diagonal of a loss that is no sum over rows, so they get this many steps.
_MOST_DIAGONAL_STEPS = 3
# A step by accelerated gradient then takes about this many products.
_USUAL_PRODUCTS = 100.0


def choose(context: StepContext, n_held: int) -> type[InnerSolver]:
    """``n_held`` is the number of coordinates whose Hessian is at hand."""
    problem, progress = context.problem, context.progress
    for method, is_wanted in SPECIAL_CASES.items():
        is_open = method not in progress.finished and method not in progress.ruled_out
        if is_open and method.applies(problem) and is_wanted(context):
            return method
    if not problem.smooth:
        return choose_quadratic(problem, progress, context.costs, len(context.layout.flat), n_held)
    if problem.penalty.n_blocks > _MOST_SMOOTH_BLOCKS or not context.costs.hessian_fits:
        return NewtonCG
    is_exact = problem.datafit.loss.quadratic and problem.datafit.n_outputs == 1
    cg_time = (_CG_PASSES_IF_EXACT if is_exact else _CG_PASSES) * context.costs.gradient
    time = _hessian_time(problem, progress, context.costs, len(context.layout.flat), n_held, 1)
    return HessianSolver if time <= cg_time else NewtonCG


def choose_quadratic(
    problem: Problem, progress: Progress, costs: Costs, size: int, n_held: int, n_alphas: int = 1
) -> type[QuadraticSolver]:
    """For a penalty that is not smooth, on ``size`` coordinates at ``n_alphas`` alphas."""
    if not SweepSolver.applies(problem):
        return HessianSolver if costs.hessian_fits else AcceleratedGradient
    if not problem.datafit.separable and progress.n_steps > _MOST_DIAGONAL_STEPS:
        if costs.hessian_fits and costs.hessian <= _USUAL_PRODUCTS * n_alphas * costs.gradient:
            return HessianSolver
        return SweepSolver if progress.in_run else AcceleratedGradient
    if not costs.hessian_fits:
        return SweepSolver
    if costs.copy_is_large:
        return HessianSolver
    n_passes = min(n_alphas, SWEEP_IN_LANES) if sweeps_in_lanes(problem) else n_alphas
    time = _hessian_time(problem, progress, costs, size, n_held, n_alphas)
    if progress.in_run and progress.n_steps > 1:
        is_patient = n_passes * progress.n_sweeps_in_run * costs.sweep < _PATIENCE * time
        return SweepSolver if progress.last_method is SweepSolver and is_patient else HessianSolver
    n_starts = _RUN_STEPS if progress.in_run and not problem.datafit.loss.quadratic else 1
    sweep_time = n_passes * (progress.expected_sweeps + n_starts * SWEEPS_TO_START) * costs.sweep
    return HessianSolver if time <= sweep_time else SweepSolver


def _hessian_time(
    problem: Problem, progress: Progress, costs: Costs, size: int, n_held: int, n_alphas: int
) -> float:
    """What one step would take, or else a whole run, with its share of forming the Hessian."""
    datafit, forming = problem.datafit, costs.hessian - costs.solving
    if costs.hessian < NEGLIGIBLE or not datafit.in_memory:
        return 0.0
    solving = n_alphas * costs.solving * (_UPDATING if progress.in_run else 1.0)
    if not datafit.loss.quadratic:
        if not progress.in_run:
            return forming + solving
        # A Hessian that the alphas share takes more steps than each one's own would.
        n_steps = max(progress.shared_hessian_steps, _RUN_STEPS)
        return forming + n_steps * solving + (n_steps + 1 - _RUN_STEPS) * n_alphas * costs.gradient
    forming *= 1.0 - min(n_held / size, 1.0) ** 2
    if not datafit.sparse:
        forming /= _EXACT_HESSIAN_USES
    if progress.n_alphas > 1:
        forming *= n_alphas / _EXACT_HESSIAN_USES_ON_PATH
    return forming + solving


def is_stale(problem: Problem, costs: Costs, repeated_work: float) -> bool:
    """A run keeps a Hessian until the steps that it made necessary cost as much as a new one."""
    return not problem.datafit.loss.quadratic and costs.hessian < max(NEGLIGIBLE, repeated_work)
