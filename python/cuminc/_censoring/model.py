"""The one model of censoring, which adjusted risks and metrics share."""

from dataclasses import dataclass, replace

import numpy as np

from cuminc._censoring.loss import LossModel
from cuminc._data.cohort import Cohort
from cuminc._data.frames import Frame
from cuminc._data.labels import Labels
from cuminc._data.thin import advised_start
from cuminc._design.design import Recipe
from cuminc._errors import InputError, warn
from cuminc._runtime import Runtime

#: A warning is due when more than this share of rows has under a 5% chance of being uncensored.
LOW_SHARE = 0.01
#: A column with so many labels for each row identifies people.
_ID_SHARE = 0.9
#: The usual way out of delayed entry.
SINCE_ENTRY = "count time from each person's entry, with y.since_entry()"


@dataclass(frozen=True)
class CensoringModel:
    """Kaplan-Meier in each group, or with covariates a grouped Cox model with a baseline for each."""

    #: All its rows are in use, and its censoring groups are the model's.
    cohort: Cohort
    #: If not, every weight is 1.
    weighted: bool = True
    #: The Cox model, if there are covariates and anyone is censored.
    fit: LossModel | None = None

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        cohort: Cohort,
        group: Labels | None,
        *,
        frame: Frame | None = None,
        terms: Recipe | None = None,
    ) -> "CensoringModel":
        """``frame`` has the covariates, if any: its ``terms``, or by default all its columns."""
        model = cls(replace(cohort, censoring_group=group))
        if frame is None:
            return model
        if group is not None and group.size > _ID_SHARE * cohort.n_rows and cohort.lost().any():
            raise InputError(
                f"censoring_group has {group.size:,} labels for {cohort.n_rows:,} rows, which leaves "
                "nobody to compare those censored with. Is it an id column? Use wider groups."
            )
        by_group = replace(model.cohort, stratum=group)
        fit = LossModel.fit(
            runtime, by_group, terms or Recipe.of(frame, None), frame, ties="survival"
        )
        return replace(model, fit=fit)


def require_right_censored(cohort: Cohort, what: str, way_out: str) -> None:
    if cohort.entry is not None:
        raise InputError(
            f"{what} does not support delayed entry or several rows per subject. {way_out}"
        )


def landmark_advice(cohort: Cohort) -> str:
    """The other way out of delayed entry."""
    assert cohort.entry is not None
    last = cohort.times[cohort.entry[cohort.active()].max() // 2]
    return (
        "pass a start_time by which everyone has entered, leaving out those who enter later; the "
        f"last entry is at {advised_start(last)}"
    )


def from_one_start(cohort: Cohort, what: str, way_out: str = SINCE_ENTRY) -> Cohort:
    """The cohort without its entries, if all its rows are under observation from its start."""
    if cohort.entry is None:
        return cohort
    if cohort.has_split_rows:
        raise InputError(
            f"{what} does not support delayed entry or several rows per subject. Join each "
            f"subject's rows into one, and if people enter late, {way_out}."
        )
    if cohort.enters_late:
        raise InputError(
            f"{what} does not support delayed entry, as it needs everyone's follow-up from one start. "
            f"Either {way_out}. Or {landmark_advice(cohort)}."
        )
    return replace(cohort, entry=None)


def warn_of_tails(times: np.ndarray, tails: list[tuple[float, float]]) -> None:
    """``tails`` is the core's share of low chances of being uncensored, and the lowest, by time."""
    for time, (share, lowest) in zip(times, tails, strict=True):
        if share > LOW_SHARE:
            warn(
                f"By time {time:g}, {share:.0%} of rows have under a 5% chance of being uncensored, "
                f"the lowest {lowest:.2g}. A few rows then carry large weights, and the estimate and "
                "its standard error are unreliable. Choose an earlier horizon."
            )
            return
