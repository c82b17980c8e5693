"""Cox models for the cause-specific hazards."""

from typing import Any, Self

import numpy as np
import pandas as pd

from cuminc._data.labels import find
from cuminc._errors import InputError, listing
from cuminc._hazards.prediction import Hazards
from cuminc._hazards.training import Ties
from cuminc._intervals import ConfType
from cuminc._options import Missing, WeightType, check_flag
from cuminc._regression.diagnostics import CheckedModel
from cuminc._regression.inference import RegressionVariance
from cuminc._regression.model import HazardModel


class CauseSpecificModel(HazardModel):
    """Risks from the hazards of all causes."""

    _subdistribution = False
    product_limit: bool

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        strata: Any = None,
        cluster: Any = None,
        *,
        offset: Any = None,
    ) -> Self:
        """Fit the models. Where X is a data frame, the other arguments may name its columns."""
        check_flag("product_limit", self.product_limit)
        arguments = {"sample_weight": sample_weight, "strata": strata, "cluster": cluster}
        self._fit(X, y, arguments | {"offset": offset})
        return self

    def _hazards(self) -> Hazards:
        fitted = self._model
        if unfitted := [cause for cause in fitted.all_causes if cause not in fitted.causes]:
            raise InputError(
                f"A risk depends on the hazards of all causes, but {listing(unfitted)} was not "
                "fitted. Fit with cause=None."
            )
        return Hazards.of(fitted, check_flag("product_limit", self.product_limit))

    def predict_cif(
        self,
        X: Any,
        times: Any,
        *,
        cause: Any = None,
        start_time: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> np.ndarray:
        """The cumulative incidence of one cause, of shape (rows, times).

        With ``start_time``, it is conditional on being event-free then. ``strata`` and ``offset``
        are needed if the model has them, unless they were given by name and X has those columns.
        """
        self._hazards()
        at = find("cause", cause, self._model.causes)
        return self._probabilities(X, (at, times, start_time), strata, offset)

    def predict_survival(
        self, X: Any, times: Any, *, start_time: Any = None, strata: Any = None, offset: Any = None
    ) -> np.ndarray:
        """The probability of being free of all events, of shape (rows, times)."""
        return self._probabilities(X, (None, times, start_time), strata, offset)


class CauseSpecificCox(CauseSpecificModel, CheckedModel):
    """A Cox model for each cause, in which the other causes end follow-up.

    ``exp(coef_)`` is a cause-specific hazard ratio (csHR): the effect on the rate among those who
    are still event-free. It does not by itself tell how the incidence changes.

    Parameters
    ----------
    cause : label or list of labels, optional
        By default every cause, which predicting risks needs.
    ties : {"efron", "breslow"}
    variance : {"auto", "robust", "model"}
        "auto" is "robust" with sampling weights or clusters, and otherwise "model".
    product_limit : bool
        How predictions leave the event-free state at a time when the hazards jump by ``z`` in all:
        with probability ``1 - exp(-z)`` as in ``survival``, or if True ``min(z, 1)`` as in
        ``riskRegression``.
    formula, time_varying, small_sample, weight_type, start_time, missing, conf_level
        As in :class:`FineGray`.
    max_iter, tol, n_jobs
        The same.

    Attributes
    ----------
    coef_, std_error_ : ndarray of shape (causes, terms)
    covariance_ : ndarray of shape (causes, terms, terms)
    log_likelihood_, n_iter_, converged_, n_events_ : ndarray of shape (causes,)
    terms_, causes_, strata_ : tuple
    n_rows_, n_dropped_, variance_

    Examples
    --------
    >>> from cuminc import CauseSpecificCox, simulate
    >>> data = simulate.cause_specific(20_000, coefficients=[[0.5], [-0.3]], seed=1)
    >>> CauseSpecificCox().fit(data.X, data.y).coef_.round(1)
    array([[ 0.5],
           [-0.3]])
    """

    def __init__(
        self,
        *,
        cause: Any = None,
        formula: str | None = None,
        ties: Ties = "efron",
        time_varying: Any = None,
        variance: RegressionVariance = "auto",
        product_limit: bool = False,
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        start_time: Any = None,
        missing: Missing = "raise",
        conf_level: float = 0.95,
        max_iter: int = 50,
        tol: float = 1e-10,
        n_jobs: int | None = None,
    ) -> None:
        self.cause = cause
        self.formula = formula
        self.ties = ties
        self.time_varying = time_varying
        self.variance = variance
        self.product_limit = product_limit
        self.small_sample = small_sample
        self.weight_type = weight_type
        self.start_time = start_time
        self.missing = missing
        self.conf_level = conf_level
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs

    def predict_risk(
        self,
        X: Any,
        times: Any,
        *,
        cause: Any = None,
        start_time: Any = None,
        conf_type: ConfType = "log-log",
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The incidence with its standard error and limits, by ``row``, ``cause`` and ``time``.

        ``row`` is the label in a pandas index, and otherwise the position. The standard error is
        robust, and covers the coefficients and baselines of all causes. Each one costs a pass over
        the training rows, so for a whole registry use :meth:`predict_cif`.
        """
        return self._risk_table(X, (cause, times, start_time), conf_type, strata, offset)
