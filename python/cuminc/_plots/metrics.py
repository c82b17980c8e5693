"""Figures that validate a model: its curves by model and horizon, and its checks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cuminc._errors import InputError, show
from cuminc._plots import style
from cuminc._plots.balance import RowLabels
from cuminc._plots.key import Entry
from cuminc._plots.look import Look
from cuminc._plots.style import GUIDE, PLAIN, cycle
from cuminc._plots.ticks import RatioTicks, TimeLabels, as_shares
from cuminc._types import Axes

#: In inches: the usual width of a square figure.
_SQUARE = 4.8
#: In points: the height that a mark needs.
_MARK = 6.0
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


class _Series(NamedTuple):
    #: The number of its style.
    at: int
    name: str
    line: dict[str, Any]
    table: pd.DataFrame


def _series(look: Look, table: pd.DataFrame, keys: list[str]) -> list[_Series]:
    """Each part of the table. Styles go on from those that the axes already have."""
    legend = None if look.ax is None else look.ax.get_legend()
    drawn = 0 if legend is None else len(legend.get_texts())
    parts = list(table.groupby(keys, sort=False))
    usual = [style.line(drawn + at)["color"] for at in range(len(parts))]
    colours = look.colours([key[0] for key, _ in parts], usual)
    series = []
    for at, ((model, *times), part) in enumerate(parts):
        names = [f"at {time:g}" for time in times]
        name = look.names.level("model", model)
        names.insert(0, "Model" if name == "model" else name)
        line = style.line(drawn + at) | {"color": colours[at]}
        series.append(_Series(drawn + at, " ".join(names), line, part))
    return series


def _title_shares(look: Look, axis: Any, title: str) -> None:
    as_shares(axis, look.numbers, percent=look.percent)
    axis.set_label_text(title + " (%)" * look.percent)


def roc(look: Look, table: pd.DataFrame) -> Axes:
    series = _series(look, table, ["model", "time"])
    sheet = look.sheet(_SQUARE)
    ax = sheet.ax
    entries = []
    for _, name, line, part in series:
        x = part["false_positive_rate"].to_numpy()
        y = part["true_positive_rate"].to_numpy()
        keep = style.thin(x, y)
        entries.append(Entry(ax.plot(x[keep], y[keep], **line)[0], name))
    ax.plot([0, 1], [0, 1], **GUIDE)
    ax.set(xlim=(0, 1), ylim=(0, 1.005))
    _title_shares(look, ax.xaxis, "False positive rate")
    _title_shares(look, ax.yaxis, "True positive rate")
    sheet.key.add(entries)
    return look.finish(sheet, shape=1)


def calibration(look: Look, table: pd.DataFrame) -> Axes:
    series = _series(look, table, ["model", "time"])
    sheet = look.sheet(_SQUARE)
    ax = sheet.ax
    entries = []
    for at, name, line, part in series:
        band = (part["predicted"], part["conf_low"], part["conf_high"])
        if len(part) <= _MOST_POINTS:
            line |= {"linestyle": "none", "marker": cycle(style.MARKERS, at), "markersize": 5}
            name = f"{name}, grouped"
            ax.vlines(*band, color=line["color"], linewidth=1)
        else:
            ax.fill_between(*band, color=line["color"], alpha=0.14, linewidth=0)
        entries.append(Entry(ax.plot(part["predicted"], part["estimate"], **line)[0], name))
    top = min(1.0, 1.05 * max(ax.dataLim.max))
    ax.axline((0, 0), slope=1, **GUIDE)
    ax.set(xlim=(0, top), ylim=(0, top))
    _title_shares(look, ax.xaxis, "Predicted risk")
    _title_shares(look, ax.yaxis, "Observed risk")
    sheet.key.add(entries)
    return look.finish(sheet, shape=1)


def decision_curve(look: Look, table: pd.DataFrame) -> Axes:
    series = _series(look, table, ["model", "time"])
    sheet = look.sheet()
    ax = sheet.ax
    entries = [
        Entry(ax.plot(part["threshold"], part["estimate"], **line)[0], name)
        for _, name, line, part in series
    ]
    dotted: dict[str, Any] = GUIDE | {"linestyle": ":", "linewidth": 1.3}
    for _, part in table.drop_duplicates(["time", "threshold"]).groupby("time"):
        (everyone,) = ax.plot(part["threshold"], part["treat_all"], **dotted)
    entries += [Entry(everyone, "Treat all"), Entry(ax.axhline(0, **GUIDE), "Treat none")]
    top = 1.08 * max(np.nanmax(table[["estimate", "treat_all"]]), 1e-3)
    ax.set(ylim=(-0.15 * top, top), ylabel="Net benefit")
    _title_shares(look, ax.xaxis, "Risk threshold")
    sheet.key.add(entries)
    return look.finish(sheet)


def over_time(look: Look, table: pd.DataFrame, label: str) -> Axes:
    series = _series(look, table.sort_values("time", kind="stable"), ["model"])
    sheet = look.sheet()
    ax = sheet.ax
    entries = []
    for at, name, line, part in series:
        line.update(marker=cycle(style.MARKERS, at), markersize=4)
        band = (part["time"], part["conf_low"], part["conf_high"])
        ax.fill_between(*band, color=line["color"], alpha=0.14, linewidth=0)
        entries.append(Entry(ax.plot(part["time"], part["estimate"], **line)[0], name))
    ax.set_xlabel("Time")
    ax.xaxis.set_major_formatter(TimeLabels(ax, look.numbers))
    ax.set_ylabel(label, **PLAIN)
    sheet.key.add(entries)
    return look.finish(sheet)


def fairness(look: Look, table: pd.DataFrame) -> Axes:
    groups = list(dict.fromkeys(table["group"]))
    metrics = list(dict.fromkeys(table["metric"]))
    colours = look.colours(groups)
    title = look.names.grouping(())
    sheet = look.sheet()
    ax = sheet.ax
    entries = []
    for at, (_, part) in enumerate(table.groupby(table["group"].map(groups.index))):
        rows = part["metric"].map(metrics.index) + (at - (len(groups) - 1) / 2) / (len(groups) + 1)
        name = look.names.group((), groups[at])
        few = part["few_events"].any()
        ax.hlines(rows, part["conf_low"], part["conf_high"], color=colours[at], linewidth=1.2)
        marks = {
            "marker": cycle(style.MARKERS, at),
            "color": colours[at],
            "markerfacecolor": "white" if few else colours[at],
        }
        (artist,) = ax.plot(part["estimate"], rows, linestyle="none", markersize=5, **marks)
        entries.append(Entry(artist, f"{name} (few events)" if few else name))
    ax.set(xlim=(-0.02, 1.02), ylim=(len(metrics) - 0.5, -0.5))
    _title_shares(look, ax.xaxis, "Estimate")
    labels = [_METRIC_NAMES[metric] for metric in metrics]
    sheet.parts.append(RowLabels(ax, labels, row_height=_MARK * (len(groups) + 1)))
    sheet.key.add(entries, title or "Group")
    return look.finish(sheet, shape=None)


def effect_over_time(
    look: Look, bins: pd.DataFrame, constant: float, label: str, unit: str | None
) -> Axes:
    """``bins`` has a time, an estimate and a confidence interval for each group of events."""
    sheet = look.sheet()
    ax = sheet.ax
    colour = style.COLOURS[0]
    ax.vlines(bins["time"], bins["conf_low"], bins["conf_high"], color=colour, linewidth=1.2)
    (points,) = ax.plot(bins["time"], bins["estimate"], "o", color=colour)
    line = ax.axhline(constant, color=style.COLOURS[1], linestyle="--")
    ax.axhline(0, **GUIDE)
    ax.set_xlabel("Time" if unit is None else f"Time ({unit})", **PLAIN)
    ax.xaxis.set_major_formatter(TimeLabels(ax, look.numbers))
    ax.set_ylabel(label, **PLAIN)
    sheet.key.add(
        [Entry(points, "Among the events near this time"), Entry(line, "Fitted constant")]
    )
    return look.finish(sheet)


def path(look: Look, alphas: np.ndarray, coefficients: pd.DataFrame, chosen: float) -> Axes:
    """The largest few of the terms, which are the columns of ``coefficients``, are named."""
    shown = alphas > 0
    by_size = coefficients.iloc[-1].abs().sort_values(ascending=False, kind="stable")
    named = list(by_size.index[: len(style.COLOURS)])
    colours = look.colours(named)
    sheet = look.sheet()
    ax = sheet.ax
    if len(others := coefficients.drop(columns=named).columns):
        unnamed = coefficients.loc[shown, others]
        ax.plot(alphas[shown], unnamed, color="#CCCCCC", linewidth=0.7, zorder=1)
    entries = []
    for at, term in enumerate(named):
        line = style.line(at) | {"color": colours[at]}
        (artist,) = ax.plot(alphas[shown], coefficients.loc[shown, term], **line)
        entries.append(Entry(artist, look.names.term(term)))
    if chosen > 0:
        entries.append(Entry(ax.axvline(chosen, **GUIDE | {"linewidth": 1.2}), "Chosen penalty"))
    sheet.parts.append(RatioTicks(ax, look.numbers))
    ax.set(xlabel="Penalty (alpha)", ylabel="Log hazard ratio per standard deviation")
    ax.xaxis.set_inverted(True)
    sheet.key.beside = True
    sheet.key.add(entries)
    return look.finish(sheet, shape=0.8)
