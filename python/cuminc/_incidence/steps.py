"""Fitted step functions, and reading them at any times."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.thin import before_entry, first_entries
from cuminc._data.units import Units
from cuminc._errors import CumincError, InputError, listing, warn
from cuminc._information import THIN_RATIO, THIN_SIZE
from cuminc._runtime import Runtime

MAX_GROUPS = 10_000
#: Groups × times in one table.
MAX_PLACES = 100_000_000

Variance = Literal["aalen", "delta", "robust"]


class Target(NamedTuple):
    """Mirrors the binding's ``TargetInput``: a cause's incidence, its net risk, or any event's risk."""

    kind: Literal["cause", "net", "any"]
    #: That of the cause.
    status: int = 0

    @staticmethod
    def of_causes(cohort: Cohort) -> list["Target"]:
        return [Target("cause", status) for status in range(1, cohort.n_causes + 1)]


def check_groups(cohort: Cohort) -> None:
    if cohort.stratum is not None and cohort.stratum.size > MAX_GROUPS:
        raise InputError(
            f"group has {cohort.stratum.size:,} labels ({listing(cohort.stratum.levels, 3)}), and "
            f"at most {MAX_GROUPS:,} are supported. Is it an id column or a measurement?"
        )


@dataclass(frozen=True)
class Curve:
    """By point: a time at which someone leaves a group."""

    incidence: np.ndarray
    survival: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Places:
    """Pairs of a group and a time at which to read curves."""

    group: np.ndarray
    time: np.ndarray
    #: The last point at or before the time; -1 if the group has none yet.
    point: np.ndarray
    #: Whether the time is before the landmark, before the group's first entry, or after its follow-up.
    early: np.ndarray
    unentered: np.ndarray
    late: np.ndarray

    def known(self, curve: Curve) -> np.ndarray:
        """Past follow-up, a curve is known only if nobody is left event-free."""
        ended = (self.point >= 0) & (curve.survival[self.point] == 0)
        return ~self.early & ~self.unentered & (~self.late | ended)

    def read(self, curve: Curve, values: np.ndarray, start: float = 0.0) -> np.ndarray:
        values = np.where(self.point >= 0, values[self.point], start)
        return np.where(self.known(curve), values, np.nan)


@dataclass(frozen=True)
class Steps:
    """Curves of every group, which are the strata of ``cohort``."""

    cohort: Cohort
    variance: Variance
    #: Where each group's points start, and then their number.
    starts: np.ndarray
    #: By point.
    position: np.ndarray
    at_risk: np.ndarray
    events: np.ndarray
    targets: list[Target]
    curves: list[Curve]
    #: By group.
    first_time: np.ndarray

    @classmethod
    def fit(
        cls, runtime: Runtime, cohort: Cohort, variance: Variance, targets: list[Target]
    ) -> "Steps":
        if variance == "robust" and cohort.holds_totals:
            raise CumincError(
                "Internal error: totals do not give a robust variance. Use fit_curves."
            )
        result: dict[str, Any] = runtime.call(_core.curves, cohort, targets, variance)
        curves = [Curve(**curve) for curve in result.pop("curves")]
        first_time = first_entries(cohort)
        return cls(
            cohort, variance, targets=targets, curves=curves, first_time=first_time, **result
        )

    def points(self, group: int) -> slice:
        return slice(int(self.starts[group]), int(self.starts[group + 1]))

    def times(self, group: int) -> np.ndarray:
        return self.cohort.times[self.position[self.points(group)]]

    def places(self, groups: list[int], times: np.ndarray | None) -> Places:
        """Each group at each of ``times``, or at each time when it has an event."""
        if times is not None and len(groups) * len(times) > MAX_PLACES:
            raise InputError(
                f"{len(groups):,} groups at {len(times):,} times is more than the {MAX_PLACES:,} that "
                "one table supports. Pass fewer times, or choose groups with group=."
            )
        parts = []
        for group in groups:
            points = self.points(group)
            at = self.times(group)[self.events[points] > 0] if times is None else times
            keys = self.cohort.keys(at)
            positions = self.position[points]
            count = np.searchsorted(positions, (keys + 1) // 2)
            late = keys > 2 * int(positions[-1]) + 1 if len(positions) else np.ones(len(at), bool)
            point = np.where(count > 0, points.start + count - 1, -1)
            last = self.cohort.times[positions[-1]] if len(positions) else np.inf
            unentered = before_entry(at, self.first_time[group], last, self.cohort.start_time)
            parts.append((np.full(len(at), group), at, point, unentered, late))
        owner, time, point, unentered, late = map(np.concatenate, zip(*parts, strict=True))
        early = self.cohort.clock.reach(time) < (self.cohort.start_time or 0.0)
        return Places(owner, time, point, early, unentered, late)

    def observed(self, curve: Curve, group: int) -> np.ndarray:
        """By point of a group: the weight that would be at risk if nobody had had an event."""
        points = self.points(group)
        before = np.r_[1.0, curve.survival[points][:-1]][: points.stop - points.start]
        with np.errstate(divide="ignore"):
            return self.at_risk[points] / before

    def _next_points(self, places: Places) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each group with points, its places, and its first point at or after each, or its last."""
        edges = np.flatnonzero(np.diff(places.group, prepend=-1, append=-1))
        for start, end in pairwise(edges):
            group = int(places.group[start])
            if len(positions := self.position[self.points(group)]):
                points = np.searchsorted(
                    positions, self.cohort.count_before(places.time[start:end])
                )
                yield group, np.arange(start, end), np.minimum(points, len(positions) - 1)

    def sizes(self, places: Places, curve: Curve, units: Units) -> np.ndarray:
        """By place: the people that a risk of 0 or 1 rests on, who are the fewest observed so far.

        At the start, where the risk is 0 by definition, they are infinitely many.
        """
        sizes = np.full(len(places.time), np.nan)
        for group, own, points in self._next_points(places):
            fewest = np.minimum.accumulate(self.observed(curve, group))[points]
            sizes[own] = units.people(fewest, group)
        at_start = places.time <= self.cohort.clock.reach(self.cohort.origin)
        return np.where(at_start & (places.point < 0), np.inf, sizes)

    def _observed_and_most(
        self, curve: Curve, group: int, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """At some points of a group: :meth:`observed`, and the most that it has been by then."""
        if self.cohort.entry is not None:
            observed = self.observed(curve, group)
            most = np.maximum.accumulate(np.where(np.isfinite(observed), observed, 0))
            return observed[points], most[points]
        # Without delayed entry it only falls.
        at_risk = self.at_risk[self.points(group)]
        before = np.where(points > 0, curve.survival[self.points(group)][points - 1], 1.0)
        with np.errstate(divide="ignore"):
            return at_risk[points] / before, at_risk[:1]

    def warn_of_thin_tails(self, runtime: Runtime, places: Places, curve: Curve) -> None:
        """Warn where censoring, not events, leaves a large group with almost nobody at risk."""
        dwindled = np.zeros(len(places.time), dtype=bool)
        for group, own, points in self._next_points(places):
            observed, most = self._observed_and_most(curve, group, points)
            dwindled[own] = THIN_RATIO * observed <= most
        if not (dwindled := dwindled & places.known(curve)).any():
            return
        groups = places.group[dwindled].astype(np.uint32)
        times = places.time[dwindled]
        heads = self.cohort.heads()
        at_risk = runtime.call(_core.risk_table, heads, groups, heads.keys(times))[:, 0]
        if (thin := at_risk <= THIN_SIZE).any():
            names = listing(self.cohort.strata[group] for group in dict.fromkeys(groups[thin]))
            where = "" if self.cohort.stratum is None else f" in {names}"
            warn(
                f"Estimates at {listing(np.unique(times[thin]))} are unreliable: censoring leaves at "
                f"most {THIN_SIZE} at risk{where} by "
                "then. Choose an earlier time."
            )

    def known(self, groups: list[int], times: np.ndarray, curve: int = 0) -> np.ndarray:
        """Whether each group is within follow-up, of shape (times, groups)."""
        return self.places(groups, times).known(self.curves[curve]).reshape(len(groups), -1).T

    def _whose(self, group: int) -> str:
        return "" if self.cohort.stratum is None else f" of group {self.cohort.strata[group]!r}"

    def warn_of_unknown(self, places: Places, curve: Curve) -> None:
        unknown = ~places.known(curve)
        if (unknown & places.early).any():
            times = listing(np.unique(places.time[places.early]))
            warn(
                f"Estimates at {times} are NaN: that is before start_time={self.cohort.start_time:g}."
            )
        if places.unentered.any():
            group = int(places.group[places.unentered][0])
            whose = self._whose(group)
            warn(
                f"Estimates at {listing(np.unique(places.time[places.unentered]))} are NaN where "
                f"that is before the first entry{whose}, which is at {self.first_time[group]:g}."
            )
        if (late := unknown & ~places.early & ~places.unentered).any():
            group = int(places.group[late][0])
            last = self.times(group)[-1:]
            whose = self._whose(group)
            warn(
                f"Estimates at {listing(np.unique(places.time[late]))} are NaN where that is past "
                f"the last follow-up{whose}, "
                + (f"which is at {last[0]:g}." if len(last) else "which has no rows in use.")
            )
