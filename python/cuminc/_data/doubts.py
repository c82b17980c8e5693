"""Warnings of values that are valid, but seldom mean what they say."""

from itertools import filterfalse

import numpy as np

from cuminc._data.columns import Column
from cuminc._data.spelling import is_blank
from cuminc._errors import plural, show, warn

#: With fewer rows, the last time is the sum of the others by chance.
_LEAST_FOR_A_TOTAL = 20


def doubtful_labels(column: Column, *, can_drop: bool) -> list[str]:
    """What there is to say of empty text, and of text that other programs write for no value."""
    found = []
    if any(map(is_blank, column.doubtful)):
        drop = 'pass missing="drop"' if can_drop else "leave those rows out"
        found.append(
            f"{column.name} has empty text, which is taken as a label of its own and sorts first. "
            f"If it means missing, as in Stata, SPSS and SAS, {drop}; otherwise give it a name."
        )
    if (mark := next(filterfalse(is_blank, column.doubtful), None)) is not None:
        found.append(
            f"{column.name} has the text {show(mark)}, which is taken as a "
            "label of its own. If it means missing, tell the reader of the file so with na_values= "
            "or null_values=; otherwise give it another name."
        )
    return found


def rounded_ids(column: Column) -> list[str]:
    """What there is to say of ids that are too long for the floats that hold them."""
    if column.values.dtype.kind != "f":
        return []
    exact_below = 2.0 ** (np.finfo(column.values.dtype).nmant + 1)
    largest = float(np.abs(column.values).max(initial=0, where=np.isfinite(column.values)))
    if largest <= exact_below:
        return []
    return [
        f"{column.name} holds ids as large as {largest:.0f} in a {column.values.dtype} column, "
        "which rounds them, so that different ones may have become the same. Read it as text or "
        "as whole numbers."
    ]


def warn_of_subjects(subject: Column, *, can_drop: bool) -> None:
    for doubt in doubtful_labels(subject, can_drop=can_drop) + rounded_ids(subject):
        warn(doubt)


def warn_of_total(time: np.ndarray) -> None:
    """A spreadsheet's row of totals reads as one very long follow-up."""
    last = time[-1]
    if (
        len(time) < _LEAST_FOR_A_TOTAL
        or not last > _LEAST_FOR_A_TOTAL / 4 * time[-_LEAST_FOR_A_TOTAL:-1].max()
    ):
        return
    if np.isclose(np.nansum(time[:-1]), last, rtol=1e-3):
        warn(
            f"The last time, {last:g}, is the sum of the other {plural(len(time) - 1, 'row')}. If "
            "that is a row of totals, remove it."
        )
