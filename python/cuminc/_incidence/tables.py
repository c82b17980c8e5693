"""The tables of any estimator of incidence by group: estimates, counts and comparisons."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from cuminc._data.labels import label_column
from cuminc._errors import InputError
from cuminc._incidence.contrasts import Contrast, Pair, contrast_columns
from cuminc._incidence.measures import Joint, Measure, Question
from cuminc._incidence.result import Incidence
from cuminc._incidence.steps import Places
from cuminc._intervals import Columns, Intervals, duration_columns
from cuminc._rubin import degrees_of_freedom, missing_information, share_of
from cuminc._runtime import Runtime
from cuminc._tables import stack
from cuminc._types import LabelOrList

#: Groups are estimated jointly in batches, so that no covariance matrix grows with their number.
_BATCH = 31


def _batches(groups: list[int]) -> Iterator[list[int]]:
    return (groups[start : start + _BATCH] for start in range(0, len(groups), _BATCH))


def _longest(fit: Incidence, measure: Measure, times: np.ndarray) -> np.ndarray:
    """By time: the most that the measure can be."""
    if measure == "risk":
        return np.ones(len(times))
    return np.maximum(times - fit.steps.cohort.origin, 1e-300)


def key_columns(fit: Incidence, group: int | np.ndarray, cause: int, size: int) -> Columns:
    return {
        "group": label_column(fit.groups, np.broadcast_to(group, size)),
        "cause": label_column(fit.causes, np.full(size, cause)),
    }


def by_place(
    fit: Incidence, places: Places, cause: LabelOrList, columns: Callable[[int], Columns]
) -> pd.DataFrame:
    """A row for each group, cause and time. ``columns`` gives a cause's, by place."""
    parts = (
        key_columns(fit, places.group, at, len(places.time)) | {"time": places.time} | columns(at)
        for at in fit.chosen_causes(cause)
    )
    return stack(parts, by=np.cumsum(np.diff(places.group, prepend=-1) != 0))


def estimates(
    runtime: Runtime,
    fit: Incidence,
    measure: Measure,
    times: np.ndarray,
    *,
    cause: LabelOrList,
    group: LabelOrList,
) -> pd.DataFrame:
    """The measure with its confidence interval, by group, cause and time."""
    groups = fit.chosen_groups(group)
    places = fit.steps.places(groups, times)
    intervals = fit.intervals_of(places.group)
    size = fit.sizes(times, groups).T.ravel()

    def columns(at: int) -> Columns:
        question = Question(at, measure, times)
        joints = [fit.judged(runtime, question, batch) for batch in _batches(groups)]
        estimate = np.hstack([joint.estimate for joint in joints]).T.ravel()
        std_error = np.hstack([joint.std_error for joint in joints]).T.ravel()
        imputed: Columns = {}
        if parts := [
            np.einsum("tgg->tg", own.between) for own in joints if own.between is not None
        ]:
            share = share_of(np.hstack(parts).T.ravel(), std_error**2)
            imputed = _missing_information(fit, share, intervals)
        own = intervals.with_df(imputed.get("df", np.inf))
        if measure == "risk":
            return own.probability(estimate, std_error, size) | imputed
        longest = _longest(fit, measure, places.time)
        return duration_columns(own, estimate, std_error, longest, size) | imputed

    table = by_place(fit, places, cause, columns)
    fit.warn_of_places(runtime, times, groups)
    return table


def check_counted(fit: Incidence, places: Places) -> None:
    if places.early.any():
        start = fit.steps.cohort.start_time
        raise InputError(f"times must not be before start_time={start:g}, where counting starts.")


def risk_table(
    runtime: Runtime, fit: Incidence, places: Places, *, cause: LabelOrList, mask_below: int | None
) -> pd.DataFrame:
    check_counted(fit, places)
    counts = fit.counts(runtime, places, mask_below=mask_below, weighted=True)
    table = by_place(fit, places, cause, lambda at: counts.columns(fit.counted_cause(at)))
    shown = [fit.counted_cause(at) for at in fit.chosen_causes(cause)]
    return counts.finished(table, shown)


def comparisons(
    runtime: Runtime,
    fit: Incidence,
    question: Question,
    *,
    reference: int,
    contrasts: list[Contrast],
    harmful: bool,
) -> Iterator[Columns]:
    """The rows of each other group against the ``reference``, for each contrast."""
    times = question.times
    everyone = [*range(len(fit.groups))]
    sizes = fit.sizes(times, everyone)
    longest = _longest(fit, question.measure, times)
    for batch in _batches([group for group in everyone if group != reference]):
        joint = fit.judged(runtime, question, [reference, *batch])
        for place, group in enumerate(batch, start=1):
            pair = Pair(
                estimate=joint.estimate[:, [place, 0]] / longest[:, None],
                std_error=joint.std_error[:, [place, 0]] / longest[:, None],
                size=sizes[:, [group, reference]],
                covariance=joint.covariance[:, place, 0] / longest / longest,
            )
            df = fit.units.difference_df(pair.std_error**2, [group, reference])
            intervals = fit.intervals.with_df(df)
            keys = key_columns(fit, group, question.cause, len(times))
            keys["reference"] = label_column(fit.groups, np.full(len(times), reference))
            for name in contrasts:
                which = {"contrast": np.full(len(times), name, dtype=object), "time": times}
                imputed: Columns = {}
                if joint.between is not None:
                    share = _share_of_contrast(joint, joint.between, place, name)
                    imputed = _missing_information(fit, share, intervals)
                own = intervals.with_df(imputed.get("df", np.inf))
                yield (
                    keys
                    | which
                    | contrast_columns(pair, longest, name, own, harmful=harmful)
                    | imputed
                )


def _share_of_contrast(
    joint: Joint, between: np.ndarray, place: int, contrast: Contrast
) -> np.ndarray:
    """By time: the share of its variance that is ``between`` imputations, against the first group."""
    both = [place, 0]
    slopes = np.tile([1.0, -1.0], (len(between), 1))
    if contrast == "ratio":
        # Those of its logarithm, times the product of the two risks.
        slopes *= joint.estimate[:, [0, place]]
    part, total = (
        np.einsum("ti,tij,tj->t", slopes, own[:, both][:, :, both], slopes)
        for own in (between, joint.covariance)
    )
    return share_of(part, total)


def _missing_information(fit: Incidence, share: np.ndarray, complete: Intervals) -> Columns:
    df = degrees_of_freedom(share, fit.n_imputations, complete.df)
    return {"df": df, "fmi": missing_information(share, df)}
