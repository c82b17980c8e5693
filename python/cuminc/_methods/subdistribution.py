"""The prediction of Fine-Gray models, penalised or not."""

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
    """The cumulative incidence: each row's risk of having had the event by each time.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates)
        The rows to predict for, with the columns that the model reads.
    times : float or array-like of shape (times,)
        In the unit of the outcome, in any order.
    cause : label, optional
        The model's own, which may be left out.
    start_time : float, array-like of shape (rows,) or column name, optional
        A landmark. One later than the model's own is refused if there are competing events, as the
        model does not tell who is event-free then. :class:`CauseSpecificCox` does.
    since_start : bool, default False
        Count ``times`` from ``start_time``, by default the model's own.
    strata, offset : array-like of shape (rows,), one value for all rows, or column name, optional
        Needed if the model has them, unless they were given by name and X has those columns.

    Returns
    -------
    ndarray of shape (rows, times)
        NaN, with a warning, at times outside follow-up.

    Examples
    --------
    >>> from cuminc import FineGray, simulate
    >>> data = simulate.fine_gray(20_000, coefficients=[0.5], seed=1)
    >>> FineGray(cause=1).fit(data.X, data.y).predict_cif([[0.0], [1.0]], [1, 2]).round(1)
    array([[0.2, 0.3],
           [0.3, 0.4]])
    """
    fitted = self._model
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
    return predict(self._runtime(), fitted, Hazards.of(fitted), subjects, request)
