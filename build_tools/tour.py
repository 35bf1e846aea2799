"""Public calls that, between them, reach every variant of a kernel that a wheel should hold.

Add a call here for a new estimator, or for a route that only some data takes. Then run
``record.py``.
"""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

import skblockcd
from skblockcd._solvers import SOLVERS

DENSE = [np.ascontiguousarray, np.asfortranarray]
SPARSE = [scipy.sparse.csr_array, scipy.sparse.csc_array]
# Rows, columns and the share of entries that are not zero. The solver treats each in its own way.
TINY, SMALL = (40, 6, 1.0), (600, 40, 0.5)
LARGE = [(20_000, 30, 0.5), (1500, 200, 0.5), (100, 3000, 0.5), (2000, 4000, 0.01)]
# In large units the solver holds its models in float64, as it does after a failed step.
UNITS = [1.0, 1e9]
PENALTIES = [
    {"l1_ratio": 1.0, "groups": None},
    {"l1_ratio": 1.0, "groups": 2},
    {"l1_ratio": 0.0, "groups": None},
]
# These run on tiny and small data only.
OPTIONS = [
    {"alpha": 0},
    {"alpha": 1, "l1_ratio": 1},
    {"l1_ratio": 0.5, "standardize": True},
    {"l1_ratio": 1.0, "groups": 2, "group_ratio": 0.5},
    {"l1_ratio": 1.0, "penalty": "mcp"},
    {"l1_ratio": 1.0, "penalty": "scad", "groups": 2},
    {"positive": True},
    {"groups": None, "lower_bounds": -0.1, "upper_bounds": 0.2},
    {"fit_intercept": False},
    {"penalty_weights": {0: 0.0}},
    {"ordered_features": [0]},
    {"l1_ratio": 1.0, "groups": [[0, 1], [1, 2]], "overlap": True},
]


def make_data(n_samples: int, n_features: int, density: float) -> tuple[Any, Any]:
    """Columns that are correlated a little, and five noisy scores of unit size."""
    random = np.random.default_rng(0)
    X = random.normal(size=(n_samples, n_features)) + random.normal(size=(n_samples, 1)) / 2
    X *= random.random(X.shape) < density
    n_true = min(n_features, int(20 / density))
    scores = X[:, :n_true] @ random.normal(size=(n_true, 5))
    return X, scores / scores.std(axis=0) + random.normal(size=scores.shape) / 3


def forms(X: Any, layouts: list[Any]) -> Iterator[Any]:
    for layout, dtype in itertools.product(layouts, [np.float64, np.float32]):
        yield layout(X.astype(dtype))


def main_tasks(scores: Any) -> Iterator[tuple[Any, Any]]:
    """One output and several, for each kind of loss that has routes of its own."""
    y, classes = scores[:, 0], scores.argmax(axis=1)
    yield skblockcd.BlockLasso(), y
    yield skblockcd.BlockLasso(), scores[:, :2]
    for classifier in (
        skblockcd.BlockMultinomialLogisticRegression,
        skblockcd.GroupLassoSquaredHinge,
    ):
        yield classifier(), y > 0
        yield classifier(), classes


def other_tasks(scores: Any) -> Iterator[tuple[Any, Any]]:
    """Beyond their losses, these mostly share the kernels of two-class logistic fits."""
    y = scores[:, 0]
    yield skblockcd.BlockPoissonRegressor(), np.floor(np.exp(y))
    yield skblockcd.BlockTweedieRegressor(), np.floor(np.exp(y))
    yield skblockcd.BlockTweedieRegressor(power=2), np.exp(y)
    yield skblockcd.RobustBiweightRegressor(random_state=0), y


def tasks(scores: Any) -> list[tuple[Any, Any]]:
    return [*main_tasks(scores), *other_tasks(scores)]


def variation(model: Any, **parameters: Any) -> Any:
    return clone(model).set_params(**parameters)


def search_of(model: Any, **parameters: Any) -> Any:
    search = getattr(skblockcd, f"{type(model).__name__}CV")(**parameters)
    shared = model.get_params().keys() & search.get_params().keys()
    return search.set_params(**{name: getattr(model, name) for name in shared})


def visit_options(shape: tuple[int, int, float]) -> None:
    X, scores = make_data(*shape)
    weights = np.arange(len(X)) % 3
    for data, (model, y) in itertools.product([X, scipy.sparse.csr_array(X)], tasks(scores)):
        for option in OPTIONS:
            variation(model, max_iter=10, **option).fit(data, y, weights).score(data, y)
    skblockcd.RobustBiweightRegressor(0, loss="smooth").fit(X, scores[:, 0]).summary(
        X, scores[:, 0]
    )


def visit_solvers(shape: tuple[int, int, float]) -> None:
    X, scores = make_data(*shape)
    every_loss = [(X, task) for task in tasks(scores)]
    every_form = itertools.product(forms(X, DENSE + SPARSE), tasks(scores)[:2])
    for data, (model, y) in [*every_loss, *every_form]:
        for solver, penalty in itertools.product(SOLVERS, PENALTIES[:2]):
            variation(model, alpha=0.01, solver=solver, max_iter=2, **penalty).fit(data, y)
        labels = {"classes": np.unique(y)} if is_classifier(model) else {}
        if hasattr(stream := variation(model, solver="vrccd"), "partial_fit"):
            stream.partial_fit(data, y, **labels)
    # A block too large for its Gram matrix to be held.
    X, scores = make_data(100, 140, 1.0)
    for solver in SOLVERS:
        skblockcd.BlockLasso(0.01, groups=70, solver=solver, max_iter=2).fit(X, scores[:, 0])
    options = {"metric": "diagonal"}
    skblockcd.BlockLasso(0.01, solver="vm-bcd", solver_options=options).fit(X, scores[:, 0])


def visit_frames(n_samples: int) -> None:
    X, scores = make_data(n_samples, 5, 1.0)
    numbers = pd.DataFrame(X, columns=list("abcde"))
    mixed = numbers.assign(few=(X[:, 0] > 0).astype(str), many=[f"L{x:.1f}" for x in X[:, 1]])
    for frame, (model, y) in itertools.product([numbers, mixed], tasks(scores)):
        model.fit(frame, y).summary()
        search = search_of(variation(model, groups=1, standardize=True), alphas=5, cv=2)
        search.fit(frame, y).score(frame, y)
        skblockcd.regularization_path(model, frame, y, alphas=5, eps=0.1)


def visit_survival(shape: tuple[int, int, float]) -> None:
    X, scores = make_data(*shape)
    y = np.column_stack([np.exp(-scores[:, 0]).round(1) + 1, scores[:, 1] > -0.5])
    for data in forms(X, DENSE + SPARSE[:1]):
        skblockcd.BlockCoxRegressorCV(alphas=4, eps=0.1, cv=2).fit(data, y).score(data, y)
        for penalty in PENALTIES:
            skblockcd.BlockCoxRegressor(max_iter=5, **penalty).fit(data, y)
    for name, solver in SOLVERS.items():
        if not solver.draws_rows:
            skblockcd.BlockCoxRegressor(solver=name, max_iter=2).fit(X, y)
    with_starts = np.column_stack([y[:, 0] / 2, y])
    model = skblockcd.BlockCoxRegressor(0, ties="breslow").fit(X[:, :5], with_starts)
    model.summary(X[:, :5], with_starts, robust=True)
    model.predict_survival(X[:, :5], [1.0, 2.0])


def visit_shape(shape: tuple[int, int, float], unit: float) -> None:
    X, scores = make_data(*shape)
    layouts = SPARSE if shape[2] < 0.1 else DENSE + SPARSE[:1]
    for data in forms(unit * X, layouts):
        for (model, y), penalty in itertools.product(main_tasks(scores), PENALTIES):
            alpha = 5e-3 * (unit if penalty["l1_ratio"] else unit**2)
            penalized = variation(model, alpha=alpha, max_iter=5, **penalty).fit(data, y)
            search_of(penalized, alphas=6, eps=0.3, cv=2).fit(data, y)
        for model, y in other_tasks(scores):
            variation(model, alpha=0.05 * unit, max_iter=5).fit(data, y)


def visit_text(unit: float) -> None:
    """Working sets that are too large for a Hessian."""
    X, scores = make_data(2000, 10_000, 0.01)
    # Half of the words are rare.
    X[300:, ::2] = 0.0
    softmax = skblockcd.BlockMultinomialLogisticRegression(l1_ratio=1.0)
    for data in forms(unit * X, SPARSE[:1]):
        skblockcd.regularization_path(skblockcd.BlockLasso(), data, scores[:, 0], alphas=30)
        skblockcd.regularization_path(softmax, data, scores.argmax(axis=1), alphas=30)
        for model, y in main_tasks(scores):
            variation(model, alpha=1e-4 * unit, l1_ratio=1.0, groups=1, max_iter=5).fit(data, y)


def run() -> None:
    # Threads cut arrays into parts, whose layout can differ from the whole's.
    with warnings.catch_warnings(), threadpool_limits(2):
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", UserWarning)
        for shape in TINY, SMALL:
            visit_options(shape)
        visit_solvers(SMALL)
        for n_samples in 200, 5000:
            visit_frames(n_samples)
        for shape in SMALL, LARGE[1]:
            visit_survival(shape)
        for unit in UNITS:
            visit_text(unit)
            for shape in TINY, SMALL, *LARGE:
                visit_shape(shape, unit)


if __name__ == "__main__":
    run()
