"""skglm, for least squares, two classes, Poisson, Gamma and Cox. It has no softmax or offsets."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..problem import Problem, Solution
from .base import MANY, Contender, Entry, centred_path, read_estimator
from .celer import group_lists


def _prepare(problem: Problem, tol: float, threads: int) -> Entry:
    import skglm

    threadpool_limits(threads)
    X, y, alpha = problem.X, problem.y, problem.alpha
    options = {"tol": tol, "max_iter": 1000}
    if problem.mode == "path":
        return Entry(
            lambda: skglm.Lasso(**options).path(X, y, problem.alphas)[1],
            lambda coefs: Solution(coefs[:-1].T, coefs[-1]),
        )
    if problem.loss == "logistic" and problem.is_grouped:
        model = _group_logistic(problem, options)
    elif problem.loss == "logistic":
        model = skglm.SparseLogisticRegression(alpha, problem.l1_ratio, **options)
    elif problem.is_grouped:
        model = skglm.GroupLasso(group_lists(problem), alpha, problem.group_weights, **options)
    elif problem.l1_ratio == 1:
        model = skglm.Lasso(alpha, **options)
    else:
        model = skglm.ElasticNet(alpha, problem.l1_ratio, **options)
    return Entry(lambda: model.fit(X, y), read_estimator)


def _group_logistic(problem: Problem, options: dict[str, Any]) -> Any:
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    n_features = problem.X.shape[1]
    bounds = np.append(problem.group_starts, n_features).astype(np.int32)
    columns = np.arange(n_features, dtype=np.int32)
    return GeneralizedLinearEstimator(
        datafits.LogisticGroup(bounds, columns),
        penalties.WeightedGroupL2(problem.alpha, problem.group_weights, bounds, columns),
        solvers.GroupProxNewton(fit_intercept=True, **options),
    )


def _prepare_gram(problem: Problem, tol: float, threads: int) -> Entry:
    from skglm import penalties, solvers

    threadpool_limits(threads)
    penalty = penalties.L1_plus_L2(problem.alpha, problem.l1_ratio)
    solver = solvers.GramCD(max_iter=MANY, tol=tol, fit_intercept=False)
    return centred_path(problem, lambda X, y: solver.solve(X, y, None, penalty)[0])


def _prepare_counts(problem: Problem, tol: float, threads: int) -> Entry:
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    threadpool_limits(threads)
    datafit = datafits.Poisson() if problem.loss == "poisson" else datafits.Gamma()
    solver = solvers.ProxNewton(tol=tol, max_iter=1000, fit_intercept=True, warm_start=True)

    def walk() -> Solution:
        model, points = GeneralizedLinearEstimator(datafit, None, solver), []
        for alpha in problem.alphas:
            model.penalty = penalties.L1(alpha)
            model.fit(problem.X, problem.y)
            points.append((model.coef_.copy(), model.intercept_))
        return Solution(*map(np.array, zip(*points, strict=True)))

    return Entry(walk)


def _prepare_cox(problem: Problem, tol: float, threads: int) -> Entry:
    from skglm import datafits, penalties, solvers

    threadpool_limits(threads)
    X, y = problem.X, np.asfortranarray(problem.y)
    solver = solvers.ProxNewton(tol=tol, max_iter=1000, fit_intercept=False, warm_start=True)

    def walk() -> Solution:
        coefs = [np.zeros(X.shape[1])]
        for alpha in problem.alphas:
            start = coefs[-1].copy()
            coefs.append(
                solver.solve(X, y, datafits.Cox(), penalties.L1(alpha), start, X @ start)[0]
            )
        return Solution(np.array(coefs[1:]), np.zeros(len(coefs) - 1))

    return Entry(walk)


def _supports(p: Problem) -> bool:
    if p.loss == "squared":
        return p.mode != "cv"
    is_binary = p.loss == "logistic" and p.n_outputs == 1
    return is_binary and p.mode == "fit" and not (p.is_grouped and p.is_sparse)


def _gram_supports(p: Problem) -> bool:
    return p.loss == "squared" and p.mode == "fit" and p.is_dense_and_tall and not p.is_grouped


CONTENDERS = [
    Contender(
        "skglm Newton", "skglm", lambda p: p.offset is None and p.mode != "cv" and not p.is_grouped,
        _prepare_counts, exponents=(0, 12), native=False, losses=("poisson", "gamma"),
    ),
    Contender(
        "skglm Cox", "skglm", lambda p: p.mode != "cv" and not p.is_grouped, _prepare_cox,
        exponents=(0, 12), native=False, losses=("cox",),
    ),
    Contender("skglm", "skglm", _supports, _prepare, exponents=(0, 12), native=False),
    Contender(
        "skglm Gram", "skglm", _gram_supports, _prepare_gram, exponents=(-1, 12), native=False
    ),
]  # fmt: skip
