"""For estimators whose curves are computed at the times that are asked for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cuminc._errors import listing, show, warn
from cuminc._incidence import tables
from cuminc._incidence.counts import Counts
from cuminc._incidence.measures import Joint, Question
from cuminc._incidence.result import Incidence
from cuminc._information import FEW_EVENTS, FEW_UNITS, VARIABLE_WEIGHTS, effective_people
from cuminc._runtime import Runtime
from cuminc._types import LabelOrList


def risks_with_counts(
    runtime: Runtime,
    fit: Incidence,
    times: np.ndarray,
    *,
    cause: LabelOrList,
    group: LabelOrList,
    mask_below: int | None,
) -> pd.DataFrame:
    table = tables.estimates(runtime, fit, "risk", times, cause=cause, group=group)
    places = fit.places(times, group)
    counts = fit.counts(runtime, places, mask_below=mask_below)
    heads = tables.by_place(fit, places, cause, lambda at: counts.columns(fit.counted_cause(at)))
    table = table.join(heads.filter(like="n_"))
    if fit.n_imputations == 1:
        _warn_of_weighty_events(table)
    return counts.finished(table, [fit.counted_cause(at) for at in fit.chosen_causes(cause)])


def _warn_of_weighty_events(table: pd.DataFrame) -> None:
    """Where a few events carry large weights, a sample that lacks them also understates its error."""
    risk = table["estimate"]
    worth = risk * effective_people(risk, table["std_error"])
    uneven = table["n_events"] > np.maximum(VARIABLE_WEIGHTS * worth, FEW_EVENTS)
    if (few := uneven & (worth < FEW_UNITS) & (risk < 0.5)).any():
        row = table[few].astype(object).iloc[0]
        warn(
            f"By time {row['time']:g}, the events of cause {show(row['cause'])} in group "
            f"{show(row['group'])} have such unequal weights that they are worth only about "
            f"{worth[few].iloc[0]:.0f}. The upper limit then tends to be too low. If censoring is heavy, "
            "choose an earlier time."
        )


def unless_eventless(
    runtime: Runtime,
    fit: Incidence,
    question: Question,
    groups: list[int],
    *,
    anywhere: bool = False,
) -> Joint:
    """The estimates, without standard errors and with a warning for a group that has had no event.

    With ``anywhere``, the events of any group will do.
    """
    joint = fit.joint(runtime, question, groups)
    times = question.times
    counted = [*range(len(fit.groups))] if anywhere else groups
    counts = Counts.of(runtime, fit.steps.cohort, fit.steps.places(counted, times))
    events = counts.events[:, fit.counted_cause(question.cause)].reshape(len(counted), -1).T
    if anywhere:
        events = events.sum(axis=1, keepdims=True)
    none = (events == 0) & ~np.isnan(joint.estimate) & np.isnan(fit.sizes(times, groups))
    if not none.any():
        return joint
    names = listing(fit.groups[groups[at]] for at in np.flatnonzero(none.any(axis=0)))
    warn(
        f"Nobody in {names} has had cause {show(fit.causes[question.cause])} by "
        f"{listing(times[none.any(axis=1)])}. That is no certainty, so the estimate has no limits "
        "or test there. AalenJohansen gives an upper limit for the crude risk."
    )
    blank = none[:, :, None] | none[:, None, :]
    return replace(joint, covariance=np.where(blank, np.nan, joint.covariance))
