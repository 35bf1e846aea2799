"""The methods by which every fitted estimator reports on itself. `reports` does the work."""

from typing import Any, ClassVar

from sklearn.utils.validation import check_is_fitted

from skblockcd._estimators.reports.likelihood import likelihood_estimate
from skblockcd._estimators.reports.refit import refit
from skblockcd._estimators.reports.summary import summarize
from skblockcd._estimators.reports.table import Options
from skblockcd._estimators.reports.variables import active_features
from skblockcd._summary import Summary
from skblockcd._typing import Array, Data


class Reported:
    """For every estimator. Its class attributes are what a family may override."""

    #: Whether exp(coef) is a ratio of rates, odds or hazards.
    _has_ratios: ClassVar[bool] = False
    #: Whether a baseline takes up any constant in the scores, in place of an intercept.
    _has_baseline: ClassVar[bool] = False
    #: From the model, its unfitted twin, the training data and two options to an `Estimate`.
    _estimate: ClassVar[Any] = staticmethod(likelihood_estimate)
    #: Whether a table with p values has the references' rows unasked.
    _lists_references: ClassVar[bool] = False

    #: See `profile_of`. A model that 0.1.0 or 0.2.0 stored has none.
    _profile: dict[str, Any] | None = None
    #: In a refit: which coefficients may be nonzero, features x outputs; and the first model's
    #: fitted attributes that tell how it coded X.
    _support: Array | None = None
    _fixed_coding: dict[str, Any] | None = None

    @property
    def active_features_(self) -> Array:
        """The names of the input columns with a nonzero coefficient; indices, without names."""
        check_is_fitted(self)
        return active_features(self)

    def summary(
        self,
        X: Data = None,
        y: Data = None,
        sample_weight: Data = None,
        *,
        offset: Data = None,
        reference: Any = None,
        exponentiate: bool = False,
        confidence: float | None = None,
        robust: bool = False,
        frequency_weights: bool | None = None,
    ) -> Summary:
        """Report the nonzero coefficients by name, and how near the fit is to the optimum.

        A search adds its best and its one-standard-error alpha, each with its held-out score, the
        standard error of that, and the number of features in a fit to all the data. See
        :doc:`/reports`.

        Parameters
        ----------
        X, y, sample_weight, offset : array-like, default=None
            The training data. With it, a fit with ``alpha=0`` adds ``std_error``, ``t`` and ``p``,
            as R's ``lm``, ``glm``, ``coxph`` and ``lmrob`` give them. Any other says why not.
        reference : {"first", "most_frequent"} or dict, default=None
            Show each factor against this level, and add the columns ``variable``, ``level`` and
            ``share``. A dict names levels by column, with the most frequent for the rest. None
            shows ``coef_`` as it is, or against the first levels where there are p values.
        exponentiate : bool, default=False
            Add ``ratio``, which is exp(coef): a relativity, odds ratio or hazard ratio.
        confidence : float in (0, 1), default=None
            Beside p values, add the ends ``lower`` and ``upper`` of an interval at this level.
            They are ratios if ``exponentiate`` is set.
        robust : bool, default=False
            Take standard errors from the HC0 sandwich, which does not trust the model's variance.
        frequency_weights : bool, default=None
            What ``sample_weight`` means for an estimated dispersion or a sandwich. False: a
            precision, as in R. True: that many copies of its row. None takes whole weights for
            copies, and warns if any is above 1.

        Returns
        -------
        summary : object
            It prints as a table and renders as HTML. Its ``to_frame()`` is a pandas DataFrame with
            a row for the intercept and for each coefficient. The column is ``coef``, or there is
            one for each of several classes or outputs; with p values, ``<class>_coef`` and so on.
        """
        check_is_fitted(self)
        options = Options(reference, exponentiate, confidence, robust, frequency_weights)
        return summarize(self, (X, y, sample_weight, offset), options)

    def refit_unpenalized(
        self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None
    ) -> Any:
        """Fit the nonzero coefficients again without a penalty, and keep the others at zero.

        The result is free of shrinkage, and its ``summary(X, y)`` has p values. They are too small
        if the same rows chose the model, so refit on other rows where they matter.

        Parameters
        ----------
        X, y, sample_weight, offset : array-like
            As for ``fit``. X has the same columns, and is coded with this model's levels.

        Returns
        -------
        estimator : estimator
            A new estimator with ``alpha=0`` and the same bounds; of a search, its plain twin. Its
            clones and later fits keep the same coefficients at zero.
        """
        check_is_fitted(self)
        return refit(self, X, y, sample_weight, offset)

    def _penalty_used(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("alpha", "l1_ratio")}
