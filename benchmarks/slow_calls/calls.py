"""One call of each library, in its own process."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.model_selection import KFold

from ..race.contenders import glmnet
from ..race.contenders.glum import numbers_and_codes
from ..race.contenders.ours import ESTIMATORS
from ..race.problem import N_FOLDS, Problem
from ..race.worker import arranged
from ..shared.stopwatch import Stopwatch


def _frame(problem: Problem) -> Any:
    """Return the table that a problem's X was coded from."""
    import pandas as pd

    numbers, factors = numbers_and_codes(problem)
    frame = pd.DataFrame(numbers).add_prefix("number")
    for place, codes in enumerate(factors):
        frame[f"factor{place}"] = pd.Categorical([f"level{code}" for code in codes])
    return frame


def time_ours(path: Path, divisor: Any, limit: float) -> tuple[float, np.ndarray] | None:
    """Return the time and the alphas that glmnet is to get, or None if it was stopped."""
    import skblockcd

    problem = arranged(path, "rows")
    name, extra = ESTIMATORS[problem.loss], {}
    if problem.offset is not None:
        extra["offset"] = problem.offset
    data, model = (problem.X, problem.y), getattr(skblockcd, name)(l1_ratio=problem.l1_ratio)
    top, options = skblockcd.alpha_max(model, *data, **extra), {}
    if problem.levels:
        data, options = (_frame(problem), problem.y), {"groups": 1, "standardize": True}

    def call() -> np.ndarray:
        if problem.mode == "cv":
            search = getattr(skblockcd, f"{name}CV")(l1_ratio=problem.l1_ratio, cv=KFold(N_FOLDS))
            return search.set_params(**options).fit(*data, **extra).alphas_
        if problem.mode == "path":
            return skblockcd.regularization_path(model, *data, **extra).alphas
        model.set_params(alpha=top / divisor).fit(*data, **extra)
        return np.geomspace(top, model.alpha, 20)

    try:
        return Stopwatch(limit, kill=False, cpu=True).time(call)
    except TimeoutError:
        return None


def time_glum(path: Path, limit: float) -> float | None:
    """Return the time of its Poisson search from the table, or None if it was stopped."""
    import glum

    problem = arranged(path, "rows")
    frame = _frame(problem)
    search = glum.GeneralizedLinearRegressorCV(
        family="poisson", l1_ratio=1.0, n_alphas=30, scale_predictors=True, cv=KFold(N_FOLDS)
    )
    try:
        stopwatch = Stopwatch(limit, kill=False, cpu=True)
        return stopwatch.time(lambda: search.fit(frame, problem.y, offset=problem.offset))[0]
    except TimeoutError:
        return None


def time_glmnet(path: Path, alphas: np.ndarray, limit: float) -> float | None:
    """Return the time, or None if it was stopped."""
    problem, R = arranged(path, "columns"), glmnet.R
    R.load(problem)
    R.assign("y", problem.y)
    arguments = f"X, y, family={glmnet.family(problem)}, alpha={problem.l1_ratio}"
    if problem.offset is not None:
        R.assign("offset", problem.offset)
        arguments += ", offset=offset"
    if problem.mode == "cv":
        glmnet.assign_folds(problem)
        standardize = "TRUE" if problem.levels else "FALSE"
        call = f"cv.glmnet({arguments}, standardize={standardize}, foldid=folds)"
    else:
        R.assign("lambda", alphas)
        call = f"glmnet({arguments}, standardize=FALSE, lambda=lambda)"
    timed = f"writeBin(sum(system.time({call})[1:2]), file.path(folder, 'spent'))"
    try:
        Stopwatch(limit, kill=False, cpu=False).time(lambda: R.run(timed))
    except TimeoutError:
        return None
    return float(R.read("spent")[0])
