"""Rates by interval, and the closed forms that follow from them."""

import uuid
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from cuminc._incidence.measures import Measure
from cuminc._intervals import Columns, Numbers


@dataclass(frozen=True, eq=False)
class BaseRates:
    """The rates as estimated or published, by group, interval and cause."""

    rate: np.ndarray
    #: None for published rates, which are taken as exact.
    events: np.ndarray | None = None
    #: By group and interval.
    person_time: np.ndarray | None = None
    #: By group.
    first_time: np.ndarray | None = None
    last_time: np.ndarray | None = None
    #: Scenarios of one fit share its uncertainty, and know each other by this even after being saved.
    identity: uuid.UUID = field(default_factory=uuid.uuid4)

    @classmethod
    def of(
        cls,
        events: np.ndarray,
        person_time: np.ndarray,
        *,
        first_time: np.ndarray,
        last_time: np.ndarray,
    ) -> "BaseRates":
        time = person_time[:, :, None]
        rate = np.divide(events, time, out=np.full(events.shape, np.nan), where=time > 0)
        return cls(rate, events, person_time, first_time, last_time)

    def variance(self, group: int) -> np.ndarray:
        if self.events is None:
            return np.full(self.rate.shape[1:], np.nan)
        return np.nan_to_num(self.rate[group] ** 2 / np.maximum(self.events[group], 1))

    def unseen(self, group: int, conf_level: float) -> np.ndarray:
        """By interval and cause: the exact upper limit of a rate that has no events, and else 0."""
        if self.events is None or self.person_time is None:
            return np.zeros(self.rate.shape[1:])
        time = self.person_time[group][:, None]
        none = (self.events[group] == 0) & (time > 0)
        return np.divide(-np.log((1 - conf_level) / 2), time, out=np.zeros(none.shape), where=none)


@dataclass(frozen=True)
class Estimate:
    """Values by time, and their derivatives in one group's source rates, by time, interval and cause."""

    value: np.ndarray
    gradient: np.ndarray

    def std_error(self, variance: np.ndarray) -> np.ndarray:
        return np.where(
            np.isnan(self.value), np.nan, np.sqrt((self.gradient**2 * variance).sum(axis=(1, 2)))
        )

    def widened(self, limits: Columns, unseen: np.ndarray, most: Numbers = np.inf) -> Columns:
        """``limits`` with room for the rates that have no events, and so no variance.

        On each side, the one that could move the value most joins the margin in quadrature.
        """
        moves = (self.gradient * unseen).reshape(len(self.value), -1)
        estimate = limits["estimate"]
        low = estimate - np.hypot(estimate - limits["conf_low"], np.minimum(moves.min(axis=1), 0))
        high = estimate + np.hypot(limits["conf_high"] - estimate, np.maximum(moves.max(axis=1), 0))
        return limits | {"conf_low": low, "conf_high": np.minimum(high, most)}


@dataclass(frozen=True)
class Schedule:
    """A source's rates, perhaps scaled, and perhaps with causes merged."""

    source: BaseRates
    breaks: np.ndarray
    #: By interval: the source's interval, and what each of the source's causes is multiplied by.
    origin: np.ndarray
    scale: np.ndarray
    #: By cause: which of the source's causes it is made of.
    members: np.ndarray

    @classmethod
    def of(cls, source: BaseRates, breaks: np.ndarray) -> "Schedule":
        shape = source.rate.shape[1:]
        return cls(
            source, breaks, np.arange(shape[0]), np.ones(shape), np.eye(shape[1], dtype=bool)
        )

    @property
    def starts(self) -> np.ndarray:
        return np.r_[0.0, self.breaks]

    @property
    def every_cause(self) -> np.ndarray:
        """Marks the source's causes that are part of any."""
        return np.logical_or.reduce(self.members)

    def scaled(self, factors: np.ndarray, start: float, end: float) -> "Schedule":
        """Multiply each cause's rate by its factor from ``start`` until ``end``."""
        breaks = np.union1d(self.breaks, [cut for cut in (start, end) if 0 < cut < np.inf])
        starts = np.r_[0.0, breaks]
        old = np.searchsorted(self.breaks, starts, side="right")
        change = np.where(
            ((start <= starts) & (starts < end))[:, None], factors @ self.members, 1.0
        )
        return replace(self, breaks=breaks, origin=self.origin[old], scale=self.scale[old] * change)

    def evaluate(
        self,
        group: int,
        times: np.ndarray,
        *,
        target: np.ndarray,
        ending: np.ndarray,
        landmark: float = 0.0,
        measure: Measure = "risk",
    ) -> Estimate:
        """The incidence, or its integral, from a landmark to each of some times.

        Among the source's causes, ``target`` marks those that count, and ``ending`` those that end
        follow-up.
        """
        ends = np.minimum(np.r_[self.breaks, np.inf], times[:, None])
        length = np.maximum(ends - np.maximum(self.starts, landmark), 0)
        rates = self.source.rate[group][self.origin] * self.scale
        unknown = (np.isnan(rates).any(axis=1) & (length > 0)).any(axis=1) | (times < landmark)
        own = np.nan_to_num(rates) @ target
        exposure = length * (np.nan_to_num(rates) @ ending)
        entering = np.exp(exposure - np.cumsum(exposure, axis=1))

        # An interval adds entering × rate × weight. With z its exposure, the weight of a risk is
        # length × (1 - exp(-z)) / z; the confluent hypergeometric forms are stable at z = 0.
        weight = length * special.exprel(-exposure)
        slope = -(length**2) / 2 * special.hyp1f1(2, 3, -exposure)
        if measure == "time_lost":
            rest = times[:, None] - ends
            weight = weight * rest + length**2 / 2 * special.hyp1f1(1, 3, -exposure)
            slope = slope * rest - length**3 / 6 * special.hyp1f1(2, 4, -exposure)
        gain = entering * own * weight
        later = np.cumsum(gain[:, ::-1], axis=1)[:, ::-1] - gain
        through_target = entering * weight
        through_ending = entering * own * slope - length * later
        by_interval = through_target[:, :, None] * target + through_ending[:, :, None] * ending
        gradient = np.zeros((len(times), *self.source.rate.shape[1:]))
        np.add.at(gradient.swapaxes(0, 1), self.origin, (by_interval * self.scale).swapaxes(0, 1))
        return Estimate(np.where(unknown, np.nan, gain.sum(axis=1)), gradient)

    def rates(self, group: int, cause: int, conf_level: float) -> dict[str, np.ndarray]:
        """By interval. The gamma limits are the exact Poisson ones unless a composite's parts were
        scaled differently, where they are Fay and Feuer's."""
        source = self.source
        used = self.members[cause]
        missing = np.full(len(self.origin), np.nan)
        scale = self.scale[:, used]
        rate = (source.rate[group][self.origin][:, used] * scale).sum(axis=1)
        columns = {
            "start": self.starts,
            "end": np.r_[self.breaks, np.inf],
            "events": missing,
            "person_time": missing,
        }
        columns |= {
            "estimate": rate,
            "std_error": missing,
            "conf_low": missing,
            "conf_high": missing,
        }
        if source.events is None or source.person_time is None:
            return columns
        events = source.events[group][self.origin][:, used]
        time = source.person_time[group][self.origin]
        tail = (1 - conf_level) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = (events * scale**2).sum(axis=1) / time**2
            step = scale.max(axis=1) / time
            low = special.gammaincinv(rate**2 / variance, tail) * variance / rate
            wide = variance + step**2
            raised = rate + step
            high = special.gammainccinv(raised**2 / wide, tail) * wide / raised
        limits = {
            "conf_low": np.where(rate == 0, 0, low),
            "conf_high": np.where(step == 0, 0, high),
        }
        return columns | {
            "events": events.sum(axis=1),
            "person_time": time,
            "std_error": np.sqrt(variance),
            **limits,
        }
