"""Cyclic block proximal gradient.

Algorithm 1 of Kang, Cao and Liu, and P-CCD, Algorithm 1 of Cai, Song, Wright and Diakonikolas.
For each block j in turn, with a metric M_j that bounds the loss's Hessian in that block::

    W_j += argmin_d  grad_j . d + d^T M_j d / 2 + penalty_j(W_j + d)
"""

from typing import Any, ClassVar

import numpy as np

from skblockcd._checks import BOOLEAN, one_of
from skblockcd._compiled.jit import kernel
from skblockcd._solvers.blocks.columns import set_block_scores
from skblockcd._solvers.blocks.prox import advance, block_dot, proximal_step
from skblockcd._solvers.blocks.samples import keep_move, move, partial_gradient, try_move
from skblockcd._solvers.blocks.sweeping import SWEEP_OPTIONS, Sweep, SweepingSolver
from skblockcd._typing import Array

_SMALLEST_SHARE = 2.0**-30


@kernel
def proximal_gradient_steps(sweep: Sweep, order: Array, metric: Array) -> None:
    X, samples, penalty, coef, gradient, step = sweep
    for block in order:
        partial_gradient(X, samples, block, gradient)
        if proximal_step(penalty, block, coef, gradient, metric, 1.0, step):
            advance(X.starts, block, coef, 1.0, step)
            move(X, samples, block, step)


@kernel
def _backtracking_steps(sweep: Sweep, order: Array, metric: Array, shares: Array) -> None:
    """M_j is a share of L_j I, doubled until the quadratic model lies above the loss.

    It is halved for the next visit if that would have done. Shares stay powers of two, so that
    rounding, which differs between weighted and repeated rows, does not steer the steps.
    """
    X, samples, penalty, coef, gradient, step = sweep
    for block in order:
        partial_gradient(X, samples, block, gradient)
        while proximal_step(penalty, block, coef, gradient, metric, shares[block], step):
            set_block_scores(X, block, step, samples.change)
            bound = 0.5 * metric[0, X.starts[block]] * block_dot(X.starts, block, step, step)
            needed = try_move(X, samples, block, 1.0) / bound
            if needed <= shares[block] or shares[block] == 1.0:
                advance(X.starts, block, coef, 1.0, step)
                keep_move(X, samples, block)
                if needed < 0.4 * shares[block]:
                    shares[block] = max(0.5 * shares[block], _SMALLEST_SHARE)
                break
            shares[block] = min(2.0 * shares[block], 1.0)


class CyclicSolver(SweepingSolver):
    option_rules: ClassVar[dict[str, Any]] = {
        **SWEEP_OPTIONS,
        "metric": ("backtracking", one_of(["lipschitz", "diagonal", "backtracking"])),
        "shuffle": (False, BOOLEAN),
    }

    def on_new_blocks(self) -> None:
        self._shares = np.ones(self.blocks.count)

    def order(self) -> Array:
        if self.options["shuffle"] and self.random is not None:
            return self.random.permutation(self.blocks.n_penalized)
        return np.arange(self.blocks.n_penalized)

    def visit(self, sweep: Sweep, order: Array) -> None:
        metric = self.options["metric"]
        # For one feature a quadratic loss meets its bound, so there is nothing to search for.
        is_tight = self.problem.datafit.loss.quadratic and self.blocks.count == self.blocks.shape[1]
        if metric == "diagonal":
            proximal_gradient_steps(sweep, order, self.bounds.diagonal_metric)
        elif metric == "lipschitz" or is_tight:
            proximal_gradient_steps(sweep, order, self.bounds.scalar_metric)
        else:
            _backtracking_steps(sweep, order, self.bounds.scalar_metric, self._shares)
