"""Lines up all inputs of an analysis, row by row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, Protocol, get_args

import numpy as np
import pandas as pd

from cuminc._data.alignment import require_aligned
from cuminc._data.cohort import Cohort
from cuminc._data.columns import DROP_THEM, LEAVE_THEM_OUT, Column
from cuminc._data.doubts import doubtful_labels, rounded_ids
from cuminc._data.frames import Frame, read_columns
from cuminc._data.labels import Labels, encode_jointly
from cuminc._data.outcome import Outcome, as_outcome
from cuminc._data.subjects import require_constant
from cuminc._data.units import require_clusters
from cuminc._errors import InputError, refuse_rows, warn
from cuminc._options import Missing, WeightType, check_choice
from cuminc._runtime import Runtime
from cuminc._types import Time

#: The arguments that have a value for each row, by name: "sample_weight", "cluster", "group" and
#: so on. Each is as the user gave it: values, the names of columns, or None.
Roles = Mapping[str, object]
_Columns = dict[str, list[Column]]

#: A message names at most so many inputs that have missing values.
_MOST_NAMED = 30
_USE_SAMPLING = 'Use weight_type="sampling".'


class _HasRowOptions(Protocol):
    weight_type: WeightType
    start_time: Time | None
    missing: Missing


@dataclass(frozen=True, kw_only=True)
class RowOptions:
    """The options that decide which rows count, and for how much."""

    weight_type: WeightType = "sampling"
    start_time: Time | None = None
    missing: Missing | Literal["no option"] = "no option"
    #: The way out if frequency weights are not whole numbers.
    if_fractional: str = _USE_SAMPLING

    @classmethod
    def of(cls, estimator: _HasRowOptions) -> "RowOptions":
        return cls(
            weight_type=estimator.weight_type,
            start_time=estimator.start_time,
            missing=estimator.missing,
        )

    def drops(self) -> bool:
        """Whether incomplete rows are left out, rather than refused."""
        if self.missing != "no option":
            check_choice("missing", self.missing, get_args(Missing))
        return self.missing == "drop"

    def outcome(self, y: object) -> Outcome:
        return as_outcome(y, "drop" if self.drops() else "raise")


@dataclass(frozen=True)
class Sample:
    """The inputs of an analysis in memory, all for the same complete rows."""

    #: It has the weights, the clusters and the landmark, but no other labels yet.
    cohort: Cohort
    frame: Frame | None
    #: By role.
    columns: _Columns
    #: All of the user's rows, and the positions there of the sample's; None if it has them all.
    outcome: Outcome
    rows: np.ndarray | None
    #: Those with missing values. Rows that enter after the outcome was cut off are not counted.
    n_dropped: int
    #: The pandas index of all the user's rows, if some input has one.
    index: pd.Index | None
    #: Whether some subject has several rows.
    has_split_rows: bool

    @classmethod
    def read(
        cls,
        runtime: Runtime,
        y: object,
        roles: Roles,
        options: RowOptions,
        *,
        frame: Frame | None = None,
        covariates: Sequence[str] = (),
    ) -> "Sample":
        """Check that the inputs line up, and drop or refuse the incomplete rows.

        ``roles`` may name columns of ``frame``. Its ``covariates`` are searched for missing values
        only to drop them: otherwise the core finds those on its first pass.
        """
        can_drop = options.missing != "no option"
        drops = options.drops()
        outcome = options.outcome(y)
        columns = {name: read_columns(name, value, frame) for name, value in roles.items()}
        given = [column for group in columns.values() for column in group]
        index = require_aligned(
            [("y", len(outcome), outcome._index)]
            + ([] if frame is None else [(frame.argument, frame.n_rows, frame.index)])
            + [(column.name, len(column), column.index) for column in given]
        )
        if frame is None or (frame.is_numeric and not drops):
            covariates = ()
        else:
            in_slabs = frame.complete_slab_columns() if drops else frame.slab_columns
            unread = frame.complete_sparse_columns().union(in_slabs)
            covariates = [name for name in covariates if name not in unread]
        searched = given + [frame.column(name) for name in covariates if frame is not None]
        if not drops:
            _require_complete(outcome, given, DROP_THEM if can_drop else LEAVE_THEM_OUT)
        rows, n_dropped = _complete_rows(outcome, searched if drops else [])
        if rows is not None:
            columns = _take(columns, rows)
            frame = frame and frame.take(rows)
        # An analysis has warned already when it passes its rows on to one of its own models.
        if outcome._origins is not None:
            terms = [frame.column(name) for name in covariates if frame is not None]
            _warn_of_doubts(columns, terms, can_drop=can_drop)
        plain = (outcome if rows is None else outcome[rows])._cohort(runtime)
        return cls(
            cohort=_with_design(plain, columns, options),
            frame=frame,
            columns=columns,
            outcome=outcome,
            rows=rows,
            n_dropped=n_dropped,
            index=index,
            has_split_rows=plain.by_subject,
        )

    @property
    def n_given(self) -> int:
        return len(self.outcome)

    def labels(self, role: str) -> Labels | None:
        return _labels(self.columns, role)

    def numbers(self, role: str) -> np.ndarray | None:
        """A copy of a numeric argument."""
        return _numbers(self.columns, role)

    def by(self, role: str) -> Cohort:
        """The cohort with the labels of a role as its strata."""
        return replace(self.cohort, stratum=self.labels(role))

    def active(self) -> "Sample":
        """Without the rows that take no part: those of weight 0, and those gone by the landmark."""
        if (active := self.cohort.active()).all():
            return self
        chosen = np.flatnonzero(active)
        return replace(
            self,
            cohort=self.cohort.take(chosen),
            frame=self.frame and self.frame.take(chosen),
            columns=_take(self.columns, chosen),
            rows=chosen if self.rows is None else self.rows[chosen],
        )

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values by row of the sample, put among all the user's rows with NaN for the others."""
        return spread(values, self.rows, self.n_given)


def spread(values: np.ndarray, rows: np.ndarray | None, n_given: int) -> np.ndarray:
    """``values`` at the positions ``rows`` among so many, and NaN elsewhere; without any, as they are."""
    if rows is None:
        return values
    full = np.full((n_given, *values.shape[1:]), np.nan)
    full[rows] = values
    return full


def _take(columns: _Columns, rows: np.ndarray) -> _Columns:
    return {role: [column.take(rows) for column in own] for role, own in columns.items()}


def _labels(columns: _Columns, role: str, *, identifiers: bool = False) -> Labels | None:
    own = columns.get(role)
    return encode_jointly(own, identifiers=identifiers) if own else None


def _numbers(columns: _Columns, role: str) -> np.ndarray | None:
    if not (own := columns.get(role)):
        return None
    if len(own) > 1:
        raise InputError(f"{role} must be one column, not {len(own)}.")
    return np.array(own[0].numbers())


def _require_complete(outcome: Outcome, columns: list[Column], way_out: str) -> None:
    """A value may be missing only where the outcome leaves the row out anyway."""
    for column in columns:
        if outcome._complete is not None and (mask := column.missing()) is not None:
            column = Column(column.name, np.zeros(len(mask)), mask & outcome._complete)
        column.require_complete(way_out)


def _complete_rows(outcome: Outcome, columns: list[Column]) -> tuple[np.ndarray | None, int]:
    """The rows to keep, or None for all; and how many are dropped, with a warning, for their gaps."""
    gaps = {} if (incomplete := outcome._incomplete()) is None else {"y": incomplete}
    gaps |= {column.name: mask for column in columns if (mask := column.gaps()) is not None}
    if not gaps and outcome._beyond is None:
        return None, 0
    followed = np.ones(len(outcome), dtype=bool) if outcome._beyond is None else ~outcome._beyond
    gaps = {name: own for name, mask in gaps.items() if (own := mask & followed).any()}
    kept = followed & ~np.logical_or.reduce(list(gaps.values())) if gaps else followed
    rows = np.flatnonzero(kept)
    n_dropped = int(followed.sum()) - len(rows)
    named = islice(gaps.items(), _MOST_NAMED)
    where = ", ".join(f"{int(mask.sum()):,} in {name}" for name, mask in named)
    if len(gaps) > _MOST_NAMED:
        where += f", and some in {len(gaps) - _MOST_NAMED:,} more"
    if gaps and len(rows) == 0:
        raise InputError(f"Every row has a missing value: {where}. Leave out such columns.")
    if gaps:
        warn(
            f"Dropped {n_dropped:,} of {len(outcome):,} rows with missing values: {where}."
            + outcome._note_on_blanks()
        )
    return rows, n_dropped


def _warn_of_doubts(columns: _Columns, covariates: list[Column], *, can_drop: bool) -> None:
    every = [column for group in columns.values() for column in group] + covariates
    doubts = [doubt for column in every for doubt in doubtful_labels(column, can_drop=can_drop)]
    for role in ("cluster", "strata"):
        doubts += [doubt for column in columns.get(role, []) for doubt in rounded_ids(column)]
    for doubt in dict.fromkeys(doubts):
        warn(doubt)


def _with_design(cohort: Cohort, columns: _Columns, options: RowOptions) -> Cohort:
    """An outcome's cohort with its ``sample_weight``, ``cluster`` and landmark."""
    weight = read_weight(columns, options)
    frequency = weight is not None and options.weight_type == "frequency"
    cluster = _labels(columns, "cluster", identifiers=True)
    if cohort.cluster is not None and cluster is not None:
        require_constant("cluster", cluster.codes, cohort.cluster)
    elif cohort.cluster is not None and weight is not None and frequency:
        require_constant("A frequency weight", weight, cohort.cluster)
    start_time = None
    if options.start_time is not None:
        start_time = cohort.clock.read_one("start_time", options.start_time)
    cohort = replace(
        cohort,
        weight=weight,
        frequency=frequency,
        replicated=frequency and cluster is None,
        cluster=cluster or cohort.cluster,
        by_subject=cohort.by_subject and cluster is None,
        start_time=start_time,
    )
    if start_time is not None and not cohort.active().any():
        raise InputError(
            f"Nobody is followed beyond start_time={start_time:g}. Choose an earlier one."
        )
    if cluster is not None:
        require_clusters(int(np.count_nonzero(np.bincount(cluster.codes, cohort.active()))))
    return cohort


def read_weight(columns: _Columns, options: RowOptions) -> np.ndarray | None:
    check_choice("weight_type", options.weight_type, get_args(WeightType))
    if (weight := _numbers(columns, "sample_weight")) is None:
        if options.weight_type == "frequency":
            raise InputError('weight_type="frequency" needs sample_weight. Pass the counts.')
        return None
    check_weights("sample_weight", weight, options.weight_type, options.if_fractional)
    if not weight.any():
        raise InputError("sample_weight is 0 in every row. Give some rows a positive weight.")
    return weight


def check_weights(
    name: str, weight: np.ndarray, weight_type: WeightType, if_fractional: str = _USE_SAMPLING
) -> None:
    refuse_rows(
        weight < 0, f"{name} must not be negative", "A weight of 0 leaves a row out.", weight=weight
    )
    extreme = (weight > 1e50) | ((weight < 1e-50) & (weight > 0))
    refuse_rows(
        extreme,
        f"{name} must be 0 or lie between 1e-50 and 1e50",
        "Rescale the weights.",
        weight=weight,
    )
    if weight_type == "frequency":
        refuse_rows(
            (weight != np.round(weight)) | (weight > 1e12),
            f"As frequencies, {name} must be whole numbers up to 1e12",
            if_fractional,
            weight=weight,
        )
