"""How far predicted risks are from what happened, overall."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cuminc._data.outcome import OutcomeLike
from cuminc._errors import InputError, listing
from cuminc._metrics.inputs import Options, RiskByModel
from cuminc._metrics.paired import (
    metric_table,
)
from cuminc._metrics.scoring import Place, Scoring
from cuminc._options import checks_keywords
from cuminc._progress import watched
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, Time, Times


@watched
@checks_keywords
def brier_score(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: FrameLike | None = None,
    small_sample: bool = False,
    conf_level: float = 0.95,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The Brier score: the mean squared difference between the predicted risk and whether the
    cause occurred by the horizon. Lower is better.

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
    >>> table = metrics.brier_score(data.y, risk, [1, 2], cause=1)
    >>> table[["time", "estimate", "conf_low", "conf_high"]].round(3)
       time  estimate  conf_low  conf_high
    0   1.0     0.154     0.140      0.170
    1   2.0     0.183     0.169      0.198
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
    return metric_table(scoring, "brier_score")


@watched
@checks_keywords
def ipa(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: FrameLike | None = None,
    small_sample: bool = False,
    conf_level: float = 0.95,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The index of prediction accuracy, or scaled Brier score: the share of the null model's Brier
    score that the predicted risks remove.

    The null model gives everyone the observed risk. The index is 1 for perfect predictions, 0 for
    those that are no better than the null model's, and negative for worse ones.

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
    >>> table = metrics.ipa(data.y, risk, [1, 2], cause=1)
    >>> table[["time", "estimate", "conf_low", "conf_high"]].round(2)
       time  estimate  conf_low  conf_high
    0   1.0      0.07      0.02       0.12
    1   2.0      0.12      0.07       0.17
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
    return metric_table(scoring, "ipa")


@watched
@checks_keywords
def integrated_brier_score(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: FrameLike | None = None,
    small_sample: bool = False,
    conf_level: float = 0.95,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The mean Brier score from the first of ``times`` to the last, by the trapezoidal rule.

    Parameters
    ----------
    y : Outcome
        The follow-up of the people to validate on, with one row each. With delayed entry, pass
        ``y.since_entry()``, or a ``start_time``.
    risk : array of shape (rows, times), or dict of such arrays
        Each row's predicted probability, from 0 to 1, of having had the cause by each time, as
        ``predict_cif`` gives it. A dict holds several models by name; without one, the model is
        called "model".
    times : list of floats
        The horizons that the columns of ``risk`` are for, in the unit of ``y``: two or more, rising.
    cause : label, optional
        The cause that ``risk`` is for. It may be left out if ``y`` has only one.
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
        A row for each model: ``model``, ``cause``, ``time`` (the last of ``times``), ``estimate``,
        ``std_error``, and the confidence interval from ``conf_low`` to ``conf_high``.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> times = [0.5, 1, 1.5, 2]
    >>> risk = data.true_cif(data.X, times, cause=1)
    >>> table = metrics.integrated_brier_score(data.y, risk, times, cause=1)
    >>> table[["time", "estimate", "conf_low", "conf_high"]].round(3)
       time  estimate  conf_low  conf_high
    0   2.0      0.16     0.147      0.174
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
    widths = np.diff(scoring.times)
    if len(widths) == 0 or (widths <= 0).any():
        raise InputError(f"times must be two or more that rise, not {listing(scoring.times)}.")
    shares = (np.r_[widths, 0] + np.r_[0, widths]) / (2 * widths.sum())
    last = len(scoring.times) - 1
    parts = {}
    for model in scoring.risks:
        terms = [
            scoring.term("brier", Place(model, at), scale=own) for at, own in enumerate(shares)
        ]
        parts[Place(model, last)] = scoring.limits(scoring.joint(terms), "logit")
    return scoring.table(parts)
