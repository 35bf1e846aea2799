"""
Selecting whole categorical variables
=====================================

An encoder turns one variable into many columns. :class:`~skblockcd.GroupedPipeline` tells the
estimator which columns belong together, so that it keeps or drops whole variables.

In these simulated data, rent depends on the district, the heating and, not linearly, the area.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from skblockcd import BlockLasso, BlockLassoCV, GroupedPipeline, groups_from_transformer
from skblockcd.plotting import PathDisplay

random, n_flats = np.random.default_rng(0), 600
flats = pd.DataFrame(
    {
        "district": random.choice(["north", "south", "east", "west", "centre"], n_flats),
        "heating": random.choice(["gas", "electric", "stove"], n_flats),
        "door": random.choice(["red", "green", "blue", "black"], n_flats),
        "agent": random.choice(list("ABCDEF"), n_flats),
        "area": random.uniform(20, 120, n_flats),
        "number": random.uniform(1, 200, n_flats),
    }
)
rent = (
    flats["district"].map({"north": 0, "south": 60, "east": -80, "west": 30, "centre": 200})
    + flats["heating"].map({"gas": 50, "electric": 0, "stove": -70})
    + 60 * np.sqrt(flats["area"])
    + random.normal(0, 80, n_flats)
)

encode = make_column_transformer(
    (OneHotEncoder(handle_unknown="ignore"), make_column_selector(dtype_exclude="number")),
    (SplineTransformer(n_knots=3, degree=2), make_column_selector(dtype_include="number")),
    verbose_feature_names_out=False,
)
pipeline = GroupedPipeline([("encode", encode), ("lasso", BlockLassoCV(rule="1se"))])
print("selected:", pipeline.fit(flats, rent)[-1].active_groups_.tolist())

# %%
# The groups are found anew at each fit, so a search may change the number of columns.

grid = {"encode__splinetransformer__n_knots": [2, 3, 6], "lasso__alphas": [20]}
search = GridSearchCV(pipeline, grid, cv=3).fit(flats, rent)
print("selected:", search.best_estimator_[-1].active_groups_.tolist())

# %%
# Outside a pipeline, :func:`~skblockcd.groups_from_transformer` gives the groups of a fitted
# transformer. Along the path, each variable's columns leave zero together.

X = encode.fit_transform(flats)
estimator = BlockLasso(groups=groups_from_transformer(encode))
PathDisplay.from_estimator(estimator, X, rent, feature_names=encode.get_feature_names_out())
plt.show()
