"""adelie. With several classes it always groups a feature's coefficients."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..problem import N_FOLDS, Problem, Solution
from .base import MANY, Contender, Entry


def read_data(problem: Problem) -> tuple[Any, Callable[[], Any], np.ndarray | None]:
    """Return X, a function that makes adelie's object for y, and the offsets."""
    import adelie

    X, offset = problem.X, problem.offset
    y = problem.indicators if problem.loss == "logistic" else problem.y
    if problem.mode == "cv":
        # adelie draws its own folds; this order of the rows makes them everyone else's.
        order = np.argsort(np.random.RandomState(0).choice(len(y), len(y), replace=False))
        X, y = X[order].tocsc() if problem.is_sparse else np.asfortranarray(X[order]), y[order]
        offset = None if offset is None else offset[order]
    if problem.n_outputs > 1:
        return X, partial(adelie.glm.multinomial, y), offset
    if problem.loss == "cox":
        times = {"start": np.zeros(len(y)), "stop": y[:, 0].copy(), "status": y[:, 1].copy()}
        return X, partial(adelie.glm.cox, **times, tie_method="breslow"), offset
    family = {"squared": "gaussian", "logistic": "binomial"}.get(problem.loss, problem.loss)
    return X, partial(getattr(adelie.glm, family), y.ravel()), offset


def _prepare(problem: Problem, tol: float, threads: int, lead_in: bool = False) -> Entry:
    import adelie

    X, family, offset = read_data(problem)
    # Its multinomial loss is divided by the number of classes.
    alphas = (problem.lead_in() if lead_in else problem.alphas) / problem.n_outputs
    options = {
        "groups": problem.group_starts, "penalty": problem.group_weights,
        "alpha": problem.l1_ratio, "tol": tol, "irls_tol": tol, "max_iters": 100 * MANY,
        "early_exit": False, "n_threads": threads, "progress_bar": False, "offsets": offset,
    }  # fmt: skip

    options["intercept"] = problem.loss != "cox"

    def fit() -> tuple[Any, int | None]:
        matrix = adelie.matrix.sparse(X, n_threads=threads) if problem.is_sparse else X
        if problem.mode != "cv":
            return adelie.grpnet(matrix, family(), lmda_path=alphas, **options), None
        chosen = adelie.cv_grpnet(
            matrix, family(), min_ratio=alphas[-1] / alphas[0], lmda_path_size=len(alphas),
            n_folds=N_FOLDS, seed=0, **options,
        ).best_idx  # fmt: skip
        return adelie.grpnet(matrix, family(), lmda_path=alphas[: chosen + 1], **options), chosen

    def read(result: tuple[Any, int | None]) -> Solution:
        state, chosen = result
        kept = slice(None) if problem.mode == "path" else slice(-1, None)
        return Solution(state.betas[kept].toarray(), state.intercepts[kept], chosen)

    return Entry(fit, read)


def _supports(p: Problem) -> bool:
    return p.n_outputs == 1 or p.is_grouped or p.l1_ratio == 0


_contender = partial(
    Contender,
    library="adelie",
    exponents=(4, 20),
    tight=14,
    losses=("squared", "logistic", "poisson", "cox"),
)
CONTENDERS = [
    _contender("adelie", supports=_supports, prepare=_prepare),
    _contender(
        "adelie lead-in",
        supports=lambda p: _supports(p) and p.mode == "fit" and p.l1_ratio > 0,
        prepare=partial(_prepare, lead_in=True),
    ),
]
