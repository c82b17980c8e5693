"""Figures that validate a model: its curves by model and horizon, and its checks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cuminc._errors import InputError, show
from cuminc._plots import style
from cuminc._plots.style import PLAIN, cycle, text_of
from cuminc._types import Axes

_GUIDE: dict[str, Any] = {"color": "#777777", "linewidth": 0.8, "zorder": 0}
#: A calibration curve with no more points than this is drawn as points.
_MOST_POINTS = 25
_METRIC_NAMES = {
    "observed": "Observed risk",
    "predicted": "Mean predicted risk",
    "tpr": "True positive rate",
    "fpr": "False positive rate",
    "ppv": "Positive predictive value",
    "npv": "Negative predictive value",
    "auc": "AUC",
}


def require(table: object, source: str, column: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or column not in table or table.empty:
        raise InputError(f"table must be what {source} returned, not {show(table)}.")
    return table


def _series(
    ax: Axes, table: pd.DataFrame, keys: list[str]
) -> Iterator[tuple[int, str, pd.DataFrame]]:
    """Each part of the table, with the number of its style and its name."""
    legend = ax.get_legend()
    drawn = 0 if legend is None else len(legend.get_texts())
    for at, ((model, *times), part) in enumerate(table.groupby(keys, sort=False), start=drawn):
        names = [f"at {time:g}" for time in times]
        if model != "model" or not times:
            names.insert(0, text_of(model))
        yield at, " ".join(names), part


def roc(ax: Axes | None, table: pd.DataFrame) -> Axes:
    ax = style.axes(ax, 4.6, 4.4)
    entries = []
    for at, name, part in _series(ax, table, ["model", "time"]):
        x = part["false_positive_rate"].to_numpy()
        y = part["true_positive_rate"].to_numpy()
        keep = style.thin(x, y)
        entries.append((ax.plot(x[keep], y[keep], **style.line(at))[0], name))
    ax.plot([0, 1], [0, 1], **_GUIDE)
    ax.set(xlim=(0, 1), ylim=(0, 1.005), xlabel="False positive rate", ylabel="True positive rate")
    style.legend(ax, entries, loc="lower right")
    return ax


def calibration(ax: Axes | None, table: pd.DataFrame) -> Axes:
    ax = style.axes(ax, 4.6, 4.4)
    entries = []
    for at, name, part in _series(ax, table, ["model", "time"]):
        look = style.line(at)
        band = (part["predicted"], part["conf_low"], part["conf_high"])
        if len(part) <= _MOST_POINTS:
            look = look | {"linestyle": "none", "marker": cycle(style.MARKERS, at), "markersize": 5}
            name = f"{name}, grouped"
            ax.vlines(*band, color=look["color"], linewidth=1)
        else:
            ax.fill_between(*band, color=look["color"], alpha=0.14, linewidth=0)
        entries.append((ax.plot(part["predicted"], part["estimate"], **look)[0], name))
    top = min(1.0, 1.05 * max(ax.dataLim.max))
    ax.axline((0, 0), slope=1, **_GUIDE)
    ax.set(xlim=(0, top), ylim=(0, top), xlabel="Predicted risk", ylabel="Observed risk")
    style.legend(ax, entries, loc="upper left")
    return ax


def decision_curve(ax: Axes | None, table: pd.DataFrame) -> Axes:
    ax = style.axes(ax)
    entries = [
        (ax.plot(part["threshold"], part["estimate"], **style.line(at))[0], name)
        for at, name, part in _series(ax, table, ["model", "time"])
    ]
    dotted: dict[str, Any] = _GUIDE | {"linestyle": ":", "linewidth": 1.3}
    for _, part in table.drop_duplicates(["time", "threshold"]).groupby("time"):
        (everyone,) = ax.plot(part["threshold"], part["treat_all"], **dotted)
    entries += [(everyone, "Treat all"), (ax.axhline(0, **_GUIDE), "Treat none")]
    top = 1.08 * max(np.nanmax(table[["estimate", "treat_all"]]), 1e-3)
    ax.set(ylim=(-0.15 * top, top), xlabel="Risk threshold", ylabel="Net benefit")
    style.legend(ax, entries, loc="upper right")
    return ax


def over_time(ax: Axes | None, table: pd.DataFrame, label: str) -> Axes:
    ax = style.axes(ax)
    entries = []
    for at, name, part in _series(ax, table.sort_values("time", kind="stable"), ["model"]):
        look = style.line(at)
        look.update(marker=cycle(style.MARKERS, at), markersize=4)
        band = (part["time"], part["conf_low"], part["conf_high"])
        ax.fill_between(*band, color=look["color"], alpha=0.14, linewidth=0)
        entries.append((ax.plot(part["time"], part["estimate"], **look)[0], name))
    ax.set_xlabel("Time")
    ax.set_ylabel(label, **PLAIN)
    style.legend(ax, entries, loc="best")
    return ax


def fairness(ax: Axes | None, table: pd.DataFrame) -> Axes:
    groups = list(dict.fromkeys(table["group"]))
    metrics = list(dict.fromkeys(table["metric"]))
    ax = style.axes(ax, 6.4, 1.4 + 0.13 * len(metrics) * (len(groups) + 1))
    entries = []
    for at, (_, part) in enumerate(table.groupby(table["group"].map(groups.index))):
        rows = part["metric"].map(metrics.index) + (at - (len(groups) - 1) / 2) / (len(groups) + 1)
        name = text_of(groups[at])
        few = part["few_events"].any()
        colour = cycle(style.COLOURS, at)
        ax.hlines(rows, part["conf_low"], part["conf_high"], color=colour, linewidth=1.2)
        look = {
            "marker": cycle(style.MARKERS, at),
            "color": colour,
            "markerfacecolor": "white" if few else colour,
        }
        (artist,) = ax.plot(
            part["estimate"], rows, linestyle="none", markersize=5, clip_on=False, **look
        )
        entries.append((artist, f"{name} (few events)" if few else name))
    ax.set_yticks(range(len(metrics)), [_METRIC_NAMES[metric] for metric in metrics])
    ax.set(xlim=(0, 1), ylim=(len(metrics) - 0.5, -0.5), xlabel="Estimate")
    style.legend_above(ax, entries)
    return ax


def effect_over_time(ax: Axes | None, bins: pd.DataFrame, constant: float, label: str) -> Axes:
    """``bins`` has a time, an estimate and a confidence interval for each group of events."""
    ax = style.axes(ax)
    colour = style.COLOURS[0]
    ax.vlines(bins["time"], bins["conf_low"], bins["conf_high"], color=colour, linewidth=1.2)
    (points,) = ax.plot(bins["time"], bins["estimate"], "o", color=colour)
    line = ax.axhline(constant, color=style.COLOURS[1], linestyle="--")
    entries = [(points, "Among the events near this time"), (line, "Fitted constant")]
    ax.axhline(0, **_GUIDE)
    ax.set_xlabel("Time")
    ax.set_ylabel(label, **PLAIN)
    style.legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax


def path(ax: Axes | None, alphas: np.ndarray, coefficients: pd.DataFrame, chosen: float) -> Axes:
    """The largest few of the terms, which are the columns of ``coefficients``, are named."""
    ax = style.axes(ax)
    shown = alphas > 0
    by_size = coefficients.iloc[-1].abs().sort_values(ascending=False, kind="stable")
    named = by_size.index[: len(style.COLOURS)]
    if len(others := coefficients.drop(columns=named).columns):
        unnamed = coefficients.loc[shown, others]
        ax.plot(alphas[shown], unnamed, color="#CCCCCC", linewidth=0.7, zorder=1)
    entries = [
        (ax.plot(alphas[shown], coefficients.loc[shown, t], **style.line(at))[0], t)
        for at, t in enumerate(named)
    ]
    if chosen > 0:
        entries.append((ax.axvline(chosen, **_GUIDE | {"linewidth": 1.2}), "Chosen penalty"))
    ax.set(xscale="log", xlabel="Penalty (alpha)", ylabel="Log hazard ratio per standard deviation")
    ax.xaxis.set_inverted(True)
    style.legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1))
    return ax
