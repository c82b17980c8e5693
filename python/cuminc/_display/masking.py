"""Which counts of a two-way table to withhold, so that no small one follows from the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cuminc._options import check_count

MARK = "*"
#: A total is withheld only if so many other cells would not do.
_COST_OF_A_TOTAL = 4


def read_threshold(mask_below: object) -> int:
    """0 if nothing is to be withheld."""
    return 0 if mask_below is None else check_count("mask_below", mask_below)


def note(threshold: int) -> str:
    return f"{MARK} Withheld: it is under {threshold}, or would give away a count that is."


def masked(texts: Sequence[str], hidden: Sequence[bool] | np.ndarray) -> list[str]:
    return [MARK if own else text for text, own in zip(texts, hidden, strict=True)]


class Withheld(NamedTuple):
    #: Of the shape of the counts, and by row.
    cells: np.ndarray
    totals: np.ndarray


def withheld(counts: np.ndarray, threshold: int) -> Withheld:
    """For a table whose columns' totals are known, and whose rows' totals are shown.

    Counts under the threshold are withheld, zeros included. So are, for each, the other
    three corners of a rectangle round which people could move until it reached the threshold. A reader
    then cannot rule that out, so no small set of people has a known size. A zero need only be able
    to reach 1.
    """
    table = np.column_stack([counts, counts.sum(axis=1)])
    hidden = table < threshold
    is_total = np.arange(table.shape[1]) == counts.shape[1]
    price = np.where(is_total, _COST_OF_A_TOTAL, 1) + table / (4 * table.max(initial=0) + 1)
    for row, column in np.argwhere(hidden):
        count = table[row, column]
        shortfall = threshold - count if count else 1
        # The cell gains, and the other in its column loses. A total moves with its row's cell.
        alike = is_total | is_total[column]
        losers = np.where(alike, table, table[row])
        possible = (table[:, [column]] >= shortfall) & (losers >= shortfall)
        possible[row] = possible[:, column] = False
        if not possible.any():
            if count == 0:
                continue
            hidden[:] = True
            break
        costs = np.where(hidden, 0, price)
        cost = np.where(possible, costs + costs[row] + costs[:, [column]], np.inf)
        other_row, other_column = np.unravel_index(cost.argmin(), cost.shape)
        hidden[np.ix_([row, other_row], [column, other_column])] = True
    return Withheld(hidden[:, :-1], hidden[:, -1])
