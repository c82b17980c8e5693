"""Figures with a row for each term: hazard ratios, and covariate balance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cuminc._errors import InputError
from cuminc._extras import need
from cuminc._plots import style
from cuminc._plots.style import PLAIN, cycle, text_of

_MOST_ROWS = 300


def forest(ax: Any, summaries: Sequence[tuple[str, pd.DataFrame]]) -> Any:
    """Each summary comes with its measure, "SHR" or "csHR"; each of its causes is a series."""
    series = [
        (
            f"{measure}: {text_of(cause)}",
            measure,
            table[table["cause"].map(lambda c, own=cause: c == own)],
        )
        for measure, table in summaries
        for cause in dict.fromkeys(table["cause"])
    ]
    terms = list(dict.fromkeys(term for *_, table in series for term in table["term"]))
    if not 0 < len(terms) * len(series) <= _MOST_ROWS:
        raise InputError(
            f"A forest plot takes from 1 to {_MOST_ROWS} estimates, not {len(terms) * len(series):,}. "
            "Choose some with terms= and cause=."
        )
    ax = style.axes(ax, 6.8, 1.4 + 0.2 * len(terms) * (len(series) + 0.8))
    names = [name for name, *_ in series]
    entries = []
    for at, (name, measure, table) in enumerate(series):
        look = {"color": cycle(style.COLOURS, at), "marker": cycle(style.MARKERS, at)}
        rows = table["term"].map(terms.index).to_numpy() + (at - (len(series) - 1) / 2) / (
            len(series) + 0.8
        )
        ratio, low, high = (table[measure + end].to_numpy() for end in ("", "_low", "_high"))
        drawn = table["converged"].to_numpy() & (low > 0) & np.isfinite(high)
        ax.hlines(rows[drawn], low[drawn], high[drawn], color=look["color"], linewidth=1.4)
        (artist,) = ax.plot(ratio[drawn], rows[drawn], linestyle="none", markersize=5, **look)
        entries.append(
            (artist, name + f" ({names[: at + 1].count(name)})" * (names.count(name) > 1))
        )
        for row, ok, *values in zip(rows, drawn, ratio, low, high, strict=True):
            text = "{:.2f} ({:.2f} to {:.2f})".format(*values) if ok else "not converged"
            place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
            ax.annotate(text, (1, row), (6, 0), va="center", fontsize=8, **place)
    ax.axvline(1, color="#777777", linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(terms)), terms, **PLAIN)
    ax.set(ylim=(len(terms) - 0.5, -0.5), xscale="log", xlabel="Hazard ratio")
    ax.tick_params(axis="y", length=0)
    _plain_log_ticks(ax)
    style.legend_above(ax, entries)
    return ax


def _plain_log_ticks(ax: Any) -> None:
    ticker = need("matplotlib.ticker", "Plotting")
    low, high = ax.get_xlim()
    if high / low < 3:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        steps = (
            (1, 1.5, 2, 3, 5, 7) if high / low < 15 else (1, 2, 5) if high / low < 1000 else (1,)
        )
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def balance_plot(ax: Any, balance: pd.DataFrame) -> Any:
    table = balance[["before", "after"]].abs().groupby(balance["term"], sort=False).max()
    if not 0 < len(table) <= _MOST_ROWS:
        raise InputError(f"A balance plot takes from 1 to {_MOST_ROWS} terms, not {len(table):,}.")
    ax = style.axes(ax, 6.4, 1.6 + 0.25 * len(table))
    rows = np.arange(len(table))
    ax.hlines(rows, table["before"], table["after"], color="#CCCCCC", linewidth=1, zorder=1)
    looks = {
        "before": {"color": style.COLOURS[1], "fillstyle": "none"},
        "after": {"color": style.COLOURS[0]},
    }
    entries = [
        (
            ax.plot(table[name], rows, "o", clip_on=False, **look)[0],
            f"{name.capitalize()} weighting",
        )
        for name, look in looks.items()
    ]
    ax.axvline(0.1, color="#777777", linewidth=0.8, linestyle=":", zorder=0)
    ax.set_yticks(rows, table.index, **PLAIN)
    ax.set(
        ylim=(len(table) - 0.5, -0.5),
        xlim=(0, None),
        xlabel="Absolute standardised mean difference",
    )
    style.legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, handlelength=1)
    return ax
