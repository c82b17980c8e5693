"""Draws the tables that the metrics return."""

from __future__ import annotations

import pandas as pd

from cuminc._errors import InputError
from cuminc._metrics.audit import METRICS
from cuminc._plots import metrics as figures
from cuminc._progress import watched
from cuminc._types import Axes


@watched
def plot_roc(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the ROC curves in a table from :func:`roc_curve`, one for each model and horizon.

    Parameters
    ----------
    table : DataFrame
        What :func:`roc_curve` returned, or some of its rows.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.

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
    return figures.roc(ax, figures.require(table, "roc_curve", "true_positive_rate"))


@watched
def plot_calibration(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a table from :func:`calibration_curve` against the diagonal of perfect calibration.

    A curve of up to 25 points is drawn as points with their confidence intervals, and a longer one
    as a line within a band.

    Parameters
    ----------
    table : DataFrame
        What :func:`calibration_curve` returned, or some of its rows.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.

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
    return figures.calibration(ax, figures.require(table, "calibration_curve", "predicted"))


@watched
def plot_net_benefit(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the decision curves in a table from :func:`net_benefit`, beside those of treating
    everyone and nobody.

    Parameters
    ----------
    table : DataFrame
        What :func:`net_benefit` returned, or some of its rows.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.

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
    return figures.decision_curve(ax, figures.require(table, "net_benefit", "treat_all"))


@watched
def plot_over_time(table: pd.DataFrame, *, label: str = "Estimate", ax: Axes | None = None) -> Axes:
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
    table = figures.require(table, "auc, brier_score or ipa", "conf_low")
    return figures.over_time(ax, table, label)


@watched
def plot_fairness(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each group's risks and rates in a table from :func:`fairness`, with their confidence
    intervals. Groups with few events have hollow markers.

    Parameters
    ----------
    table : DataFrame
        What :func:`fairness` returned, for one horizon. Of several, choose one as in
        ``table[table.time == 5]``. The rows of gaps are not drawn.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.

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
    if figures.require(table, "fairness", "few_events")["time"].nunique() > 1:
        raise InputError("table has several horizons. Choose one, as in table[table.time == 5].")
    return figures.fairness(ax, table[table["metric"].isin(METRICS)])
