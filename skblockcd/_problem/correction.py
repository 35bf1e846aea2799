"""Corrects the loss's derivatives so that some blocks' gradient is what optimality asks for.

An unpenalized feature admits no dual point without this. Nor, in effect, does one in huge units:
the rounding of its gradient exceeds its threshold. The correction is the change that a Newton step
on those blocks would make, so what is left of the gap is of second order in their violation.
"""

import numpy as np

from skblockcd._design import INTERCEPT
from skblockcd._penalty import Layout, Penalty
from skblockcd._problem.datafit import DataFit, Point
from skblockcd._typing import Array

# The correction solves a dense system in the unpenalized coefficients at each certificate.
MOST_FREE_COEFFICIENTS = 4000
# Penalized ones join it only while that costs little.
_MOST_PENALIZED = 400
# A sum of products is known to this share of their size.
_ROUNDING = 16 * np.finfo(np.float64).eps
# Of many blocks, only those in this many times the typical units are worth correcting.
_WIDE = 100.0
# Each round gains many digits, or lets more coefficients join.
_MOST_ROUNDS = 6


def blocks_to_correct(datafit: DataFit, penalty: Penalty, priority: Array) -> Array:
    """The penalized blocks in use or about to be; of too many, those in the largest units."""
    blocks = np.setdiff1d((priority > 0.0).nonzero()[0], penalty.free_blocks, assume_unique=True)
    layout, terms = penalty.layout(blocks), penalty.terms
    if len(layout.features) <= _MOST_PENALIZED:
        return blocks
    units = np.maximum.reduceat(datafit.scaling.rms[layout.features], layout.starts[:-1])
    units /= (terms.l1 + terms.norm + terms.l2)[layout.groups]
    widest = np.argsort(-units, kind="stable")
    fits = np.diff(layout.starts)[widest].cumsum() <= _MOST_PENALIZED
    return np.sort(blocks[widest[fits & (units[widest] > _WIDE * np.median(units))]])


def corrected_derivatives(
    datafit: DataFit, penalty: Penalty, alpha: float, point: Point, blocks: Array, allowed: float
) -> tuple[Point, Array, float] | None:
    """The corrected point; its gradient without the rounding; and what that adds to the bound.

    None if an unpenalized feature keeps a gradient. ``allowed`` is the gap that would do.
    """
    layout = penalty.layout(blocks)
    coef, rms = point.coef.ravel()[layout.flat], datafit.scaling.rms[layout.features]
    # A large mean leaves a column fewer digits, but never counts as leaving it none.
    sizes = np.minimum(datafit.scaling.sizes()[layout.features], 1e7 * rms)
    rounding = _ROUNDING * sizes * datafit.derivative_size(point)
    reach = np.abs(coef) + datafit.derivative_size(datafit.null) / (datafit.curvature_scale * rms)

    def aim_of(gradient: Array) -> Array:
        aim = -penalty.nearest_subgradient(alpha, layout, coef, -gradient)
        # Zero is within reach of all outputs at once, as a coupled loss's own aims may not be.
        price = np.bincount(layout.features, np.abs(aim) * reach)[layout.features]
        return np.where((price <= 0.1 * allowed / len(aim)) & (aim != gradient), 0.0, aim)

    ridge = penalty.local_weights(alpha, layout, coef)[1]
    metric, inverse = datafit.rows.dual_metric(point), None
    held = penalty.is_inside(layout.features, coef)
    gradient = point.gradient.ravel()[layout.flat]
    aim = aim_of(gradient)
    for _ in range(_MOST_ROUNDS):
        # A coefficient at zero or a bound may have a range of gradients. Those that leave it join.
        if inverse is None or (aim != gradient)[~held].any():
            held |= aim != gradient
            inverse = _inverse_hessian(datafit, metric, layout, held, ridge)
        point, step = _project(datafit, point, metric, layout, held, inverse, aim)
        gradient = point.gradient.ravel()[layout.flat]
        # As in Newton's step, a ridge gives way where dependent columns cannot all meet their aims.
        aim[held] -= ridge[held] * step
        aim = np.where(held, aim, aim_of(gradient))
        met = np.abs(gradient - aim) <= rounding
        if met.all() and not datafit.mix_for_domain(point):
            break
    is_free = np.isin(layout.groups, penalty.free_groups).repeat(np.diff(layout.starts))
    if not met[is_free].all():
        return None
    whole = point.gradient.copy()
    whole.ravel()[layout.flat[met]] = aim[met]
    return point, whole, float((gradient - aim)[met] @ coef[met])


def _inverse_hessian(
    datafit: DataFit, metric: object, layout: Layout, held: Array, ridge: Array
) -> Array:
    """Of the intercept and the held coordinates, without the directions that rounding hides."""
    n_intercepts = datafit.n_outputs if datafit.fit_intercept else 0
    features = np.concatenate([np.full(n_intercepts, INTERCEPT), layout.features[held]])
    if not len(features):
        return np.empty((0, 0))
    outputs = np.concatenate([np.arange(n_intercepts), layout.outputs[held]])
    hessian = datafit.hessian(metric, features, outputs, 0, np.float64)
    ridge = np.concatenate([np.zeros(n_intercepts), ridge[held]])
    hessian = hessian + np.diag(ridge)
    units = np.append(datafit.scaling.rms, 1.0)[features]
    units = np.sqrt(units**2 + ridge / datafit.curvature_scale)
    units = np.outer(units, units)
    return np.linalg.pinv(hessian / units, 1e-14, hermitian=True) / units


def _project(
    datafit: DataFit,
    point: Point,
    metric: object,
    layout: Layout,
    held: Array,
    inverse: Array,
    aim: Array,
) -> tuple[Point, Array]:
    """The corrected point, and the step in the held coordinates that corrects it."""
    features, outputs = layout.features[held], layout.outputs[held]
    n_intercepts = len(inverse) - len(features)
    excess = datafit.stored_gradient(point, features, outputs) - aim[held]
    step = -inverse @ np.concatenate([point.intercept_gradient[:n_intercepts], excess])
    coef_step, intercept_step = np.zeros_like(point.coef), np.zeros(datafit.n_outputs)
    coef_step[features, outputs] = step[n_intercepts:]
    intercept_step[:n_intercepts] = step[:n_intercepts]
    intercept_step = datafit.centred_step(intercept_step, step[n_intercepts:], features, outputs)
    return datafit.rows.corrected(point, metric, coef_step, intercept_step), step[n_intercepts:]
