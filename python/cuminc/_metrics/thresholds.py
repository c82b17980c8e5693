"""What follows from calling everyone at or above a threshold positive."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._censoring.measures import COMPETING, FREE
from cuminc._data.outcome import OutcomeLike
from cuminc._errors import InputError
from cuminc._intervals import Columns
from cuminc._metrics.inputs import Options, RiskByModel, first_given
from cuminc._metrics.paired import (
    Controls,
    control_states,
)
from cuminc._metrics.scoring import Place, Scoring
from cuminc._options import check_number, checks_keywords
from cuminc._progress import watched
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, NumberOrList, Time, Times


@watched
@checks_keywords
def roc_curve(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    controls: Controls = "non-cases",
    sample_weight: ColumnOrName | None = None,
    cluster: None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: FrameLike | None = None,
    small_sample: None = None,
    conf_level: None = None,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The time-dependent ROC curve: the true and false positive rates at each threshold of risk.

    A risk at or above the threshold counts as positive, and a case is someone who has had the
    cause by the horizon.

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
    censoring_group : array of shape (rows,), optional
        Estimate censoring within these groups, rather than by one Kaplan-Meier curve.
    censoring_covariates : data frame or array of shape (rows, covariates), optional
        Model censoring by a Cox model of these columns. Without them, a warning comes if censoring
        depends on the predicted risk enough to move a measure.
    cluster, small_sample, conf_level
        Leave these out. The curve has no confidence interval, so any value for them is refused.
    start_time : float, optional
        A landmark by which everyone has entered. Only those still followed and event-free after it
        count, and ``risk`` must be predicted from it.
    n_jobs : int, optional
        The number of threads. By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else
        all cores.

    Returns
    -------
    DataFrame
        A row for each model, time and distinct threshold, falling from infinity: ``model``,
        ``cause``, ``time``, ``threshold``, ``true_positive_rate`` (sensitivity) and
        ``false_positive_rate`` (1 - specificity). :func:`plot_roc` draws it.

    Examples
    --------
    >>> from cuminc import Outcome, metrics
    >>> y = Outcome([1, 2, 3, 6, 7], [1, 2, 1, 0, 0])
    >>> curve = metrics.roc_curve(y, [0.8, 0.6, 0.4, 0.2, 0.2], 5, cause=1)
    >>> curve[["threshold", "true_positive_rate", "false_positive_rate"]].round(2)
       threshold  true_positive_rate  false_positive_rate
    0        inf                 0.0                 0.00
    1        0.8                 0.5                 0.00
    2        0.6                 0.5                 0.33
    3        0.4                 1.0                 0.33
    4        0.2                 1.0                 1.00
    """
    _refuse_intervals(cluster=cluster, small_sample=small_sample, conf_level=conf_level)
    options = Options(
        sample_weight=sample_weight,
        censoring_group=censoring_group,
        censoring_covariates=censoring_covariates,
        start_time=start_time,
        n_jobs=n_jobs,
    )
    scoring = Scoring.of(y, risk, times, cause=cause, options=options, with_limits=False)
    states = control_states(controls)
    return scoring.table({place: _roc(scoring, place, states) for place in scoring.places()})


@watched
@checks_keywords
def net_benefit(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    thresholds: NumberOrList | None = None,
    sample_weight: ColumnOrName | None = None,
    cluster: None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: FrameLike | None = None,
    small_sample: None = None,
    conf_level: None = None,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Decision curve analysis: the net benefit of treating those at or above each threshold of risk.

    The net benefit is the true positives less the false ones times the threshold's odds, per
    person. Treating nobody has a net benefit of 0.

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
    thresholds : float or list of floats, optional
        The risks from which one would treat, each above 0 and below 1. By default 0.01, 0.02, ...,
        0.99.
    sample_weight : array of shape (rows,), optional
        Sampling weights, by default all 1. A row of weight 0 is left out.
    censoring_group : array of shape (rows,), optional
        Estimate censoring within these groups, rather than by one Kaplan-Meier curve.
    censoring_covariates : data frame or array of shape (rows, covariates), optional
        Model censoring by a Cox model of these columns. Without them, a warning comes if censoring
        depends on the predicted risk enough to move a measure.
    cluster, small_sample, conf_level
        Leave these out. The curve has no confidence interval, so any value for them is refused.
    start_time : float, optional
        A landmark by which everyone has entered. Only those still followed and event-free after it
        count, and ``risk`` must be predicted from it.
    n_jobs : int, optional
        The number of threads. By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else
        all cores.

    Returns
    -------
    DataFrame
        A row for each model, time and threshold: ``model``, ``cause``, ``time``, ``threshold``,
        the net benefit as ``estimate``, and ``treat_all``, that of treating everyone.
        :func:`plot_net_benefit` draws it.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, 1, cause=1)
    >>> table = metrics.net_benefit(data.y, risk, 1, cause=1, thresholds=[0.1, 0.2, 0.3])
    >>> table[["threshold", "estimate", "treat_all"]].round(3)
       threshold  estimate  treat_all
    0        0.1     0.126      0.122
    1        0.2     0.057      0.012
    2        0.3     0.016     -0.129
    """
    _refuse_intervals(cluster=cluster, small_sample=small_sample, conf_level=conf_level)
    options = Options(
        sample_weight=sample_weight,
        censoring_group=censoring_group,
        censoring_covariates=censoring_covariates,
        start_time=start_time,
        n_jobs=n_jobs,
    )
    scoring = Scoring.of(y, risk, times, cause=cause, options=options, with_limits=False)
    wanted = np.arange(1, 100) / 100 if thresholds is None else np.asarray(thresholds).ravel()
    cuts = np.array([check_number("Each threshold", cut, 0, 1, ends=False) for cut in wanted])
    return scoring.table({place: _net_benefit(scoring, place, cuts) for place in scoring.places()})


def _refuse_intervals(**arguments: object) -> None:
    if refused := first_given(**arguments):
        raise InputError(
            f"{refused} has no effect here, as this curve has no limits. Leave it out."
        )


def _shares(scoring: Scoring, place: Place, states: int) -> tuple[np.ndarray, np.ndarray]:
    """Rising thresholds, and the cohort's shares of cases and of controls at or above each."""
    scoring.check_weights()
    term = scoring.term("auc", place, states=states)
    result = scoring.runtime.call(_core.roc, scoring.censoring, scoring.status, term)
    return np.append(result["threshold"], np.inf), np.vstack([result["shares"], [0, 0]])


def _roc(scoring: Scoring, place: Place, states: int) -> Columns:
    thresholds, shares = _shares(scoring, place, states)
    totals = shares[0]
    if scoring.known[place.at] and not totals.all():
        raise InputError(
            f"There are no cases, or no controls, at time {scoring.times[place.at]:g}."
        )
    with np.errstate(invalid="ignore"):
        of_cases, of_controls = (shares / totals)[::-1].T
    return {
        "threshold": thresholds[::-1],
        "true_positive_rate": of_cases,
        "false_positive_rate": of_controls,
    }


def _net_benefit(scoring: Scoring, place: Place, cuts: np.ndarray) -> Columns:
    risks, shares = _shares(scoring, place, COMPETING | FREE)
    cases, non_cases = shares[0]
    first_treated = np.searchsorted(risks, scoring.as_stored(place.model, cuts))
    true_positives, false_positives = shares[first_treated].T
    odds = cuts / (1 - cuts)
    return {
        "threshold": cuts,
        "estimate": true_positives - odds * false_positives,
        "treat_all": cases - odds * non_cases,
    }
