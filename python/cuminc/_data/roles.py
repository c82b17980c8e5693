"""Which columns of X the outcome and the other arguments were made from.

Names alone would mislead both ways: an array has none, and two tables can each have an ``age``.
So values decide. A name only lowers the bar, from being the same values to being derived from them.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from cuminc._data.columns import Column, unwrapped
from cuminc._data.frames import Frame, column_names, read_columns
from cuminc._data.likeness import (
    are_equal,
    are_proportional,
    have_same_groups,
    is_reordered,
    numbers_of,
    probe_rows,
)
from cuminc._data.outcome import Outcome
from cuminc._data.own_columns import Comparison
from cuminc._data.since_entry import as_given
from cuminc._errors import InputError, show, warn

#: A wider table is about to be refused, unless it is read in bulk.
_MOST_COLUMNS = 2500
#: With no more distinct values, the number of a cluster may be a measure of it too.
_FEW_CLUSTERS = 50


@dataclass(frozen=True)
class Taken:
    """The columns of X that are not covariates unless a formula names them."""

    #: Those that hold the time or the event.
    outcome: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return self.outcome + self.others


def find_taken(
    frame: Frame,
    outcome: Outcome,
    arguments: Mapping[str, Any],
    *,
    removed: Collection[str] = (),
    finds_separation: bool = False,
    for_confounders: bool = False,
) -> Taken:
    """``arguments`` hold columns or name them, and their own columns are taken too.

    The formula has ``removed`` some by itself. A fit that ``finds_separation`` warns by itself of an
    indicator of the event. The entry is never left out ``for_confounders``, as age at entry is one.
    """
    others = [name for role, value in arguments.items() for name in sources(frame, role, value)]
    followed = len(outcome._completed()) > 0
    if (
        outcome._origins is None
        or len(outcome) != frame.n_rows
        or not followed
        or not _is_searched(frame)
    ):
        return Taken([], others)
    settled = {*others, *removed, *frame.index_columns}
    free = [name for name in frame.names if name not in settled]
    roles = Comparison(frame, outcome).roles(_readable(frame, free))
    if outcome._given_time is not None:
        given = Comparison(frame, as_given(outcome)).roles(_readable(frame, free))
        roles |= {name: role for name, role in given.items() if role == "outcome"}
    own = [name for name, role in roles.items() if role == "outcome"]
    # Age at entry can be a covariate, but hardly in a table that nobody has picked columns from.
    unpicked = (bool(own) and not for_confounders) or outcome._has_split_rows()
    for name, role in roles.items():
        if role in ("subject", "index") or (role == "entry" and unpicked):
            others.append(name)
        elif role in _DOUBTS and (role != "like event" or (frame.named and not finds_separation)):
            _warn_of_covariate(frame, name, _DOUBTS[role])
    return Taken(own, others)


_DOUBTS = {
    "entry": "is the entry of y",
    "like time": "follows y's time closely",
    "like event": "follows from y's event",
    "id": "has a different whole number in every row, like an id",
}


def _warn_of_covariate(frame: Frame, name: str, doubt: str) -> None:
    """A table of thousands of columns is too wide for a formula."""
    way_out = (
        "or if that is meant, name it in formula="
        if frame.slabs is None
        else "unless that is meant"
    )
    warn(f"The column {show(name)} of X {doubt}, but is used as a covariate. Drop it, {way_out}.")


def warn_if_reordered(frame: Frame, outcome: Outcome) -> None:
    """Without an index, the outcome's own times in X can still show that one of them was sorted."""
    headings = outcome._origins.headings if outcome._origins and frame.named else {}
    for name, role in headings.items():
        if role == "time" and name in frame.names and len(outcome) == frame.n_rows:
            values = numbers_of(frame.column(name))
            indexed = not (
                frame.index is None or outcome._index is None or frame.index.equals(outcome._index)
            )
            if values is not None and not indexed and is_reordered(values, as_given(outcome)._time):
                warn(
                    f"The column {show(name)} of X has the times of y in another order, so their rows "
                    "do not match. Make y from the table as it is now."
                )


def named_if_taken(value: Any, frame: Frame) -> Any:
    """The name of a series that is one of the frame's columns, and otherwise its values."""
    value = unwrapped(value)
    if isinstance(value, Column) or not isinstance(getattr(value, "name", None), str | int):
        return value
    (given,) = read_columns(str(value.name), value)
    if not (frame.named and given.heading in frame.names):
        return value
    own = frame.column(given.heading)
    aligned = given.index is None or own.index is None or given.index.equals(own.index)
    if aligned and given.categories == own.categories and are_equal(given, own):
        return given.heading
    return value


def sources(frame: Frame, role: str, value: Any) -> list[str]:
    """The columns of the frame that an argument names, or holds the values of."""
    if isinstance(value, Column) and value.replaces:
        return list(value.replaces)
    if value is None or (names := column_names(value, frame)):
        return [] if value is None else names
    if not _is_searched(frame):
        return []
    found = []
    # A column of an Arrow table has no name to show where it is from.
    from_table = type(value).__name__ == "ChunkedArray"
    for given in read_columns(role, value):
        if not 0 < len(given) == frame.n_rows or (name := _source(frame, role, given)) is None:
            continue
        own = frame.column(name)
        copied = not ((from_table or given.heading == name) and are_equal(given, own))
        # A model can have fixed effects of its clusters, or a covariate in its offset, on purpose.
        category = (
            own.is_text
            or own.categories is not None
            or (role == "cluster" and len(own.distinct[1]) <= _FEW_CLUSTERS)
        )
        may_be_both = role in ("offset", "closing_time") or (role == "cluster" and category)
        if frame.named and not (copied and may_be_both):
            found.append(name)
        elif frame.named or role in ("sample_weight", "cluster"):
            _warn_of_covariate(frame, name, f"is also passed as {role}")
    return found


def _readable(frame: Frame, names: list[str]) -> list[str]:
    """A column of lists or the like is refused only where it is used."""

    def is_readable(name: str) -> bool:
        if name in frame.slab_columns:
            return True
        try:
            column = frame.column(name)
            if not column.is_text:
                return True
            return all(isinstance(own, Hashable) for own in column.values[probe_rows(len(column))])
        except InputError:
            return False

    dense = [name for name in names if frame.sparse_column(name) is None]
    return dense if frame.is_numeric else list(filter(is_readable, dense))


def _is_searched(frame: Frame) -> bool:
    is_affordable = len(frame.names) <= _MOST_COLUMNS or frame.slabs is not None
    return is_affordable and not (frame.sparse and frame.is_numeric)


def _source(frame: Frame, role: str, given: Column) -> str | None:
    if frame.named and given.heading in frame.names:
        own = frame.column(given.heading)
        rescaled = role == "sample_weight" and are_proportional(given, own)
        relabelled = role in ("cluster", "strata") and have_same_groups(given, own)
        if rescaled or relabelled or are_equal(given, own):
            return given.heading
    rows = probe_rows(frame.n_rows)
    probe = given.take(rows)
    names = _readable(frame, frame.names)
    if frame.array is not None and given.is_plain and np.isfinite(probe.values).all():
        names = list(compress(names, (frame.array[rows] == probe.values[:, None]).all(axis=0)))
    elif frame.slabs and given.is_plain and np.isfinite(probe.values).all():
        unlike = {
            frame.names[place]
            for slab in frame.slabs
            for place in compress(slab.places, (slab.values[rows] != probe.values[:, None]).any(0))
        }
        names = [name for name in names if name not in unlike]
    for name in names:
        own = frame.column(name)
        both_plain = given.is_plain and own.is_plain
        if both_plain and abs(float(own.values[0]) - float(given.values[0])) > 0:
            continue
        if are_equal(probe, own.take(rows)) and are_equal(given, own):
            return name
    return None
