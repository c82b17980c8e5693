"""The people of a cohort table, each once, with their groups and weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cuminc._data.alignment import require_aligned
from cuminc._data.columns import LEAVE_THEM_OUT, Column
from cuminc._data.frames import Frame, read_columns
from cuminc._data.labels import Labels, encode_jointly
from cuminc._data.outcome import Outcome
from cuminc._data.sample import RowOptions, read_weight
from cuminc._errors import InputError, listing, warn
from cuminc._options import WeightType

_MOST_GROUPS = 20


@dataclass(frozen=True, kw_only=True)
class People:
    """Those without a label for their group are in one more, after the labelled ones."""

    #: Each one's first row; None if those are all the rows.
    rows: np.ndarray | None
    #: By row: the number of its person; None if each has one row.
    of_row: np.ndarray | None
    #: None without ``by``.
    labels: Labels | None
    group: np.ndarray
    n_groups: int
    weight: np.ndarray | None
    frequency: bool

    @classmethod
    def read(
        cls,
        frame: Frame,
        outcome: Outcome | None,
        *,
        by: object,
        sample_weight: object,
        weight_type: WeightType,
    ) -> "People":
        grouping = read_columns("by", by, frame)
        weights = read_columns("sample_weight", sample_weight, frame)
        require_aligned(
            [("X", frame.n_rows, frame.index)]
            + ([] if outcome is None else [("y", len(outcome), outcome._index)])
            + [(column.name, len(column), column.index) for column in grouping + weights]
        )
        complete = [column.require_complete(LEAVE_THEM_OUT) for column in weights]
        weight = read_weight({"sample_weight": complete}, RowOptions(weight_type=weight_type))
        rows, of_row = _first_rows(outcome, frame.n_rows, weight)
        if (frame.n_rows if rows is None else len(rows)) == 0:
            raise InputError("X has no rows to describe. Pass some, with weights above 0.")
        if of_row is not None and grouping:
            _warn_if_groups_change(grouping, of_row)
        if rows is not None:
            grouping = [column.take(rows) for column in grouping]
            weight = None if weight is None else weight[rows]
        labels, group = _groups(grouping, frame.n_rows if rows is None else len(rows))
        return cls(
            rows=rows,
            of_row=of_row,
            labels=labels,
            group=group,
            n_groups=int(group.max()) + 1,
            weight=weight,
            frequency=weight_type == "frequency",
        )

    @property
    def n_labelled(self) -> int:
        return 0 if self.labels is None else self.labels.size

    @property
    def is_weighted(self) -> bool:
        return self.weight is not None and not self.frequency

    @cached_property
    def members(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.group == at) for at in range(self.n_groups)]

    def own(self, column: Column) -> Column:
        """Each person's value in their first row."""
        return column if self.rows is None else column.take(self.rows)

    def tally(self, codes: np.ndarray, size: int, *, heads: bool = False) -> np.ndarray:
        """The weight, or the ``heads``, by code and group."""
        weight = None if heads and self.is_weighted else self.weight
        cells = codes.astype(np.intp) * self.n_groups + self.group
        return np.bincount(cells, weight, size * self.n_groups).reshape(size, -1).astype(np.float64)

    def sizes(self, *, heads: bool = False) -> np.ndarray:
        weight = None if heads and self.is_weighted else self.weight
        return np.bincount(self.group, weight).astype(np.float64)


def coded(columns: list[Column]) -> tuple[Labels, np.ndarray]:
    """The labels of the complete rows; and each row's code, which after theirs stands for a gap."""
    gaps = [own for column in columns if (own := column.gaps()) is not None]
    if not gaps:
        labels = encode_jointly(columns)
        return labels, labels.codes
    complete = np.flatnonzero(~np.logical_or.reduce(gaps))
    labels = Labels(np.zeros(0, np.uint32), np.zeros(0))
    if len(complete):
        labels = encode_jointly([column.take(complete) for column in columns])
    codes = np.full(len(columns[0]), labels.size, dtype=np.uint32)
    codes[complete] = labels.codes
    return labels, codes


def _warn_if_groups_change(columns: list[Column], of_row: np.ndarray) -> None:
    kept = of_row >= 0
    persons = Labels(of_row[kept], np.arange(of_row.max() + 1))
    if not persons.determine(coded(columns)[1][kept]):
        warn(
            "by changes between the rows of some subjects, but each person is counted in their first "
            "group, with all their later events and person-time. For rates by current group, use "
            "PiecewiseHazards."
        )


def _groups(columns: list[Column], n_people: int) -> tuple[Labels | None, np.ndarray]:
    if not columns:
        return None, np.zeros(n_people, dtype=np.uint32)
    labels, codes = coded(columns)
    if not 0 < labels.size <= _MOST_GROUPS:
        raise InputError(
            f"by must have from 1 to {_MOST_GROUPS} groups, not {labels.size:,} "
            f"({listing(labels.levels, 3)}). Merge some, or cut a number into bands with pandas.cut."
        )
    return labels, codes


def _first_rows(
    outcome: Outcome | None, n_rows: int, weight: np.ndarray | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The ``rows`` and ``of_row`` of the people who take part. A row that does not has the person -1."""
    kept = np.ones(n_rows, dtype=bool) if weight is None else weight > 0
    if outcome is not None and outcome._beyond is not None:
        kept &= ~outcome._beyond
    rows = np.flatnonzero(kept)
    if outcome is None or outcome._subject is None:
        return None if len(rows) == n_rows else rows, None
    if (incomplete := outcome._incomplete()) is not None:
        raise InputError(
            f"y has subjects, and missing values in {int(incomplete.sum()):,} of their rows, so it is not "
            "known which row of each is the first. Fill those in, or leave them out of X and y."
        )
    rows = rows[np.argsort(outcome._time[rows], kind="stable")]
    _, firsts, persons = np.unique(
        outcome._subject.codes[rows], return_index=True, return_inverse=True
    )
    of_row = np.full(n_rows, -1)
    of_row[rows] = persons
    return rows[firsts], of_row
