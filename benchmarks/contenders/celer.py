"""celer, for least squares only: its logistic regression has no intercept."""

from typing import Any

import numpy as np
from sklearn.model_selection import KFold

from ..datasets import Matrix
from ..problem import N_FOLDS, Problem, Solution
from .base import Contender, Entry, centred_path, read_estimator, solve_centred


def group_lists(problem: Problem) -> list[list[int]]:
    """Return each group's columns."""
    size, n_features = problem.group_size or 1, problem.X.shape[1]
    return [list(range(j, min(j + size, n_features))) for j in range(0, n_features, size)]


def _prepare(problem: Problem, tol: float, threads: int) -> Entry:
    import celer

    X, y = problem.X, problem.y
    options = {"tol": tol, "max_iter": 1000, "prune": True}

    def solve(X: Matrix, y: np.ndarray, alphas: np.ndarray = problem.alphas, **offsets: Any) -> Any:
        return celer.celer_path(X, y, "lasso", alphas=alphas, **options, **offsets)[1]

    def held_out_errors(train: np.ndarray, test: np.ndarray) -> np.ndarray:
        rows = X[train] if problem.is_sparse else np.asfortranarray(X[train])
        coefs, intercepts, _ = solve_centred(rows, y[train], solve)
        return np.mean((X[test] @ coefs.T + intercepts - y[test, None]) ** 2, axis=0)

    def cross_validate() -> Solution:
        # celer's own LassoCV cannot be constructed with scikit-learn 1.9.
        errors = [held_out_errors(*fold) for fold in KFold(N_FOLDS).split(y)]
        chosen = int(np.mean(errors, axis=0).argmin())
        refitted = celer.Lasso(problem.alphas[chosen], **options).fit(X, y)
        return read_estimator(refitted)._replace(chosen=chosen)

    if problem.mode != "fit":
        return centred_path(problem, solve) if problem.mode == "path" else Entry(cross_validate)
    if problem.is_grouped:
        groups, weights = group_lists(problem), problem.group_weights
        model = celer.GroupLasso(groups, problem.alpha, weights=weights, **options)
    else:
        model = celer.ElasticNet(problem.alpha, l1_ratio=problem.l1_ratio, **options)
    return Entry(lambda: model.fit(X, y), read_estimator)


CONTENDERS = [Contender("celer", "celer", lambda p: p.loss == "squared", _prepare)]
