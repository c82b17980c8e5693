"""Whether those who have the event were given the higher risks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._censoring.measures import COMPETING, FREE
from cuminc._data.outcome import OutcomeLike
from cuminc._errors import InputError
from cuminc._metrics.inputs import DEFAULT_LEVEL, Options, RiskByModel, first_given
from cuminc._metrics.paired import (
    Controls,
    control_states,
    metric_table,
)
from cuminc._metrics.scoring import Scoring
from cuminc._options import check_flag, checks_keywords
from cuminc._progress import watched
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, Time, Times

MAX_CONCORDANCE_GROUPS = 10_000


@watched
@checks_keywords
def auc(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    controls: Controls = "non-cases",
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: FrameLike | None = None,
    small_sample: bool = False,
    conf_level: float = 0.95,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The time-dependent area under the ROC curve: the chance that a case, who has had the cause
    by the horizon, was given a higher risk than a control.

    It is 0.5 for risks that tell nothing, and 1 for a perfect ranking.

    Parameters
    ----------
    y : Outcome
        The follow-up of the people to validate on, with one row each. With delayed entry, pass
        ``y.since_entry()``, or a ``start_time``.
    risk : array of shape (rows, times), or dict of such arrays
        Each row's predicted probability, from 0 to 1, of having had the cause by each time, as
        ``predict_cif`` gives it. For one time, a single column will do. A dict holds several
        models by name; without one, the model is called "model".
    times : float or list of floats
        The horizons that the columns of ``risk`` are for, in the unit of ``y``. One that lies
        beyond follow-up gives NaN and a warning, unless nobody was left event-free.
    cause : label, optional
        The cause that ``risk`` is for. It may be left out if ``y`` has only one.
    controls : {"non-cases", "event-free"}, default "non-cases"
        Whom the cases are compared with: everyone who has not had the cause by the horizon, those
        with a competing event included, or only those who have had no event at all.
    sample_weight : array of shape (rows,), optional
        Sampling weights, by default all 1. A row of weight 0 is left out.
    cluster : array of shape (rows,), optional
        A label, such as the hospital, that is shared by rows that are not independent. The
        standard errors then allow for that.
    censoring_group : array of shape (rows,), optional
        Estimate censoring within these groups, rather than by one Kaplan-Meier curve.
    censoring_covariates : data frame or array of shape (rows, covariates), optional
        Model censoring by a Cox model of these columns. Without them, a warning comes if censoring
        depends on the predicted risk enough to move a measure.
    small_sample : bool, default False
        For few or unequal clusters, or variable weights: correct the variance, and take confidence
        intervals from Student's t distribution.
    conf_level : float, default 0.95
        The level of the confidence intervals.
    start_time : float, optional
        A landmark by which everyone has entered. Only those still followed and event-free after it
        count, and ``risk`` must be predicted from it.
    n_jobs : int, optional
        The number of threads. By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else
        all cores.

    Returns
    -------
    DataFrame
        A row for each model and time: ``model``, ``cause``, ``time``, ``estimate``, ``std_error``,
        and the confidence interval from ``conf_low`` to ``conf_high``.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, [1, 2], cause=1)
    >>> table = metrics.auc(data.y, risk, [1, 2], cause=1)
    >>> table[["time", "estimate", "conf_low", "conf_high"]].round(2)
       time  estimate  conf_low  conf_high
    0   1.0      0.67      0.63       0.72
    1   2.0      0.70      0.66       0.74
    """
    options = Options(
        sample_weight=sample_weight,
        cluster=cluster,
        censoring_group=censoring_group,
        censoring_covariates=censoring_covariates,
        small_sample=small_sample,
        conf_level=conf_level,
        start_time=start_time,
        n_jobs=n_jobs,
    )
    scoring = Scoring.of(y, risk, times, cause=cause, options=options)
    return metric_table(scoring, "auc", control_states(controls))


@watched
@checks_keywords
def concordance(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    weighted: bool = True,
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: None = None,
    small_sample: bool | None = None,
    conf_level: float | None = None,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The concordance index (C index): the share of pairs in which the one who has the cause
    first, by the horizon, was given the higher risk.

    The other of the pair may be event-free at that time, or have had a competing event.

    Parameters
    ----------
    y : Outcome
        The follow-up of the people to validate on, with one row each. With delayed entry, pass
        ``y.since_entry()``, or a ``start_time``.
    risk : array of shape (rows, times), or dict of such arrays
        Each row's predicted probability, from 0 to 1, of having had the cause by each time, as
        ``predict_cif`` gives it. For one time, a single column will do. A dict holds several
        models by name; without one, the model is called "model".
    times : float or list of floats
        The horizons that the columns of ``risk`` are for, in the unit of ``y``. One that lies
        beyond follow-up gives NaN and a warning, unless nobody was left event-free.
    cause : label, optional
        The cause that ``risk`` is for. It may be left out if ``y`` has only one.
    weighted : bool, default True
        Correct for the pairs that censoring hides, by inverse probability of censoring weights.
        Without that, the value depends on the censoring.
    sample_weight : array of shape (rows,), optional
        Sampling weights, by default all 1. A row of weight 0 is left out.
    censoring_group : array of shape (rows,), optional
        Estimate censoring within these groups, rather than by one Kaplan-Meier curve.
        It needs ``weighted=True``, and takes at most 10,000 groups.
    censoring_covariates : None
        Leave it out: any value is refused. :func:`auc` takes it.
    conf_level : float, optional
        Pass a level, such as 0.95, to get a standard error and a confidence interval. They allow
        for estimating the weights, and take about three times as long.
    cluster, small_sample : optional
        With ``conf_level``: as in :func:`auc`.
    start_time : float, optional
        A landmark by which everyone has entered. Only those still followed and event-free after it
        count, and ``risk`` must be predicted from it.
    n_jobs : int, optional
        The number of threads. By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else
        all cores.

    Returns
    -------
    DataFrame
        A row for each model and time: ``model``, ``cause``, ``time`` and ``estimate``. With
        ``conf_level``, also ``std_error``, ``conf_low`` and ``conf_high``.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, [1, 2], cause=1)
    >>> metrics.concordance(data.y, risk, [1, 2], cause=1).round(2)
       model  cause  time  estimate
    0  model      1   1.0      0.66
    1  model      1   2.0      0.67
    >>> table = metrics.concordance(data.y, risk, [1, 2], cause=1, conf_level=0.95)
    >>> table[["time", "conf_low", "conf_high"]].round(2)
       time  conf_low  conf_high
    0   1.0      0.63       0.70
    1   2.0      0.64       0.71
    """
    weighted = check_flag("weighted", weighted)
    if censoring_group is not None and not weighted:
        raise InputError(
            "censoring_group is not supported by this concordance, as weighted=False has no weights. "
            "Leave it out."
        )
    with_limits = conf_level is not None
    if not with_limits and (idle := first_given(cluster=cluster, small_sample=small_sample)):
        raise InputError(
            f"{idle} is not supported by the concordance without an interval. Pass conf_level=0.95 "
            "too, or leave it out."
        )
    options = Options(
        sample_weight=sample_weight,
        cluster=cluster,
        censoring_group=censoring_group,
        small_sample=False if small_sample is None else small_sample,
        conf_level=DEFAULT_LEVEL if conf_level is None else conf_level,
        start_time=start_time,
        n_jobs=n_jobs,
    )
    scoring = Scoring.of(
        y, risk, times, cause=cause, options=options, censoring=weighted, with_limits=with_limits
    )
    check_concordance_censoring(scoring, censoring_covariates)
    if with_limits:
        return metric_table(scoring, "concordance", COMPETING | FREE)
    places = scoring.places()
    terms = [scoring.term("auc", place, states=COMPETING | FREE) for place in places]
    scoring.check_weights()
    values = scoring.runtime.call(_core.concordance, scoring.censoring, scoring.status, terms)
    columns = [{"estimate": np.array([value])} for value in values]
    return scoring.table(dict(zip(places, columns, strict=True)))


def check_concordance_censoring(scoring: Scoring, covariates: FrameLike | None) -> None:
    """A pair's weight must be the same for all of a censoring group, and the groups must be few."""
    if covariates is not None:
        raise InputError(
            "censoring_covariates is not supported by this concordance. Pass bands of them as "
            "censoring_group, or use auc."
        )
    if len(scoring.cohort.strata) > MAX_CONCORDANCE_GROUPS:
        raise InputError(
            f"censoring_group has {len(scoring.cohort.strata):,} labels, and concordance supports at most "
            f"{MAX_CONCORDANCE_GROUPS:,}, as each costs a pass over the rows. Is it an id column?"
        )
