"""The methods of :class:`BoostedHazards` that take new rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from cuminc._boosting.explaining import LogHazard, importance_table, mean_sizes
from cuminc._boosting.result import Boosted
from cuminc._data.labels import find
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions, Sample
from cuminc._errors import InputError
from cuminc._estimator import Estimator
from cuminc._hazards.concordance import mean_concordance
from cuminc._hazards.effects import Periods
from cuminc._hazards.prediction import Hazards, read_prediction
from cuminc._hazards.prediction import predict as predict_risks
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, LabelOrList, Time, Times


def predict_cif(
    self: Estimator[Boosted],
    X: FrameLike,
    times: Times,
    *,
    cause: Label = None,
    start_time: Time | ColumnOrName | None = None,
    since_start: bool = False,
    strata: Grouping | Label = None,
) -> np.ndarray:
    """The cumulative incidence of one cause: each row's risk of having had it by each time.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates)
        The rows to predict for. A covariate may be missing.
    times : float or array-like of shape (times,)
        In the unit of the outcome, in any order.
    cause : label, optional
        Whose risk is wanted. It may be left out if the model has only one.
    start_time : float, array-like of shape (rows,) or column name, optional
        A landmark, for all rows or for each: the risk is then that of someone who is event-free at
        this time. On the age scale, pass each person's age. It needs cause-specific hazards.
    since_start : bool, default False
        Count ``times`` from ``start_time``, so that 10 gives each row's ten-year risk.
    strata : array-like of shape (rows,), one label for all rows, or column name, optional
        Needed if the model has them, unless they were given by name and X has those columns.

    Returns
    -------
    ndarray of shape (rows, times)
        NaN, with a warning, at times outside follow-up or before the row's start.
    """
    at = find("cause", cause, self._model.fitted.causes)
    return _predict(self, at, X, times, start_time=start_time, since=since_start, strata=strata)


def predict_survival(
    self: Estimator[Boosted],
    X: FrameLike,
    times: Times,
    *,
    start_time: Time | ColumnOrName | None = None,
    since_start: bool = False,
    strata: Grouping | Label = None,
) -> np.ndarray:
    """Event-free survival: each row's probability of having had no event by each time.

    Parameters
    ----------
    X, times, start_time, since_start, strata
        As in :meth:`predict_cif`.

    Returns
    -------
    ndarray of shape (rows, times)
        With the incidences of all causes, it sums to 1.
    """
    if self._model.fitted.hazard == "subdistribution":
        raise InputError(
            "A subdistribution hazard gives the incidence of its own cause alone. For event-free "
            'survival, fit with hazard="cause-specific".'
        )
    return _predict(self, None, X, times, start_time=start_time, since=since_start, strata=strata)


def _predict(
    estimator: Estimator[Boosted],
    cause: int | None,
    X: object,
    times: Times,
    *,
    start_time: Time | ColumnOrName | None,
    since: bool,
    strata: object,
) -> np.ndarray:
    fitted = estimator._model.fitted
    runtime = estimator._runtime()
    hazards = Hazards.of(fitted, product_limit=estimator.product_limit)
    subjects, request = read_prediction(
        fitted,
        cause,
        estimator._model.with_scores(runtime, X),
        times,
        start_time=start_time,
        since_start=since,
        strata=strata,
        offset=None,
    )
    return predict_risks(runtime, fitted, hazards, subjects, request)


def predict(
    self: Estimator[Boosted], X: FrameLike, *, cause: Label = None, time: Time | None = None
) -> np.ndarray:
    """Each row's log hazard, less the mean of the rows that the model was fitted on.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates)
        The rows to predict for.
    cause : label, optional
        Whose hazard is meant. Needed if several causes were fitted.
    time : float, optional
        Effects may change with time. By default they are averaged over the times of the cause's events.

    Returns
    -------
    ndarray of shape (rows,)
        A score that ranks the rows. For risks, use :meth:`predict_cif`.
    """
    hazard = LogHazard.of(self._model, cause, time)
    return hazard.totals(self._runtime(), self._model.read(X)[1])


def explain(
    self: Estimator[Boosted], X: FrameLike, *, cause: Label = None, time: Time | None = None
) -> pd.DataFrame:
    """Split each row's log hazard among its covariates, as Shapley (SHAP) values.

    They describe the model, not what would happen if a covariate were changed. A cause's risk also
    depends on the hazards of the other causes.

    Parameters
    ----------
    X, cause, time
        As in :meth:`predict`.

    Returns
    -------
    DataFrame of shape (rows, covariates)
        With the index of X. A row sums to its :meth:`predict`. The exponential of an entry is the
        factor by which that covariate multiplies the row's hazard.
    """
    model = self._model
    hazard = LogHazard.of(model, cause, time)
    frame, values = model.read(X)
    parts = hazard.contributions(self._runtime(), values)
    return pd.DataFrame(parts, index=frame.index, columns=model.features.names, copy=False)


def importance(
    self: Estimator[Boosted], X: FrameLike | None = None, *, cause: LabelOrList = None
) -> pd.DataFrame:
    """How much each covariate moves the log hazard: the mean size of its entries in :meth:`explain`.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates), optional
        The rows to average over, without weights. By default up to 2,000 of those at ``fit``.
    cause : label or list of labels, optional
        The causes to list; by default all that were fitted.

    Returns
    -------
    DataFrame
        By ``cause`` and ``variable``, the most important first: the ``importance``, which is a mean
        over the rows and the times of the cause's events; its ``share`` of the cause's total; and
        ``change_with_time``, the mean distance of an entry from its own average over time.
    """
    model = self._model
    values = None if X is None else model.read(X)[1]
    return importance_table(model, mean_sizes(self._runtime(), model, values), cause)


def score(
    self: Estimator[Boosted],
    X: FrameLike,
    y: OutcomeLike,
    sample_weight: ColumnOrName | None = None,
    *,
    cause: LabelOrList = None,
) -> float:
    """The plain concordance (C-index) of :meth:`predict` with ``y``, averaged over the fitted causes.

    It sees neither calibration nor effects that change with time. To tune a model, prefer
    ``cuminc.metrics.scorer("brier_score", ...)``.

    Parameters
    ----------
    X, y, sample_weight, cause
        As in :meth:`CauseSpecificCox.score`.

    Returns
    -------
    float
        From 0 to 1, where 0.5 is chance.
    """
    runtime = self._runtime()
    fitted = self._model.fitted
    sample = Sample.read(
        runtime,
        y,
        {"sample_weight": sample_weight},
        RowOptions(missing=self.missing),
        frame=self._model.with_scores(runtime, X),
    )
    constant = (fitted.periods.multipliers == 1).all(axis=0)
    averaged = replace(
        fitted,
        periods=Periods.constant(fitted.design.names),
        fits=[replace(fit, coefficients=fit.coefficients * constant) for fit in fitted.fits],
    )
    return mean_concordance(runtime, averaged, sample, cause)
