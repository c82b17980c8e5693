"""A hazard ratio along a numeric variable, with its confidence band."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cuminc._extras import need
from cuminc._numbers import Numbers
from cuminc._plots import style
from cuminc._plots.key import Entry, sample
from cuminc._plots.look import Look
from cuminc._plots.room import Margins, points
from cuminc._plots.sheet import Needs
from cuminc._plots.style import GUIDE, PLAIN
from cuminc._plots.ticks import TimeLabels
from cuminc._types import Axes

#: Shares of the height: the histogram's, and the gap above and below the curves.
_HISTOGRAM = 0.16
_PAD = 0.03
#: A band is followed to this factor beyond the curves, and leaves the axes there.
_BAND_REACH = 10
#: In points: the least distance between two ticks of the ratio.
_TICK_GAP = 16


@dataclass(frozen=True, kw_only=True)
class Curve:
    label: str
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class Histogram:
    edges: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Effect:
    #: Those of the variable, rising, at which each curve has its ratios.
    values: np.ndarray
    reference: float
    curves: Sequence[Curve]
    histogram: Histogram | None
    variable: str
    measure: str
    #: Further lines of the legend, such as p-values.
    notes: Sequence[str]


def draw_effect(effect: Effect, look: Look) -> Axes:
    values = effect.values
    colours = look.colours([curve.label for curve in effect.curves])
    sheet = look.sheet(5.5)
    ax = sheet.ax
    entries = []
    for at, (curve, colour) in enumerate(zip(effect.curves, colours, strict=True)):
        band = np.clip([curve.low, curve.high], 1e-100, 1e100)
        ax.fill_between(values, *band, color=colour, alpha=0.16, linewidth=0)
        (line,) = ax.plot(
            values, curve.estimate, linewidth=1.6, **style.line(at) | {"color": colour}
        )
        entries.append(Entry(line, curve.label))
    ax.axhline(1, **GUIDE)
    (point,) = ax.plot(
        [effect.reference], [1], "o", color="black", markerfacecolor="white", zorder=4
    )
    point.set_clip_on(not values[0] <= effect.reference <= values[-1])
    entries.append(Entry(point, f"Reference: {look.numbers.exact(effect.reference)}"))
    sheet.key.add(entries + [sample(note) for note in effect.notes])
    below = _PAD
    if (histogram := effect.histogram) is not None:
        below += _HISTOGRAM
        heights = histogram.counts / max(histogram.counts.max(), 1) * _HISTOGRAM
        across = ax.get_xaxis_transform()
        ax.stairs(heights, histogram.edges, fill=True, color="#D4D4D4", transform=across, zorder=0)
    low, high = _extent(effect.curves)
    whole = (high / low) ** (1 / (1 - _PAD - below))
    ax.set(
        yscale="log", xlim=(values[0], values[-1]), ylim=(low / whole**below, high * whole**_PAD)
    )
    formatter: Any = TimeLabels(ax, look.numbers)
    ax.xaxis.set_major_formatter(formatter)
    sheet.parts.append(_UprightRatioTicks(ax, look.numbers))
    ax.set_xlabel(effect.variable, **PLAIN)
    ax.set_ylabel(effect.measure, **PLAIN)
    return look.finish(sheet, shape=0.68)


def _extent(curves: Sequence[Curve]) -> tuple[float, float]:
    """The least and the greatest ratio to show."""
    estimates = np.concatenate([[1.0], *(own.estimate for own in curves)]).clip(1e-12, 1e12)
    limits = np.concatenate([[1.0], *(np.r_[own.low, own.high] for own in curves)])
    low = max(np.nanmin(limits), np.nanmin(estimates) / _BAND_REACH)
    high = min(np.nanmax(limits), np.nanmax(estimates) * _BAND_REACH)
    return min(low, 1 / 1.05), max(high, 1.05)


class _UprightRatioTicks:
    """Gives a logarithmic y axis the roundest ratios that it has room for."""

    def __init__(self, ax: Axes, numbers: Numbers) -> None:
        self.ax = ax
        self.ticker = need("matplotlib.ticker", "Plotting")
        self.locator: Any = self.ticker.FixedLocator([1.0])
        ax.yaxis.set_major_locator(self.locator)
        ax.yaxis.set_major_formatter(lambda value, _: numbers.exact(value))
        ax.yaxis.set_minor_locator(self.ticker.NullLocator())
        self.follow(0)

    def arrange(self, width: float, font_size: float) -> Needs:
        return Needs(Margins())

    def follow(self, depth: float) -> None:
        low, high = sorted(self.ax.get_ylim())
        per_decade = max(points(self.ax, self.ax.bbox.height), _TICK_GAP) / np.log10(high / low)
        if high / low < 3:
            ticks = self.ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high).round(12)
        else:
            steps = [1.0]
            if per_decade * np.log10(2) >= _TICK_GAP:
                is_roomy = per_decade * np.log10(2 / 1.5) >= _TICK_GAP
                steps = [1, 1.5, 2, 3, 5, 7] if is_roomy else [1, 2, 5]
            powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)))
            powers = powers[powers % np.ceil(_TICK_GAP / per_decade) == 0]
            ticks = np.outer(10**powers, steps).ravel()
        self.locator.locs = ticks[(ticks >= low) & (ticks <= high)]
