"""What must hold on any data. Hypothesis draws the problems, the same ones on every run."""

import copy
from typing import Any, NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import clone, is_classifier

from skblockcd import alpha_max
from skblockcd._solvers import SOLVERS
from tests.oracles import LAYOUTS, TASKS, objective, optimum

seeded = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning:skblockcd", "ignore:With l1_ratio=0:UserWarning"
)


class Case(NamedTuple):
    model: Any
    X: Any
    y: Any
    weights: Any
    random: Any

    def fit(self, **parameters):
        return clone(self.model).set_params(**parameters).fit(self.X, self.y, self.weights)


@st.composite
def cases(draw):
    estimator, size = TASKS[draw(st.sampled_from(list(TASKS)))]
    n_samples, n_features = draw(st.integers(8, 40)), draw(st.integers(1, 25))
    random = np.random.default_rng(draw(st.integers(0, 2**16)))
    X = random.normal(draw(st.sampled_from([0, 3])), 1, (n_samples, n_features))
    X *= random.random(X.shape) < draw(st.sampled_from([1.0, 0.3]))
    y = X[:, :1] + random.normal(size=(n_samples, size))
    groups = random.integers(0, 4, n_features) if draw(st.booleans()) else None
    model = estimator(
        l1_ratio=draw(st.sampled_from([1.0, 0.5, 0.0])),
        groups=groups,
        group_ratio=draw(st.sampled_from([None, 0.5])),
        positive=draw(st.booleans()),
        fit_intercept=draw(st.booleans()),
        standardize=draw(st.booleans()),
        tol=1e-10,
    )
    weights = random.integers(0, 4, n_samples)
    if is_classifier(model):
        y = y[:, 0].argsort().argsort() * size // n_samples
    # Every class keeps some weight, since without it the optimum is at infinity.
    weights[np.unique(y, return_index=True, axis=0)[1][:4]] = 1
    top = alpha_max(model, X, y, sample_weight=weights)
    model.alpha = top * draw(st.sampled_from([0.5, 0.05])) / (1 if model.l1_ratio else 1000)
    return Case(model, X, y, weights, random)


def assert_solves(case, model, coef=None):
    """The model, with these coefficients, is as good on the case as the case's own fit."""
    expected = case.fit()
    candidate = copy.copy(expected)
    candidate.coef_ = model.coef_ if coef is None else coef
    candidate.intercept_ = model.intercept_
    reached = objective(candidate, case.X, case.y, case.weights)
    assert reached == pytest.approx(expected.objective_, abs=1e-8)


@seeded
@given(cases())
def test_the_order_of_rows_and_columns_is_irrelevant(case):
    rows, columns = map(case.random.permutation, case.X.shape)
    groups = None if case.model.groups is None else case.model.groups[columns]
    shuffled = case._replace(X=case.X[rows][:, columns], y=case.y[rows], weights=case.weights[rows])
    model = shuffled.fit(groups=groups)
    assert_solves(case, model, model.coef_[..., columns.argsort()])


@seeded
@given(cases())
def test_standardizing_makes_each_column_s_unit_irrelevant(case):
    case.model.standardize = True
    varies = np.ptp(case.X[case.weights > 0], axis=0) > 0
    units = 10.0 ** (varies * case.random.integers(-8, 9, case.X.shape[1]))
    model = case._replace(X=case.X * units).fit()
    assert_solves(case, model, model.coef_ * units)


@seeded
@given(cases(), st.sampled_from(["F", "csr", "csc"]))
def test_every_layout_gives_the_same_fit(case, layout):
    assert_solves(case, case._replace(X=LAYOUTS[layout](case.X)).fit())


@seeded
@given(cases())
def test_weights_equal_repeats(case):
    X, y = (array.repeat(case.weights, axis=0) for array in (case.X, case.y))
    assert_solves(case, case._replace(X=X, y=y, weights=None).fit())


@seeded
@given(cases(), st.sampled_from(list(SOLVERS)), st.integers(1, 5))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_gap_bounds_the_suboptimality(case, solver, max_iter):
    model = case.fit(solver=solver, max_iter=max_iter, random_state=0)
    data = case.X, case.y, case.weights
    assert objective(model, *data) - optimum(model, *data) <= model.dual_gap_ + 1e-7


@seeded
@given(cases(), st.sampled_from(list(SOLVERS)), st.sampled_from(list(LAYOUTS)))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_input_is_unchanged(case, solver, layout):
    case = case._replace(X=LAYOUTS[layout](case.X), weights=case.weights.astype(float))
    before = copy.deepcopy(case)
    case.model.set_params(solver=solver, max_iter=3).fit(case.X, case.y, case.weights)
    assert not (case.X != before.X).sum()
    assert_array_equal(case.y, before.y)
    assert_array_equal(case.weights, before.weights)
    assert_array_equal(case.model.groups, before.model.groups)
