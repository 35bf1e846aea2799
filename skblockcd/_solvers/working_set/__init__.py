"""The working-set solver: a proximal Newton method on the blocks that matter most."""

from skblockcd._solvers.working_set.solver import WorkingSetSolver

__all__ = ["WorkingSetSolver"]
