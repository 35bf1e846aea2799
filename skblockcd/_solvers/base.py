"""What the outer loop asks of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from skblockcd._checks import Rule
from skblockcd._problem import Iterate, Point, Problem
from skblockcd._solvers.loop import Solution, solve


class Solver(ABC):
    """An algorithm that knows only how to take its next step.

    One solver serves a whole path: `begin` is called at each alpha, with the same data.
    """

    #: Each key of ``solver_options``, with its default and its rule.
    option_rules: ClassVar[Mapping[str, tuple[Any, Rule]]] = {}
    #: The loop gives up after this many iterations in a row that improve nothing.
    patience: ClassVar[int] = 100
    #: Whether it reads rows or columns of X, and not only the sums that `DataFit` offers.
    needs_local_data: ClassVar[bool] = True
    #: Whether it steps on mini-batches of rows, which needs a loss that is a sum over rows.
    draws_rows: ClassVar[bool] = False
    randomized: ClassVar[bool] = True

    problem: Problem

    def __init__(self, options: Mapping[str, Any], random: np.random.Generator | None) -> None:
        self.options = options
        self.random = random
        #: One sample on one block counts 1. The loop resets it at each alpha.
        self.n_partial_gradients = 0
        #: A dual bound that it came across on the way, if any. The loop resets this too.
        self.dual_bound = 0.0
        #: The loop's ``tol``, by which a solver may judge how precise a step has to be.
        self.tol = 0.0

    def begin(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def step(self, iterate: Iterate) -> Point | None:
        """One outer iteration from the last point, or None if no progress is possible."""

    def solve_path(
        self, problem: Problem, alphas: list[float], start: Point, tol: float, max_iter: int
    ) -> Iterator[Solution]:
        """The solution at each of these falling alphas, as it is asked for.

        Each starts from the one before, unless a solver knows a better way.
        """
        for alpha in alphas:
            solution = solve(problem.at_alpha(alpha), self, start, tol=tol, max_iter=max_iter)
            start = solution.iterate.point
            yield solution
