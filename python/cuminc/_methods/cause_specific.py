"""The predictions of cause-specific Cox models, penalised or not."""

from __future__ import annotations

import numpy as np

from cuminc._data.labels import find
from cuminc._hazards.prediction import Hazards, predict, read_prediction
from cuminc._methods.regression import RegressionModel
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, Time, Times


def predict_cif(
    self: RegressionModel,
    X: FrameLike,
    times: Times,
    *,
    cause: Label = None,
    start_time: Time | ColumnOrName | None = None,
    since_start: bool = False,
    strata: Grouping | Label = None,
    offset: ColumnOrName | float | None = None,
) -> np.ndarray:
    """The cumulative incidence of one cause: each row's risk of having had it by each time.

    It rests on the hazards of all causes, so all must have been fitted.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates)
        The rows to predict for, with the columns that the model reads.
    times : float or array-like of shape (times,)
        In the unit of the outcome, in any order.
    cause : label, optional
        Whose risk is wanted. It may be left out if the outcome has only one.
    start_time : float, array-like of shape (rows,) or column name, optional
        A landmark, for all rows or for each: the risk is then that of someone who is event-free at
        this time. On the age scale, pass each person's age.
    since_start : bool, default False
        Count ``times`` from ``start_time``, so that 10 gives each row's ten-year risk.
    strata, offset : array-like of shape (rows,), one value for all rows, or column name, optional
        Needed if the model has them, unless they were given by name and X has those columns.

    Returns
    -------
    ndarray of shape (rows, times)
        NaN, with a warning, at times outside follow-up or before the row's start.

    Examples
    --------
    >>> from cuminc import CauseSpecificCox, simulate
    >>> data = simulate.cause_specific(20_000, coefficients=[[0.5], [-0.3]], seed=1)
    >>> model = CauseSpecificCox().fit(data.X, data.y)
    >>> model.predict_cif([[0.0], [1.0]], 10, cause=1).round(1)
    array([[0.3],
           [0.4]])
    """
    fitted = self._model
    hazards = Hazards.of(fitted, product_limit=self.product_limit)
    at = find("cause", cause, fitted.causes)
    subjects, request = read_prediction(
        fitted,
        at,
        X,
        times,
        start_time=start_time,
        since_start=since_start,
        strata=strata,
        offset=offset,
    )
    return predict(self._runtime(), fitted, hazards, subjects, request)


def predict_survival(
    self: RegressionModel,
    X: FrameLike,
    times: Times,
    *,
    start_time: Time | ColumnOrName | None = None,
    since_start: bool = False,
    strata: Grouping | Label = None,
    offset: ColumnOrName | float | None = None,
) -> np.ndarray:
    """Event-free survival: each row's probability of having had no event by each time.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates)
        The rows to predict for, with the columns that the model reads.
    times : float or array-like of shape (times,)
        In the unit of the outcome, in any order.
    start_time, since_start, strata, offset : optional
        As in :meth:`predict_cif`.

    Returns
    -------
    ndarray of shape (rows, times)
        With the incidences of all causes, it sums to 1.
    """
    fitted = self._model
    hazards = Hazards.of(fitted, product_limit=self.product_limit)
    subjects, request = read_prediction(
        fitted,
        None,
        X,
        times,
        start_time=start_time,
        since_start=since_start,
        strata=strata,
        offset=offset,
    )
    return predict(self._runtime(), fitted, hazards, subjects, request)
