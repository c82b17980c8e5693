"""Differences, ratios and numbers needed to treat."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from cuminc._information import FEW_EVENTS, effective_events
from cuminc._intervals import Columns, Intervals, Numbers, count_limits, on_edge

Contrast = Literal["difference", "ratio", "nnt"]


@dataclass(frozen=True)
class Pair:
    """Estimates of a group and of its reference, as shares of the most that they can be.

    The last axis of each array is the group and then the reference.
    """

    estimate: np.ndarray
    std_error: np.ndarray
    #: The people that an estimate of 0 or 1 rests on.
    size: np.ndarray
    covariance: Numbers = 0.0

    @property
    def difference(self) -> np.ndarray:
        return self.estimate[..., 0] - self.estimate[..., 1]

    def spread(self, slopes: np.ndarray) -> np.ndarray:
        """The standard error of a function of the two with these derivatives."""
        variance = ((slopes * self.std_error) ** 2).sum(axis=-1)
        return np.sqrt(np.maximum(variance + 2 * slopes.prod(axis=-1) * self.covariance, 0))

    def has_few_events(self) -> np.ndarray:
        """Whether the difference is too skewed, or a variance too poorly known, for Wald's limits."""
        estimate = self.estimate
        variance = self.std_error**2
        with np.errstate(all="ignore"):
            third = variance**2 * (1 - 2 * estimate) / (estimate * (1 - estimate))
            skewness = np.abs(third[..., 0] - third[..., 1]) / variance.sum(axis=-1) ** 1.5
        inside = (estimate > 0) & (estimate < 1) & (self.std_error > 0)
        edge = on_edge(estimate) & ~np.isinf(self.size)
        scarce = edge | (inside & (effective_events(estimate, self.std_error) < FEW_EVENTS / 2))
        usable = (inside | on_edge(estimate)).all(axis=-1)
        return usable & (scarce.any(axis=-1) | (skewness > FEW_EVENTS**-0.5))

    def margins(self, critical: Numbers) -> tuple[np.ndarray, np.ndarray]:
        """How far the difference may lie below and above its estimate, from each group's own limits
        (Newcombe; Zou and Donner)."""
        low, high = count_limits(
            self.estimate, self.std_error, self.size, np.asarray(critical)[..., None]
        )
        return self.margins_from(low, high)

    def margins_from(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            correlation = np.nan_to_num(self.covariance / self.std_error.prod(axis=-1))
        below = self.estimate - low
        above = high - self.estimate

        def combined(own: np.ndarray, other: np.ndarray) -> np.ndarray:
            return np.sqrt(np.maximum(own**2 + other**2 - 2 * correlation * own * other, 0))

        return combined(below[..., 0], above[..., 1]), combined(above[..., 0], below[..., 1])

    def statistic(self) -> np.ndarray:
        """The critical value at which :meth:`margins` just reach 0, with the difference's sign."""
        difference = self.difference
        low = np.zeros(difference.shape)
        high = np.full(difference.shape, 37.0)
        for _ in range(45):
            middle = (low + high) / 2
            margin = np.where(difference > 0, *self.margins(middle))
            reaches = margin >= np.abs(difference)
            low = np.where(reaches, low, middle)
            high = np.where(reaches, middle, high)
        return np.where(np.isnan(margin), np.nan, np.sign(difference) * low)

    def take(self, rows: np.ndarray) -> "Pair":
        covariance = np.broadcast_to(self.covariance, rows.shape)[rows]
        return Pair(self.estimate[rows], self.std_error[rows], self.size[rows], covariance)


def contrast_columns(
    pair: Pair, scale: Numbers, contrast: Contrast, intervals: Intervals, *, harmful: bool
) -> Columns:
    """By time. ``scale`` is what the pair's estimates are shares of."""
    if contrast == "ratio":
        return _ratio(pair, intervals)
    columns = difference_columns(pair, intervals)
    for name in ("estimate", "std_error", "conf_low", "conf_high"):
        columns[name] = columns[name] * scale
    return _number_needed(columns, harmful) if contrast == "nnt" else columns


def _ratio(pair: Pair, intervals: Intervals) -> Columns:
    own, other = pair.estimate.T
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(other > 0, own / other, np.nan)
        spread = np.where(ratio > 0, pair.spread([1, -1] / pair.estimate), np.nan)
        test = intervals.test(np.log(ratio), spread)
    notes = np.full(len(ratio), "", dtype=object)
    notes[(pair.estimate < 0).any(axis=1)] = "no limits: an estimate is below 0"
    notes[(pair.estimate == 0).any(axis=1)] = "no limits: a group has no events yet"
    return intervals.on("log").columns(ratio, ratio * spread) | test | {"note": notes}


def difference_columns(pair: Pair, intervals: Intervals) -> Columns:
    """Wald's limits and test, or with few events those from each group's own limits."""
    difference = pair.difference
    spread = pair.spread(np.array([1.0, -1.0]))
    columns = intervals.on("plain").columns(difference, spread) | intervals.test(difference, spread)
    columns["note"] = np.full(len(difference), "", dtype=object)
    if (few := pair.has_few_events()).any():
        scarce = pair.take(few)
        below, above = scarce.margins(np.broadcast_to(intervals.critical, few.shape)[few])
        columns["conf_low"][few] = difference[few] - below
        columns["conf_high"][few] = difference[few] + above
        columns["statistic"][few] = statistic = scarce.statistic()
        df = np.broadcast_to(intervals.df, few.shape)[few]
        columns["p_value"][few] = 2 * special.stdtr(df, -np.abs(statistic))
        columns["note"][few] = "few events: limits and test from each group's own limits"
    columns["note"][np.isnan(columns["conf_low"]) & ~np.isnan(difference)] = "no limits"
    return columns


def _number_needed(difference: Columns, harmful: bool) -> Columns:
    """The reciprocal of a risk difference. Its interval reaches infinity if that one covers 0."""
    estimate = difference["estimate"]
    rises = estimate >= 0
    furthest = np.where(rises, difference["conf_high"], -difference["conf_low"])
    nearest = np.where(rises, difference["conf_low"], -difference["conf_high"])
    with np.errstate(divide="ignore"):
        number = 1 / np.abs(estimate)
        low = 1 / furthest
        beyond = 1 / nearest
    notes = np.full(len(estimate), "", dtype=object)
    for at in np.flatnonzero(np.isfinite(low)):
        this, other = ("harm", "benefit") if rises[at] == harmful else ("benefit", "harm")
        notes[at] = f"number needed to {this}" if estimate[at] != 0 else "no difference"
        if beyond[at] < 0:
            notes[at] += f"; the interval runs from {this} {low[at]:.4g} through infinity to "
            notes[at] += f"{other} {-beyond[at]:.4g}"
    return difference | {
        "estimate": number,
        "std_error": np.full(len(estimate), np.nan),
        "conf_low": low,
        "conf_high": np.where(beyond < 0, np.inf, beyond),
        "note": notes,
    }
