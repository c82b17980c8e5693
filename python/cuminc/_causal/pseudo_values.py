"""Pseudo-values, which turn a censored outcome into one number per row."""

from __future__ import annotations

from typing import get_args

import numpy as np

from cuminc import _core
from cuminc._censoring.model import from_one_start
from cuminc._data.labels import find
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions, Sample
from cuminc._errors import InputError
from cuminc._hazards.prediction import check_size
from cuminc._incidence.measures import Horizons, Measure
from cuminc._incidence.steps import Steps, Target, check_groups
from cuminc._options import check_choice
from cuminc._progress import watched
from cuminc._runtime import Runtime
from cuminc._types import (
    ColumnLike,
    Grouping,
    Label,
    Time,
    Times,
)


@watched
def pseudo_values(
    y: OutcomeLike,
    times: Times,
    *,
    cause: Label = None,
    measure: Measure = "risk",
    group: Grouping | None = None,
    sample_weight: ColumnLike | None = None,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> np.ndarray:
    """Infinitesimal-jackknife pseudo-values of the incidence or the time lost.

    Their mean is the Aalen-Johansen estimate, and regressing them on covariates gives effects on
    that scale. This assumes that censoring does not depend on the covariates, except through
    ``group``, within which they are computed.

    Parameters
    ----------
    y : Outcome
        Each row's follow-up and how it ended. With delayed entry, pass ``y.since_entry()``, or a
        ``start_time`` by which everyone has entered.
    times : float or array-like of shape (times,)
        In the unit of the outcome, in any order.
    cause : label
        The event of interest. It may be left out if the outcome has only one.
    measure : {"risk", "time_lost"}, default "risk"
        The cumulative incidence, or the restricted mean time lost to the cause.
    group : array-like of shape (rows,), or several such columns, optional
        Groups that may differ in their censoring.
    sample_weight : array-like of shape (rows,), optional
        Sampling weights, all above 0.
    start_time : float, optional
        A landmark: the values are then for those who are still followed and event-free after it.
    n_jobs : int, optional
        Threads. By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else all cores.

    Returns
    -------
    ndarray of shape (rows, times)
        NaN for a row that the outcome leaves out or that ends by ``start_time``, and outside a
        group's follow-up.

    Examples
    --------
    >>> from cuminc import Outcome, pseudo_values
    >>> pseudo_values(Outcome([1, 2, 3, 4], [1, 2, 1, 0]), 3, cause=1).ravel().round(6) + 0
    array([1., 0., 1., 0.])
    """
    runtime = Runtime.of(n_jobs)
    check_choice("measure", measure, get_args(Measure))
    roles = {"group": group, "sample_weight": sample_weight}
    sample = Sample.read(runtime, y, roles, RowOptions(start_time=start_time))
    if sample.cohort.weight is not None and not sample.cohort.weight.all():
        raise InputError("A row of weight 0 has no pseudo-value. Leave it out.")
    from_one_start(sample.cohort, "pseudo_values")
    sample = sample.active()
    cohort = sample.by("group")
    check_groups(cohort)
    status = find("cause", cause, cohort.causes) + 1
    times = cohort.clock.read("times", times)
    check_size(cohort.n_rows, len(times))
    horizons = Horizons(status, measure, times.tolist(), cohort.clock.reach(times).tolist())
    values = runtime.call(_core.pseudo_values, cohort, horizons).reshape(len(times), -1)
    steps = Steps.fit(runtime, cohort, "delta", [Target("any")])
    groups = [*range(len(cohort.strata))]
    if not (known := steps.known(groups, times)).all():
        steps.warn_of_unknown(steps.places(groups, times), steps.curves[0])
        values = np.where(
            known[:, [0] if cohort.stratum is None else cohort.stratum.codes], values, np.nan
        )
    return sample.spread(values.T)
