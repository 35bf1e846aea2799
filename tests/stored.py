"""The pickles of each release, and how they are made.

To store the current release's, run ``python -m tests.stored`` on the oldest supported dependencies:
NumPy 1 cannot read NumPy 2's pickles. Never replace a stored file. Give new fitted state a recipe.
"""

import pickle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import skblockcd
from skblockcd import BlockLasso, BlockMultinomialLogisticRegression, BlockPoissonRegressor

FOLDER = Path(__file__).parent / "pickles"
STORED = sorted(FOLDER.glob("*/*.pickle"))


class Recipe(NamedTuple):
    model: Any
    #: An array, or a frame as a dict of arrays, since pandas' own pickles do not last.
    X: Any
    y: Any
    #: "fit", "offset", "path", "stream" or "refit".
    way: str = "fit"


def rows_of(X):
    return pd.DataFrame(X) if isinstance(X, dict) else X


def outputs(model, X):
    if isinstance(model, skblockcd.RegularizationPath):
        found = {"coefs": model.coefs, "dual_gaps": model.dual_gaps}
        return found | outputs(model.estimator_at(model.alphas[-1]), X)
    methods = "predict", "predict_proba", "decision_function"
    found = {name: getattr(model, name)(X) for name in methods if hasattr(model, name)}
    if hasattr(model, "predict_survival"):
        found["predict_survival"] = model.predict_survival(X, [0.5, 1.0, 2.0])
    # 0.2.0 did not store the frequencies of levels.
    if model.categories_.keys() <= model.level_weights_.keys():
        table = model.summary(reference="most_frequent").to_frame()
        found["summary"] = table.drop(columns=["variable", "level"]).to_numpy()
    fitted = {name: value for name, value in vars(model).items() if name.endswith("_")}
    return found | {name: value for name, value in fitted.items() if not isinstance(value, dict)}


def recipes():
    random = np.random.default_rng(0)
    X = random.normal(size=(30, 4))
    y = X @ [1.0, -2.0, 0.0, 0.0] + random.normal(size=30) / 3
    labels = np.array(["low", "middle", "high"])[np.digitize(y, [-1, 1])]
    counts, groups = random.poisson(np.exp(y / 2)), {"first": [0, 1], "second": [2, 3]}
    survival = np.column_stack([random.exponential(np.exp(-y / 2)), np.arange(30) % 4 > 0])
    levels = np.column_stack([X[:, :3], np.arange(30) % 3])
    frame = {"x": X[:, 1], "step": X[:, 0].round(), "site": np.resize(["a", "b", "c"], 30)}
    exposed = frame | {"years": random.uniform(0.5, 2, 30)}

    found = {}
    for name in skblockcd.__all__:
        if name.endswith("CV"):
            searched, single = getattr(skblockcd, name), getattr(skblockcd, name[:-2])
            target, options = y, {"groups": groups, "l1_ratio": 0.5}
            if hasattr(single, "decision_function"):
                target = labels
            elif hasattr(single, "predict_survival"):
                target = survival
            elif "exposure_column" in single().get_params():
                target, options = counts, {"lower_bounds": -0.5}
            found[name[:-2]] = Recipe(single(0.05, **options), X, target)
            found[name] = Recipe(searched(alphas=5, cv=2), X, target)
    classifier = BlockMultinomialLogisticRegression(0.05, l1_ratio=1.0)
    overlapping = {"first": [0, 1], "second": [1, 2, 3]}
    return found | {
        "path": Recipe(BlockMultinomialLogisticRegression(l1_ratio=1.0), X, labels, "path"),
        "stream": Recipe(BlockLasso(0.05, solver="vrccd", random_state=0), X, y, "stream"),
        "offset": Recipe(BlockPoissonRegressor(), X, counts, "offset"),
        "coded": Recipe(BlockLasso(0.01, categorical_features=[3]), levels, y),
        "exposure": Recipe(BlockPoissonRegressor(exposure_column="years"), exposed, counts),
        "ordered": Recipe(BlockLasso(0.05, ordered_features=["step"]), frame, y),
        "overlap": Recipe(BlockLasso(0.05, groups=overlapping, overlap=True), X, y),
        "strata": Recipe(skblockcd.BlockCoxRegressor(strata_column="site"), frame, survival),
        "refit": Recipe(BlockLasso(0.05, ordered_features=["step"]), frame, y, "refit"),
        "refit_by_class": Recipe(classifier, X, labels, "refit"),
        "fold_weights": Recipe(skblockcd.BlockLassoCV(alphas=5, cv=4, fold_weights="size"), X, y),
    }


def record_of(recipe):
    model, X, y = recipe.model, rows_of(recipe.X), recipe.y
    if recipe.way == "path":
        model = skblockcd.regularization_path(model, X, y, alphas=3)
    elif recipe.way == "stream":
        model.partial_fit(X, y)
    elif recipe.way == "offset":
        model.fit(X, y, offset=X[:, 3])
    elif recipe.way == "refit":
        model = model.fit(X, y).refit_unpenalized(X, y)
    else:
        model.fit(X, y)
    return {"model": model, "X": recipe.X, "y": y, "outputs": outputs(model, X)}


if __name__ == "__main__":
    folder = FOLDER / skblockcd.__version__
    folder.mkdir()
    for name, recipe in recipes().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(record_of(recipe), protocol=4))
