"""The solver registry, the outer loop, and one module or package an algorithm."""

from skblockcd._solvers.base import Solver
from skblockcd._solvers.loop import Solution, solve
from skblockcd._solvers.registry import SOLVERS, make_solver, resolve_solver

__all__ = ["SOLVERS", "Solution", "Solver", "make_solver", "resolve_solver", "solve"]
