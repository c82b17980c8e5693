"""How often a threshold of risk classifies people rightly."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cuminc._censoring.measures import CASE, COMPETING, FREE
from cuminc._data.outcome import OutcomeLike
from cuminc._data.spelling import as_written
from cuminc._errors import InputError, listing, warn
from cuminc._information import FEW_EVENTS, effective_people
from cuminc._intervals import Columns, on_edge
from cuminc._metrics.inputs import Options, RiskByModel
from cuminc._metrics.paired import Controls, control_states
from cuminc._metrics.scoring import Estimates, Place, Scoring
from cuminc._options import check_number, checks_keywords
from cuminc._progress import watched
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, NumberOrList, Time, Times

_METRICS = ("sensitivity", "specificity", "ppv", "npv", "positive")


@watched
@checks_keywords
def threshold_table(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    thresholds: NumberOrList,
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
    """Sensitivity, specificity and predictive values, if risks from a threshold up count as positive.

    A case is someone who has had the cause by the horizon.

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
    thresholds : float or list of floats
        The risks, each from 0 to 1, at and above which a row counts as positive.
    controls : {"non-cases", "event-free"}, default "non-cases"
        Whom the specificity is among: everyone who has not had the cause by the horizon, those
        with a competing event included, or only those who have had no event at all. The predictive
        values are always among everyone.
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
        Five rows for each model, time and ``threshold``, whose ``metric`` is "sensitivity",
        "specificity", "ppv" (the share of cases among the positive), "npv" (that of non-cases among
        the negative) and "positive" (the share of all rows that are positive). The other columns are
        ``model``, ``cause``, ``time``, ``estimate``, ``std_error``, and the confidence interval from
        ``conf_low`` to ``conf_high``.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, 1, cause=1)
    >>> table = metrics.threshold_table(data.y, risk, 1, cause=1, thresholds=0.2)
    >>> table[["metric", "estimate", "conf_low", "conf_high"]].round(2)
            metric  estimate  conf_low  conf_high
    0  sensitivity      0.68      0.61       0.75
    1  specificity      0.56      0.52       0.60
    2          ppv      0.29      0.25       0.34
    3          npv      0.87      0.84       0.90
    4     positive      0.48      0.45       0.51
    """
    cuts = _read_thresholds(thresholds)
    states = control_states(controls)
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
    parts = {place: _rates(scoring, place, cuts, states) for place in scoring.places()}
    _warn_of_extreme_thresholds([own for place, own in parts.items() if scoring.known[place.at]])
    table = scoring.table(parts)
    table["threshold"] = np.tile(np.repeat(cuts, len(_METRICS)), len(parts))
    return table


def _read_thresholds(thresholds: NumberOrList) -> np.ndarray:
    given = as_written(np.asarray(thresholds).ravel())
    if len(given) == 0:
        raise InputError("thresholds is empty. Pass one or more risks from 0 to 1.")
    return np.array([check_number("Each threshold", cut, 0, 1) for cut in given.tolist()])


def _rates(scoring: Scoring, place: Place, cuts: np.ndarray, controls: int) -> Columns:
    sets = []
    for cut in np.atleast_1d(scoring.as_stored(place.model, cuts)).tolist():
        positive = (cut, np.inf)
        negative = (0.0, cut)
        terms = [scoring.term("share", place, span=positive)]
        for states in dict.fromkeys([CASE, COMPETING | FREE, controls]):
            for span in (positive, negative):
                terms.append(scoring.term("observed", place, states=states, span=span))
        sets.append(terms)
    found = [own.derived(_from_cells) for own in scoring.each(sets)]
    value = np.concatenate([own.value for own in found])
    variance = np.concatenate([np.diag(own.covariance) for own in found])
    labels = {
        "threshold": np.repeat(cuts, len(_METRICS)),
        "metric": np.tile(np.array(_METRICS, dtype=object), len(cuts)),
    }
    return labels | scoring.limits(Estimates(value, np.diag(variance)), "logit")


def _from_cells(shares: np.ndarray) -> np.ndarray:
    """From the shares of the cohort that :func:`_rates` asks for, of which the controls' come last."""
    positive, true_positive, false_negative, false_positive, true_negative = shares[:5]
    positive_controls, negative_controls = shares[-2:]
    return np.array(
        [
            true_positive / (true_positive + false_negative),
            negative_controls / (positive_controls + negative_controls),
            true_positive / (true_positive + false_positive),
            true_negative / (true_negative + false_negative),
            positive,
        ]
    )


def _warn_of_extreme_thresholds(parts: list[Columns]) -> None:
    """A large cohort can still have hardly anyone on one side of a threshold."""
    thin = []
    for columns in parts:
        estimate = columns["estimate"]
        people = effective_people(estimate, columns["std_error"])
        is_few = (people < FEW_EVENTS) & ~on_edge(estimate)
        thin += columns["threshold"][is_few].tolist()
    if thin:
        warn(
            f"At the thresholds {listing(np.unique(thin))}, some measures rest on fewer than "
            f"{FEW_EVENTS} people, and their limits are unreliable. Choose less extreme thresholds."
        )
