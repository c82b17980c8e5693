"""Columns of labels as whole numbers."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc._data.columns import Column, object_array
from cuminc._data.spelling import Positions, as_written, canonical, is_blank, outline
from cuminc._errors import InputError, listing, show

#: Beyond this many levels, labels are taken for identifiers, in which case and spaces count.
_MOST_SPELLINGS = 1000


@dataclass(frozen=True)
class Labels:
    """Row ``i`` has the label ``levels[codes[i]]``. Every level occurs, or once did."""

    codes: np.ndarray
    levels: np.ndarray
    #: What the user's table calls the columns that the labels are from, if it names them all.
    headings: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return len(self.levels)

    def take(self, rows: np.ndarray | slice) -> "Labels":
        return replace(self, codes=np.ascontiguousarray(self.codes[rows]))

    def departures(self, values: np.ndarray) -> np.ndarray:
        """The rows whose value is not that of the last row with their label."""
        one = np.zeros(self.size, dtype=values.dtype)
        one[self.codes] = values
        return one[self.codes] != values

    def determine(self, values: np.ndarray) -> bool:
        """Whether all rows with the same label have the same value."""
        return not self.departures(values).any()


def encode(column: Column, *, identifiers: bool = False, narrow: bool = False) -> Labels:
    """Number the labels of a complete column, in their declared order or else sorted.

    With ``narrow``, the codes may have 16 bits rather than the 32 that the core takes.
    """
    codes, levels = _factorize(column, sort=not identifiers, narrow=narrow)
    if column.categories is not None:
        levels = object_array(column.categories)[levels]
    elif levels.dtype.kind == "f" and (levels == np.round(levels)).all():
        levels = levels.astype(np.int64) if np.abs(levels).max(initial=0) < 2**53 else levels
    elif levels.dtype.kind == "f":
        levels = as_written(levels.astype(column.values.dtype)).astype(np.float64)
    elif levels.dtype.kind in "mM":
        levels = object_array(pd.Index(levels))
    labels = Labels(codes, levels)
    if levels.dtype.kind == "O":
        labels = _with_one_spelling(labels, sort=column.categories is None and not identifiers)
        if not identifiers and labels.size <= _MOST_SPELLINGS:
            _refuse_near_duplicates(column.name, labels.levels)
    return labels


def _with_one_spelling(labels: Labels, *, sort: bool) -> Labels:
    """Merge the levels that are the same text, such as é as one character and as two."""
    with suppress(TypeError):
        if "".join(labels.levels).isascii() and not any(map(str.isspace, labels.levels)):
            return labels
    texts = ("" if is_blank(level) else level for level in labels.levels)
    spellings = object_array(canonical(x) if isinstance(x, str | bytes) else x for x in texts)
    places, levels = _factorize(Column("labels", spellings), sort=sort)
    return labels if len(levels) == labels.size else Labels(places[labels.codes], levels)


def _factorize(
    column: Column, *, sort: bool, narrow: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    values = column.values
    if values.dtype.kind == "b":
        codes, levels = _factorize(Column(column.name, values.view(np.uint8)), sort=sort)
        return codes, levels.astype(bool)
    if values.dtype.kind in "iu" and len(values):
        low = int(values.min())
        high = int(values.max())
        if high - low < max(len(values), 256) and high < 2**62:
            shifted = values if low == 0 else values.astype(np.int64) - low
            present = np.zeros(high - low + 1, dtype=bool)
            # The first rows usually have every level already.
            present[shifted[:1000]] = True
            if not present.all():
                present[shifted] = True
            levels = np.flatnonzero(present) + low
            if present.all():
                code_type = np.uint16 if narrow and len(levels) < 256 else np.uint32
                return shifted.astype(code_type), levels
            return (np.cumsum(present) - 1).astype(np.uint32)[shifted], levels
    codes, levels = column.distinct
    if not sort:
        return codes.astype(np.uint32), levels
    order = _sorting(levels)
    return np.argsort(order).astype(np.uint32)[codes], levels[order]


def _sorting(levels: np.ndarray) -> np.ndarray:
    """The order of the levels: as text if their types are mixed, which a blank does not make them."""
    try:
        return np.argsort(levels, kind="stable")
    except TypeError:
        blank = np.fromiter(map(is_blank, levels), dtype=bool)
    if not blank.any():
        return np.argsort([str(level) for level in levels], kind="stable")
    return np.r_[np.flatnonzero(blank), np.flatnonzero(~blank)[_sorting(levels[~blank])]]


def _refuse_near_duplicates(name: str, levels: np.ndarray) -> None:
    seen: dict[str, object] = {}
    for level in levels:
        twin = seen.setdefault(outline(level), level)
        if twin is not level:
            raise InputError(
                f"{name} has labels that differ only in case, spaces, encoding or type: {show(twin)} and "
                f"{show(level)}. Give them one spelling, or clearly different ones."
            )


def encode_jointly(columns: Sequence[Column], *, identifiers: bool = False) -> Labels:
    """One label for each combination that occurs; with several columns, labels are tuples."""
    parts = [encode(column, identifiers=identifiers) for column in columns]
    joint = parts[0]
    named = tuple(str(column.heading) for column in columns if column.heading is not None)
    headings = named if len(named) == len(columns) else ()
    if len(parts) == 1:
        return replace(joint, headings=headings)
    tuples: list[tuple[Hashable, ...]] = [(level,) for level in joint.levels.tolist()]
    for part in parts[1:]:
        joint = encode(Column("labels", joint.codes.astype(np.int64) * part.size + part.codes))
        levels = part.levels.tolist()
        pairs = (divmod(code, part.size) for code in joint.levels.tolist())
        tuples = [(*tuples[left], levels[right]) for left, right in pairs]
    return Labels(joint.codes, object_array(tuples), headings)


def match(name: str, labels: Labels, known: Sequence[Hashable] | np.ndarray) -> np.ndarray:
    """Each row's position among the ``known`` levels, which must include its label."""
    known = known.tolist() if isinstance(known, np.ndarray) else known
    levels = labels.levels.tolist()
    positions = list(map(Positions(known).of, levels))
    if unseen := [level for level, at in zip(levels, positions, strict=True) if at is None]:
        raise InputError(
            f"{name} has {'levels' if unseen[1:] else 'a level'} that the model was not fitted "
            f"on: {listing(unseen)}. It knows {listing(known)}."
        )
    return np.array(positions, dtype=np.uint32)[labels.codes]


def find(name: str, label: object, known: Sequence[Hashable]) -> int:
    """The position of one label; None stands for the only one."""
    if label is None and len(known) == 1:
        return 0
    if label is not None:
        for spelt in (lambda value: value, canonical):
            for at, candidate in enumerate(known):
                if _is_same(spelt(candidate), spelt(label)):
                    return at
    raise InputError(f"{name} must be one of {listing(known)}, not {show(label)}.")


def _is_same(known: Hashable, label: object) -> bool:
    if not isinstance(label, Hashable) or label is pd.NA:
        return False
    return isinstance(known, tuple) == isinstance(label, tuple) and bool(known == label)


def select(name: str, wanted: object, known: Sequence[Hashable]) -> list[int]:
    """The positions of one label or a list of them; None stands for all."""
    if wanted is None:
        return list(range(len(known)))
    several = isinstance(wanted, list | np.ndarray | pd.Index | pd.Series | pd.Categorical)
    if isinstance(wanted, tuple):
        several = not any(isinstance(label, tuple) for label in known)
    found = [find(name, label, known) for label in (wanted if several else [wanted])]  # type: ignore[attr-defined]
    if not found or len(set(found)) < len(found):
        raise InputError(f"{name} must name each of its labels once, not {show(wanted)}.")
    return found


def label_column(labels: Sequence[Hashable], positions: Any) -> np.ndarray:
    """``labels[positions]`` for a table, with a numeric type if the labels share one."""
    same_type = {type(label) for label in labels} in ({int}, {float}, {bool})
    return (np.array(labels) if same_type else object_array(labels))[positions]
