"""Finds where delayed entry leaves nobody, or too few, at risk to estimate from."""

import decimal
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._errors import show, warn
from cuminc._information import NOTABLE_BIAS
from cuminc._intervals import Numbers
from cuminc._runtime import Runtime

#: A late start that hides less than this share of a group's hazard is no matter at any size.
_NEGLIGIBLE_SHARE = 0.01
#: Nor is a gap of less than this share of its follow-up, before its first entry.
_NEGLIGIBLE_GAP = 0.01
#: A model's risks from before its first entry are flagged from this share of the time predicted on.
NOTABLE_GAP = 0.05
_MOST_PLACES = 5
#: A thin stretch that under this share of a group outlasts is in its tail: no start lies after it.
_TAIL_SHARE = 0.05


@dataclass(frozen=True)
class Beginnings:
    """How the groups of a cohort come under observation."""

    #: By group: the first entry, and the time from which its estimates are sound, or -inf.
    first_time: np.ndarray
    thin_until: np.ndarray
    #: The text of a warning that names the places and the way out; None if all is well.
    message: str | None
    #: By group: the time from which its tail is too thin, or inf; and the warning of those.
    thin_from: np.ndarray
    tail_message: str | None = None

    @classmethod
    def of(cls, runtime: Runtime, cohort: Cohort, groups: Labels | None) -> "Beginnings":
        size = 1 if groups is None else groups.size
        thin_until = np.full(size, -np.inf)
        thin_from = np.full(size, np.inf)
        if cohort.entry is None:
            return cls(np.zeros(size), thin_until, None, thin_from)
        if cohort.counted is not None and groups is not None:
            by_stratum = groups is cohort.stratum
            groups = cohort.counted.stratum if by_stratum else cohort.counted.censoring_group
        counted = replace(cohort.counted or cohort, stratum=groups)
        origin = cohort.origin
        opening = runtime.call(_core.openings, counted, origin)
        first = opening["first_time"]
        filled = opening["filled_time"]
        # What would have happened before a group fills, at its first rate, is missed or left to chance.
        missed = opening["early_rate"] * np.where(np.isfinite(filled), filled - origin, 0)
        biased = missed > NOTABLE_BIAS * np.sqrt(opening["variance"])
        late = biased & (missed > _NEGLIGIBLE_SHARE * opening["hazard"])
        stretches = runtime.call(_core.thin_stretches, counted)
        in_tail = _in_tail(runtime, counted, stretches)
        for group, start, _, _ in compress(stretches, in_tail):
            thin_from[group] = min(thin_from[group], cohort.times[start])
        stretches = list(compress(stretches, ~in_tail))
        tail = _tail_message(thin_from, groups)
        thin_until[late] = filled[late]
        for group, _, end, _ in stretches:
            thin_until[group] = max(thin_until[group], cohort.times[end])

        places = []
        for group, start, end, at_risk in stretches[:_MOST_PLACES]:
            place = f"{at_risk:.0f} at risk at time {cohort.times[start]:g}"
            if start != end:
                place = f"nobody at risk from {cohort.times[start]:g} to {cohort.times[end]:g}"
            places.append((group, place))
        for group in np.flatnonzero(late)[:_MOST_PLACES]:
            place = f"too few at risk from {origin:g} to {filled[group]:g}"
            if first[group] - origin > filled[group] - first[group]:
                place = f"nobody at risk from {origin:g} to {first[group]:g}"
            places.append((group, place))
        if not places:
            return cls(first, thin_until, None, thin_from, tail)
        named = [
            place + ("" if groups is None else f" in {show(groups.levels[group])}")
            for group, place in places[:_MOST_PLACES]
        ]
        more = "; and more" if len(stretches) + int(late.sum()) > _MOST_PLACES else ""
        message = (
            f"Delayed entry leaves {'; '.join(named)}{more}. All later risks rest on these few, "
            f"or leave that stretch out. Pass start_time={advised_start(thin_until.max())} or later, "
            "which conditions on being event-free at that time."
        )
        return cls(first, thin_until, message, thin_from, tail)

    def warn(self) -> None:
        for message in filter(None, [self.message, self.tail_message]):
            warn(message)


def _in_tail(
    runtime: Runtime, cohort: Cohort, stretches: list[tuple[int, int, int, float]]
) -> np.ndarray:
    if not stretches:
        return np.zeros(0, dtype=bool)
    groups, starts = np.array([own[:2] for own in stretches], dtype=np.uint32).T.copy()
    heads = cohort.heads()
    ends = np.full_like(starts, 2 * len(cohort.times))
    gone, everyone = (
        runtime.call(_core.risk_table, heads, groups, keys)[:, 1:].sum(axis=1)
        for keys in (2 * starts + 1, ends)
    )
    return everyone - gone < _TAIL_SHARE * everyone


def _tail_message(thin_from: np.ndarray, groups: Labels | None) -> str | None:
    if np.isinf(thin_from).all():
        return None
    first = int(thin_from.argmin())
    whose = "" if groups is None else f" in {show(groups.levels[first])}"
    return (
        f"From time {thin_from[first]:g} on, almost nobody is at risk{whose}, although a few more "
        "enter later. Risks from then on are unreliable, and earlier ones are not affected. End "
        "follow-up before that with y.truncate."
    )


def advised_start(time: float) -> str:
    """The time as a user would type it: rounded up if it has over five digits."""
    with decimal.localcontext(prec=5, rounding=decimal.ROUND_CEILING):
        return repr(float(+decimal.Decimal(repr(float(time)))))


def first_entries(cohort: Cohort) -> np.ndarray:
    """By stratum: the time of its first entry."""
    size = 1 if cohort.stratum is None else cohort.stratum.size
    if cohort.entry is None:
        return np.zeros(size)
    first = np.full(size, len(cohort.times) - 1, dtype=np.uint32)
    active = cohort.active()
    np.minimum.at(first, cohort.stratum_codes()[active], cohort.entry[active] // 2)
    return cohort.times[first]


def before_entry(
    times: np.ndarray, first_time: Numbers, last_time: Numbers, start_time: float | None
) -> np.ndarray:
    """Whether each time lies clearly between the start and the first entry, where nothing is known."""
    with np.errstate(invalid="ignore"):
        known_from = first_time - _NEGLIGIBLE_GAP * (last_time - first_time)
    return (times > (start_time or 0.0)) & (times < known_from)
