"""From a user's event labels to statuses: 0 for censored, then 1, 2, ... for the causes."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc._data.columns import Column
from cuminc._data.labels import encode, find, match
from cuminc._data.spelling import MISSING_MARKS, Positions, canonical, is_blank
from cuminc._errors import InputError, listing, plural, refuse_rows, show, warn

MAX_CAUSES = 1000
#: The label that blank events get where they stand for censoring.
BLANK = ""
IF_BLANK_IS_ALIVE = (
    "If a blank means that there was no event, pass censored=np.nan, or with another label of "
    "censoring a list such as censored=[0, np.nan]"
)
#: These names can only mean censoring.
_NO_EVENT = frozenset({"alive", "censored", "censor", "no event", "event-free", "event free"})


def _listed(value: object) -> list[Any]:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return [value[()]]
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(value)
    return [value]


def as_labels(name: str, value: object) -> list[Hashable]:
    """One label or several, as a list of plain Python values."""
    labels = [label.item() if isinstance(label, np.generic) else label for label in _listed(value)]
    valid = (isinstance(label, Hashable) and pd.isna(label) is not True for label in labels)
    if not labels or not all(valid):
        raise InputError(f"{name} must hold labels such as numbers or text, not {show(value)}.")
    return labels


@dataclass(frozen=True)
class Censoring:
    """What ``censored=`` says."""

    labels: list[Hashable]
    #: Whether missing values and empty text are censoring too. ``labels`` then has ``BLANK``.
    blank: bool

    @classmethod
    def of(cls, censored: object) -> "Censoring":
        if censored is None:
            return cls([], blank=False)
        given = _listed(censored)
        named = [label for label in given if pd.isna(label) is not True]
        if len(named) == len(given):
            return cls(as_labels("censored", given), blank=False)
        labels = as_labels("censored", named) if named else []
        return cls([*(label for label in labels if not is_blank(label)), BLANK], blank=True)

    def labelled(self, column: Column) -> Column:
        """The events, with ``BLANK`` as the label of those that are blank and so censored."""
        if not self.blank or (blank := column.gaps()) is None:
            return column
        present = column.take(np.flatnonzero(~blank))
        if column.values.dtype.kind == "f":
            infinite = np.isinf(column.values)
            refuse_rows(infinite, f"{column.name} must not be infinite", "Correct them.")
            check_event_codes(replace(column, values=np.where(blank, 0, column.values)))
        check_event_codes(present)
        labels = encode(present)
        declared = [level for level in column.categories or [] if not is_blank(level)]
        levels = declared or labels.levels.tolist()
        codes = np.zeros(len(column), dtype=np.int64)
        codes[~blank] = match(column.name, labels, levels) + 1
        return replace(column, values=codes, mask=None, categories=[BLANK, *levels])

    def gaps(self, column: Column) -> np.ndarray | None:
        """The rows whose event is unknown, in a column that is ``labelled``."""
        return column.missing() if any(map(is_blank, self.labels)) else column.gaps()

    def among(self, levels: list[Hashable]) -> list[Hashable]:
        """The labels, each spelt as in ``levels`` if it is there."""
        return _as_in(levels, self.labels)


def _as_in(levels: list[Hashable], labels: Iterable[Hashable]) -> list[Hashable]:
    known = Positions(levels)

    def spelt(label: Hashable) -> Hashable:
        if is_blank(label):
            return next(filter(is_blank, levels), label)
        return label if (at := known.of(label)) is None else levels[at]

    return list(map(spelt, labels))


def check_event_codes(column: Column) -> None:
    if column.values.dtype.kind in "mM":
        raise InputError("event must hold labels, not dates or durations. Is it swapped with time?")
    if column.values.dtype.kind == "f":
        way_out = "Are time and event swapped? The order is Outcome(time, event)."
        fractional = column.values != np.round(column.values)
        if fractional.any() and (np.abs(column.values[fractional]) < 1e-70).all():
            way_out = "pandas reads the zeros of a SAS transport file like this: round the column."
        refuse_rows(fractional, "event codes must be whole numbers", way_out, event=column.values)


@dataclass(frozen=True)
class Events:
    """The status of each row, the causes in order, and the labels that the column had."""

    status: np.ndarray
    causes: tuple[Hashable, ...]
    labels: list[Hashable]


def encode_events(column: Column, censored: Censoring, causes: Any, *, n_blank: int = 0) -> Events:
    """Read a complete column, from which ``n_blank`` rows without an event were dropped."""
    check_event_codes(column)
    labels = encode(column, narrow=True)
    if labels.size > MAX_CAUSES:
        raise InputError(
            f"event has {labels.size:,} different labels ({listing(labels.levels, 4)}), and at "
            f"most {MAX_CAUSES:,} are supported. Is it an id column, or swapped with time?"
        )
    levels = [int(level) if isinstance(level, bool) else level for level in labels.levels.tolist()]
    censoring = censored.among(levels)
    if isinstance(causes, Mapping):
        as_labels("causes", causes.values())
        censoring, causes = _without_censoring(causes, censoring, levels)
    observed = [level for level in levels if level not in censoring]
    # A categorical column that declares a level of censoring shows that the label is no mistake.
    if n_blank or not set(censoring) <= set(column.categories or []):
        _check_censoring(levels, censoring, declared=causes is not None, n_blank=n_blank)
    if causes is None:
        _warn_of_doubtful_causes(observed, censored)
    names = _name_causes(observed, censoring, causes)
    order = tuple(dict.fromkeys(names.values()))
    status = [0 if level in censoring else order.index(names[level]) + 1 for level in levels]
    if status == list(range(len(status))):
        return Events(labels.codes.astype(np.uint16, copy=False), order, levels)
    return Events(np.array(status, dtype=np.uint16)[labels.codes], order, levels)


def _means_no_event(label: Hashable) -> bool:
    return isinstance(text := canonical(label), str) and text.strip().casefold() in _NO_EVENT


def _warn_of_doubtful_causes(causes: list[Hashable], censored: Censoring) -> None:
    for label in causes:
        if is_blank(label):
            warn(
                f"event has empty text, which is taken as a cause of its own. {IF_BLANK_IS_ALIVE}. "
                "If it is an unknown cause, give it a name."
            )
        elif (
            canonical(label) in MISSING_MARKS
            or _means_no_event(label)
            or (censored.blank and label == 0)
        ):
            kind = "the text" if isinstance(label, str | bytes) else "the code"
            warn(
                f"event has {kind} {show(label)}, which is taken as a cause of its own. If it means "
                "that there was no event, list it in censored= too; otherwise list the causes in causes=."
            )


def _without_censoring(
    names: Mapping[Any, Any], censoring: list[Hashable], levels: list[Hashable]
) -> tuple[list[Hashable], dict[Any, Any]]:
    """The codes of censoring, and the others' names, from value labels that may name them all."""
    codes = [
        code
        for label in censoring
        for code in ([] if label in levels else [k for k in names if names[k] == label]) or [label]
    ]
    spellings = zip(names, _as_in(levels, names), strict=True)
    causes = {code: names[code] for code, spelt in spellings if spelt not in codes}
    mistaken = [code for code in causes if _means_no_event(causes[code])]
    if mistaken and (len(causes) < len(names) or BLANK in censoring):
        raise InputError(
            f"causes calls {show(mistaken[0])} {show(causes[mistaken[0]])}, but censored is "
            f"{_shown(censoring)}. Pass every code that means no event as censored=."
        )
    return _as_in(levels, codes), causes


def _shown(censoring: list[Hashable]) -> str:
    return listing(np.nan if label == BLANK else label for label in censoring)


def _check_censoring(
    levels: list[Hashable], censoring: list[Hashable], *, declared: bool, n_blank: int
) -> None:
    absent = [label for label in censoring if label not in levels]
    shown = _shown(absent)
    if len(absent) < len(censoring):
        if absent:
            warn(f"No row has the censoring label {shown}; event has {listing(levels)}.")
        return
    if n_blank or any(map(is_blank, levels)):
        way_out = f"{IF_BLANK_IS_ALIVE}: without those people, risks come out too high."
    else:
        way_out = (
            "Pass the label of censoring as censored=, or censored=None if nobody is censored."
        )
    if n_blank:
        way_out = f"{plural(n_blank, 'row')} without an event would be dropped. {way_out}"
    if not censoring:
        if n_blank:
            warn(f"Nobody is censored, and {way_out}")
        return
    texts = any(isinstance(label, str | bytes) for label in levels + censoring)
    if not declared and texts and censoring != [BLANK]:
        raise InputError(
            f"event has the labels {listing(levels, 20)}, and censored={shown} is "
            f"not among them. {way_out}"
        )
    warn(
        f"Nobody is censored: no event is {shown}, so all of {listing(levels)} are "
        f"taken as causes. {way_out}"
    )


def _name_causes(
    observed: list[Hashable], censoring: list[Hashable], causes: Any
) -> dict[Hashable, Hashable]:
    """Each event label's cause, in the order of the causes."""
    if causes is None:
        return {label: label for label in observed}
    listed = as_labels("causes", causes)
    names = as_labels("causes", causes.values()) if isinstance(causes, Mapping) else listed
    labels = _as_in(observed, listed[: MAX_CAUSES + 1])
    if len(set(labels)) < len(labels) or set(labels) & set(censoring) or len(labels) > MAX_CAUSES:
        raise InputError(
            f"causes must list at most {MAX_CAUSES:,} labels, each once, and not those of "
            f"censoring ({listing(censoring)}); it is {show(causes)}."
        )
    if unknown := [label for label in observed if label not in labels]:
        raise InputError(
            f"event has the labels {listing(unknown)}, which are neither in causes "
            f"({listing(labels)}) nor censored. List every cause: those left out still compete."
        )
    return dict(zip(labels, names, strict=True))


def merge_causes(
    causes: tuple[Hashable, ...], composites: Any
) -> tuple[tuple[Hashable, ...], list[int]]:
    """The causes with some merged into composites, and each old one's position among them."""
    if not isinstance(composites, Mapping):
        raise InputError(f"combine takes a dict of name to causes, not {show(composites)}.")
    renamed: dict[int, Hashable] = {}
    for name, members in composites.items():
        for member in as_labels("combine", members):
            if (at := find("Each cause to combine", member, causes)) in renamed:
                raise InputError(f"The cause {show(member)} is listed twice. List it once.")
            renamed[at] = name
    for at, cause in enumerate(causes):
        if at not in renamed and cause in composites:
            raise InputError(f"{show(cause)} is already a cause. List it too, or pick a new name.")
    names = [renamed.get(at, cause) for at, cause in enumerate(causes)]
    merged = tuple(dict.fromkeys(names))
    return merged, [merged.index(name) for name in names]


def note_on_blanks(n_blank: int) -> str:
    """The end of a warning that rows are dropped, of which so many have a time but no event."""
    if n_blank == 0:
        return ""
    return f" The event is blank in {plural(n_blank, 'row')}. {IF_BLANK_IS_ALIVE}."
