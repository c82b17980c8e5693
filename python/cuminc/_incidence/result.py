"""The frozen result of every estimator of incidence by group."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from cuminc._data.labels import select
from cuminc._data.units import Units
from cuminc._errors import InputError
from cuminc._incidence.counts import Counts
from cuminc._incidence.measures import Joint, Question
from cuminc._incidence.steps import Places, Steps
from cuminc._intervals import Columns, Intervals
from cuminc._naming import Names
from cuminc._runtime import Runtime
from cuminc._types import LabelOrList, Times

_DRAWN_TIMES = 60


@dataclass(frozen=True, kw_only=True)
class Incidence(ABC):
    """An estimator supplies :meth:`joint`, and gets tables, comparisons and a figure for it.

    Causes and groups are positions in ``causes`` and ``groups``.
    """

    causes: tuple[Hashable, ...]
    groups: tuple[Hashable, ...]
    #: The unadjusted curves of the groups, which hold their follow-up and counts.
    steps: Steps
    intervals: Intervals
    units: Units
    n_rows: int
    n_dropped: int
    y_label: str = "Cumulative incidence"

    @abstractmethod
    def joint(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        """The estimates of some groups, NaN where unknown."""

    def estimates(self, runtime: Runtime, question: Question, groups: list[int]) -> np.ndarray:
        """Those of :meth:`joint`, which an estimator may have a quicker way to."""
        return self.joint(runtime, question, groups).estimate

    def method_name(self, names: Names) -> str:
        """What a table's footnote calls the estimates."""
        return self.y_label

    def judged(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        """:meth:`joint` for a table, with a warning where its intervals cannot be trusted."""
        return self.joint(runtime, question, groups)

    @property
    def n_imputations(self) -> int:
        return 1

    def counts(
        self,
        runtime: Runtime,
        places: Places,
        *,
        mask_below: int | None = None,
        weighted: bool = False,
        before: bool = False,
    ) -> Counts:
        """``before`` counts those who leave exactly at a time only as at risk, and takes no other option."""
        cohort = self.steps.cohort
        if before:
            return Counts.before(runtime, cohort, places)
        return Counts.of(runtime, cohort, places, mask_below=mask_below, weighted=weighted)

    def sizes(self, times: np.ndarray, groups: list[int]) -> np.ndarray:
        """By time and group: the people that an estimate of 0 or 1 rests on; NaN if not known."""
        cohort = self.steps.cohort
        at_start = times <= cohort.clock.reach(cohort.origin)
        return np.repeat(np.where(at_start, np.inf, np.nan)[:, None], len(groups), axis=1)

    def warn_of_places(self, runtime: Runtime, times: np.ndarray, groups: list[int]) -> None:
        """Warn where a group has nobody, or almost nobody, at risk."""
        places = self.steps.places(groups, times)
        self.steps.warn_of_unknown(places, self.steps.curves[0])
        self.steps.warn_of_thin_tails(runtime, places, self.steps.curves[0])

    def drawn(self, runtime: Runtime, cause: int, group: int, end: float | None = None) -> Columns:
        """A curve with its intervals, at least until ``end``. Each time costs work, so few are used."""
        steps = self.steps
        last = min(steps.times(group).max(initial=0), np.inf if end is None else end)
        times = steps.cohort.times[steps.position[steps.events > 0]]
        times = np.unique(np.append(times[times < last], last))
        if len(times) > _DRAWN_TIMES:
            times = np.linspace(times[0], last, _DRAWN_TIMES)
        joint = self.joint(runtime, Question(cause, "risk", times), [group])
        known = ~np.isnan(joint.estimate[:, 0])
        size = self.sizes(times, [group])[known, 0]
        limits = self.intervals_of(group).probability(
            joint.estimate[known, 0], joint.std_error[known, 0], size
        )
        return {"time": times[known], **limits}

    def intervals_of(self, groups: int | np.ndarray) -> Intervals:
        """With the degrees of freedom of a group, or of each of several."""
        return self.intervals.with_df(self.units.df[groups])

    @property
    def group_variables(self) -> tuple[str, ...]:
        """The names of the columns that make the groups, if they have any."""
        labels = self.steps.cohort.stratum
        return () if labels is None else labels.headings

    def read_times(self, times: Times, name: str = "times") -> np.ndarray:
        return self.steps.cohort.clock.read(name, times)

    def chosen_causes(self, cause: LabelOrList) -> list[int]:
        if not self.causes:
            raise InputError("Everyone is censored, so no cause is known. Pass causes= to Outcome.")
        return select("cause", cause, self.causes)

    def chosen_groups(self, group: LabelOrList) -> list[int]:
        return select("group", group, self.groups)

    def places(self, times: Times | None, group: LabelOrList) -> Places:
        """The chosen groups at ``times``, or without any at their event times."""
        read = None if times is None else self.read_times(times)
        return self.steps.places(self.chosen_groups(group), read)

    def counted_cause(self, cause: int) -> int:
        """Its position among all causes of the cohort, of which an estimator may have only some."""
        return self.steps.cohort.causes.index(self.causes[cause])
