"""What a fitted multistate model holds, and the tables that are made from it."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels, find, label_column
from cuminc._data.subjects import require_constant
from cuminc._data.thin import Beginnings, before_entry
from cuminc._data.timeline import Clock
from cuminc._data.units import Units
from cuminc._errors import InputError, listing, show, warn
from cuminc._incidence.measures import Measure
from cuminc._incidence.steps import Steps, check_groups
from cuminc._intervals import Columns, Intervals, duration_columns
from cuminc._options import check_number
from cuminc._plots import curves as figures
from cuminc._plots.look import Look
from cuminc._runtime import Runtime
from cuminc._states.histories import Histories
from cuminc._states.observed import Observed, reachable
from cuminc._states.paths import Paths, mark_unknown
from cuminc._tables import stack
from cuminc._types import Axes, ByLabel, Label, Times


@dataclass(frozen=True, kw_only=True)
class Occupation:
    """The stays of each group. Estimates are computed from them for the times that are asked for.

    Methods take groups and states by position.
    """

    states: tuple[Hashable, ...]
    groups: tuple[Hashable, ...]
    n_subjects: int
    #: By group.
    paths: list[Paths]
    first_time: np.ndarray
    #: By origin and target: the moves that are possible.
    moves: np.ndarray
    units: Units
    intervals: Intervals

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        histories: Histories,
        cohort: Cohort,
        *,
        initial: Label | ByLabel[float] | None,
        intervals: Intervals,
        small_sample: bool,
    ) -> "Occupation":
        """``cohort`` has a row for each stay, and its strata are the groups."""
        check_groups(cohort)
        units, cohort = Units.judge(cohort, small_sample=small_sample)
        if (groups := cohort.stratum) is not None:
            require_constant("group", groups.codes, histories._subject)
        beginnings = Beginnings.of(runtime, cohort, groups)
        beginnings.warn()
        states = histories.states
        subject = histories._subject.codes
        by_state = replace(
            cohort,
            causes=states,
            status=(histories._to + 1).astype(np.uint16),
            stratum=Labels(histories._from.astype(np.uint32), np.arange(len(states))),
        )
        everyone = Paths(
            cohort=by_state,
            subject=subject,
            transient=histories._transient,
            initial=_read_initial(initial, states),
            first_entry=0.0 if cohort.entry is None else float(cohort.times[0]),
        )
        return cls(
            states=states,
            groups=tuple(cohort.strata),
            n_subjects=int(np.count_nonzero(np.bincount(subject, cohort.active()))),
            paths=[everyone] if groups is None else _split(everyone, groups),
            first_time=beginnings.first_time,
            moves=histories._moves,
            units=units,
            intervals=intervals,
        )

    @property
    def clock(self) -> Clock:
        return self.paths[0].cohort.clock

    def require_started(self, time: float) -> None:
        """All groups start at the same time."""
        origin = self.paths[0].origin
        if time < origin:
            raise InputError(f"s must not be before the start, {origin:g}, but is {time:g}.")

    def table(
        self,
        runtime: Runtime,
        measure: Measure,
        times: np.ndarray,
        *,
        groups: list[int],
        states: list[int],
    ) -> pd.DataFrame:
        """A row for each group, state and time."""
        parts = []
        for group in groups:
            columns = self._estimates(
                runtime, self.paths[group], measure, times=times, group=group, states=states
            )
            keys = {"state": label_column(self.states, np.repeat(states, len(times)))}
            parts.append(self._labelled(group, keys | columns))
        return stack(parts)

    def transitions(
        self,
        runtime: Runtime,
        start: float,
        times: np.ndarray,
        *,
        group: int,
        origin: int,
        targets: list[int],
        landmark: bool,
    ) -> Columns:
        """From the state ``origin`` at ``start``: a row for each target and time."""
        paths = self.paths[group].starting_in(origin, start, landmark=landmark)
        columns = self._estimates(runtime, paths, "risk", times=times, group=group, states=targets)
        keys = {
            "from_state": label_column(self.states, np.full(len(targets) * len(times), origin)),
            "to_state": label_column(self.states, np.repeat(targets, len(times))),
        }
        return self._labelled(group, keys | columns)

    def hazards(self, runtime: Runtime, group: int) -> Iterator[Columns]:
        """For each state in turn: the moves into it."""
        cohort = self.paths[group].cohort
        steps = Steps.fit(runtime, cohort, "delta", [])
        for target in range(len(self.states)):
            (table,) = runtime.call(_core.hazard_tables, cohort, [target + 1])
            points = np.flatnonzero(table["events"])
            origins = np.searchsorted(steps.starts, points, side="right") - 1
            columns = {
                "from_state": label_column(self.states, origins),
                "to_state": label_column(self.states, np.full(len(points), target)),
                "time": cohort.times[steps.position[points]],
                "at_risk": steps.at_risk[points],
                "events": table["events"][points],
                "hazard": table["hazard"][points],
                "cumulative_hazard": table["cumulative_hazard"][points],
            }
            yield self._labelled(group, columns)

    def plot(
        self,
        runtime: Runtime,
        group: int,
        look: Look,
        *,
        times: Times | None,
        time_unit: str | None,
    ) -> Axes:
        paths = self.paths[group]
        result = paths.measure(runtime, "risk", np.zeros(0))
        drawn = np.r_[paths.origin, paths.cohort.times[result["position"]], paths.last_time]
        layers = np.vstack([result["occupation"], result["occupation"][-1]]).T
        frame = figures.Frame(
            look=look,
            span=(paths.origin, paths.last_time),
            ticks=None if times is None else np.unique(self.clock.read("times", times)),
            unit=self.clock.named_unit(time_unit),
        )
        names = look.names
        title = names.group_alone((), self.groups[group], named=True) * (len(self.groups) > 1)
        states = figures.Levels(
            self.states, [names.coded("state", own) for own in self.states], title
        )
        return figures.stacked(frame, states, drawn, layers, downwards=True)

    def _labelled(self, group: int, columns: Columns) -> Columns:
        return {"group": label_column(self.groups, np.full(len(columns["time"]), group))} | columns

    def _estimates(
        self,
        runtime: Runtime,
        paths: Paths,
        measure: Measure,
        *,
        times: np.ndarray,
        group: int,
        states: list[int],
    ) -> Columns:
        """The time, estimate and confidence interval for each of ``states`` at each time."""
        result = paths.measure(runtime, measure, times)
        first = self.first_time[group]
        mark_unknown(result, before_entry(times, first, np.array(paths.last_time), paths.origin))
        observed = self._observe(runtime, paths, result, times=times, group=group)

        fewest = observed.fewest(times)
        people = self.units.people(paths.mean_sampling_weight() * fewest, group)
        people = np.where(np.isinf(fewest), np.inf, people)
        # A state that cannot be reached, or left, is no surprise at 0 or 1.
        possible = reachable(self.moves, result["occupation"][0] > 0)
        uncertain = possible & (possible.sum() > 1)
        size = np.where(uncertain[states, None], people, np.inf).ravel()

        estimate = result["estimate"].T[states].ravel()
        std_error = np.sqrt(result["variance"].T[states].ravel())
        intervals = self.intervals.with_df(self.units.df[group])
        if measure == "risk":
            columns = intervals.probability(np.clip(estimate, 0, 1), std_error, size)
        else:
            longest = np.tile(np.maximum(times - paths.origin, 1e-300), len(states))
            columns = duration_columns(intervals, estimate, std_error, longest=longest, size=size)
        return {"time": np.tile(times, len(states))} | columns

    def _observe(
        self,
        runtime: Runtime,
        paths: Paths,
        result: dict[str, np.ndarray],
        *,
        times: np.ndarray,
        group: int,
    ) -> Observed:
        """Who is seen in each state, with warnings of the estimates that rest on nobody or on few."""
        whose = f" of group {show(self.groups[group])}" if len(self.groups) > 1 else ""
        start = max(paths.origin, self.first_time[group])
        unknown = np.isnan(result["estimate"][:, 0])
        if unknown.any():
            warn(
                f"Estimates at {listing(times[unknown])} are NaN: follow-up{whose} runs from "
                f"{start:g} to {paths.last_time:g}, and must include someone in the starting state."
            )
        read = times[~unknown & (times > self.clock.reach(start))]
        observed = Observed.of(
            runtime, paths.cohort, transient=paths.transient, result=result, times=read
        )
        observed.warn(self.states, whose)
        return observed


def _read_initial(
    initial: Label | ByLabel[float] | None, states: tuple[Hashable, ...]
) -> list[float] | None:
    """Each state's share at the start, or None if that is to be estimated."""
    if initial is None:
        return None
    given = initial if isinstance(initial, Mapping) else {initial: 1}
    shares = np.zeros(len(states))
    for state, share in given.items():
        checked = check_number(f"The share of {state!r}", share, 0, 1)
        shares[find("initial", state, states)] = checked
    if abs(shares.sum() - 1) > 1e-9:
        raise InputError(f"The shares in initial must sum to 1, not {shares.sum():g}.")
    return shares.tolist()


def _split(paths: Paths, groups: Labels) -> list[Paths]:
    order = np.argsort(groups.codes, kind="stable")
    ends = np.cumsum(np.bincount(groups.codes))
    return [paths.take(rows) for rows in np.split(order, ends[:-1])]
