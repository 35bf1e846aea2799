"""Finds the unpenalized columns that are combinations of each other, exactly or nearly.

A Hessian squares a near dependence and so loses it, and coordinate steps crawl along it. Replacing
such a column by what the others leave of it changes neither the possible models nor the penalty.
An exact dependence leaves many equal optima, of which we return the smallest. One that holds to
the rounding of the data would have that rounding fitted, so its column is left out.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from skblockcd._problem.datafit import DataFit
from skblockcd._typing import Array

_EPS = np.finfo(np.float64).eps
# The search factors the columns' Gram matrix, which takes a tenth of a second at this size.
_MOST_COLUMNS = 2000
# A column is suspect if the others leave it this share of its variance.
_SUSPECT = 1e-9
# A combination counts as real from this many times its rounding.
_REAL = 32.0
# No solver can see a combination that is this small beside its columns.
_EXACT = 1e-11
# Each refinement of a combination gains about seven digits.
_REFINEMENTS = 3
# A pass over X holds the scores of this many combinations.
_VECTORS_A_PASS = 8


class Recombination(NamedTuple):
    """Column ``replaced[r]`` becomes ``(X[:, features] - centre) @ mix[:, r]``.

    ``mix`` is triangular on the replaced features, with ones on its diagonal.
    """

    features: Array
    centre: Array
    replaced: Array
    mix: Array

    def applied_to(self, X: Any) -> Any:
        """A float64 copy of X with the new columns."""
        if isinstance(X, np.ndarray):
            X = X.astype(np.float64)
            X[:, self.replaced] = (X[:, self.features] - self.centre) @ self.mix
            return X
        X, new = scipy.sparse.csc_array(X).astype(np.float64), 0.0
        for feature, centre, factors in zip(self.features, self.centre, self.mix, strict=True):
            new = new + (X[:, [feature]].toarray() - centre) * factors
        order = np.arange(X.shape[1])
        order[self.replaced] = X.shape[1] + np.arange(len(self.replaced))
        return scipy.sparse.hstack([X, scipy.sparse.csc_array(new)], format="csc")[:, order]

    def restore(self, coef: Array, intercept: Array) -> None:
        """Turn a model of the new columns into the same model of the old ones, in place."""
        added = self.mix @ coef[self.replaced]
        coef[self.replaced] = 0.0
        coef[self.features] += added
        intercept -= self.centre @ added

    def convert(self, coef: Array, intercept: Array) -> None:
        """The inverse of `restore`."""
        own = self.mix[np.searchsorted(self.features, self.replaced)]
        new = np.linalg.solve(own, coef[self.replaced])
        added = self.mix @ new
        coef[self.features] -= added
        coef[self.replaced] = new
        intercept += self.centre @ added


class NullSpace(NamedTuple):
    """``X[:, features] @ basis + constants`` is zero on every row that has weight.

    ``sizes`` are the columns' root mean squares, and ``sizes[:, None] * basis`` is orthonormal.
    """

    features: Array
    sizes: Array
    basis: Array
    constants: Array

    def project_out(self, coef: Array, intercept: Array) -> None:
        """Move, in place, to the model with the same scores and the least sum((sizes * coef)^2).

        A dummy's mean square is its share of the rows, so a full set gets a weighted mean of zero.
        """
        amounts = self.basis.T @ (self.sizes[:, None] ** 2 * coef[self.features])
        coef[self.features] -= self.basis @ amounts
        intercept -= self.constants @ amounts


class Dependences(NamedTuple):
    near: Recombination | None = None
    exact: NullSpace | None = None
    #: The features that differ from a combination of others only by the rounding of the data.
    aliased: Array = np.empty(0, np.intp)


def find_dependences(datafit: DataFit, features: Array, dtype: Any) -> Dependences:
    """Among these features of data that was given in ``dtype``."""
    if not 2 <= len(features) <= min(_MOST_COLUMNS, datafit.n_samples - 1):
        return Dependences()
    features = np.sort(features)
    scaling = datafit.scaling.take(features)
    # From here on the columns have unit variance, and a column of ones follows them.
    gram = datafit.gram(features) / np.outer(scaling.rms, scaling.rms)
    suspect = max(_SUSPECT, _REAL * datafit.n_samples * _EPS)
    _, order, rank, _ = scipy.linalg.lapack.dpstrf(gram, tol=suspect)
    sound, suspects = order[:rank] - 1, order[rank:] - 1
    if not (len(sound) and len(suspects)):
        return Dependences()

    vectors, products = _residuals(datafit, features, gram, sound, suspects)
    sizes = np.append(scaling.sizes() / scaling.rms, 0.0)
    is_real = _orthogonalize(vectors, products, sizes, np.finfo(dtype).eps, datafit.n_samples)
    is_exact = ~is_real & (_lengths(vectors, products) <= _EXACT)
    vectors[:-1] *= (scaling.multiplier / scaling.rms)[:, None]

    recombination, null_space = None, None
    if is_real.any():
        mix = vectors[:-1, is_real] / vectors[suspects[is_real], is_real.nonzero()[0]]
        recombination = Recombination(features, scaling.offset, features[suspects[is_real]], mix)
    if is_exact.any():
        null_space = _null_space(datafit, features, vectors[:, is_exact])
    return Dependences(recombination, null_space, features[suspects[~is_real & ~is_exact]])


def _lengths(vectors: Array, products: Array) -> Array:
    return np.sqrt(np.abs(np.einsum("jr,jr->r", vectors, products)))


def _residuals(
    datafit: DataFit, features: Array, gram: Array, sound: Array, suspects: Array
) -> tuple[Array, Array]:
    """Each suspect less its regression on the sound columns, and the Gram matrix times that."""
    rms = datafit.scaling.rms[features, None]
    factor = scipy.linalg.cho_factor(gram[np.ix_(sound, sound)], check_finite=False)
    vectors = np.zeros((len(features) + 1, len(suspects)))
    vectors[suspects, np.arange(len(suspects))] = 1.0
    products = np.vstack([gram[:, suspects], np.zeros(len(suspects))])
    for _ in range(_REFINEMENTS):
        vectors[sound] -= scipy.linalg.cho_solve(factor, products[sound], check_finite=False)
        # The means that centre the columns are rounded, the more the more rows there are. What
        # that leaves is a constant, which must not pass for a direction of its own.
        if datafit.scaling.offset[features].any():
            vectors[-1] -= products[-1]
        for first in range(0, len(suspects), _VECTORS_A_PASS):
            some = slice(first, first + _VECTORS_A_PASS)
            whole = np.zeros((len(datafit.counts) + 1, len(suspects[some])))
            whole[features], whole[-1] = vectors[:-1, some] / rms, vectors[-1, some]
            product = datafit.rows.gram_times(whole)
            products[:-1, some], products[-1, some] = product[features] / rms, product[-1]
    return vectors, products


def _orthogonalize(
    vectors: Array, products: Array, sizes: Array, precision: float, n_samples: int
) -> Array:
    """Gram-Schmidt in place, on the combinations that are more than rounding. Mark those."""
    is_real = np.zeros(vectors.shape[1], np.bool_)
    lengths = _lengths(vectors, products)
    for r in range(len(is_real)):
        square, size = vectors[:, r] @ products[:, r], sizes @ np.abs(vectors[:, r])
        rounding_of_data = (_REAL * precision * size) ** 2
        rounding_of_sums = max(_REAL, np.sqrt(n_samples)) * _EPS * size * lengths[r]
        is_real[r] = square > max(rounding_of_data, rounding_of_sums)
        if is_real[r]:
            shares = vectors[:, r] @ products[:, r + 1 :] / square
            vectors[:, r + 1 :] -= np.outer(vectors[:, r], shares)
            products[:, r + 1 :] -= np.outer(products[:, r], shares)
    return is_real


def _null_space(datafit: DataFit, features: Array, vectors: Array) -> NullSpace:
    """From combinations of the centred columns, in the units of X, and of the ones."""
    scaling, sizes = datafit.scaling.take(features), datafit.column_sizes[features]
    basis = vectors[:-1]
    # A column that takes no part has only rounding here, which its mean could magnify.
    basis[np.abs(basis) * (scaling.rms / scaling.multiplier)[:, None] < _SUSPECT] = 0.0
    constants = vectors[-1] - scaling.offset @ basis
    inverse = np.linalg.inv(np.linalg.qr(sizes[:, None] * basis, mode="r"))
    return NullSpace(features, sizes, basis @ inverse, constants @ inverse)
