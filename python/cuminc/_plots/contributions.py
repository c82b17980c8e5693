"""What covariates contribute to a model's log hazard."""

from collections.abc import Hashable

import numpy as np

from cuminc._plots.balance import RowLabels
from cuminc._plots.key import Entry
from cuminc._plots.look import Look
from cuminc._plots.style import COLOURS, GUIDE, HATCHES, PLAIN, cycle
from cuminc._types import Axes

#: The share of a row that its bars, or its points, take; and in points, the least height of a bar.
_FILLED = 0.7
_BAR = 7.0


def importance_plot(
    look: Look, variables: list[str], causes: list[Hashable], sizes: np.ndarray
) -> Axes:
    """``sizes`` is by cause and variable."""
    colours = look.colours(causes)
    sheet = look.sheet()
    height = _FILLED / len(causes)
    entries = []
    for at, cause in enumerate(causes):
        rows = np.arange(len(variables)) + height * (at - (len(causes) - 1) / 2)
        style = {"color": colours[at], "hatch": cycle(HATCHES, at), "edgecolor": "white"}
        bars = sheet.ax.barh(rows, sizes[at], height, linewidth=0, **style)
        entries.append(Entry(bars[0], look.names.cause(cause)))
    sheet.ax.set(ylim=(len(variables) - 0.5, -0.5), xlabel="Mean absolute effect on the log hazard")
    sheet.ax.set_xlim(left=0)
    sheet.parts.append(RowLabels(sheet.ax, variables, _BAR * len(causes) / _FILLED))
    sheet.key.add(entries)
    return look.finish(sheet, shape=None)


def explanation_plot(look: Look, labels: list[str], parts: np.ndarray, title: str) -> Axes:
    raising, lowering = look.colours(["raises", "lowers"], [COLOURS[1], COLOURS[0]])
    sheet = look.sheet()
    ax = sheet.ax
    ax.use_sticky_edges = False
    colours = [raising if part > 0 else lowering for part in parts]
    ax.barh(range(len(labels)), parts, _FILLED, color=colours)
    ax.axvline(0, **GUIDE)
    ax.set(ylim=(len(labels) - 0.5, -0.5), xlabel="Effect on the log hazard")
    ax.set_title(title, **PLAIN)
    sheet.parts.append(RowLabels(ax, labels))
    return look.finish(sheet, shape=None)


def dependence_plot(
    look: Look,
    values: np.ndarray,
    parts: np.ndarray,
    *,
    levels: list[str] | None,
    variable: str,
    effect: str,
) -> Axes:
    """A point for each row. A category's ``values`` are the numbers of its ``levels``."""
    (colour,) = look.colours(["rows"])
    sheet = look.sheet()
    ax = sheet.ax
    opacity = float(np.clip(300 / len(parts), 0.35, 0.8))
    points = {"s": 8, "color": colour, "alpha": opacity, "linewidths": 0, "rasterized": True}
    if levels is not None:
        jitter = np.random.default_rng(0).uniform(-_FILLED / 2, _FILLED / 2, len(parts))
        ax.scatter(parts, values + jitter, **points)
        ax.axvline(0, **GUIDE)
        ax.set_ylim(len(levels) - 0.5, -0.5)
        ax.set_xlabel(effect, **PLAIN)
        ax.set_ylabel(variable, **PLAIN)
        sheet.parts.append(RowLabels(ax, levels, 3 * _BAR))
        return look.finish(sheet, shape=None)
    ax.scatter(values, parts, **points)
    ax.axhline(0, **GUIDE)
    ax.set_xlabel(variable, **PLAIN)
    ax.set_ylabel(effect, **PLAIN)
    if (gaps := np.isnan(values)).any():
        line = ax.axhline(parts[gaps].mean(), color=COLOURS[1], linestyle="--", linewidth=1.2)
        sheet.key.add([Entry(line, "Mean where it is missing")])
    return look.finish(sheet)
