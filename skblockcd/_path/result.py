"""The solutions along a path, held sparse."""

import copy
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import clone

from skblockcd._checks import check_parameter, number, one_of
from skblockcd._data.setup import Setup
from skblockcd._estimators.reports.profile import profile_of
from skblockcd._estimators.reports.variables import leading_groups
from skblockcd._estimators.reports.weights import FREQUENCY_WEIGHTS
from skblockcd._path.criteria import describe_likelihood, select_index
from skblockcd._path.freedom import describe_penalty
from skblockcd._path.unwrapping import ending_in
from skblockcd._problem import Point
from skblockcd._summary import Summary, Table
from skblockcd._typing import Array

# 0.2.0 stored a likelihood's name in place of its dispersion.
_DISPERSIONS = dict(normal="profiled", categorical="known", poisson="known", tweedie="pearson")


def describe_path(model: Any, setup: Setup, alpha_max: float, last: Point) -> dict[str, Any]:
    """The plain values that a path keeps of its data. ``last`` is its last solution."""
    coef = setup.dataset.schema.summed(setup.unpack(last)[0])
    profile = profile_of(setup, coef) | {"alpha_max": alpha_max}
    return describe_penalty(model, setup) | describe_likelihood(setup, last) | {"profile": profile}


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
        The name of each column of the coefficients, if X had names.
    feature_groups : ndarray of shape (n_features,)
        The label or name of each such column's group; of several, that with the largest part at
        the last alpha.
    estimator : estimator
        An unfitted copy of the estimator whose path this is; of a search, its plain twin.
    """

    # A path that was stored by 0.1.0 finds these defaults.
    #: Plain values that tell of the losses, the data and the penalty.
    _facts: dict[str, Any] | None = None
    #: The pipeline that leads to the estimator, with its transformers fitted.
    _pipeline: Any = None

    def __init__(
        self,
        estimator: Any,
        alphas: Array,
        entries: list[tuple[Array, Array]],
        coef_shape: tuple[int, ...],
        fits: list[dict[str, Any]],
        feature_groups: Array,
        facts: dict[str, Any] | None = None,
    ) -> None:
        # Each entry holds the places in coef_.ravel() and the values of one alpha's nonzeros,
        # and each fit the other fitted attributes.
        self.estimator = estimator
        self.alphas = alphas
        is_shared = (parts := fits[-1].get("_parts") or {}).get("sources") is not None
        self.feature_groups = leading_groups(parts) if is_shared else feature_groups
        self.feature_names = fits[0].get("coef_names_", fits[0].get("feature_names_in_"))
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
        self._facts = facts

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._facts is not None and "likelihood" in self._facts:
            self._facts["dispersion"] = _DISPERSIONS.get(self._facts.pop("likelihood"))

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

    @property
    def n_active(self) -> Array:
        """The number of input columns in use at each alpha, as ``active_features_`` counts them."""
        variables = self._variables
        return np.array([len(np.unique(variables[at % len(variables)])) for at, _ in self._entries])

    @property
    def deviance_ratios(self) -> Array:
        """One less the loss over the null model's, at each alpha. For least squares, R squared."""
        if self._facts is None:
            return np.full(len(self.alphas), np.nan)
        losses, null = self._facts["losses"], self._facts["null_losses"]
        ratios = 1.0 - np.divide(losses, null, out=np.ones(len(null)), where=null > 0.0)
        return np.where(self.n_nonzero > 0, ratios, 0.0)

    @property
    def _variables(self) -> Array:
        """For each column of the coefficients, its input column."""
        return self._fits[0].get("coef_columns_", np.arange(len(self.feature_groups)))

    def _facts_for(self, purpose: str) -> dict[str, Any]:
        if self._facts is None:
            raise ValueError(
                f"This path was stored by skblockcd 0.1.0, without what {purpose} needs. Refit it "
                "with regularization_path."
            )
        return self._facts

    def summary(self) -> Summary:
        """Report each alpha's number of features in use, deviance ratio and duality gap.

        Returns
        -------
        summary : object
            It prints as a table and renders as HTML. ``to_frame()`` gives a pandas DataFrame.
        """
        columns = {
            "alpha": self.alphas,
            "features": self.n_active,
            "deviance_ratio": self.deviance_ratios,
            "dual_gap": self.dual_gaps,
        }
        if np.isnan(self.dual_gaps).any():
            columns["kkt_violation"] = np.array([fit["kkt_violation_"] for fit in self._fits])
        state, notes = "All converged.", []
        if not self.converged.all():
            state = f"NOT CONVERGED at steps {np.flatnonzero(~self.converged).tolist()}."
        if self._facts is None:
            notes.append("This path was stored by 0.1.0. Refit it for its deviance ratios.")
        title = f"Path of {type(self.estimator).__name__} at l1_ratio={self.estimator.l1_ratio:g}"
        facts = [f"{len(self.alphas)} alphas on {len(set(self._variables))} features. {state}"]
        return Summary(title, facts, [Table("step", range(len(self.alphas)), columns)], notes)

    def select(
        self, criterion: str = "bic", *, gamma: float = 0.5, frequency_weights: bool | None = None
    ) -> Any:
        """Return the fitted estimator with the least information criterion.

        It needs a loss that is a likelihood, and ``l1_ratio`` above 0. It warns where the
        criterion is known to mislead; see :doc:`/paths`.

        Parameters
        ----------
        criterion : {"aic", "bic", "ebic"}, default="bic"
            Minus twice the log-likelihood, plus 2 ("aic") or log(n_samples) for each degree of
            freedom. "ebic", for many features, also charges for having had them to choose from.
        gamma : float in [0, 1], default=0.5
            "ebic" adds ``2 * gamma * log(n_features)`` for each one in use; with groups, it counts
            those.
        frequency_weights : bool, default=None
            What ``sample_weight`` meant, for least squares, Gamma and Tweedie. False: a precision,
            so n_samples counts the rows that have weight. True: that many copies of its row. None
            takes whole weights for copies, and warns if any is above 1.

        Returns
        -------
        estimator : estimator
            As `estimator_at` returns it.
        """
        check_parameter("criterion", criterion, one_of(["aic", "bic", "ebic"]))
        check_parameter("gamma", gamma, number(0, 1))
        check_parameter("frequency_weights", frequency_weights, FREQUENCY_WEIGHTS)
        self._facts_for("select")
        index = select_index(self, criterion, gamma, frequency_weights)
        return self.estimator_at(self.alphas[index])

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
            Its ``alpha`` parameter is the alpha it was fitted at. A pipeline's path gives a
            fitted pipeline that ends in it.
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
        estimator._profile = copy.deepcopy((self._facts or {}).get("profile"))
        return ending_in(copy.deepcopy(self._pipeline), estimator)
