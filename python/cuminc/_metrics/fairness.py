"""Whether a risk score errs alike in all groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cuminc._data.labels import find
from cuminc._data.outcome import OutcomeLike
from cuminc._errors import InputError, held_warnings, show, warn
from cuminc._intervals import Intervals
from cuminc._metrics.audit import Audit, GroupRates
from cuminc._metrics.inputs import Risk, active_by, read_horizons, read_risks, read_sample
from cuminc._metrics.scoring import Scoring
from cuminc._options import check_count, check_number
from cuminc._progress import watched
from cuminc._runtime import Runtime
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, Time, Times

_MOST_GROUPS = 200


@watched
def fairness(
    y: OutcomeLike,
    risk: Risk,
    times: Times,
    *,
    group: Grouping,
    threshold: float,
    cause: Label | None = None,
    reference: Label | None = None,
    min_events: int = 20,
    sample_weight: ColumnOrName | None = None,
    censoring_covariates: FrameLike | None = None,
    conf_level: float = 0.95,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Audit one model by group: its calibration, error rates and AUC in each, and the gaps in the
    error rates, where a risk at or above ``threshold`` counts as positive.

    Censoring is estimated within each group. A case has had the cause by the horizon, and those
    with a competing event are non-cases.

    Parameters
    ----------
    y : Outcome
        The follow-up of the people to validate on, with one row each. With delayed entry, pass
        ``y.since_entry()``, or a ``start_time``.
    risk : array of shape (rows, times)
        Each row's predicted probability, from 0 to 1, of having had the cause by each time, as
        ``predict_cif`` gives it. For one time, a single column will do.
    times : float or list of floats
        The horizons that the columns of ``risk`` are for, in the unit of ``y``. One that lies
        beyond follow-up gives NaN and a warning, unless nobody was left event-free.
    group : array of shape (rows,), or a table of such columns
        Each row's group, of which there may be from 2 to 200. With several columns, each
        combination is a group.
    threshold : float
        The risk, from 0 to 1, at and above which a row counts as positive.
    cause : label, optional
        The cause that ``risk`` is for. It may be left out if ``y`` has only one.
    reference : label, optional
        The group that the others are compared with. By default the first.
    min_events : int, default 20
        A group with fewer cases gets a warning, and is flagged in ``few_events``.
    sample_weight : array of shape (rows,), optional
        Sampling weights, by default all 1. A row of weight 0 is left out.
    censoring_covariates : data frame or array of shape (rows, covariates), optional
        Model censoring in each group by a Cox model of these columns, rather than by Kaplan-Meier.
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
        The columns are ``group``, ``cause``, ``time``, ``metric``, ``estimate``, ``std_error``,
        the confidence interval from ``conf_low`` to ``conf_high``, ``n_events`` (the cases), and
        ``few_events``, which flags what rests on a group with fewer than ``min_events`` cases.
        For each time, ``metric`` is:

        - for each group, the "observed" and mean "predicted" risk, the true and false positive
          rates "tpr" (sensitivity) and "fpr" (1 - specificity), the positive and negative
          predictive values "ppv" and "npv", and the "auc";
        - for each group but ``reference``, "tpr_gap" and "fpr_gap": its rate less the reference's;
        - in a last row without a group or a standard error, "equalized_odds_gap": the largest
          difference in either rate between any two groups. Its confidence interval holds for all
          those differences at once (Bonferroni), so it is conservative.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, 1, cause=1)
    >>> group = ["north", "south"] * 500
    >>> audit = metrics.fairness(data.y, risk, 1, cause=1, group=group, threshold=0.2)
    >>> rates = audit[audit["metric"].isin(["tpr", "tpr_gap"])]
    >>> rates[["group", "metric", "estimate", "conf_low", "conf_high"]].round(2)
        group   metric  estimate  conf_low  conf_high
    2   north      tpr      0.72      0.62       0.81
    9   south      tpr      0.64      0.54       0.74
    14  south  tpr_gap     -0.08     -0.21       0.06
    """
    runtime = Runtime.of(n_jobs)
    threshold = check_number("threshold", threshold, 0, 1)
    min_events = check_count("min_events", min_events, 0)
    intervals = Intervals.of(conf_level)
    if isinstance(risk, Mapping):
        raise InputError("fairness audits one model at a time. Pass its risks, not a dict.")
    roles = {"group": group, "sample_weight": sample_weight}
    sample = read_sample(runtime, y, roles, censoring_covariates, start_time)
    horizons = read_horizons(sample, times)
    sample = active_by(sample, "group")
    (risks,) = read_risks(runtime, sample, risk, len(horizons)).values()

    groups = sample.cohort.stratum
    present = np.zeros(0, int) if groups is None else np.unique(groups.codes)
    if groups is None or not 2 <= len(present) <= _MOST_GROUPS:
        raise InputError(f"group must have from 2 to {_MOST_GROUPS} labels, not {len(present):,}.")
    labels = groups.levels[present].tolist()
    cohort = replace(sample.cohort, stratum=None)
    cause = cohort.causes[find("cause", cause, cohort.causes)]
    base = 0 if reference is None else find("reference", reference, labels)

    frame = sample.frame
    rates = []
    for label, code in zip(labels, present, strict=True):
        rows = np.flatnonzero(groups.codes == code)
        with held_warnings() as held:
            scoring = Scoring.on(
                runtime,
                cohort.take(rows),
                cause=cause,
                times=horizons,
                risks={"": risks.take(rows, axis=1)},
                conf_level=conf_level,
                covariates=frame and frame.take(rows),
            )
            scoring.check_weights()
        for message, kind in held:
            warn(f"In group {show(label)}: {message}", kind)
        rates.append(GroupRates.of(scoring, threshold, label))
    audit = Audit(
        labels=labels,
        cause=cause,
        times=horizons,
        estimate=np.array([own.estimate for own in rates]),
        std_error=np.array([own.std_error for own in rates]),
        n_cases=np.array([own.n_cases for own in rates], dtype=np.int64),
        min_events=min_events,
        conf_level=conf_level,
    )
    audit.warn_of_few_cases()
    return audit.table(intervals, base)
