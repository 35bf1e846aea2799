"""Fitting a batch at a time: reading batches, and carrying the state from one to the next.

The state is a dict of arrays and numbers in the units of X and y, because the centring and the
scaling that the solver sees change with every batch.
"""

import copy
import functools
import math
import time
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.validation import column_or_1d

from skblockcd._data.dask import is_collection
from skblockcd._data.dataset import Dataset
from skblockcd._data.inputs import read_labels
from skblockcd._data.setup import Setup
from skblockcd._design import Design, Scaling
from skblockcd._design.mapped import stored
from skblockcd._design.moments import Moments
from skblockcd._design.staged import measure
from skblockcd._estimators.family import Family
from skblockcd._losses import TukeyLoss
from skblockcd._problem import LocalDataFit
from skblockcd._robust.fence import Fence
from skblockcd._solvers import Solution
from skblockcd._solvers.vrccd import COEF, ESTIMATE, LAGGED
from skblockcd._solvers.vrccd_stream import Stream, learn_batch
from skblockcd._typing import Array, Data


def read_batch(
    model: Any, X: Data, y: Data, classes: Data, sample_weight: Data, offset: Data
) -> Dataset:
    """Validate a batch, on its own and against the earlier ones."""
    if is_collection(X):
        raise ValueError(
            "partial_fit needs each batch in memory. Pass one chunk of the Dask collection at a "
            "time, or call fit with solver='working-set'."
        )
    if is_classifier(model):
        read_target = functools.partial(_read_batch_labels, model, classes)
        dataset = model._read(
            X, y, sample_weight, read_target=read_target, offset=offset, is_batch=True
        )
    elif classes is not None and y is not None:
        raise ValueError(f"classes is for classifiers, which {type(model).__name__} is not.")
    else:
        dataset = _at_fixed_scale(model)._read(X, y, sample_weight, offset=offset, is_batch=True)
    if not hasattr(model, "coef_"):
        return dataset
    n_outputs, n_before = model._count_outputs(dataset), len(np.atleast_2d(model.coef_))
    if n_outputs != n_before:
        raise ValueError(f"y has {n_outputs} columns, but the earlier batches had {n_before}.")
    return dataset._replace(schema=dataset.schema._replace(flat=model.coef_.ndim == 1))


def _read_batch_labels(model: Any, classes: Data, y: Data) -> tuple[Array, Array]:
    if model.class_weight == "balanced":
        raise ValueError(
            "class_weight 'balanced' is not supported for partial_fit, which never sees all of y. "
            "Pass a dict, such as one made with sklearn.utils.compute_class_weight."
        )
    earlier = getattr(model, "classes_", None)
    if classes is None and earlier is None:
        raise ValueError("classes must be passed on the first call to partial_fit.")
    known = earlier if classes is None else read_labels(classes)[0]
    assert known is not None
    if earlier is not None and not np.array_equal(known, earlier):
        raise ValueError(
            f"classes={known.tolist()} is not the same as on last call to partial_fit, which was "
            f"{earlier.tolist()}."
        )
    labels = column_or_1d(y, warn=True).tolist()
    code_of = {label: code for code, label in enumerate(known.tolist())}
    unknown = [label for label in dict.fromkeys(labels) if label not in code_of]
    if unknown:
        raise ValueError(f"y has the labels {unknown[:5]}, which are not in classes {[*code_of]}.")
    return np.array([code_of[label] for label in labels], np.intp), known


def fit_batch(model: Any, dataset: Dataset) -> dict[str, Any]:
    """The fitted attributes after one more batch. The model is not touched."""
    started, options = time.perf_counter(), model._make_solver().options
    batch = _at_fixed_scale(model)._set_up(dataset, model.alpha)
    state = getattr(model, "stream_state_", None) or _first_state(model, batch)
    weights = model._effective_weights(dataset)
    weight = float(len(dataset.y) if weights is None else weights.sum())

    own = batch.problem.datafit
    shares = _without_far_rows(model, dataset, state, own.design.weights)
    design, moments = _stream_design(model, dataset, shares, state, weight)
    datafit = LocalDataFit(design, own.loss, own.targets, model.fit_intercept, own.offset)
    problem, groups = model._penalize(datafit, dataset.schema, model.alpha)
    setup = Setup(problem, dataset, groups, batch.target_offset, is_batch=True)
    n_batches = state["n_batches"] + 1
    random = np.random.default_rng([state["seed"], n_batches])
    stream, point = learn_batch(problem, _to_solver(state, setup), weight, options, random)

    # A batch's gap would say nothing of the stream's.
    problem.has_gap = False
    iterate = problem.assess(point)
    elapsed, count = time.perf_counter() - started, stream.n_partial_gradients
    record = iterate.objective, math.nan, iterate.kkt_violation, elapsed, count
    solution = Solution(iterate, iterate.kkt_violation, False, False, [record])
    state = state | _from_solver(stream, setup) | moments._asdict() | {"n_batches": n_batches}
    # What an estimator adds, such as the biweight's outliers, belongs to the batch's own set-up.
    return (
        model._fitted_attributes(batch, solution)
        | Family._fitted_attributes(model, setup, solution)
        | {"n_iter_": n_batches, "stream_state_": state}
    )


def _at_fixed_scale(model: Any) -> Any:
    """A robust model keeps the scale of its first batch, and needs no other start."""
    if not hasattr(model, "scale_"):
        return model
    fixed = copy.copy(model)
    fixed.init = "zero"
    if model.scale == "auto":
        fixed.scale = model.scale_
    return fixed


def _without_far_rows(model: Any, dataset: Dataset, state: dict[str, Any], weights: Array) -> Array:
    """After a robust model's first batch, the model so far serves as the pilot."""
    if not hasattr(model, "scale_"):
        return weights
    reach = np.where(state["variance"] > 0.0, 3.0 * np.sqrt(state["variance"]), np.inf)
    coef = model._last_coef(dataset.schema)[:, 0]
    pilot = coef, model.intercept_, TukeyLoss.efficient_tuning * model.scale_
    fence = Fence(state["mean"] - reach, state["mean"] + reach, *pilot)
    kept = weights * ~fence.excludes(stored(dataset.X), dataset.y)
    return kept if kept.any() else weights


def _first_state(model: Any, batch: Setup) -> dict[str, Any]:
    """A stream starts from the fitted model if there is one."""
    coef, intercept = batch.unpack(model._cold_start(batch))
    if hasattr(model, "coef_"):
        coef, intercept = model._last_coef(batch.dataset.schema), np.atleast_1d(model.intercept_)
    elif is_classifier(model):
        # The batch's own intercept would rule out the classes that it lacks.
        intercept = np.zeros_like(intercept)
    coefs = np.stack([coef, coef, np.zeros(coef.shape)])
    intercepts = np.stack([intercept, intercept, np.zeros(intercept.shape)])
    mean, variance, centre = np.zeros((3, len(coef)))
    seed = int(model._make_solver().random.integers(2**63))
    return Stream(coefs, intercepts, np.zeros(len(coef) + 1), 0.0, 0.0, 1.0, 0)._asdict() | {
        "mean": mean,
        "variance": variance,
        "centre": centre,
        "seed": seed,
        "n_batches": 0,
    }


def _stream_design(
    model: Any, dataset: Dataset, weights: Array, state: dict[str, Any], weight: float
) -> tuple[Design, Moments]:
    """The batch, centred and scaled by the moments of the whole stream so far."""
    # A robust fit may have left rows out.
    measured = measure(dataset.X, weights / weights.sum())
    so_far = Moments(state["mean"], state["variance"])
    _, moments = so_far.merged(state["total_weight"], measured.moments, weight)
    scaling = Scaling.from_moments(
        moments,
        center=model.fit_intercept,
        standardize=model.standardize,
        variables=dataset.schema.variables,
    )
    return measured.design(weights, scaling), moments


def _to_solver(state: dict[str, Any], setup: Setup) -> Stream:
    """The state for this batch's columns. Its intercepts are the scores at ``centre``."""
    offset, multiplier, _ = setup.problem.datafit.scaling
    coefs, intercepts, moved = (
        state["coefs"].copy(),
        state["intercepts"].copy(),
        offset - state["centre"],
    )
    for place in (COEF, LAGGED):
        intercepts[place] += moved @ coefs[place] - setup.target_offset
        coefs[place] /= np.where(multiplier > 0.0, multiplier, np.inf)[:, None]
    coefs[ESTIMATE] -= np.outer(moved, intercepts[ESTIMATE])
    coefs[ESTIMATE] *= multiplier[:, None]
    stream = Stream(*(state[name] for name in Stream._fields))
    return stream._replace(coefs=coefs, intercepts=intercepts)


def _from_solver(stream: Stream, setup: Setup) -> dict[str, Any]:
    offset, multiplier, _ = setup.problem.datafit.scaling
    for place in (COEF, LAGGED):
        stream.coefs[place] *= multiplier[:, None]
        stream.intercepts[place] += setup.target_offset
    stream.coefs[ESTIMATE] /= np.where(multiplier > 0.0, multiplier, np.inf)[:, None]
    return stream._asdict() | {"centre": offset}
