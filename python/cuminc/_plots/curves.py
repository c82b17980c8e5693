"""Figures of probabilities over time."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cuminc._errors import InputError
from cuminc._extras import need
from cuminc._intervals import Columns
from cuminc._plots import style
from cuminc._plots.style import PLAIN, cycle, text_of
from cuminc._types import Axes

_MOST_CURVES = 48
#: In points: the height of a row of the table, and the room left for the axis above it.
_ROW = 11.5
_GAP = 36
#: In characters: the longest heading that ends beside the counts, and the longest line of any other,
#: of a cause in the table, and of the label of the y axis.
_SHORT_HEADING = 16
_HEADING_WIDTH = 80
_CAUSE_WIDTH = 22
_Y_LABEL_WIDTH = 44
#: In points: how far left of the end of the rows' labels a long heading starts.
_OUTDENT = 40


@dataclass(frozen=True)
class Frame:
    """What the axes of a figure are about."""

    groups: Sequence[Hashable]
    causes: Sequence[Hashable]
    span: tuple[float, float]
    ticks: np.ndarray | None
    unit: str | None
    y_label: str

    def apply(self, ax: Any, top: float) -> None:
        start, end = self.span
        ticks = self.ticks
        if ticks is None:
            locator = need("matplotlib.ticker", "Plotting").MaxNLocator(7, steps=[1, 2, 5, 10])
            ticks = locator.tick_values(start, end)
            ticks = ticks[(ticks >= start) & (ticks <= end)]
        else:
            start = min(start, ticks[0])
            end = ticks[-1]
        ax.set(xticks=ticks, xlim=(start, end if end > start else start + 1), ylabel=self.y_label)
        ax.set_xlabel("Time" if self.unit is None else f"Time ({self.unit})")
        earlier = 0.0 if ax.get_autoscaley_on() else ax.get_ylim()[1]
        ax.set_ylim(0, max(earlier, min(1.01, 1.05 * top) or 1.0))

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


def check_size(causes: list[int], groups: list[int]) -> None:
    if len(causes) * len(groups) > _MOST_CURVES:
        raise InputError(
            f"{len(causes) * len(groups):,} curves are too many for one figure, which takes "
            f"{_MOST_CURVES}. Choose some with cause= and group=."
        )


def new_axes(ax: Axes | None, table_rows: int = 0) -> Axes:
    return style.axes(ax, 6.8, 4.0 + table_rows * _ROW / 72)


def _name(frame: Frame, group: int, cause: int, *, with_cause: bool) -> str:
    parts = [text_of(frame.groups[group])] if len(frame.groups) > 1 else []
    if with_cause or not parts:
        parts.append(text_of(frame.causes[cause]))
    return ": ".join(parts)


def _label_y(ax: Any, measure: str, cause: Hashable) -> None:
    lines = style.lines_of(f"{measure}: {text_of(cause)}", _Y_LABEL_WIDTH)
    ax.set_ylabel("\n".join(lines), **PLAIN)


def _draw(ax: Any, curve: Columns, *, limits: bool, **line: Any) -> tuple[Any, float]:
    """The line, and the highest value that it or its limits reach."""
    (artist,) = ax.step(curve["time"], curve["estimate"], where="post", linewidth=1.5, **line)
    if limits:
        band = (curve["time"], curve["conf_low"], curve["conf_high"])
        ax.fill_between(*band, step="post", color=line["color"], alpha=0.14, linewidth=0)
    return artist, float(np.nanmax(curve["conf_high" if limits else "estimate"]))


def incidence(
    ax: Any, frame: Frame, curves: Mapping[tuple[int, int], Columns], *, limits: bool
) -> None:
    """``curves`` are by group and cause."""
    groups, causes = (list(dict.fromkeys(keys)) for keys in zip(*curves, strict=True))
    entries = []
    top = 0.0
    drawn = len(ax.lines)
    for at, ((group, cause), curve) in enumerate(curves.items()):
        line = style.line(drawn + at)
        if len(groups) > 1 and len(causes) > 1:
            # Dashes are taken by the causes, so marks tell the groups apart in grey.
            line = {
                "color": cycle(style.COLOURS, groups.index(group)),
                "linestyle": cycle(style.DASHES, causes.index(cause)),
                "marker": cycle(style.MARKERS, groups.index(group)),
                "markersize": 4,
                "markevery": (0.1 + 0.04 * groups.index(group), 0.2),
            }
        artist, highest = _draw(ax, frame.from_start(curve), limits=limits, **line)
        entries.append((artist, _name(frame, group, cause, with_cause=len(causes) > 1)))
        top = max(top, highest)
    frame.apply(ax, top)
    if len(causes) == 1:
        _label_y(ax, frame.y_label, frame.causes[causes[0]])
    style.legend(ax, entries, loc="best", ncols=1 + len(entries) // 7)


def counts_below(
    ax: Any,
    frame: Frame,
    table: pd.DataFrame,
    *,
    groups: list[int],
    causes: list[int],
    mark: str,
) -> None:
    """Write a risk table, whose rows are by group, cause and tick, under the axis.

    ``mark`` stands for a count that is withheld.
    """
    ticks = ax.get_xticks()
    shape = (len(groups), len(causes), len(ticks))
    counts = {
        name: table[f"n_{name}"].to_numpy(object).reshape(shape)
        for name in ("at_risk", "events", "censored")
    }
    headings = [text_of(frame.groups[group]) for group in groups]
    # A row has a label and its counts, or None if it is a heading.
    rows: list[tuple[str, Any]] = []
    for at, heading in enumerate(headings):
        if len(frame.groups) > 1:
            rows += [(line, None) for line in style.lines_of(heading, _HEADING_WIDTH)]
        rows.append(("At risk", counts["at_risk"][at, 0]))
        for cause, events in zip(causes, counts["events"][at], strict=True):
            first, *rest = style.lines_of(text_of(frame.causes[cause]), _CAUSE_WIDTH)
            rows += [(first, events), *((line, []) for line in rest)]
        rows.append(("Censored", counts["censored"][at, 0]))
    options = {
        "textcoords": "offset points",
        "va": "top",
        "fontsize": 8,
        "annotation_clip": False,
        "gid": "risk table",
    }
    indent = 8 + 2.6 * len(f"{table['n_at_risk'].fillna(0).max():,}")
    # Long headings run on over the counts, as the margin would grow at the cost of the curves.
    are_long = max(map(len, headings)) > _SHORT_HEADING
    for at, (label, values) in enumerate(rows):
        runs_on = are_long and values is None
        depth = -_GAP - at * _ROW
        weight = "bold" if values is None else "normal"
        ax.annotate(
            label,
            (0, 0),
            (-indent - _OUTDENT * runs_on, depth),
            "axes fraction",
            ha="left" if runs_on else "right",
            weight=weight,
            **options,
            **PLAIN,
        )
        for tick, value in zip(ticks, [] if values is None else values, strict=False):
            text = mark if pd.isna(value) else f"{value:,}"
            ax.annotate(
                text, (tick, 0), (0, depth), ("data", "axes fraction"), ha="center", **options
            )


def note(ax: Any, lines: list[str]) -> None:
    """Add lines of text to the legend, which finds a free place for them."""
    blank = need("matplotlib.lines", "Plotting").Line2D([], [], linestyle="none")
    style.legend(ax, [(blank, line) for line in lines], loc="best")


def stacked(ax: Any, frame: Frame, times: np.ndarray, layers: np.ndarray, rest: str | None) -> None:
    """``layers`` has a row for each of the frame's causes; ``rest`` names what is left up to 1."""
    tops = np.cumsum(layers, axis=0)
    curve = frame.from_start({"time": times} | {str(at): top for at, top in enumerate(tops)})
    entries = []
    below = np.zeros(len(curve["time"]))
    for at, cause in enumerate(frame.causes):
        look = {
            "facecolor": cycle(style.COLOURS, at + (at >= 3)),
            "hatch": cycle(style.HATCHES, at),
        }
        area = ax.fill_between(
            curve["time"],
            below,
            curve[str(at)],
            step="post",
            edgecolor="white",
            linewidth=0.4,
            **look,
        )
        entries.append((area, text_of(cause)))
        below = curve[str(at)]
    if rest is not None:
        entries.append(
            (ax.fill_between(curve["time"], below, 1, step="post", facecolor="#EEEEEE"), rest)
        )
    frame.apply(ax, 1.0)
    ax.set_ylim(0, 1)
    style.legend(ax, entries[::-1], loc="upper left", bbox_to_anchor=(1.01, 1), handleheight=1.4)


def against_net_risk(ax: Any, frame: Frame, pairs: Mapping[int, list[Columns]], cause: int) -> None:
    """``pairs`` holds each group's incidence and net risk."""
    entries = []
    top = 0.0
    for at, (group, pair) in enumerate(pairs.items()):
        whose = f"{text_of(frame.groups[group])}: " if len(frame.groups) > 1 else ""
        look: dict[str, Any] = {"color": cycle(style.COLOURS, at)}
        if len(pairs) > 1:
            look |= {
                "marker": cycle(style.MARKERS, at),
                "markersize": 4,
                "markevery": (0.1 + 0.04 * at, 0.2),
            }
        for curve, dash, name in zip(
            pair, ("-", "--"), ("incidence", "1 - KM (hypothetical)"), strict=True
        ):
            artist, highest = _draw(
                ax, frame.from_start(curve), limits=False, linestyle=dash, **look
            )
            entries.append((artist, whose + name))
            top = max(top, highest)
    frame.apply(ax, top)
    _label_y(ax, "Probability", frame.causes[cause])
    style.legend(ax, entries, loc="upper left")


def scenarios(ax: Any, frame: Frame, curves: Mapping[tuple[str, int], Columns]) -> None:
    """Smooth curves by scenario and cause. A reference is dashed, in its cause's colour."""
    entries = []
    top = 0.0
    for (name, cause), curve in curves.items():
        look: dict[str, Any] = {
            "color": cycle(style.COLOURS, cause),
            "linestyle": "--" if name == "reference" else "-",
        }
        look |= {"marker": cycle(style.MARKERS, cause), "markersize": 4, "markevery": (20, 40)}
        (artist,) = ax.plot(curve["time"], curve["estimate"], linewidth=1.5, **look)
        band = (curve["time"], curve["conf_low"], curve["conf_high"])
        ax.fill_between(*band, color=look["color"], alpha=0.12, linewidth=0)
        entries.append((artist, text_of(frame.causes[cause]) + (f", {name}" if name else "")))
        top = float(np.nanmax([top, *curve["estimate"], *curve["conf_high"]]))
    frame.apply(ax, top)
    style.legend(ax, entries, loc="upper left")
