"""The solutions along a path, held sparse."""

import copy
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import clone

from skblockcd._checks import check_parameter, number
from skblockcd._typing import Array


class RegularizationPath:
    """An estimator's solutions at descending alphas, as `regularization_path` returns them.

    Attributes
    ----------
    alphas : ndarray of shape (n_alphas,)
        In descending order.
    intercepts : ndarray
        n_alphas first, then the shape of ``intercept_``.
    objectives : ndarray of shape (n_alphas,)
        The objective at each solution.
    dual_gaps : ndarray of shape (n_alphas,)
        Each solution's own certificate, on all of the data's features.
    converged : ndarray of shape (n_alphas,)
        Whether each solution met ``tol``.
    n_iter : ndarray of shape (n_alphas,)
        The outer iterations spent at each alpha.
    n_nonzero : ndarray of shape (n_alphas,)
        The number of nonzero coefficients.
    n_partial_gradients : ndarray of shape (n_alphas,)
        The partial gradients spent at each alpha; one sample on one block counts 1.
    feature_names : ndarray of shape (n_features,) or None
        The column names of X, if it had any.
    feature_groups : ndarray of shape (n_features,)
        The label or name of each feature's group.
    estimator : estimator
        An unfitted copy of the estimator whose path this is.
    """

    def __init__(
        self,
        estimator: Any,
        alphas: Array,
        entries: list[tuple[Array, Array]],
        coef_shape: tuple[int, ...],
        fits: list[dict[str, Any]],
        feature_groups: Array,
    ) -> None:
        # Each entry holds the places in coef_.ravel() and the values of one alpha's nonzeros,
        # and each fit the other fitted attributes.
        self.estimator = estimator
        self.alphas = alphas
        self.feature_groups = feature_groups
        self.feature_names = fits[0].get("feature_names_in_")
        self.intercepts = np.array([fit["intercept_"] for fit in fits])
        self.objectives = np.array([fit["objective_"] for fit in fits])
        self.dual_gaps = np.array([fit["dual_gap_"] for fit in fits])
        self.converged = np.array([fit["converged_"] for fit in fits])
        self.n_iter = np.array([fit["n_iter_"] for fit in fits])
        self.n_nonzero = np.array([len(places) for places, _ in entries])
        self.n_partial_gradients = np.array(
            [fit["history_"]["n_partial_gradients"][-1] for fit in fits]
        )
        self._entries, self._coef_shape, self._fits = entries, coef_shape, fits

    def __repr__(self) -> str:
        return (
            f"<RegularizationPath of {type(self.estimator).__name__}: {len(self.alphas)} alphas "
            f"from {self.alphas[0]:.3g} to {self.alphas[-1]:.3g}>"
        )

    @property
    def classes(self) -> Array | None:
        """A classifier's sorted labels, and None for a regressor."""
        return self._fits[0].get("classes_")

    @property
    def sparse_coefs(self) -> Any:
        """The coefficients as a CSR array: one row an alpha, holding ``coef_.ravel()``."""
        places, values = map(np.concatenate, zip(*self._entries, strict=True))
        bounds = np.concatenate([[0], self.n_nonzero.cumsum()])
        shape = len(self.alphas), int(np.prod(self._coef_shape))
        return scipy.sparse.csr_array((values, places, bounds), shape=shape)

    @property
    def coefs(self) -> Array:
        """The coefficients, made dense at each request: n_alphas, then the shape of ``coef_``."""
        return self.sparse_coefs.toarray().reshape(len(self.alphas), *self._coef_shape)

    def estimator_at(self, alpha: float) -> Any:
        """Return the fitted estimator at one of the path's alphas.

        Parameters
        ----------
        alpha : float
            One of ``alphas``. Any other value gives the nearest of them with a warning, since an
            interpolated model would have no certificate.

        Returns
        -------
        estimator : estimator
            Its ``alpha`` parameter is the alpha it was fitted at.
        """
        check_parameter("alpha", alpha, number(0))
        tiny = np.finfo(np.float64).tiny
        index = int(np.abs(np.log(self.alphas + tiny) - np.log(float(alpha) + tiny)).argmin())
        nearest = float(self.alphas[index])
        if abs(nearest - alpha) > 1e-6 * nearest:
            message = f"alpha={alpha:g} is not on the path; using the nearest, {nearest:g}."
            warnings.warn(message, stacklevel=2)
        places, values = self._entries[index]
        coef = np.zeros(self._coef_shape, values.dtype)
        coef.ravel()[places] = values
        estimator = clone(self.estimator).set_params(alpha=nearest)
        vars(estimator).update(copy.deepcopy(self._fits[index]), coef_=coef)
        return estimator
