"""Risks and differences against what is assumed of those lost to follow-up."""

import textwrap

import numpy as np
import pandas as pd

from cuminc._errors import InputError, listing
from cuminc._options import check_choice
from cuminc._plots import style
from cuminc._plots.style import PLAIN, cycle, text_of
from cuminc._types import Axes

#: Labels wrap at so many characters.
_WIDTH = 45


def _factor_name(factor: float) -> str:
    return "∞" if np.isinf(factor) else f"{factor:g}"


def against_factors(ax: Axes | None, table: pd.DataFrame, contrast: str | None) -> Axes:
    if table["time"].nunique() > 1:
        raise InputError("table has several horizons. Choose one, as in table[table.time == 5].")
    compared = table.loc[table["contrast"] == "difference", "group"].unique()
    check_choice("contrast", contrast, [None, "risk", "difference"])
    contrast = contrast or ("difference" if len(compared) == 1 else "risk")
    rows = table[table["contrast"] == contrast]
    if rows.empty:
        raise InputError(
            f"table has no rows with contrast={contrast!r}. A difference needs group=."
        )
    if contrast == "difference" and len(compared) > 1:
        raise InputError(
            f"table has the differences of {listing(compared)}. Choose one group's rows to draw."
        )
    factors = np.unique(rows["factor"])
    first = rows.iloc[0]
    series = list(rows.groupby("group" if contrast == "risk" else "reference_factor", sort=False))
    ax = style.axes(ax, 7.4, 4.4)
    entries = []
    for at, (key, part) in enumerate(series):
        part = part.sort_values("factor")
        shift = 0.4 * (at - (len(series) - 1) / 2) / len(series)
        x = np.searchsorted(factors, part["factor"]) + shift
        look = style.line(at)
        look.update(marker=cycle(style.MARKERS, at), markersize=4, linewidth=1.2)
        ax.vlines(x, part["conf_low"], part["conf_high"], color=look["color"], linewidth=1)
        name = text_of(key) if contrast == "risk" else _factor_name(float(key))
        entries.append((ax.plot(x, part["estimate"], **look)[0], textwrap.fill(name, _WIDTH // 2)))
    ax.set_xticks(range(len(factors)), [_factor_name(factor) for factor in factors])
    lost = "those lost"
    title = None
    quantity = f"Cumulative incidence at {first['time']:g}: {text_of(first['cause'])}"
    if contrast == "difference":
        ax.axhline(0, color="#777777", linewidth=0.8, zorder=0)
        lost += f" in {text_of(first['group'])}"
        title = textwrap.fill(f"Multiple in {text_of(first['reference'])}", _WIDTH // 2)
        quantity = f"Risk of {text_of(first['cause'])} at {first['time']:g}: "
        quantity += f"{text_of(first['group'])} less {text_of(first['reference'])}"
    else:
        ax.set_ylim(bottom=0)
    ax.set_xlabel(textwrap.fill(f"Hazard of {lost}, as a multiple of the others'", 65), **PLAIN)
    ax.set_ylabel(textwrap.fill(quantity, _WIDTH), **PLAIN)
    if len(series) > 1 or title:
        legend = style.legend(
            ax,
            entries,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            title=title,
            title_fontsize="small",
        )
        legend.get_title().set(**PLAIN)
    return ax
