"""One group's stays, and the occupation of the states that the core finds from them."""

from dataclasses import dataclass, replace

import numpy as np

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column
from cuminc._data.labels import encode
from cuminc._incidence.measures import Horizons, Measure
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class Paths:
    """One group's stays. The cohort's strata are their states."""

    cohort: Cohort
    subject: np.ndarray
    #: By state: whether it can be left.
    transient: np.ndarray
    initial: list[float] | None
    first_entry: float

    @property
    def origin(self) -> float:
        return self.first_entry if self.cohort.start_time is None else self.cohort.start_time

    @property
    def last_time(self) -> float:
        exits = self.cohort.exit[self.cohort.active()]
        if len(exits) == 0:
            return float(self.origin)
        return float(max(self.cohort.times[exits.max()], self.origin))

    def take(self, rows: np.ndarray) -> "Paths":
        cohort = self.cohort.take(rows)
        if cohort.cluster is not None:
            cluster = encode(Column("cluster", cohort.cluster.codes)) if len(rows) else None
            cohort = replace(cohort, cluster=cluster)
        return replace(self, cohort=cohort, subject=self.subject[rows])

    def starting_in(self, state: int, time: float, *, landmark: bool) -> "Paths":
        """From one state at ``time``; with ``landmark``, using only those who are seen in it then."""
        paths = self
        cohort = self.cohort
        if landmark and self.transient[state] and cohort.stratum is not None:
            count = cohort.count_until(time)
            there = (cohort.stratum.codes == state) & (cohort.exit >= count)
            if cohort.entry is not None:
                there &= cohort.entry // 2 < count
            paths = self.take(np.flatnonzero(np.isin(self.subject, self.subject[there])))
        initial = np.eye(len(self.transient))[state].tolist()
        return replace(paths, cohort=replace(paths.cohort, start_time=time), initial=initial)

    def measure(
        self, runtime: Runtime, measure: Measure, times: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The core's result, with NaN at the times that follow-up says nothing about."""
        clock = self.cohort.clock
        horizons = Horizons(1, measure, times.tolist(), clock.reach(times).tolist())
        result = runtime.call(_core.occupation, self.cohort, self.origin, self.initial, horizons)
        settled = not result["occupation"][-1][self.transient].any()
        if self._starts_unseen():
            mark_unknown(result, times > self.origin)
        mark_unknown(result, clock.reach(times) < self.origin)
        if not settled:
            mark_unknown(result, times > clock.reach(self.last_time))
        return result

    def _starts_unseen(self) -> bool:
        """Whether some start in a state that can be left, but that nobody is seen in from then on."""
        states = self.cohort.stratum
        if self.initial is None or states is None:
            return False
        seen = np.bincount(states.codes, self.cohort.active(), len(self.transient)) > 0
        return bool((np.array(self.initial) * self.transient * ~seen).any())

    def mean_sampling_weight(self) -> float:
        cohort = self.cohort
        if cohort.weight is None or cohort.frequency or not cohort.n_active:
            return 1.0
        return float(cohort.weight[cohort.active()].mean())


def mark_unknown(result: dict[str, np.ndarray], times: np.ndarray) -> None:
    """Put NaN into the core's ``result`` at the marked times."""
    result["estimate"][times] = np.nan
    result["variance"][times] = np.nan
