"""Pseudo-values, which turn a censored outcome into one number per row."""

from typing import Any, get_args

import numpy as np

from cuminc import _core
from cuminc._censoring.model import require_right_censored
from cuminc._data.labels import find
from cuminc._data.sample import RowOptions, Sample
from cuminc._errors import InputError
from cuminc._hazards.prediction import check_size
from cuminc._incidence.measures import Horizons, Measure
from cuminc._incidence.steps import Steps, check_groups
from cuminc._options import check_choice
from cuminc._runtime import Runtime


def pseudo_values(
    y: Any,
    times: Any,
    *,
    cause: Any = None,
    measure: Measure = "risk",
    group: Any = None,
    sample_weight: Any = None,
    n_jobs: int | None = None,
) -> np.ndarray:
    """Infinitesimal-jackknife pseudo-values of the incidence or the time lost, of shape (rows, times).

    Their mean is the Aalen-Johansen estimate, and regressing them on covariates gives effects on
    that scale. This assumes that censoring does not depend on the covariates, except through
    ``group``, within which they are computed.

    Examples
    --------
    >>> from cuminc import Outcome, pseudo_values
    >>> pseudo_values(Outcome([1, 2, 3, 4], [1, 2, 1, 0]), 3, cause=1).ravel().round(6) + 0
    array([1., 0., 1., 0.])
    """
    runtime = Runtime.of(n_jobs)
    check_choice("measure", measure, get_args(Measure))
    roles = {"group": group, "sample_weight": sample_weight}
    sample = Sample.read(runtime, y, roles, RowOptions())
    cohort = sample.by("group")
    require_right_censored(
        cohort, "pseudo_values", "Regression on them would be biased; use the g-formula."
    )
    if not cohort.active().all():
        raise InputError("A row of weight 0 has no pseudo-value. Leave it out.")
    check_groups(cohort)
    status = find("cause", cause, cohort.causes) + 1
    times = cohort.clock.read("times", times)
    check_size(cohort.n_rows, len(times))
    horizons = Horizons(status, measure, times.tolist(), cohort.clock.reach(times).tolist())
    values = runtime.call(_core.pseudo_values, cohort, horizons).reshape(len(times), -1)
    steps = Steps.fit(runtime, cohort, "delta", [("any", 0)])
    groups = [*range(len(cohort.strata))]
    if not (known := steps.known(groups, times)).all():
        steps.warn_of_unknown(steps.places(groups, times), steps.curves[0])
        values = np.where(
            known[:, [0] if cohort.stratum is None else cohort.stratum.codes], values, np.nan
        )
    return sample.spread(values.T)
