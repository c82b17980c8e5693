"""Figures of probabilities over time."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cuminc._errors import InputError
from cuminc._extras import need
from cuminc._intervals import Columns
from cuminc._plots import style
from cuminc._plots.key import Entry, sample
from cuminc._plots.look import Look
from cuminc._plots.sheet import NARROW, Sheet
from cuminc._plots.style import PLAIN, cycle
from cuminc._plots.ticks import TimeLabels, TimeTicks, as_shares
from cuminc._types import Axes

_MOST_CURVES = 48
#: Black would hide an area's hatching.
_FILLS = [colour for colour in style.COLOURS if colour != "#000000"]
#: A last step of this share of the highest value gets that share of the time axis to be seen in.
_JUMP = 0.05
_BEYOND_JUMP = 0.02
_INK = "#333333"


class Levels(NamedTuple):
    """The groups, causes or states of a figure."""

    #: As the data spell them, and as the figure does.
    labels: Sequence[Hashable]
    texts: Sequence[str]
    #: What they are the levels of, for the legend.
    title: str = ""


@dataclass(frozen=True, kw_only=True)
class Frame:
    """The axes of a figure of probabilities over time."""

    look: Look
    span: tuple[float, float]
    ticks: np.ndarray | None
    unit: str | None

    def ticks_on(self, sheet: Sheet) -> np.ndarray:
        if self.ticks is not None:
            return self.ticks
        start, end = self.span
        most = 6 if sheet.room().width < NARROW else 7
        locator = need("matplotlib.ticker", "Plotting").MaxNLocator(most, steps=[1, 2, 5, 10])
        ticks = locator.tick_values(start, end)
        ticks = ticks[(ticks >= start) & (ticks <= end)]
        return ticks if len(ticks) else np.array([start])

    def apply(self, sheet: Sheet, top: float, measure: str, cause: str = "") -> None:
        """``top`` is the highest value that is drawn."""
        ax = sheet.ax
        look = self.look
        start, end = self.span
        ticks = self.ticks_on(sheet)
        if self.ticks is not None:
            start = min(start, ticks[0])
            end = ticks[-1]
        if any(_ends_in_jump(line, end, top) for line in ax.lines):
            end += _BEYOND_JUMP * (end - start)
        ax.set(xticks=ticks, xlim=(start, end if end > start else start + 1))
        sheet.parts.insert(0, TimeTicks(ax, ticks))
        ax.xaxis.set_major_formatter(TimeLabels(ax, look.numbers))
        ax.set_xlabel("Time" if self.unit is None else f"Time ({self.unit})", **PLAIN)
        earlier = 0.0 if ax.get_autoscaley_on() else ax.get_ylim()[1]
        ax.set_ylim(0, max(earlier, min(1.01, 1.05 * top) or 1.0))
        as_shares(ax.yaxis, look.numbers, percent=look.percent)
        ax.set_ylabel(measure + " (%)" * look.percent + f": {cause}" * bool(cause), **PLAIN)

    def from_start(self, curve: Columns, first: float = 0.0) -> Columns:
        """The steps that are drawn, led by the value at the start."""
        shown = np.ones(len(curve["time"]), dtype=bool)
        if self.ticks is not None:
            shown[1:] = curve["time"][:-1] <= self.ticks[-1]
        curve = {name: values[shown] for name, values in curve.items()}
        if self.ticks is not None and len(curve["time"]) > 1 and curve["time"][-1] > self.ticks[-1]:
            curve = {
                name: np.append(v[:-1], self.ticks[-1] if name == "time" else v[-2])
                for name, v in curve.items()
            }
        keep = style.thin(*curve.values())
        lead = {name: self.span[0] if name == "time" else first for name in curve}
        return {name: np.r_[lead[name], values[keep]] for name, values in curve.items()}


def _ends_in_jump(line: Any, end: float, top: float) -> bool:
    """Whether a curve takes a large step at the time ``end``, where the frame would hide it."""
    times, values = line.get_data()
    if line.get_drawstyle() != "steps-post" or len(times) < 2:
        return False
    at = np.searchsorted(times, end)
    return bool(
        0 < at < len(times) and times[at] == end and abs(values[at] - values[at - 1]) > _JUMP * top
    )


def check_size(causes: list[int], groups: list[int]) -> None:
    if len(causes) * len(groups) > _MOST_CURVES:
        raise InputError(
            f"{len(causes) * len(groups):,} curves are too many for one figure, which takes "
            f"{_MOST_CURVES}. Choose some with cause= and group=."
        )


def _draw(ax: Axes, curve: Columns, *, limits: bool, **line: Any) -> tuple[Any, float]:
    """The line, and the highest value that it or its limits reach."""
    (artist,) = ax.step(curve["time"], curve["estimate"], where="post", linewidth=1.5, **line)
    if limits:
        band = (curve["time"], curve["conf_low"], curve["conf_high"])
        ax.fill_between(*band, step="post", color=line["color"], alpha=0.14, linewidth=0)
    top = float(np.nanmax(curve["conf_high" if limits else "estimate"]))
    end = curve["time"][-1]
    if limits and _ends_in_jump(artist, end, top):
        # The band has no width at the last step.
        ends = (curve["conf_low"][-1], curve["conf_high"][-1])
        ax.vlines(end, *ends, color=line["color"], alpha=0.25, linewidth=5)
    return artist, top


def _marked(at: int, colour: object) -> dict[str, Any]:
    """Where dashes mean something else, marks tell colours apart in grey."""
    marks = {"marker": cycle(style.MARKERS, at), "markevery": (0.1 + 0.04 * at, 0.2)}
    return {"color": colour, "markersize": 4, **marks}


def _marked_samples(levels: Levels, colours: Sequence[object]) -> list[Entry]:
    return [
        sample(text, **_marked(at, colour) | {"markevery": None})
        for at, (text, colour) in enumerate(zip(levels.texts, colours, strict=True))
    ]


def _dashed_samples(texts: Sequence[str]) -> list[Entry]:
    return [
        sample(own, color=_INK, linestyle=cycle(style.DASHES, at)) for at, own in enumerate(texts)
    ]


def steps(
    ax: Axes, look: Look, levels: Levels, curves: Sequence[Columns], *, limits: bool
) -> tuple[list[Entry], float]:
    """A curve for each level. Returns their entries for a legend, and the highest value drawn."""
    drawn = len(ax.lines)
    lines = [style.line(drawn + at) for at in range(len(curves))]
    colours = look.colours(levels.labels, [line["color"] for line in lines])
    entries = []
    top = 0.0
    for curve, line, colour, text in zip(curves, lines, colours, levels.texts, strict=True):
        artist, highest = _draw(ax, curve, limits=limits, **line | {"color": colour})
        entries.append(Entry(artist, text))
        top = max(top, highest)
    return entries, top


def crossed_steps(
    ax: Axes,
    look: Look,
    groups: Levels,
    kinds: Sequence[str],
    curves: Sequence[Sequence[Columns]],
    *,
    limits: bool,
) -> tuple[list[Entry], float]:
    """As :func:`steps`, for curves by group and then kind: colours and marks, and then dashes."""
    colours = look.colours(groups.labels)
    top = 0.0
    for group, (own, colour) in enumerate(zip(curves, colours, strict=True)):
        for kind, curve in enumerate(own):
            line = _marked(group, colour) | {"linestyle": cycle(style.DASHES, kind)}
            label = f"{groups.texts[group]}: {kinds[kind]}"
            top = max(top, _draw(ax, curve, limits=limits, label=label, **line)[1])
    return _marked_samples(groups, colours) + _dashed_samples(kinds), top


def stacked(
    frame: Frame,
    layers: Levels,
    times: np.ndarray,
    heights: np.ndarray,
    *,
    rest: str | None = None,
    downwards: bool = False,
) -> Axes:
    """``heights`` has a row for each of the layers; ``rest`` names what is left up to 1.

    The first layer is at the bottom, unless they go ``downwards``.
    """
    order = slice(None, None, -1 if downwards else 1)
    tops = np.cumsum(heights[order], axis=0)
    curve = frame.from_start({"time": times} | {str(at): top for at, top in enumerate(tops)})
    usual = [cycle(_FILLS, at) for at in range(len(heights))]
    colours = frame.look.colours(layers.labels, usual[order])
    sheet = frame.look.sheet()
    ax = sheet.ax
    entries = []
    below = np.zeros(len(curve["time"]))
    for at, (text, colour) in enumerate(zip(layers.texts[order], colours[order], strict=True)):
        fill = {"facecolor": colour, "hatch": cycle(style.HATCHES, at), "edgecolor": "white"}
        area = ax.fill_between(
            curve["time"], below, curve[str(at)], step="post", linewidth=0.4, **fill
        )
        entries.append(Entry(area, text))
        below = curve[str(at)]
    if rest is not None:
        area = ax.fill_between(curve["time"], below, 1, step="post", facecolor="#EEEEEE")
        entries.append(Entry(area, rest))
    frame.apply(sheet, 1.0, "Probability")
    ax.set_ylim(0, 1)
    sheet.key.beside = True
    sheet.key.add(entries[::-1], layers.title)
    return frame.look.finish(sheet, shape=0.7)


def scenarios(frame: Frame, causes: Levels, curves: Mapping[str, Sequence[Columns]]) -> Axes:
    """Smooth curves by scenario, which has a dash, and then by cause."""
    colours = frame.look.colours(causes.labels)
    sheet = frame.look.sheet()
    top = 0.0
    for cause, colour in enumerate(colours):
        for at, own in enumerate(curves.values()):
            curve = own[cause]
            line = _marked(cause, colour) | {"linestyle": cycle(style.DASHES, at)}
            sheet.ax.plot(curve["time"], curve["estimate"], linewidth=1.5, **line)
            band = (curve["time"], curve["conf_low"], curve["conf_high"])
            sheet.ax.fill_between(*band, color=colour, alpha=0.12, linewidth=0)
            top = float(np.nanmax([top, *curve["estimate"], *curve["conf_high"]]))
    frame.apply(sheet, top, "Cumulative incidence")
    dashes = _dashed_samples(list(curves)) if len(curves) > 1 else []
    sheet.key.add(_marked_samples(causes, colours) + dashes, causes.title)
    return frame.look.finish(sheet)
