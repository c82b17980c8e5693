"""Draws the tables that the metrics return."""

from __future__ import annotations

import pandas as pd

from cuminc._errors import InputError
from cuminc._metrics.audit import METRICS
from cuminc._naming import Names
from cuminc._plots import metrics as figures
from cuminc._plots.look import Colours, Look
from cuminc._progress import watched
from cuminc._types import Axes, ByLabel


@watched
def plot_roc(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    percent: bool = False,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw the ROC curves in a table from :func:`roc_curve`, one for each model and horizon.

    Parameters
    ----------
    table : DataFrame
        What :func:`roc_curve` returned, or some of its rows.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.
    percent : bool, default False
        Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
    labels : dict, optional
        Your own words for the models, as in ``{"lasso": "Lasso"}``.
    colors : list or dict, optional
        A colour for each curve, in order or by its model.
    title, xlabel, ylabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on. ``ax.figure.savefig(...)`` saves the figure.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, 1, cause=1)
    >>> ax = metrics.plot_roc(metrics.roc_curve(data.y, risk, 1, cause=1))
    >>> ax.get_ylabel()
    'True positive rate'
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
    )
    return figures.roc(look, figures.require(table, "roc_curve", "true_positive_rate"))


@watched
def plot_calibration(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    percent: bool = False,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw a table from :func:`calibration_curve` against the diagonal of perfect calibration.

    A curve of up to 25 points is drawn as points with their confidence intervals, and a longer one
    as a line within a band.

    Parameters
    ----------
    table : DataFrame
        What :func:`calibration_curve` returned, or some of its rows.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.
    percent : bool, default False
        Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
    labels : dict, optional
        Your own words for the models, as in ``{"lasso": "Lasso"}``.
    colors : list or dict, optional
        A colour for each curve, in order or by its model.
    title, xlabel, ylabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on. ``ax.figure.savefig(...)`` saves the figure.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, 1, cause=1)
    >>> ax = metrics.plot_calibration(metrics.calibration_curve(data.y, risk, 1, cause=1, groups=5))
    >>> ax.get_ylabel()
    'Observed risk'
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
    )
    return figures.calibration(look, figures.require(table, "calibration_curve", "predicted"))


@watched
def plot_net_benefit(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    percent: bool = False,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw the decision curves in a table from :func:`net_benefit`, beside those of treating
    everyone and nobody.

    Parameters
    ----------
    table : DataFrame
        What :func:`net_benefit` returned, or some of its rows.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.
    percent : bool, default False
        Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
    labels : dict, optional
        Your own words for the models, as in ``{"lasso": "Lasso"}``.
    colors : list or dict, optional
        A colour for each curve, in order or by its model.
    title, xlabel, ylabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on. ``ax.figure.savefig(...)`` saves the figure.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, 1, cause=1)
    >>> ax = metrics.plot_net_benefit(metrics.net_benefit(data.y, risk, 1, cause=1))
    >>> ax.get_ylabel()
    'Net benefit'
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
    )
    return figures.decision_curve(look, figures.require(table, "net_benefit", "treat_all"))


@watched
def plot_over_time(
    table: pd.DataFrame,
    *,
    label: str = "Estimate",
    ax: Axes | None = None,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw a table from :func:`auc`, :func:`brier_score` or :func:`ipa` against time, with a line
    and its confidence intervals for each model.

    Parameters
    ----------
    table : DataFrame
        What one of those functions returned for several times.
    label : str, default "Estimate"
        The title of the vertical axis.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.
    labels : dict, optional
        Your own words for the models, as in ``{"lasso": "Lasso"}``.
    colors : list or dict, optional
        A colour for each curve, in order or by its model.
    title, xlabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on. ``ax.figure.savefig(...)`` saves the figure.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, [1, 2], cause=1)
    >>> ax = metrics.plot_over_time(metrics.auc(data.y, risk, [1, 2], cause=1), label="AUC")
    >>> ax.get_ylabel()
    'AUC'
    """
    look = Look(
        ax=ax, width=width, title=title, xlabel=xlabel, colors=colors, names=Names.of(labels)
    )
    table = figures.require(table, "auc, brier_score or ipa", "conf_low")
    return figures.over_time(look, table, label)


@watched
def plot_fairness(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    percent: bool = False,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw each group's risks and rates in a table from :func:`fairness`, with their confidence
    intervals. Groups with few events have hollow markers.

    Parameters
    ----------
    table : DataFrame
        What :func:`fairness` returned, for one horizon. Of several, choose one as in
        ``table[table.time == 5]``. The rows of gaps are not drawn.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.
    percent : bool, default False
        Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
    labels : dict, optional
        Your own words for the groups, as in ``{"group": "Sex", ("group", 1): "Male"}``.
    colors : list or dict, optional
        A colour for each group, in order or by its label.
    title, xlabel, ylabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on. ``ax.figure.savefig(...)`` saves the figure.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, 1, cause=1)
    >>> group = ["north", "south"] * 500
    >>> audit = metrics.fairness(data.y, risk, 1, cause=1, group=group, threshold=0.2)
    >>> metrics.plot_fairness(audit).get_xlabel()
    'Estimate'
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
    )
    if figures.require(table, "fairness", "few_events")["time"].nunique() > 1:
        raise InputError("table has several horizons. Choose one, as in table[table.time == 5].")
    return figures.fairness(look, table[table["metric"].isin(METRICS)])
