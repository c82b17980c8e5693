"""The Aalen-Johansen estimator for any graph of states."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column
from cuminc._data.frames import read_columns
from cuminc._data.labels import Labels, encode, find, label_column, select
from cuminc._data.sample import Roles, RowOptions, Sample
from cuminc._data.subjects import require_constant
from cuminc._data.thin import Beginnings, before_entry
from cuminc._data.units import Units
from cuminc._errors import InputError, listing, plural, show, warn
from cuminc._estimator import Estimator
from cuminc._incidence.measures import Horizons, Measure
from cuminc._incidence.steps import Steps, check_groups
from cuminc._intervals import Columns, ConfType, Intervals, duration_columns
from cuminc._options import WeightType, check_flag, check_number
from cuminc._plots import curves as figures
from cuminc._runtime import Runtime
from cuminc._states.histories import Histories
from cuminc._states.observed import Observed, reachable
from cuminc._tables import stack


@dataclass(frozen=True)
class _Paths:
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
        return float(
            self.cohort.times[self.cohort.exit[self.cohort.active()]].max(initial=self.origin)
        )

    def take(self, rows: np.ndarray) -> "_Paths":
        cohort = self.cohort.take(rows)
        if cohort.cluster is not None:
            cohort = replace(
                cohort,
                cluster=encode(Column("cluster", cohort.cluster.codes)) if len(rows) else None,
            )
        return replace(self, cohort=cohort, subject=self.subject[rows])

    def starting_in(self, state: int, time: float, *, landmark: bool) -> "_Paths":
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
        result = runtime.call(_core.occupation, self.cohort, (self.origin, self.initial), horizons)
        settled = not result["occupation"][-1][self.transient].any()
        if self.initial is not None and self.cohort.stratum is not None:
            # Nothing is known of a starting state that nobody is seen in from then on.
            seen = (
                np.bincount(self.cohort.stratum.codes, self.cohort.active(), len(self.transient))
                > 0
            )
            if (np.array(self.initial) * self.transient * ~seen).any():
                result["estimate"][times > self.origin] = result["variance"][
                    times > self.origin
                ] = np.nan
        unknown = (clock.reach(times) < self.origin) | (
            (times > clock.reach(self.last_time)) & (not settled)
        )
        result["estimate"][unknown] = result["variance"][unknown] = np.nan
        return result


class MultiState(Estimator[Any]):
    """The probability of being in each state, with robust (infinitesimal jackknife) standard errors.

    State occupation is valid whether or not the process is Markov, as long as censoring and entry
    are unrelated to it.

    Parameters
    ----------
    initial : label or dict, optional
        The starting state, or each state's share. By default the shares are estimated from those
        at risk when the first transition occurs.
    conf_type, conf_level, small_sample, weight_type, start_time, n_jobs
        As in :class:`AalenJohansen`.

    Attributes
    ----------
    states_, groups_ : tuple
    n_subjects_ : int
        Those in use, which those gone by ``start_time`` are not.
    """

    def __init__(
        self,
        *,
        initial: Any = None,
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        start_time: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.initial = initial
        self.conf_type = conf_type
        self.conf_level = conf_level
        self.small_sample = small_sample
        self.weight_type = weight_type
        self.start_time = start_time
        self.n_jobs = n_jobs

    def fit(
        self,
        histories: Histories,
        group: Any = None,
        sample_weight: Any = None,
        cluster: Any = None,
    ) -> Self:
        """The other arguments have a value for each row that ``histories`` was made from."""
        runtime = self._start_fit()
        self._intervals = Intervals.of(self.conf_level, self.conf_type)
        roles = {"group": group, "sample_weight": sample_weight, "cluster": cluster}
        options = RowOptions(weight_type=self.weight_type, start_time=self.start_time)
        cohort = read_stays(runtime, histories, roles, options).by("group")
        check_groups(cohort)
        self._units_, cohort = Units.judge(cohort, small_sample=self.small_sample)
        if (groups := cohort.stratum) is not None:
            require_constant("group", groups.codes, histories._subject)
        beginnings = Beginnings.of(runtime, cohort, groups)
        beginnings.warn()
        self._first_time_ = beginnings.first_time
        self._moves_ = histories._moves
        states = histories.states
        stays = replace(
            cohort,
            causes=states,
            status=(histories._to + 1).astype(np.uint16),
            stratum=Labels(histories._from.astype(np.uint32), np.arange(len(states))),
        )
        paths = _Paths(
            stays,
            histories._subject.codes,
            histories._transient,
            self._read_initial(states),
            0.0 if cohort.entry is None else float(cohort.times[0]),
        )
        self.states_ = states
        self.groups_ = tuple(cohort.strata)
        self.n_subjects_ = int(
            np.count_nonzero(np.bincount(histories._subject.codes, cohort.active()))
        )
        if groups is None:
            self._fitted = [paths]
        else:
            rows = np.split(
                np.argsort(groups.codes, kind="stable"), np.cumsum(np.bincount(groups.codes))[:-1]
            )
            self._fitted = [paths.take(own) for own in rows]
        return self

    def _read_initial(self, states: tuple[Any, ...]) -> list[float] | None:
        if self.initial is None:
            return None
        shares = np.zeros(len(states))
        for state, share in (
            self.initial if isinstance(self.initial, Mapping) else {self.initial: 1}
        ).items():
            shares[find("initial", state, states)] = check_number(
                f"The share of {state!r}", share, 0, 1
            )
        if abs(shares.sum() - 1) > 1e-9:
            raise InputError(f"The shares in initial must sum to 1, not {shares.sum():g}.")
        return shares.tolist()

    def _groups(self, group: Any) -> Iterator[tuple[int, _Paths]]:
        paths = self._require_fit()
        return ((at, paths[at]) for at in select("group", group, self.groups_))

    def _columns(
        self,
        group: int,
        paths: _Paths,
        request: tuple[Measure, Any],
        state: Any,
        name: str = "state",
    ) -> Columns:
        """A row for each chosen state and time."""
        measure = request[0]
        times = paths.cohort.clock.read("times", request[1])
        chosen = select(name, state, self.states_)
        result = paths.measure(self._runtime(), measure, times)
        whose = f" of group {show(self.groups_[group])}" * (len(self.groups_) > 1)
        first = self._first_time_[group]
        unentered = before_entry(times, first, np.array(paths.last_time), paths.origin)
        result["estimate"][unentered] = result["variance"][unentered] = np.nan
        if (unknown := np.isnan(result["estimate"][:, 0])).any():
            warn(
                f"Estimates at {listing(times[unknown])} are NaN: follow-up{whose} runs from "
                f"{max(paths.origin, first):g} to {paths.last_time:g}, "
                "and must include someone in the starting state."
            )
        read = times[~unknown & (times > paths.cohort.clock.reach(max(paths.origin, first)))]
        observed = Observed.of(self._runtime(), paths.cohort, paths.transient, result, read)
        observed.warn(self.states_, whose)
        # A state that cannot be reached, or left, is no surprise at 0 or 1.
        possible = reachable(self._moves_, result["occupation"][0] > 0)
        cohort = paths.cohort
        weight = 1.0
        if cohort.weight is not None and not cohort.frequency and cohort.n_active:
            weight = float(cohort.weight[cohort.active()].mean())
        fewest = observed.fewest(times)
        people = np.where(np.isinf(fewest), np.inf, self._units_.people(weight * fewest, group))
        size = np.where((possible & (possible.sum() > 1))[chosen, None], people, np.inf).ravel()

        estimate = result["estimate"].T[chosen].ravel()
        std_error = np.sqrt(result["variance"].T[chosen].ravel())
        intervals = self._intervals.with_df(self._units_.df[group])
        if measure == "risk":
            limits = intervals.probability(np.clip(estimate, 0, 1), std_error, size)
        else:
            longest = np.tile(np.maximum(times - paths.origin, 1e-300), len(chosen))
            limits = duration_columns(intervals, estimate, std_error, longest, size)
        states = label_column(self.states_, np.repeat(chosen, len(times)))
        return {name: states, "time": np.tile(times, len(chosen)), **limits}

    def _labelled(self, group: int, columns: Columns, origin: int | None = None) -> Columns:
        size = len(columns["time"])
        keys = (
            {}
            if origin is None
            else {"from_state": label_column(self.states_, np.full(size, origin))}
        )
        return {"group": label_column(self.groups_, np.full(size, group))} | keys | columns

    def summary(self, times: Any, *, state: Any = None, group: Any = None) -> pd.DataFrame:
        """The probability of being in each state, by group, state and time."""
        return stack(
            self._labelled(at, self._columns(at, paths, ("risk", times), state))
            for at, paths in self._groups(group)
        )

    def time_in_state(self, horizon: Any, *, state: Any = None, group: Any = None) -> pd.DataFrame:
        """The restricted mean time spent in each state, from the first entry or ``start_time``
        up to ``horizon``."""
        request: tuple[Measure, Any] = ("time_lost", horizon)
        return stack(
            self._labelled(at, self._columns(at, paths, request, state))
            for at, paths in self._groups(group)
        )

    def transition_probabilities(
        self,
        s: Any,
        times: Any,
        *,
        from_state: Any = None,
        to_state: Any = None,
        group: Any = None,
        landmark: bool = False,
    ) -> pd.DataFrame:
        """The probability of being in ``to_state`` at each time, given ``from_state`` at ``s``.

        This assumes the Markov property: that the future does not depend on how or when a state
        was reached. ``landmark=True`` does not, as it uses only those seen in ``from_state`` at ``s``.
        """
        parts: list[Columns] = []
        for at, paths in self._groups(group):
            start = paths.cohort.clock.read_one("s", s)
            if start < paths.origin:
                raise InputError(
                    f"s must not be before the start, {paths.origin:g}, but is {start:g}."
                )
            for origin in select("from_state", from_state, self.states_):
                own = paths.starting_in(origin, start, landmark=check_flag("landmark", landmark))
                parts.append(
                    self._labelled(
                        at, self._columns(at, own, ("risk", times), to_state, "to_state"), origin
                    )
                )
        return stack(parts)

    def transition_matrix(
        self, s: Any, t: Any, *, group: Any = None, landmark: bool = False
    ) -> pd.DataFrame:
        """:meth:`transition_probabilities` from ``s`` to ``t`` as a square table: rows are where from."""
        clock = self._require_fit()[0].cohort.clock
        if clock.read_one("t", t) < clock.read_one("s", s):
            raise InputError(f"t must not be before s, but they are {show(t)} and {show(s)}.")
        own = [self.groups_[find("group", group, self.groups_)]]
        values = self.transition_probabilities(s, t, group=own, landmark=landmark)[
            "estimate"
        ].to_numpy()
        index, columns = (
            pd.Index(self.states_, name=n, tupleize_cols=False) for n in ("from_state", "to_state")
        )
        return pd.DataFrame(values.reshape(len(index), -1), index, columns)

    def hazards(self, *, group: Any = None) -> pd.DataFrame:
        """Each transition's ``at_risk``, ``events``, ``hazard`` and ``cumulative_hazard``, when it occurs."""
        parts = []
        runtime = self._runtime()
        for at, paths in self._groups(group):
            steps = Steps.fit(runtime, paths.cohort, "delta", [])
            for target in range(len(self.states_)):
                (table,) = runtime.call(_core.hazard_tables, paths.cohort, [target + 1])
                points = np.flatnonzero(table["events"])
                origins = np.searchsorted(steps.starts, points, side="right") - 1
                keys = {"from_state": origins, "to_state": np.full(len(points), target)}
                columns = {name: label_column(self.states_, codes) for name, codes in keys.items()}
                columns |= {
                    "time": paths.cohort.times[steps.position[points]],
                    "at_risk": steps.at_risk[points],
                }
                columns |= {
                    name: table[name][points] for name in ("events", "hazard", "cumulative_hazard")
                }
                parts.append(self._labelled(at, columns))
        return stack(parts)

    def plot(self, *, group: Any = None, times: Any = None, ax: Any = None) -> Any:
        """Draw one group's state occupation, stacked; returns the axes. ``times`` sets the ticks."""
        paths: _Paths = self._require_fit()[find("group", group, self.groups_)]
        cohort = paths.cohort
        result = paths.measure(self._runtime(), "risk", np.zeros(0))
        drawn = np.r_[paths.origin, cohort.times[result["position"]], paths.last_time]
        layers = np.vstack([result["occupation"], result["occupation"][-1]]).T
        ticks = None if times is None else np.unique(cohort.clock.read("times", times))
        span = (paths.origin, paths.last_time)
        frame = figures.Frame(
            self.groups_, self.states_[::-1], span, ticks, cohort.clock.unit, "Probability"
        )
        figures.stacked(ax := figures.new_axes(ax), frame, drawn, layers[::-1], None)
        return ax

    def _report(self) -> tuple[list[str], pd.DataFrame]:
        line = f"{plural(self.n_subjects_, 'subject')} in the states {listing(self.states_)}."
        return [f"{line} summary(times) gives their occupation."], pd.DataFrame()


def read_stays(runtime: Runtime, histories: object, roles: Roles, options: RowOptions) -> Sample:
    if not isinstance(histories, Histories):
        raise InputError(f"histories must be a Histories, not {type(histories).__name__}.")
    columns = {name: histories._by_stay(read_columns(name, value)) for name, value in roles.items()}
    by_stay = {name: found or None for name, found in columns.items()}
    return Sample.read(runtime, histories._stays, by_stay, options)
