"""The balance of covariates before and after weighting."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc._errors import InputError
from cuminc._plots.key import Entry
from cuminc._plots.look import Look
from cuminc._plots.room import Margins
from cuminc._plots.sheet import Needs
from cuminc._plots.style import COLOURS, GUIDE, PLAIN
from cuminc._plots.text import height_of, wrapped
from cuminc._types import Axes

_MOST_TERMS = 300
#: The share of the width that the labels may take.
_LABELS = 0.45
#: Differences under this are usually taken for balance.
_BALANCED = 0.1


@dataclass
class RowLabels:
    """The labels of evenly spaced rows, as ticks of the y axis."""

    ax: Axes
    labels: list[str]
    #: In points: what the marks of a row need.
    row_height: float = 0.0
    _arranged_for: float = 0.0

    def arrange(self, width: float, font_size: float) -> Needs:
        texts = [wrapped(label, _LABELS * width, font_size) for label in self.labels]
        if width != self._arranged_for:
            self._arranged_for = width
            self.ax.set_yticks(range(len(texts)), texts, fontsize=font_size, **PLAIN)
        tallest = max(height_of(text, font_size) for text in texts) + 0.7 * font_size
        return Needs(Margins(), len(texts) * max(tallest, self.row_height))

    def follow(self, depth: float) -> None:
        """Ticks follow their axis by themselves."""


def balance_plot(look: Look, balance: pd.DataFrame) -> Axes:
    table = balance[["before", "after"]].abs().groupby(balance["term"], sort=False).max()
    if not 0 < len(table) <= _MOST_TERMS:
        raise InputError(f"A balance plot takes from 1 to {_MOST_TERMS} terms, not {len(table):,}.")
    early, late = look.colours(["before", "after"], [COLOURS[1], COLOURS[0]])
    sheet = look.sheet()
    ax = sheet.ax
    rows = np.arange(len(table))
    ax.hlines(rows, table["before"], table["after"], color="#CCCCCC", linewidth=1, zorder=1)
    (before,) = ax.plot(table["before"], rows, "o", color=early, fillstyle="none")
    (after,) = ax.plot(table["after"], rows, "o", color=late)
    ax.axvline(_BALANCED, linestyle=":", **GUIDE)
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel="Absolute standardised mean difference")
    ax.set_xlim(left=-0.02 * ax.get_xlim()[1])
    sheet.parts.append(RowLabels(ax, [look.names.term(term) for term in table.index]))
    sheet.key.add([Entry(before, "Before weighting"), Entry(after, "After weighting")])
    return look.finish(sheet, shape=None)
