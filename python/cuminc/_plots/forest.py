"""Figures with a row for each term: hazard ratios, and covariate balance."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cuminc._errors import InputError
from cuminc._extras import need
from cuminc._plots import style
from cuminc._plots.style import PLAIN, cycle, text_of
from cuminc._types import Axes

_MOST_ROWS = 300


class _Series(NamedTuple):
    """The rows of one summary that are about one cause."""

    name: str
    measure: str
    table: pd.DataFrame


def _series(summaries: Sequence[tuple[str, pd.DataFrame]]) -> Iterator[_Series]:
    for measure, table in summaries:
        for cause in dict.fromkeys(table["cause"]):
            rows = table["cause"].map(lambda label, cause=cause: label == cause)
            yield _Series(f"{measure}: {text_of(cause)}", measure, table[rows])


def forest(ax: Axes | None, summaries: Sequence[tuple[str, pd.DataFrame]]) -> Axes:
    """Each summary comes with its measure, "SHR" or "csHR"; each of its causes is a series."""
    series = list(_series(summaries))
    terms = list(dict.fromkeys(term for own in series for term in own.table["term"]))
    if not 0 < len(terms) * len(series) <= _MOST_ROWS:
        raise InputError(
            f"A forest plot takes from 1 to {_MOST_ROWS} estimates, not {len(terms) * len(series):,}. "
            "Choose some with terms= and cause=."
        )
    ax = style.axes(ax, 6.8, 1.4 + 0.2 * len(terms) * (len(series) + 0.8))
    names = [own.name for own in series]
    entries = []
    for at, (name, measure, table) in enumerate(series):
        look = {"color": cycle(style.COLOURS, at), "marker": cycle(style.MARKERS, at)}
        shift = (at - (len(series) - 1) / 2) / (len(series) + 0.8)
        rows = table["term"].map(terms.index).to_numpy() + shift
        ratio, low, high = (table[measure + end].to_numpy() for end in ("", "_low", "_high"))
        drawn = table["converged"].to_numpy() & (low > 0) & np.isfinite(high)
        ax.hlines(rows[drawn], low[drawn], high[drawn], color=look["color"], linewidth=1.4)
        (artist,) = ax.plot(ratio[drawn], rows[drawn], linestyle="none", markersize=5, **look)
        repeat = names[: at + 1].count(name)
        entries.append((artist, f"{name} ({repeat})" if names.count(name) > 1 else name))
        for row, ok, *values in zip(rows, drawn, ratio, low, high, strict=True):
            text = "{:.2f} ({:.2f} to {:.2f})".format(*values) if ok else "not converged"
            place: dict[str, Any] = {
                "xycoords": ("axes fraction", "data"),
                "textcoords": "offset points",
            }
            ax.annotate(text, (1, row), (6, 0), va="center", fontsize=8, **place)
    ax.axvline(1, color="#777777", linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(terms)), terms, **PLAIN)
    ax.set(ylim=(len(terms) - 0.5, -0.5), xscale="log", xlabel="Hazard ratio")
    ax.tick_params(axis="y", length=0)
    _plain_log_ticks(ax)
    style.legend_above(ax, entries)
    return ax


def _plain_log_ticks(ax: Axes) -> None:
    ticker = need("matplotlib.ticker", "Plotting")
    low, high = ax.get_xlim()
    if high / low < 3:
        locator = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    elif high / low < 15:
        locator = ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    else:
        locator = ticker.LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,))
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def balance_plot(ax: Axes | None, balance: pd.DataFrame) -> Axes:
    table = balance[["before", "after"]].abs().groupby(balance["term"], sort=False).max()
    if not 0 < len(table) <= _MOST_ROWS:
        raise InputError(f"A balance plot takes from 1 to {_MOST_ROWS} terms, not {len(table):,}.")
    ax = style.axes(ax, 6.4, 1.6 + 0.25 * len(table))
    rows = np.arange(len(table))
    ax.hlines(rows, table["before"], table["after"], color="#CCCCCC", linewidth=1, zorder=1)
    (before,) = ax.plot(
        table["before"], rows, "o", color=style.COLOURS[1], fillstyle="none", clip_on=False
    )
    (after,) = ax.plot(table["after"], rows, "o", color=style.COLOURS[0], clip_on=False)
    entries = [(before, "Before weighting"), (after, "After weighting")]
    ax.axvline(0.1, color="#777777", linewidth=0.8, linestyle=":", zorder=0)
    ax.set_yticks(rows, table.index, **PLAIN)
    ax.set(
        ylim=(len(table) - 0.5, -0.5),
        xlim=(0, None),
        xlabel="Absolute standardised mean difference",
    )
    style.legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, handlelength=1)
    return ax
