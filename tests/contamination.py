"""Simulated regressions with outliers, and the bounded losses written out in NumPy."""

import numpy as np

from skblockcd import BlockLasso

NOISE = 0.5


def contaminated(n_samples, n_features, share=0.0, kind="y", n_true=None, seed=0):
    """X, y, the true coefficients and a mask of the bad rows. The true intercept is 1."""
    random = np.random.default_rng(seed)
    n_true = n_features if n_true is None else n_true
    coef = np.zeros(n_features)
    coef[:n_true] = random.uniform(1, 3, n_true) * random.choice([-1, 1], n_true)
    X = random.normal(size=(n_samples, n_features))
    y = 1 + X @ coef + NOISE * random.normal(size=n_samples)
    bad = random.permutation(n_samples) < share * n_samples
    count = bad.sum()
    if kind == "y":
        y[bad] += random.normal(25, 3, count)
    elif kind == "cluster":
        X[bad] += 5 * np.sign(coef + 0.1)
        y[bad] = random.normal(-20, 1, count)
    elif kind == "masked":
        # Far out in the true features alone, with a y that looks ordinary.
        X[bad] += 4 * np.sign(coef)
        y[bad] = random.normal(size=count)
    else:
        assert kind == "opposite"
        X[bad] *= 3
        y[bad] = -X[bad] @ coef
    return X, y, coef, bad


def biweight(residuals, cutoff, loss="tukey"):
    """Each residual's loss, and its derivative."""
    u = residuals / cutoff
    if loss == "smooth":
        return cutoff**2 / 2 * u**2 / (1 + u**2), residuals / (1 + u**2) ** 2
    inside = np.clip(1 - u**2, 0, None)
    return cutoff**2 / 6 * (1 - inside**3), residuals * inside**2


def cutoff_of(model):
    return {"tukey": 4.685, "smooth": 3.787}[model.loss] * model.scale_


def assert_near_clean_fit(model, X, y, coef, bad):
    """The error is comparable with that of least squares on the clean rows alone."""
    clean = BlockLasso(model.alpha).fit(X[~bad], y[~bad])
    assert np.linalg.norm(model.coef_ - coef) < 2 * np.linalg.norm(clean.coef_ - coef) + 0.05
    assert model.outliers_[bad].mean() > 0.85
    assert model.outliers_[~bad].mean() < 0.05
