"""Cox regression written from its definition, one risk set at a time, and data to try it on."""

import cvxpy as cp
import numpy as np


def survival_data(n=80, p=5, *, ties=True, starts=False, seed=0):
    """X, y, weights and strata."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, p)) * (random.random((n, p)) < 0.7)
    stop = 10.0 * random.exponential(np.exp(X[:, 1] / 2 - X[:, 0]))
    stop = np.ceil(stop) if ties else stop
    start = np.floor(stop * random.random(n)) - 0.5 * random.integers(2, size=n)
    y = np.column_stack([start, stop, random.random(n) < 0.7])
    return X, y if starts else y[:, 1:], random.uniform(0.5, 2.0, n), random.integers(3, size=n)


def terms(y, weights=None, strata=None, ties="efron"):
    """For each term: its time, stratum and weight, the weights at risk, and those that fail."""
    weights = np.ones(len(y)) if weights is None else weights
    strata = np.zeros(len(y)) if strata is None else strata
    start = y[:, 0] if y.shape[1] == 3 else np.full(len(y), -np.inf)
    stop, event = y[:, -2], (y[:, -1] > 0) & (weights > 0)
    for stratum, time in sorted(set(zip(strata[event], stop[event], strict=True))):
        at_risk = (strata == stratum) & (start < time) & (stop >= time)
        fails = at_risk & event & (stop == time)
        for k in range(fails.sum()):
            fraction = k / fails.sum() if ties == "efron" else 0.0
            risk_weights = weights * (at_risk - fraction * fails)
            yield time, stratum, weights[fails].mean(), risk_weights, weights * fails


def loss(scores, y, weights=None, strata=None, ties="efron", *, symbolic=False):
    """Minus the log partial likelihood from its least value, over the sum of the weights."""
    total = 0.0
    for *_, weight, at_risk, failing in terms(y, weights, strata, ties):
        rows = np.flatnonzero(at_risk)
        logs = scores[rows] + np.log(at_risk[rows])
        log_risk = cp.log_sum_exp(logs) if symbolic else np.logaddexp.reduce(logs)
        least = np.log(at_risk[failing > 0].sum())
        total += weight * (log_risk - (failing / failing.sum()) @ scores - least)
    return total / (len(y) if weights is None else weights.sum())


def optimum(X, y, penalty, weights=None, strata=None, ties="efron", offset=0.0):
    """``penalty`` takes the coefficients, and gives their cost and a list of constraints."""
    coef = cp.Variable(X.shape[1])
    cost, constraints = penalty(coef)
    fit = loss(X @ coef + offset, y, weights, strata, ties, symbolic=True)
    return cp.Problem(cp.Minimize(fit + cost), constraints).solve(solver="CLARABEL")


def survival(scores, y, weights, strata, ties, new_score, new_stratum, times):
    hazard = np.zeros(len(times))
    for time, stratum, weight, at_risk, _ in terms(y, weights, strata, ties):
        if stratum == new_stratum:
            hazard += (time <= times) * weight / (at_risk @ np.exp(scores - new_score))
    return np.exp(-hazard)


def concordance(scores, y, weights, strata):
    agreeing = total = 0.0
    for *_, at_risk, failing in {
        term[:2]: term for term in terms(y, weights, strata, "breslow")
    }.values():
        pairs = np.outer(failing, at_risk * (failing == 0))
        agreeing += (pairs * (1.0 + np.sign(scores[:, None] - scores)) / 2).sum()
        total += pairs.sum()
    return agreeing / total
