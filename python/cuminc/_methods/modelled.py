"""The methods of estimators whose curves are computed at the times that are asked for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cuminc._data.labels import find
from cuminc._errors import plural
from cuminc._incidence import figure
from cuminc._incidence.measures import Question
from cuminc._incidence.modelled import risks_with_counts
from cuminc._methods.incidence import IncidenceEstimator
from cuminc._tables import Report
from cuminc._types import (
    Axes,
    Label,
    LabelOrList,
    Times,
)


def summary(
    self: IncidenceEstimator,
    times: Times,
    *,
    cause: LabelOrList = None,
    group: LabelOrList = None,
    mask_below: int | None = None,
) -> pd.DataFrame:
    """The cumulative incidence with its standard error and confidence interval.

    Parameters
    ----------
    times : float or array-like of shape (times,)
        In the unit of the outcome, in any order.
    cause, group : label or list of labels, optional
        Only filter the rows; by default there are all.
    mask_below : int, optional
        Withhold small counts, as :meth:`risk_table` does.

    Returns
    -------
    DataFrame
        ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` by ``group``, ``cause`` and
        ``time``, with the observed ``n_at_risk``, ``n_events`` and ``n_censored``.
    """
    fit = self._model
    return risks_with_counts(
        self._runtime(), fit, fit.read_times(times), cause=cause, group=group, mask_below=mask_below
    )


def predict_cif(
    self: IncidenceEstimator, times: Times, *, cause: Label = None, group: Label = None
) -> np.ndarray:
    """The cumulative incidence of one cause in one group.

    Parameters
    ----------
    times : float or array-like of shape (times,)
        In the unit of the outcome, in any order.
    cause, group : label, optional
        Which curve is meant. Each may be left out if there is only one.

    Returns
    -------
    ndarray of shape (times,)
        NaN, with a warning, at times outside follow-up.
    """
    fit = self._model
    runtime = self._runtime()
    at = find("cause", cause, fit.causes)
    groups = [find("group", group, fit.groups)]
    question = Question(at, "risk", fit.read_times(times))
    estimate = fit.estimates(runtime, question, groups)[:, 0]
    fit.warn_of_places(runtime, question.times, groups)
    return estimate


def plot(
    self: IncidenceEstimator,
    *,
    cause: LabelOrList = None,
    group: LabelOrList = None,
    times: Times | None = None,
    limits: bool = True,
    risk_table: bool = True,
    mask_below: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the curves with their pointwise confidence intervals over a table of counts.

    Parameters
    ----------
    cause, group : label or list of labels, optional
        The curves to draw; by default all.
    times : array-like, optional
        The ticks, at which the table is read. The axis ends at the last one.
    limits, risk_table : bool, default True
        Whether to draw the pointwise confidence intervals, and the table of counts.
    mask_below : int, optional
        Withhold counts as :meth:`risk_table` does, and write "<5" or else "*" for them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The table hangs below it; a constrained layout leaves room.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return figure.draw(
        self._runtime(),
        self._model,
        cause=cause,
        group=group,
        times=times,
        limits=limits,
        risk_table=risk_table,
        mask_below=mask_below,
        ax=ax,
    )


def report(self: IncidenceEstimator) -> Report:
    fit = self._model
    line = f"{plural(fit.n_rows, 'row')} in {plural(len(fit.groups), 'group')}."
    return [f"{line} summary(times) and compare(times) give the risks."], pd.DataFrame()
