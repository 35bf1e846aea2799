"""Solves one problem at alpha after alpha."""

from skblockcd._problem import Point, Problem
from skblockcd._solvers import Solution, Solver, solve
from skblockcd._solvers.working_set.whole_gram import WholeGram, suits_whole_gram


class Stepper:
    def __init__(self, problem: Problem, solver: Solver, tol: float, max_iter: int) -> None:
        self._problem, self._solver, self._tol, self._max_iter = problem, solver, tol, max_iter
        self._whole_gram = WholeGram(problem) if suits_whole_gram(problem) else None

    def solve(self, alpha: float, start: Point) -> Solution:
        problem = self._problem.at_alpha(alpha)
        # From zero the solver's own loop decides, so that alpha_max gives exact zeros.
        if self._whole_gram is not None and start.loss < problem.null_objective:
            solution = self._whole_gram.solve(problem, start, self._tol)
            if solution is not None:
                return solution
        return solve(problem, self._solver, start, tol=self._tol, max_iter=self._max_iter)
