"""The quadratic model through products alone: conjugate gradients, for a smooth penalty."""

from typing import Any

import numpy as np

from skblockcd._compiled.jit import kernel
from skblockcd._problem import DataFit
from skblockcd._solvers.working_set.subproblem import Step, Subproblem
from skblockcd._typing import Array

# The preconditioner's share of the loss's diagonal. All of it would scatter the eigenvalues that
# the ridge gathers at one point when there are more features than samples.
_DIAGONAL_SHARE = 0.01


@kernel
def _add_ridge(direction: Array, ridge: Array, product: Array) -> float:
    """Complete the product with the ridge's part; return its dot product with the direction."""
    total = 0.0
    for j in range(len(ridge)):
        weight, row_total = product.dtype.type(ridge[j]), product.dtype.type(0.0)
        for k in range(product.shape[1]):
            product[j, k] += weight * direction[j, k]
            row_total += product[j, k] * direction[j, k]
        total += row_total
    return total


@kernel
def _advance(
    length: float, direction: Array, product: Array, inverse: Array, change: Array, residual: Array
) -> float:
    """Step along the direction; return the residual's squared, preconditioned norm."""
    total, step = 0.0, product.dtype.type(length)
    for j in range(len(inverse)):
        row_total = product.dtype.type(0.0)
        for k in range(product.shape[1]):
            change[j, k] += step * direction[j, k]
            residual[j, k] -= step * product[j, k]
            row_total += residual[j, k] * residual[j, k]
        total += inverse[j] * row_total
    return total


@kernel
def _turn(momentum: float, residual: Array, inverse: Array, direction: Array) -> None:
    kept = direction.dtype.type(momentum)
    for j in range(len(inverse)):
        weight = direction.dtype.type(inverse[j])
        for k in range(direction.shape[1]):
            direction[j, k] = weight * residual[j, k] + kept * direction[j, k]


class ProductModel:
    """Needs a layout that holds every output of each of its features, in order."""

    def __init__(self, datafit: DataFit, curvature: Any, dtype: Any, most_products: int) -> None:
        self.datafit, self.curvature, self.dtype = datafit, curvature, dtype
        self.most_products = most_products

    def minimize(self, sub: Subproblem, reduction: float) -> Step:
        """Run until the preconditioned residual has shrunk by the factor ``reduction``."""
        n_outputs = self.datafit.n_outputs
        features = sub.layout.features[::n_outputs]
        operator = self.datafit.hessian_operator(self.curvature, features, self.dtype)
        ridge = np.append(sub.l2[::n_outputs] + sub.damping[::n_outputs], 1e-14)
        penalized = np.append(sub.l2[::n_outputs] > 0.0, False)
        inverse = 1.0 / (ridge + np.where(penalized, _DIAGONAL_SHARE, 1.0) * operator.diagonal())
        if not self.datafit.fit_intercept:
            inverse[-1] = 0.0

        descent = -np.append(sub.gradient + sub.l2 * sub.coef, sub.intercept_gradient)
        residual = operator.vector(descent.reshape(-1, n_outputs))
        change, direction, product = (_zeros_like(residual) for _ in range(3))
        size = first_size = _advance(0.0, direction, product, inverse, change, residual)
        momentum, n_products = 0.0, 0
        while size > reduction**2 * first_size and n_products < self.most_products:
            _turn(momentum, residual, inverse, direction)
            operator.times(direction, product)
            n_products += 1
            curvature = _add_ridge(direction, ridge, product)
            if not curvature > 0.0:
                break
            previous = size
            size = _advance(size / curvature, direction, product, inverse, change, residual)
            momentum = size / previous
        coef = sub.coef + change[:-1, :n_outputs].ravel()
        intercept_change = change[-1, :n_outputs].astype(np.float64)
        return Step(coef, intercept_change, n_products, n_products < self.most_products)


def _zeros_like(vector: Array) -> Array:
    """Like `np.zeros_like`, but aligned as the vector is."""
    buffer = np.zeros(vector.size + 16, vector.dtype)
    skip = (vector.ctypes.data - buffer.ctypes.data) % 64 // vector.itemsize
    return buffer[skip : skip + vector.size].reshape(vector.shape)
