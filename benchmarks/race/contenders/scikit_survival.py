"""scikit-survival's Coxnet, which takes only dense X and has no search of its own."""

import numpy as np

from ..problem import Problem, Solution
from .base import MANY, Contender, Entry


def _prepare(problem: Problem, tol: float, threads: int) -> Entry:
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    y = Surv.from_arrays(problem.y[:, 1] > 0, problem.y[:, 0])
    alphas = problem.lead_in() if problem.mode == "fit" else problem.alphas
    model = CoxnetSurvivalAnalysis(alphas=alphas, l1_ratio=problem.l1_ratio, tol=tol, max_iter=MANY)

    def read(fitted: CoxnetSurvivalAnalysis) -> Solution:
        coefs = fitted.coef_.T[-1:] if problem.mode == "fit" else fitted.coef_.T
        return Solution(coefs, np.zeros(len(coefs)))

    return Entry(lambda: model.fit(problem.X, y), read)


CONTENDERS = [
    Contender(
        "scikit-survival",
        "scikit-survival",
        lambda problem: problem.mode != "cv" and not (problem.is_sparse or problem.is_grouped),
        _prepare,
        exponents=(2, 16),
        tight=12,
        threaded=False,
        losses=("cox",),
    )
]
