"""Risks for new rows as users ask for them: alone, or in a table with their standard errors."""

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.labels import label_column, select
from cuminc._errors import InputError, listing, warn
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.prediction import Hazards, Request, Subjects, predict, read_prediction
from cuminc._hazards.robust import warn_of_thin_baselines
from cuminc._intervals import ConfType, Intervals
from cuminc._runtime import Runtime
from cuminc._tables import stack
from cuminc._types import ColumnOrName, LabelOrList, Time, Times

#: From this many risks × training rows on, their standard errors take about a minute.
_SLOW_ERRORS = 1e10
#: Any number of rows at one time cost about as much as so many on their own.
_SHARED_COST = 50
#: About so many of a stratum's starts get a pass, however many there are.
_USUAL_ANCHORS = 100
#: Under separation, a risk this small is one on its way to 0.
_VANISHED = 1e-6


def risks_with_errors(
    runtime: Runtime,
    fitted: Fitted,
    X: object,
    times: Times,
    *,
    cause: LabelOrList,
    conf_type: ConfType,
    strata: object,
    offset: object,
    start_time: Time | ColumnOrName | None = None,
    since_start: bool = False,
    product_limit: bool = False,
) -> pd.DataFrame:
    """A row for each row of ``X``, cause and time."""
    fitted.warn_unless_converged()
    hazards = Hazards.of(fitted, product_limit=product_limit)
    training = fitted.require_training("predict_risk, unlike predict_cif,")
    df = min(fit.least_df() for fit in fitted.fits)
    intervals = Intervals.of(fitted.conf_level, conf_type).with_df(df)
    subjects, asked = read_prediction(
        fitted,
        None,
        X,
        times,
        start_time=start_time,
        since_start=since_start,
        strata=strata,
        offset=offset,
    )
    warn_of_thin_baselines(
        training.cohort, subjects.distinct_strata(), small_sample=bool(np.isfinite(df))
    )
    n_rows = subjects.matrix.n_rows
    rows = np.arange(n_rows) if subjects.index is None else subjects.index.to_flat_index()
    parts = []
    for at in select("cause", cause, fitted.causes):
        request = asked.for_cause(at)
        risk = predict(runtime, fitted, hazards, subjects, request)
        _warn_if_slow(fitted, hazards, subjects, request, training.cohort)
        maxima = training.maxima(fitted.fits)
        errors = runtime.call(_core.risk_std_errors, maxima, hazards, subjects, request.query)
        errors = np.where(np.isnan(risk), np.nan, request.in_order(errors))
        errors = _without_certainty(fitted, request, risk, errors)
        parts.append(
            {
                "row": np.repeat(np.asarray(rows), len(request.times)),
                "cause": label_column(fitted.causes, np.full(risk.size, at)),
                "time": np.tile(request.times, n_rows),
                **intervals.probability(risk.ravel(), errors.ravel()),
            }
        )
    return stack(parts, by=np.repeat(np.arange(n_rows), len(request.times)))


def _warn_if_slow(
    fitted: Fitted, hazards: Hazards, subjects: Subjects, request: Request, training: Cohort
) -> None:
    """One exponential hazard has a short cut, which several causes or periods do not."""
    if subjects.starts is not None:
        _warn_of_many_starts(subjects, len(request.query.times), training)
        return
    if not hazards.product_limit and hazards.coefficients[..., :1].size <= 1:
        return
    n_rows = subjects.matrix.n_rows
    n_times = len(np.unique(training.count_until(request.times)))
    # Clusters and censoring weights join the strata, each of which then takes a pass over all rows.
    joined = training.cluster is not None or fitted.hazard == "subdistribution"
    passes = len(subjects.distinct_strata()) if joined else 1
    if min(n_rows, _SHARED_COST * passes) * n_times * training.n_rows > _SLOW_ERRORS:
        warn(
            f"Standard errors at {n_times:,} times will take long: each time needs the influence "
            f"of all {training.n_rows:,} rows. predict_cif gives the risks alone."
        )


def _warn_of_many_starts(subjects: Subjects, n_times: int, training: Cohort) -> None:
    """Rows with one start share a pass, and so do those whose starts lie close together."""
    assert subjects.starts is not None
    sizes = np.unique(subjects.starts, return_counts=True)[1]
    most = _SHARED_COST * _USUAL_ANCHORS * len(subjects.distinct_strata())
    if min(np.minimum(sizes, _SHARED_COST).sum(), most) * n_times * training.n_rows > _SLOW_ERRORS:
        warn(
            f"Standard errors from {len(sizes):,} different start times will take long: many of them "
            f"need the influence of all {training.n_rows:,} rows. Round start_time, say to whole years, "
            "or ask for fewer rows or times. predict_cif gives the risks alone."
        )


def _without_certainty(
    fitted: Fitted, request: Request, risk: np.ndarray, std_error: np.ndarray
) -> np.ndarray:
    """The standard errors, with NaN where a risk is 0 only for want of events, and a warning."""
    floor = 0.0 if all(fit.converged for fit in fitted.fits) else _VANISHED
    vanished = (risk <= floor) & request.has_length()
    if vanished.any():
        warn(
            f"Some risks at {listing(request.times[vanished.any(axis=0)])} are 0 because nobody in "
            "the row's stratum, or at its level of a term, has had the event by then. That is no "
            "certainty, so they have no limits. AalenJohansen gives an upper limit for such a group."
        )
    return np.where(vanished, np.nan, std_error)


def baseline_table(fitted: Fitted, cause: LabelOrList) -> pd.DataFrame:
    """The baseline hazards, moved from the centre of the covariates to 0."""
    shifts = fitted.coefficients() @ fitted.centre + (fitted.offset_centre or 0.0)
    if np.abs(shifts).max() > 600:
        raise InputError(
            "The baseline overflows, because 0 lies far outside the covariates. Centre them, "
            "or use predict_cif, which is not affected."
        )
    parts = []
    for at, fit in fitted.chosen(cause):
        baseline = fit.baseline
        stratum = np.repeat(np.arange(len(baseline.starts) - 1), np.diff(baseline.starts))
        period = np.searchsorted(fitted.periods.ends, baseline.times)
        jumps = baseline.jumps * np.exp(-shifts[period, at])
        parts.append(
            {
                "cause": label_column(fitted.causes, np.full(len(jumps), at)),
                "stratum": label_column(fitted.strata or ["all"], stratum),
                "time": baseline.times,
                "hazard": jumps,
                "cumulative_hazard": pd.Series(jumps).groupby(stratum).cumsum().to_numpy(),
            }
        )
    return stack(parts)
