"""The methods of every estimator of incidence by group."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, get_args

import pandas as pd

from cuminc._data.labels import find, select
from cuminc._errors import InputError
from cuminc._estimator import Estimator
from cuminc._incidence import tables
from cuminc._incidence.contrasts import Contrast
from cuminc._incidence.measures import Measure, Question
from cuminc._incidence.result import Incidence
from cuminc._options import check_choice, check_flag
from cuminc._tables import stack
from cuminc._types import (
    Label,
    LabelOrList,
    Times,
)

IncidenceEstimator: TypeAlias = Estimator[Incidence]


def publish(self: IncidenceEstimator, fit: Incidence) -> None:
    """Set the fitted attributes, as the last step of ``fit`` or ``load``."""
    self.causes_ = fit.causes
    self.groups_ = fit.groups
    self.n_rows_ = fit.n_rows
    self.n_dropped_ = fit.n_dropped
    self._fitted = fit


def risk_table(
    self: IncidenceEstimator,
    times: Times | None = None,
    *,
    cause: LabelOrList = None,
    group: LabelOrList = None,
    mask_below: int | None = None,
) -> pd.DataFrame:
    """The numbers at risk, with an event and censored, by group, cause and time.

    Someone who leaves at a time is at risk at it; at the first entry and at ``start_time``, those
    at risk are those who go on from there. Events and censorings are running totals, up to and
    including the time.

    Parameters
    ----------
    times : float or array-like of shape (times,), optional
        When to count; by default at each group's event times.
    cause, group : label or list of labels, optional
        Only filter the rows; by default there are all.
    mask_below : int, optional
        For disclosure rules: counts under this are shown as missing, and so, with a warning, are
        any from which a count that small would follow.

    Returns
    -------
    DataFrame
        ``group``, ``cause``, ``time``; the head counts ``n_at_risk``, ``n_events`` and
        ``n_censored``; and their totals of weights, such as ``weighted_at_risk``.
    """
    fit = self._model
    places = fit.places(times, group)
    return tables.risk_table(self._runtime(), fit, places, cause=cause, mask_below=mask_below)


def compare(
    self: IncidenceEstimator,
    times: Times,
    *,
    cause: LabelOrList = None,
    reference: Label = None,
    contrast: Contrast | Sequence[Contrast] | None = None,
    measure: Measure = "risk",
    harmful: bool = True,
) -> pd.DataFrame:
    """Risk differences, risk ratios and numbers needed to treat, of each group against a reference.

    Where a group has no events, or few, a difference's interval and test come from each group's
    own interval rather than from its standard error, and ``note`` says so.

    Parameters
    ----------
    times : float or array-like of shape (times,)
        In the unit of the outcome, in any order.
    cause : label or list of labels, optional
        The causes to compare; by default all.
    reference : label, optional
        The group that the others are set against; by default the first.
    contrast : {"difference", "ratio", "nnt"} or a list of them, optional
        By default all. A ratio's interval and test are on the log scale. The number needed is one
        over the absolute risk difference, and ``note`` says whether to benefit or to harm. Where
        the difference's interval covers 0, its ``conf_high`` is infinite and ``note`` gives the
        interval's other branch.
    measure : {"risk", "time_lost"}, default "risk"
        "time_lost" compares the restricted mean time lost instead, and has no "nnt".
    harmful : bool, default True
        Whether the event is a harm, which decides the wording of a number needed.

    Returns
    -------
    DataFrame
        ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``statistic``, ``p_value`` and
        ``note`` by ``group``, ``cause``, ``reference``, ``contrast`` and ``time``.

    Examples
    --------
    >>> from cuminc import AalenJohansen, Outcome
    >>> y = Outcome([1, 1, 2, 3, 1, 2, 3, 3] * 25, [1, 1, 2, 0, 1, 2, 0, 0] * 25)
    >>> curves = AalenJohansen().fit(y, group=(["control"] * 4 + ["treated"] * 4) * 25)
    >>> curves.compare(2, cause=1)[["group", "contrast", "estimate"]]
         group    contrast  estimate
    0  treated  difference     -0.25
    1  treated       ratio      0.50
    2  treated         nnt      4.00
    """
    fit = self._model
    runtime = self._runtime()
    causes = fit.chosen_causes(cause)
    horizons = fit.read_times(times)
    check_choice("measure", measure, get_args(Measure))
    check_flag("harmful", harmful)
    if len(fit.groups) < 2:
        raise InputError("compare needs two or more groups. Fit with group=.")
    base = 0 if reference is None else find("reference", reference, fit.groups)
    known = [name for name in get_args(Contrast) if name != "nnt" or measure == "risk"]
    contrasts = [known[at] for at in select("contrast", contrast, known)]
    parts = [
        part
        for at in causes
        for part in tables.comparisons(
            runtime,
            fit,
            Question(at, measure, horizons),
            reference=base,
            contrasts=contrasts,
            harmful=harmful,
        )
    ]
    fit.warn_of_places(runtime, horizons, [*range(len(fit.groups))])
    return stack(parts)


def time_lost(
    self: IncidenceEstimator,
    horizon: Times,
    *,
    cause: LabelOrList = None,
    group: LabelOrList = None,
) -> pd.DataFrame:
    """The restricted mean time lost to each cause: the area under its curve up to ``horizon``.

    Intervals are symmetric, unless there are few events.
    ``compare(horizon, measure="time_lost")`` gives its contrasts.

    Parameters
    ----------
    horizon : float or array-like of shape (times,)
        Where the area ends, in the unit of the outcome.
    cause, group : label or list of labels, optional
        Only filter the rows; by default there are all.

    Returns
    -------
    DataFrame
        ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` by ``group``, ``cause`` and ``time``.
    """
    fit = self._model
    times = fit.read_times(horizon, "horizon")
    return tables.estimates(self._runtime(), fit, "time_lost", times, cause=cause, group=group)
