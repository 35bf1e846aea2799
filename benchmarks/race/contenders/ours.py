"""skblockcd with its defaults."""

from typing import Any

import numpy as np
from sklearn.model_selection import KFold

from ..problem import N_FOLDS, POWERS, Problem, Solution
from .base import Contender, Entry, read_estimator, read_search

ESTIMATORS = {
    "squared": "BlockLasso",
    "logistic": "BlockMultinomialLogisticRegression",
    "hinge": "GroupLassoSquaredHinge",
    "poisson": "BlockPoissonRegressor",
    "tweedie": "BlockTweedieRegressor",
    "gamma": "BlockTweedieRegressor",
    "cox": "BlockCoxRegressor",
}


def _prepare(problem: Problem, tol: float, threads: int) -> Entry:
    import skblockcd

    X, y, name = problem.X, problem.y, ESTIMATORS[problem.loss]
    options: dict[str, Any] = {
        "l1_ratio": problem.l1_ratio,
        "groups": problem.group_size,
        "tol": tol,
    }
    if problem.loss == "cox":
        options["ties"] = "breslow"
    else:
        options["fit_intercept"] = problem.fit_intercept
    if name == "BlockTweedieRegressor":
        options["power"] = POWERS[problem.loss]
    extra: dict[str, Any] = {} if problem.offset is None else {"offset": problem.offset}
    if problem.mode == "cv":
        search = getattr(skblockcd, name + "CV")(
            alphas=problem.alphas, cv=KFold(N_FOLDS), n_jobs=threads, **options
        )
        return Entry(lambda: search.fit(X, y, **extra), lambda m: read_search(problem, m, m.alpha_))
    model = getattr(skblockcd, name)(problem.alpha, **options)
    if problem.mode == "path":
        return Entry(
            lambda: skblockcd.regularization_path(model, X, y, alphas=problem.alphas, **extra),
            _read_path,
        )
    return Entry(lambda: model.fit(X, y, **extra), read_estimator)


def _read_path(path: Any) -> Solution:
    return Solution(np.moveaxis(np.asarray(path.coefs), -1, 1), path.intercepts)


DEFAULT = Contender(
    "skblockcd", "skblockcd", lambda _: True, _prepare, tight=10, native=False,
    losses=tuple(ESTIMATORS), can_drop_intercept=True,
)  # fmt: skip
