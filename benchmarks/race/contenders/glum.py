"""glum, for counts and amounts. It gets one-hot blocks as categories, which is its fastest form."""

from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.model_selection import KFold

from ..problem import N_FOLDS, POWERS, Problem, Solution
from .base import Contender, Entry, read_estimator, read_search


def numbers_and_codes(problem: Problem) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the numeric columns of X, and each row's level in each of its one-hot blocks."""
    ends = problem.X.shape[1] - sum(problem.levels) + np.cumsum([0, *problem.levels])
    codes = [problem.X[:, start:end].tocsr().indices for start, end in pairwise(ends)]
    return problem.X[:, : ends[0]].toarray(), codes


def _matrix(problem: Problem) -> Any:
    import tabmat

    if not problem.levels:
        return problem.X
    numbers, codes = numbers_and_codes(problem)
    blocks = [tabmat.DenseMatrix(np.asfortranarray(numbers)), *map(tabmat.CategoricalMatrix, codes)]
    return tabmat.SplitMatrix(blocks)


def _prepare(problem: Problem, tol: float, threads: int) -> Entry:
    import glum

    X, family = _matrix(problem), glum.TweedieDistribution(POWERS[problem.loss])
    options = {
        "family": family, "link": "log", "l1_ratio": problem.l1_ratio, "gradient_tol": tol,
        "max_iter": 1000,
    }  # fmt: skip

    def fit(model: Any) -> Any:
        return lambda: model.fit(X, problem.y, offset=problem.offset)

    if problem.mode == "cv":
        search = glum.GeneralizedLinearRegressorCV(
            alphas=problem.alphas, cv=KFold(N_FOLDS), **options
        )
        return Entry(fit(search), lambda m: read_search(problem, m, m.alpha_))
    if problem.mode == "path":
        path = glum.GeneralizedLinearRegressor(
            alpha=problem.alphas.tolist(), alpha_search=True, **options
        )
        return Entry(fit(path), lambda m: Solution(m.coef_path_, m.intercept_path_))
    model = glum.GeneralizedLinearRegressor(alpha=problem.alpha, **options)
    return Entry(fit(model), read_estimator)


def _supports(p: Problem) -> bool:
    # Its Hessian of all features would take gigabytes.
    return not p.is_grouped and p.X.shape[1] <= 20_000


CONTENDERS = [Contender("glum", "glum", _supports, _prepare, tight=7, losses=tuple(POWERS))]
