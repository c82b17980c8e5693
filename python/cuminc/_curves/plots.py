"""The ``plot`` methods of the Aalen-Johansen estimator."""

from __future__ import annotations

from typing import TypeAlias

from cuminc._curves import figures
from cuminc._data.labels import find
from cuminc._estimator import Estimator
from cuminc._incidence.curves import Curves
from cuminc._incidence.figure import Drawing, incidence
from cuminc._incidence.figure_counts import RiskTable, Tally
from cuminc._naming import Names
from cuminc._numbers import Numbers, Style
from cuminc._options import check_flag
from cuminc._plots.look import Colours, Look
from cuminc._types import Axes, ByLabel, Label, LabelOrList, Times

CurvesEstimator: TypeAlias = Estimator[Curves]


def plot(
    self: CurvesEstimator,
    *,
    gray: bool = False,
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
    gray : bool, default False
        Add the p-value of Gray's test among the groups that are drawn, over all follow-up.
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
    causes = fit.chosen_causes(cause)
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
    notes = {}
    if check_flag("gray", gray):
        notes = figures.gray_notes(drawing, fit, small_sample=self.small_sample)
    return incidence(drawing, causes, panels=panels, notes=notes)


def plot_survival(
    self: CurvesEstimator,
    *,
    group: LabelOrList = None,
    times: Times | None = None,
    limits: bool = True,
    risk_table: RiskTable = True,
    mask_below: int | None = None,
    ax: Axes | None = None,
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
    """Draw the Kaplan-Meier probability of being free of all events, over a table of counts.

    Parameters
    ----------
    group : label or list of labels, optional
        The groups to draw; by default all.
    times : array-like, optional
        The ticks, at which the table is read. The axis ends at the last one.
    limits : bool, default True
        Whether to draw the pointwise confidence intervals.
    risk_table : bool or "at_risk", default True
        The table under the axis: those at risk at each tick, and the events and censorings before
        it; or only the numbers at risk.
    mask_below : int, optional
        Withhold counts as :meth:`risk_table` does, and write "<5" or else "*" for them.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    percent : bool, default False
        Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
    time_unit : str, optional
        Such as "years", for the title of the x axis. An outcome made from dates knows its own.
    labels : dict, optional
        Your own words for the groups' variable and its levels, as in ``{("sex", 1): "Male"}``.
    colors : list or dict, optional
        A colour for each group, in order or by its label.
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
    return figures.survival(drawing, fit)


def plot_stacked(
    self: CurvesEstimator,
    *,
    group: Label = None,
    times: Times | None = None,
    ax: Axes | None = None,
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
    """Draw one group's incidences on top of each other.

    Parameters
    ----------
    group : label, optional
        It may be left out if there is only one.
    times : array-like, optional
        The ticks. The axis ends at the last one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    percent : bool, default False
        Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
    time_unit : str, optional
        Such as "years", for the title of the x axis. An outcome made from dates knows its own.
    labels : dict, optional
        Your own words for the groups' variable, its levels and the causes, as in
        ``{"sex": "Sex", ("sex", 1): "Male", ("cause", 2): "Death"}``.
    colors : list or dict, optional
        A colour for each cause, in order or by its label.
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
        groups=[find("group", group, fit.groups)],
        times=times,
        time_unit=time_unit,
    )
    return figures.stacked(drawing, fit)


def plot_net_risk(
    self: CurvesEstimator,
    *,
    cause: Label = None,
    group: LabelOrList = None,
    times: Times | None = None,
    ax: Axes | None = None,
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
    """Draw one cause's incidence against the naive one minus Kaplan-Meier.

    Parameters
    ----------
    cause : label, optional
        It may be left out if there is only one.
    group : label or list of labels, optional
        The groups to draw; by default all.
    times : array-like, optional
        The ticks. The axis ends at the last one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    percent : bool, default False
        Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
    time_unit : str, optional
        Such as "years", for the title of the x axis. An outcome made from dates knows its own.
    labels : dict, optional
        Your own words for the groups' variable, its levels and the causes, as in
        ``{"sex": "Sex", ("sex", 1): "Male", ("cause", 2): "Death"}``.
    colors : list or dict, optional
        A colour for each group, in order or by its label; with one group, a list of two.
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
    )
    return figures.against_net_risk(drawing, fit, find("cause", cause, fit.causes))
