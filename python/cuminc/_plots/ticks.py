"""Ticks that leave each other room, with numbers as the journal writes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cuminc._extras import need
from cuminc._numbers import Numbers
from cuminc._plots.room import Margins, points
from cuminc._plots.sheet import Needs
from cuminc._plots.text import width_of
from cuminc._types import Axes

if TYPE_CHECKING:
    from matplotlib.axis import Axis

#: The most gaps between the ticks of probabilities on an x axis.
_SHARE_INTERVALS = 6
#: Within a power of ten: the ticks of a ratio, in the order in which they are given room.
_RATIO_STEPS = ((1,), (2, 5), (3,), (1.5, 7), (8,))


def places(ax: Axes, values: Sequence[float] | np.ndarray) -> np.ndarray:
    """In points along the x axis; NaN for values outside its limits."""
    values = np.asarray(values, dtype=float)
    low, high = sorted(ax.get_xlim())
    slack = 1e-9 * (high - low)
    pixels = ax.get_xaxis_transform().transform(np.column_stack([values, 0 * values]))[:, 0]
    inside = (values >= low - slack) & (values <= high + slack)
    return np.where(inside, pixels * points(ax, 1), np.nan)


def with_room(ax: Axes, values: Sequence[float] | np.ndarray, width: float) -> np.ndarray:
    """Which values can have text of this width at them: those far enough from the last that did."""
    shown = np.zeros(len(values), dtype=bool)
    last = np.inf
    for at, place in enumerate(places(ax, values)):
        if abs(place - last) >= width:
            shown[at] = True
            last = place
    return shown


def _font_size(axis: "Axis") -> float:
    return float(axis.get_major_ticks(1)[0].label1.get_fontsize())


@dataclass(frozen=True)
class TimeLabels:
    """A formatter of the x axis, which leaves out labels that would run into each other."""

    ax: Axes
    numbers: Numbers

    def __call__(self, value: float, position: float | None) -> str:
        ticks = self.ax.xaxis.get_majorticklocs()
        if position is not None and position < len(ticks):
            size = _font_size(self.ax.xaxis)
            widest = max(width_of(self.numbers.exact(own), size) for own in ticks)
            if not with_room(self.ax, ticks, widest + 0.3 * size)[int(position)]:
                return ""
        return self.numbers.exact(value)


@dataclass(frozen=True)
class ShareLabels:
    """A formatter of probabilities, as such or in per cent, all with the same decimals."""

    axis: "Axis"
    numbers: Numbers
    percent: bool

    def __call__(self, value: float, position: float | None) -> str:
        scale = 100 if self.percent else 1
        ticks = scale * np.asarray(self.axis.get_majorticklocs())
        exact = (own for own in range(10) if np.allclose(ticks.round(own), ticks, 0, 1e-11))
        return self.numbers.fixed(scale * value, next(exact, 3)).replace("-", "\N{MINUS SIGN}")


def as_shares(axis: "Axis", numbers: Numbers, *, percent: bool) -> None:
    ticker = need("matplotlib.ticker", "Plotting")
    # Ticks that came and went with the axes' width would keep the layout from settling.
    most = _SHARE_INTERVALS if axis.axis_name == "x" else "auto"  # type: ignore[attr-defined]
    axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ShareLabels(axis, numbers, percent))


class RatioTicks:
    """Gives a logarithmic x axis the roundest ratios that it has room for."""

    def __init__(self, ax: Axes, numbers: Numbers) -> None:
        self.ax = ax
        self.numbers = numbers
        ticker = need("matplotlib.ticker", "Plotting")
        self.locator: Any = ticker.FixedLocator([1.0])
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(self.locator)
        ax.xaxis.set_major_formatter(self._label)
        ax.xaxis.set_minor_locator(ticker.NullLocator())

    def arrange(self, width: float, font_size: float) -> Needs:
        return Needs(Margins())

    def follow(self, depth: float) -> None:
        size = _font_size(self.ax.xaxis)
        candidates = self._candidates()
        kept: dict[float, tuple[float, float]] = {}
        for value, place in zip(candidates, places(self.ax, candidates), strict=True):
            half = width_of(self._label(value), size) / 2 + 0.45 * size
            if np.isfinite(place) and all(
                abs(place - at) > half + own for at, own in kept.values()
            ):
                kept[value] = (place, half)
        self.locator.locs = np.array(sorted(kept))

    def _candidates(self) -> list[float]:
        low, high = sorted(self.ax.get_xlim())
        if high / low < 2.5:
            ticker = need("matplotlib.ticker", "Plotting")
            even = ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)
            return sorted((own for own in even.round(12) if own > 0), key=lambda own: abs(own - 1))
        powers = sorted(range(int(np.log10(low)) - 1, int(np.log10(high)) + 1), key=abs)
        steps = _RATIO_STEPS[: None if high / low < 10 else 2 if high / low < 1000 else 1]
        return [step * 10.0**power for own in steps for power in powers for step in own]

    def _label(self, value: float, position: float | None = None) -> str:
        return self.numbers.exact(value)


class TimeTicks:
    """Keeps a figure's ticks, unless later limits leave too few of them to give the axis a scale."""

    def __init__(self, ax: Axes, ticks: np.ndarray) -> None:
        self.ax = ax
        self.ticks = ticks
        self.locator: Any = ax.xaxis.get_major_locator()

    def arrange(self, width: float, font_size: float) -> Needs:
        low, high = sorted(self.ax.get_xlim())
        in_view = np.count_nonzero((self.ticks >= low) & (self.ticks <= high))
        self.locator.locs = self.ticks
        if in_view < min(len(self.ticks), 2):
            automatic = need("matplotlib.ticker", "Plotting").MaxNLocator(5, steps=[1, 2, 5, 10])
            self.locator.locs = automatic.tick_values(low, high)
        return Needs(Margins())

    def follow(self, depth: float) -> None:
        """The ticks move with the axis by themselves."""
