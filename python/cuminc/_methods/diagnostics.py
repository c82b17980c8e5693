"""The checks of models that are fitted by maximum partial likelihood."""

from __future__ import annotations

from typing import get_args

import numpy as np
import pandas as pd

from cuminc._data.labels import find
from cuminc._data.outcome import OutcomeLike
from cuminc._hazards import diagnostics
from cuminc._hazards.diagnostics import Residual, Transform
from cuminc._hazards.inference import table_of_tests
from cuminc._methods.regression import RegressionModel
from cuminc._naming import Names
from cuminc._options import check_choice
from cuminc._plots import metrics as figures
from cuminc._plots.look import Look
from cuminc._types import Axes, ByLabel, FrameLike, Label, LabelOrList


def residuals(
    self: RegressionModel,
    X: FrameLike | None = None,
    y: OutcomeLike | None = None,
    *,
    kind: Residual = "martingale",
    cause: Label = None,
) -> np.ndarray:
    """Residuals of the rows that the model was fitted on, in their order; NaN if one was left out.

    Parameters
    ----------
    X, y : optional
        The arguments of ``fit``. They may be left out, and are only checked to be the same.
    kind : {"martingale", "schoenfeld", "score", "dfbeta"}, default "martingale"
        "martingale" is observed less expected events. "schoenfeld" is an event's terms less their
        mean in its risk set, and NaN for other rows. "score" is the row's influence on the score,
        and "dfbeta" the approximate drop in ``coef_`` if it were left out.
    cause : label, optional
        Whose model is meant. Needed if several causes were fitted.

    Returns
    -------
    ndarray
        Of shape (rows,) for "martingale", and else (rows, terms).
    """
    check_choice("kind", kind, get_args(Residual))
    fitted = self._model
    training = diagnostics.own_rows(fitted, "A residual", X, y)
    fitted.warn_unless_converged()
    fit = fitted.fits[find("cause", cause, fitted.causes)]
    return diagnostics.residuals_by_row(self._runtime(), training, fit, kind)


def test_proportionality(
    self: RegressionModel,
    X: FrameLike | None = None,
    y: OutcomeLike | None = None,
    *,
    transform: Transform = "km",
    cause: LabelOrList = None,
) -> pd.DataFrame:
    """Test proportional hazards: the score test that an effect drifts with a function of time.

    The test is that of ``cox.zph``, but uses the robust variance if the model does.

    Parameters
    ----------
    X, y : optional
        The arguments of ``fit``. They may be left out, and are only checked to be the same.
    transform : {"km", "rank", "identity", "log"}, default "km"
        The function of time. "km" is one minus Kaplan-Meier for Cox, and the cumulative incidence
        for Fine-Gray.
    cause : label or list of labels, optional
        The causes to test; by default all that were fitted.

    Returns
    -------
    DataFrame
        For each ``cause``, a row for each ``term`` and then "GLOBAL" for all together, with the
        chi-squared ``statistic``, ``df`` and ``p_value``.
    """
    check_choice("transform", transform, get_args(Transform))
    fitted = self._model
    training = diagnostics.rows_for_drift(fitted, X, y)
    rows = [
        row
        for _, fit in fitted.chosen(cause)
        for row in diagnostics.drift_tests(self._runtime(), fitted, training, fit, transform)
    ]
    return table_of_tests(fitted, rows)


def plot_proportionality(
    self: RegressionModel,
    term: str | None = None,
    *,
    cause: Label = None,
    ax: Axes | None = None,
    time_unit: str | None = None,
    labels: ByLabel[str] | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw one coefficient as estimated in successive groups of events.

    Each point is a mean of scaled Schoenfeld residuals. With a proportional effect they scatter
    around the fitted constant.

    Parameters
    ----------
    term : str, optional
        One of ``terms_``. It may be left out if there is only one.
    cause : label, optional
        Whose model is meant. Needed if several causes were fitted.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    time_unit : str, optional
        Such as "years", for the title of the x axis. An outcome made from dates knows its own.
    labels : dict, optional
        Your own words for variables and levels, as in ``{"age": "Age", ("sex", 1): "Male"}``.
    title, xlabel, ylabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib.axes.Axes
    """
    look = Look(
        ax=ax, width=width, title=title, xlabel=xlabel, ylabel=ylabel, names=Names.of(labels)
    )
    fitted = self._model
    training = diagnostics.rows_for_drift(fitted)
    fit = fitted.fits[find("cause", cause, fitted.causes)]
    column = find("term", term, fitted.periods.names)
    table = diagnostics.effect_by_time(self._runtime(), fitted, training, fit, column)
    label = f"Log {fitted.ratio_name} of {look.names.term(fitted.periods.names[column])}"
    unit = fitted.clock.named_unit(time_unit)
    return figures.effect_over_time(look, table, fit.coefficients[column], label, unit)
