"""Whether predicted risks are as large as the observed ones."""

from __future__ import annotations

from itertools import pairwise
from typing import Literal, get_args

import numpy as np
import pandas as pd

from cuminc._data.outcome import OutcomeLike
from cuminc._errors import InputError, listing, warn
from cuminc._intervals import Columns
from cuminc._metrics.inputs import Options, RiskByModel, first_given
from cuminc._metrics.scoring import Estimates, Place, Scoring, without_certainty
from cuminc._options import check_choice, check_count, check_number, checks_keywords
from cuminc._progress import watched
from cuminc._tables import stack
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, Time, Times

CalibrationMethod = Literal["grouped", "smooth"]
Recalibration = Literal["logistic", "pseudo-values"]

_SMOOTH_POINTS = 40
#: Under so many cases, who are under this share of the rows, a slope from pseudo-values covers badly.
_FEW_CASES = 200
_RARE = 0.05
_METRICS = ("observed", "expected", "observed/expected", "intercept", "slope")


@watched
@checks_keywords
def calibration(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    method: Recalibration = "logistic",
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: FrameLike | None = None,
    small_sample: bool = False,
    conf_level: float = 0.95,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The observed and expected risk, their ratio, and the calibration intercept and slope.

    The last two are from a regression of what happened on the predicted risk: the intercept with
    the slope held at 1, ideally 0, and the slope, ideally 1. A slope below 1 says that the predicted
    risks are too extreme.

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
    method : {"logistic", "pseudo-values"}, default "logistic"
        That regression. "logistic" is on the risk's logit, with censoring weights. "pseudo-values"
        fits those by least squares on the complementary log-log scale, as van Geloven et al. (2022)
        do. It takes no ``censoring_covariates``, and its standard errors take the pseudo-values as
        given. The scales differ, so the two agree only for well-calibrated risks.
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
        Five rows for each model and time, whose ``metric`` is "observed", "expected" (the mean
        predicted risk), "observed/expected", "intercept" and "slope". The other columns are
        ``model``, ``cause``, ``time``, ``estimate``, ``std_error``, and the confidence interval
        from ``conf_low`` to ``conf_high``.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, 1, cause=1)
    >>> table = metrics.calibration(data.y, risk, 1, cause=1)
    >>> table[["metric", "estimate", "conf_low", "conf_high"]].round(2)
                  metric  estimate  conf_low  conf_high
    0           observed      0.21      0.18       0.24
    1           expected      0.22      0.21       0.23
    2  observed/expected      0.95      0.83       1.07
    3          intercept     -0.10     -0.27       0.08
    4              slope      0.83      0.62       1.05
    """
    pseudo = check_choice("method", method, get_args(Recalibration)) == "pseudo-values"
    if pseudo and censoring_covariates is not None:
        raise InputError(
            "method='pseudo-values' cannot allow for censoring_covariates. Pass bands of them as "
            'censoring_group, or use method="logistic".'
        )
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
    if any((np.abs(risks - 0.5) > 0.5 - 1e-6).any() for risks in scoring.risks.values()):
        warn("Risks within 1e-6 of 0 or 1 are taken at that distance for the intercept and slope.")
    places = scoring.places()
    line = ("pseudo intercept", "pseudo slope") if pseudo else ("intercept", "slope")
    kinds = ("observed", "predicted", *line)
    sets = [[scoring.term(kind, place) for kind in kinds] for place in places]
    columns = [_summary(scoring, own) for own in scoring.each(sets)]
    if pseudo:
        _warn_of_rare_cases(scoring)
    return scoring.table(dict(zip(places, columns, strict=True)))


def _warn_of_rare_cases(scoring: Scoring) -> None:
    """Least squares then leans on the few people at high risk."""
    cohort = scoring.censoring.cohort
    exits = np.sort(cohort.exit[cohort.status == scoring.status])
    cases = np.searchsorted(exits, cohort.count_until(scoring.times))
    rare = scoring.known & (cases > 0) & (cases < min(_FEW_CASES, _RARE * cohort.n_rows))
    if rare.any():
        warn(
            f"By time {listing(scoring.times[rare])}, the cause is rare and has under {_FEW_CASES} cases. "
            "The slope from pseudo-values is then unsteady, and its confidence interval too narrow. Use "
            'method="logistic".'
        )


def _summary(scoring: Scoring, found: Estimates) -> Columns:
    """``found`` holds the observed and the predicted risk, the intercept and the slope."""
    risks = scoring.limits(found.derived(lambda values: values[:2]), "logit")
    ratio = scoring.limits(found.derived(lambda values: values[0] / values[1]), "log")
    line = scoring.limits(found.derived(lambda values: values[2:]))
    columns = {name: own.to_numpy() for name, own in stack([risks, ratio, line]).items()}
    return {"metric": np.array(_METRICS, dtype=object)} | columns


@watched
@checks_keywords
def calibration_curve(
    y: OutcomeLike,
    risk: RiskByModel,
    times: Times,
    *,
    cause: Label | None = None,
    method: CalibrationMethod = "grouped",
    groups: int | None = None,
    span: float | None = None,
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: FrameLike | None = None,
    small_sample: bool = False,
    conf_level: float = 0.95,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The observed risk against the predicted one, by quantile groups or as a smooth curve.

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
    method : {"grouped", "smooth"}, default "grouped"
        "grouped" cuts the rows at quantiles of the risk. "smooth" fits a local line at each of 40
        points between the risk's 1st and 99th percentile.
    groups : int, optional
        For "grouped": the number of groups, from 1 to 200 and by default 10. Tied risks can leave
        fewer.
    span : float, optional
        For "smooth": the share of the rows, those nearest in risk, that each line is fitted to.
        From 0.01 to 1, and by default 0.5.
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
        A row for each model, time and point: ``model``, ``cause``, ``time``, the ``predicted``
        risk, the observed risk as ``estimate``, its ``std_error``, and its confidence interval
        from ``conf_low`` to ``conf_high``. :func:`plot_calibration` draws it.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risk = data.true_cif(data.X, 1, cause=1)
    >>> curve = metrics.calibration_curve(data.y, risk, 1, cause=1, groups=3)
    >>> curve[["predicted", "estimate", "conf_low", "conf_high"]].round(2)
       predicted  estimate  conf_low  conf_high
    0       0.10      0.11      0.08       0.16
    1       0.19      0.19      0.14       0.24
    2       0.37      0.33      0.27       0.38
    """
    smooth = check_choice("method", method, get_args(CalibrationMethod)) == "smooth"
    idle = first_given(groups=groups) if smooth else first_given(span=span)
    if idle:
        raise InputError(f"{idle} has no effect with method={method!r}. Leave it out.")
    count = check_count("groups", 10 if groups is None else groups, 1, 200)
    share = check_number("span", 0.5 if span is None else span, 0.01, 1)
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
    if smooth:
        return scoring.table({place: _smooth(scoring, place, share) for place in scoring.places()})
    return scoring.table({place: _grouped(scoring, place, count) for place in scoring.places()})


def _joined(parts: list[Estimates]) -> Estimates:
    """The first estimate of each part, with its variance."""
    values = [own.value[0] for own in parts]
    variances = [own.covariance[0, 0] for own in parts]
    return Estimates(np.array(values), np.diag(variances))


def _grouped(scoring: Scoring, place: Place, count: int) -> Columns:
    cuts = np.quantile(scoring.risk(place), np.arange(count) / count, method="higher")
    edges = [*np.unique(cuts), np.inf]
    kinds = ("observed", "predicted", "share")
    sets = [[scoring.term(kind, place, span=span) for kind in kinds] for span in pairwise(edges)]
    # Over its share of the rows, a group's part of the observed or predicted risk is its own mean.
    means = [own.derived(lambda values: values[:2] / values[2]) for own in scoring.each(sets)]
    predicted = np.array([own.value[1] for own in means])
    return {"predicted": predicted} | scoring.limits(_joined(means), "logit")


def _smooth(scoring: Scoring, place: Place, span: float) -> Columns:
    percentiles = np.quantile(scoring.risk(place), np.linspace(0, 1, 1001))
    points = np.unique(np.linspace(percentiles[10], percentiles[990], _SMOOTH_POINTS))
    widths = 1.001 * np.quantile(np.abs(percentiles - points[:, None]), span, axis=1) + 1e-9
    sets = [[scoring.term("smooth", place, span=own)] for own in zip(points, widths, strict=True)]
    observed = _joined(list(scoring.each(sets)))
    std_error = without_certainty(observed.value, observed.std_error)
    columns = scoring.intervals.columns(observed.value, std_error)
    return {"predicted": points} | {name: np.clip(values, 0, 1) for name, values in columns.items()}
