"""The papers' solvers by kind, and options that take each of them another way."""

import warnings

from sklearn.exceptions import ConvergenceWarning

SWEEPING = ["cbpg", "rbpg", "vm-bcd"]
STOCHASTIC = ["mrbcd1", "mrbcd2", "mrbcd3", "vrccd"]
LINEAR = [*SWEEPING, *STOCHASTIC[1:]]
ALL = [*LINEAR, "mrbcd1"]
OPTIONS = [
    ("cbpg", {"metric": "lipschitz", "block_size": 5}),
    ("cbpg", {"metric": "diagonal", "block_size": 12}),
    ("cbpg", {"shuffle": True, "active_set": False}),
    ("cbpg", {"accelerate": False}),
    ("rbpg", {"sampling": "lipschitz"}),
    ("rbpg", {"step": "short", "block_size": 2}),
    ("vm-bcd", {"metric": "fixed", "block_size": 4}),
    ("vm-bcd", {"sampling": "lipschitz", "inner_iter": 1, "block_size": 3}),
    ("vm-bcd", {"metric": "diagonal", "block_size": 4}),
    ("vm-bcd", {"metric": "quasi-newton", "first_curvature": "local", "block_size": 4}),
    ("mrbcd2", {"snapshot": "average"}),
    ("mrbcd2", {"block_size": 12, "batch_size": 1, "inner_iter": 200}),
    ("mrbcd2", {"step_size": 0.2}),
    ("mrbcd3", {"snapshot": "average", "block_size": 1}),
    ("mrbcd3", {"step_size": 0.2, "block_size": 2, "batch_size": 1000}),
    ("vrccd", {"share_batch": False}),
    ("vrccd", {"refresh_probability": 1}),
    ("vrccd", {"step_size": 0.5, "block_size": 1, "small_batch_size": 20}),
]


def fit_quietly(model, *data, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(*data, **keywords)
