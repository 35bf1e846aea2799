"""Inexact variable-metric block coordinate descent: Algorithm 1 of Lee and Wright.

For a block j drawn at random, with H its generalized Hessian or a fixed bound on it, a few
iterations of SpaRSA (Wright, Nowak and Figueiredo) approximately minimize::

    Q(d) = grad_j . d + d^T H d / 2 + penalty_j(W_j + d) - penalty_j(W_j)

and an Armijo search along d follows.
"""

from typing import Any, ClassVar

import numpy as np

from skblockcd._checks import integer, one_of
from skblockcd._compiled.jit import inlined, kernel
from skblockcd._solvers.blocks.columns import set_block_scores
from skblockcd._solvers.blocks.hessian import BlockHessian, hessian_times, prepare_hessian
from skblockcd._solvers.blocks.prox import advance, block_dot, penalty_change, proximal_step, span
from skblockcd._solvers.blocks.samples import keep_move, partial_gradient, try_move
from skblockcd._solvers.blocks.sweeping import SWEEP_OPTIONS, Sweep, SweepingSolver
from skblockcd._typing import Array

# The paper's beta and gamma, and SpaRSA's sigma.
_SHRINK, _ARMIJO, _SPARSA_DECREASE = 0.5, 1e-4, 1e-2
_MOST_TRIALS = 60
# A SpaRSA move this small beside the step so far, in squares, is rounding.
_SETTLED = 1e-24


@inlined
def _sparsa(
    sweep: Sweep, H: BlockHessian, block: int, metric: Array, n_iterations: int, scratch: Array
) -> bool:
    """Leave an approximate minimizer of Q in ``sweep.step``, and tell if it is nonzero."""
    X, samples, penalty, coef, gradient, step = sweep
    starts, lipschitz = X.starts, metric[0, X.starts[block]]
    product, linear, trial, move, bent = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for k in range(len(coef)):
        for j in span(starts, block):
            step[k, j] = product[k, j] = 0.0
    share, damping, penalty_so_far, n_done = 1.0, 0.0, 0.0, 0
    for _ in range(n_iterations + _MOST_TRIALS):
        # A proximal gradient step on Q from d, whose gradient there is grad_j + H d.
        for k in range(len(coef)):
            for j in span(starts, block):
                linear[k, j] = gradient[k, j] + product[k, j] - share * lipschitz * step[k, j]
        proximal_step(penalty, block, coef, linear, metric, share, trial)
        penalty_then = penalty_change(penalty, block, coef, 1.0, trial)
        for k in range(len(coef)):
            for j in span(starts, block):
                move[k, j] = trial[k, j] - step[k, j]
        square = block_dot(starts, block, move, move)
        if not square > _SETTLED * block_dot(starts, block, step, step):
            break
        if n_done == 0 and share == 1.0:
            damping = prepare_hessian(H, X, samples, block, lipschitz)
        hessian_times(H, X, samples, block, move, bent)
        advance(starts, block, bent, damping, move)
        bend = block_dot(starts, block, move, bent)
        # The step lowers Q by at least share * L |move|^2 - bend / 2, without cancellation.
        if bend > (2.0 - _SPARSA_DECREASE) * share * lipschitz * square:
            slope = block_dot(starts, block, gradient, move)
            slope += block_dot(starts, block, product, move)
            rise = slope + 0.5 * bend + penalty_then - penalty_so_far
            if rise > -0.5 * _SPARSA_DECREASE * share * lipschitz * square:
                share *= 2.0
                continue
        for k in range(len(coef)):
            for j in span(starts, block):
                step[k, j] = trial[k, j]
                product[k, j] += bent[k, j]
        penalty_so_far, n_done = penalty_then, n_done + 1
        if n_done == n_iterations:
            break
        # Barzilai and Borwein's estimate of the curvature.
        share = max(bend / (square * lipschitz), 1e-12)
    return n_done > 0


@kernel
def _variable_metric_steps(
    sweep: Sweep, order: Array, H: BlockHessian, metric: Array, n_iterations: int, scratch: Array
) -> None:
    X, samples, penalty, coef, gradient, step = sweep
    for block in order:
        partial_gradient(X, samples, block, gradient)
        if not _sparsa(sweep, H, block, metric, n_iterations, scratch):
            continue
        slope = block_dot(X.starts, block, gradient, step)
        promised = slope + penalty_change(penalty, block, coef, 1.0, step)
        set_block_scores(X, block, step, samples.change)
        length = 1.0
        for _ in range(_MOST_TRIALS if promised < 0.0 else 0):
            change = length * slope + try_move(X, samples, block, length)
            change += penalty_change(penalty, block, coef, length, step)
            if change <= _ARMIJO * length * promised:
                advance(X.starts, block, coef, length, step)
                keep_move(X, samples, block)
                break
            length *= _SHRINK


class VariableMetricSolver(SweepingSolver):
    option_rules: ClassVar[dict[str, Any]] = {
        **SWEEP_OPTIONS,
        "metric": ("hessian", one_of(["hessian", "fixed"])),
        "inner_iter": (10, integer(1)),
        "sampling": ("uniform", one_of(["uniform", "lipschitz"])),
    }

    def on_new_blocks(self) -> None:
        fixed = self.options["metric"] == "fixed" or self.problem.datafit.loss.quadratic
        self._hessian = BlockHessian.of(self.blocks, self.bounds, fixed)
        self._scratch = np.zeros((5, *self.blocks.shape))

    def order(self) -> Array:
        return self.draw_blocks()

    def visit(self, sweep: Sweep, order: Array) -> None:
        metric, n_iterations = self.bounds.scalar_metric, int(self.options["inner_iter"])
        _variable_metric_steps(sweep, order, self._hessian, metric, n_iterations, self._scratch)
