"""The methods of estimators whose curves are computed at the times that are asked for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cuminc._data.labels import find
from cuminc._errors import plural
from cuminc._incidence.figure import Drawing, incidence
from cuminc._incidence.figure_counts import RiskTable, Tally
from cuminc._incidence.measures import Question
from cuminc._incidence.modelled import risks_with_counts
from cuminc._methods.incidence import IncidenceEstimator
from cuminc._naming import Names
from cuminc._numbers import Numbers, Style
from cuminc._plots.look import Colours, Look
from cuminc._tables import Report
from cuminc._types import (
    Axes,
    ByLabel,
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
    risk_table: RiskTable = True,
    mask_below: int | None = None,
    ax: Axes | None = None,
    panels: bool | None = None,
    percent: bool = False,
    time_unit: str | None = None,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    style: Style = "default",
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw the curves with their pointwise confidence intervals over a table of counts.

    Parameters
    ----------
    cause, group : label or list of labels, optional
        The curves to draw; by default all.
    times : array-like, optional
        The ticks, at which the table is read. The axis ends at the last one.
    limits : bool, default True
        Whether to draw the pointwise confidence intervals.
    risk_table : bool or "at_risk", default True
        The table under the axis: those at risk at each tick, and the events, competing events and
        censorings before it; or only the numbers at risk.
    mask_below : int, optional
        Withhold counts as :meth:`risk_table` does, and write "<5" or else "*" for them.
    ax : matplotlib.axes.Axes, optional
        Where to draw, with the table below it; by default a new figure.
    panels : bool, optional
        Whether each cause gets a panel. By default it does where several groups are drawn in a new
        figure. The first panel is returned, and ``ax.figure.axes`` has them all.
    percent : bool, default False
        Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
    time_unit : str, optional
        Such as "years", for the title of the x axis. An outcome made from dates knows its own.
    labels : dict, optional
        Your own words for the groups' variable, its levels and the causes, as in
        ``{"sex": "Sex", ("sex", 1): "Male", ("cause", 2): "Death"}``.
    colors : list or dict, optional
        A colour for each group, in order or by its label; with one group, for each cause.
    style : {"default", "jama", "lancet", "nejm"} or NumberFormat, default "default"
        How numbers are written.
    title, xlabel, ylabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib.axes.Axes
    """
    look = Look(
        ax=ax,
        width=width,
        title=title,
        xlabel=xlabel,
        ylabel=ylabel,
        colors=colors,
        percent=percent,
        names=Names.of(labels),
        numbers=Numbers.of(style),
    )
    fit = self._model
    drawing = Drawing(
        runtime=self._runtime(),
        fit=fit,
        look=look,
        groups=fit.chosen_groups(group),
        times=times,
        time_unit=time_unit,
        limits=limits,
        tally=Tally.of(risk_table, mask_below, look),
    )
    return incidence(drawing, fit.chosen_causes(cause), panels=panels, notes={})


def report(self: IncidenceEstimator) -> Report:
    fit = self._model
    line = f"{plural(fit.n_rows, 'row')} in {plural(len(fit.groups), 'group')}."
    return [f"{line} summary(times) and compare(times) give the risks."], pd.DataFrame()
