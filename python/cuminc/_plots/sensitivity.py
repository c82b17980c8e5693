"""Risks and differences against what is assumed of those lost to follow-up."""

import numpy as np
import pandas as pd

from cuminc._errors import InputError, listing
from cuminc._options import check_choice
from cuminc._plots import style
from cuminc._plots.key import Entry
from cuminc._plots.look import Look
from cuminc._plots.style import GUIDE, PLAIN, cycle
from cuminc._plots.ticks import as_shares
from cuminc._types import Axes


def _factor_name(look: Look, factor: float) -> str:
    return "∞" if np.isinf(factor) else look.numbers.exact(factor)


def against_factors(look: Look, table: pd.DataFrame, contrast: str | None) -> Axes:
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
    colours = look.colours([key for key, _ in series])
    sheet = look.sheet()
    ax = sheet.ax
    names = look.names
    entries = []
    for at, (key, part) in enumerate(series):
        part = part.sort_values("factor")
        shift = 0.4 * (at - (len(series) - 1) / 2) / len(series)
        x = np.searchsorted(factors, part["factor"]) + shift
        line = style.line(at)
        line.update(color=colours[at], marker=cycle(style.MARKERS, at), markersize=4, linewidth=1.2)
        ax.vlines(x, part["conf_low"], part["conf_high"], color=colours[at], linewidth=1)
        name = names.group_alone((), key) if contrast == "risk" else _factor_name(look, float(key))
        entries.append(Entry(ax.plot(x, part["estimate"], **line)[0], name))
    ax.set_xticks(range(len(factors)), [_factor_name(look, factor) for factor in factors])
    as_shares(ax.yaxis, look.numbers, percent=look.percent)
    cause = names.cause(first["cause"])
    when = look.numbers.exact(first["time"])
    if contrast == "difference":
        group = names.group_alone((), first["group"])
        reference = names.group_alone((), first["reference"])
        ax.axhline(0, **GUIDE)
        lost = f"those lost in {group}"
        quantity = f"Difference in risk at {when}" + " (percentage points)" * look.percent
        size = ax.xaxis.label.get_fontsize()
        ax.set_title(f"{cause}: {group} less {reference}", fontsize=size, **PLAIN)
        sheet.key.add(entries, f"Multiple in {reference}")
    else:
        ax.set_ylim(bottom=0)
        lost = "those lost"
        quantity = f"Cumulative incidence at {when}{' (%)' * look.percent}: {cause}"
        if len(series) > 1:
            sheet.key.add(entries, names.grouping(()))
    ax.set_xlabel(f"Hazard of {lost}, as a multiple of the others'", **PLAIN)
    ax.set_ylabel(quantity, **PLAIN)
    return look.finish(sheet)
