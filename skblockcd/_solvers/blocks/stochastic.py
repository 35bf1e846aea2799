"""What the mini-batch solvers share: their blocks, and recovery from a step that is too long."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from skblockcd._checks import BOOLEAN, NONE, Rule, integer, number
from skblockcd._problem import Iterate, LocalDataFit, LocalPoint, Problem
from skblockcd._solvers.blocks.descent import BlockSolver
from skblockcd._solvers.blocks.medians import at_medians
from skblockcd._solvers.blocks.partition import (
    FEWEST_ENTERING,
    Blocks,
    choose_active,
    group_priorities,
    label_groups,
)
from skblockcd._solvers.blocks.rows import make_rows
from skblockcd._solvers.blocks.step_sizes import LocalSteps, RowSampler
from skblockcd._typing import Array

STOCHASTIC_OPTIONS: Mapping[str, tuple[Any, Rule]] = {
    "block_size": (None, integer(1) | NONE),
    "batch_size": (None, integer(1) | NONE),
    "step_size": (None, number(0, above=True) | NONE),
}
# None turns an extra on with derived steps, and leaves the paper's algorithm as it is.
EXTRA = None, BOOLEAN | NONE
# A step reads whole rows whatever its block, so a pass takes time in proportion to this.
_DEFAULT_BLOCKS = 4
# Derived steps cost passes of their own to derive, so an iteration uses them for this many.
DERIVED_PASSES = 2
SHRINK, REGROW = 0.5, 1.1
# Rows, and entries times outputs, in one call of a kernel: draws stay small and Ctrl-C is heard.
_ROWS_A_CALL, _WORK_A_CALL = 1e5, 5e7


def label_blocks(problem: Problem, block_size: int | None, groups: Array) -> Array:
    """The block of each of these groups. Without a size, they are cut into a few."""
    if block_size is not None:
        return label_groups(problem, block_size)[groups]
    n_features = int(np.diff(problem.penalty.terms.starts)[groups].sum())
    return label_groups(problem, max(math.ceil(n_features / _DEFAULT_BLOCKS), 1), groups)


def count_calls(blocks: Blocks, n_steps: int, rows_a_step: float) -> Iterator[int]:
    """Split steps into runs that are short enough for one call of a kernel."""
    n_outputs, width = blocks.shape
    work = n_outputs * (rows_a_step * blocks.n_entries / blocks.datafit.n_samples + width)
    length = 1 + int(min(_ROWS_A_CALL / rows_a_step, _WORK_A_CALL / work))
    return (min(length, n_steps - done) for done in range(0, n_steps, length))


class StochasticSolver(BlockSolver):
    """With a ``step_size``, steps and draws are the paper's; without, those of `LocalSteps`.

    ``scale`` multiplies either step. It is 1 until the objective rises.
    """

    draws_rows = True
    #: Without variance reduction a median is mostly noise, so none is shifted to zero.
    variance_reduced = True
    blocks: Blocks
    sampler: RowSampler
    local: LocalSteps | None

    def begin(self, problem: Problem) -> None:
        super().begin(problem)
        assert isinstance(problem.datafit, LocalDataFit)
        self.n_samples = problem.datafit.n_samples
        self.all_groups = np.arange(problem.penalty.n_groups)
        self.scale = 1.0
        if not (hasattr(self, "blocks") and self.blocks.belongs_to(problem)):
            self.sampler = RowSampler(problem.datafit.design.weights)
            self.local = LocalSteps(problem.datafit) if self.options["step_size"] is None else None
            self.whole = self.blocks = self._cut(self.all_groups)
            self._is_held = False

    def is_accelerated(self) -> bool:
        return self.variance_reduced and self.uses("accelerate")

    def uses(self, extra: str) -> bool:
        chosen = self.options[extra]
        return self.options["step_size"] is None if chosen is None else bool(chosen)

    def wanted_groups(self, iterate: Iterate) -> Array:
        """A mask of the nonzero groups, and of those that most want to enter."""
        if self.problem.smooth:
            return np.ones(len(self.all_groups), np.bool_)
        return choose_active(self.problem, group_priorities(self.problem, iterate), FEWEST_ENTERING)

    def hold(self, groups: Array, iterate: Iterate) -> None:
        """Work on these groups, near this iterate."""
        if not (self._is_held and np.array_equal(groups, self.blocks.groups)):
            self.blocks, self._is_held = self._cut(groups), True
            self.rows = make_rows(self.blocks)
            self.on_new_blocks()
        if self.local is not None and self.blocks.count:
            self.local.update(self.problem, iterate, self.blocks, self.rows)
            self.sampler = self.local.sampler

    def on_new_blocks(self) -> None:
        """Prepare what depends on ``blocks``."""

    def longest_step(self) -> float:
        """A ``step_size`` beyond which even exact gradients would diverge."""
        return 2.0 / (self.problem.datafit.curvature_scale * self.whole.mean_squares.max())

    def checked(self, coef: Array, ceiling: float) -> LocalPoint | None:
        """The point at ``coef``; or None, with a shorter step, if it lies above ``ceiling``."""
        point, fall = None, -math.inf
        if np.abs(coef).max() < 1e100:
            with np.errstate(all="ignore"):
                point = self.blocks.point_at(coef)
                if self.local is not None and self.variance_reduced:
                    point = at_medians(self.problem, point)
                fall = ceiling - self.problem.objective(point)
        rounding = self.problem.rounding(ceiling)
        if fall > rounding:
            self.scale = min(self.scale * REGROW, 1.0)
        if fall >= -rounding:
            return point
        self.scale *= SHRINK
        if self.local is not None:
            self.local.distrust()
        else:
            self.scale = min(self.scale, self.longest_step() / self.options["step_size"])
        return None

    def _cut(self, groups: Array) -> Blocks:
        labels = label_blocks(self.problem, self.options["block_size"], groups)
        return Blocks(self.problem, groups, labels)
