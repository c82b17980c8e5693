"""Lines up all inputs of an analysis, row by row."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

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


@dataclass(frozen=True)
class Sample:
    """An outcome, covariates and other columns, all for the same complete rows."""

    outcome: Outcome
    frame: Frame | None
    columns: dict[str, list[Column]] = field(default_factory=dict)
    #: Which of the user's rows were kept; None if all.
    kept: np.ndarray | None = None
    #: Those with missing values. Rows that enter after the outcome was cut off are not counted.
    n_dropped: int = 0
    #: The pandas index of all the user's rows, if some input has one.
    index: pd.Index | None = None

    @classmethod
    def of(
        cls,
        y: Any,
        arguments: dict[str, Any],
        missing: Missing | Literal["no option"] = "no option",
        frame: Frame | None = None,
        covariates: Sequence[str] = (),
    ) -> "Sample":
        """Read ``arguments``, which hold columns or name them in ``frame``.

        ``covariates`` are searched for missing values only to drop them: otherwise the core
        finds those on its first pass. Without ``missing``, the analysis has no such option.
        """
        can_drop = missing != "no option"
        if can_drop:
            check_choice("missing", missing, get_args(Missing))
        outcome = as_outcome(y, "drop" if missing == "drop" else "raise")
        columns = {name: read_columns(name, value, frame) for name, value in arguments.items()}
        given = [column for group in columns.values() for column in group]
        index = require_aligned(
            [("y", len(outcome), outcome._index)]
            + ([] if frame is None else [(frame.argument, frame.n_rows, frame.index)])
            + [(column.name, len(column), column.index) for column in given]
        )
        read = given
        if frame is not None and (missing == "drop" or not frame.is_numeric):
            read = given + [frame.column(name) for name in covariates]
        gaps = {} if (incomplete := outcome._incomplete()) is None else {"y": incomplete}
        if missing == "drop":
            gaps |= {c.name: mask for c in read if (mask := c.gaps()) is not None}
        else:
            for column in given:
                if outcome._complete is not None and (mask := column.missing()) is not None:
                    column = Column(column.name, np.zeros(len(mask)), mask & outcome._complete)
                column.require_complete(DROP_THEM if can_drop else LEAVE_THEM_OUT)
        sample = cls(outcome, frame, columns, index=index)
        if gaps or outcome._beyond is not None:
            sample = sample._without(gaps)
        # An analysis has warned already when it passes its rows on to one of its own models.
        if outcome._origins is not None:
            sample._warn_of_doubts([] if read is given else covariates, can_drop=can_drop)
        return sample

    def _without(self, gaps: dict[str, np.ndarray]) -> "Sample":
        n_rows = len(self.outcome)
        followed = (
            np.ones(n_rows, dtype=bool) if self.outcome._beyond is None else ~self.outcome._beyond
        )
        gaps = {name: own for name, mask in gaps.items() if (own := mask & followed).any()}
        kept = followed & ~np.logical_or.reduce(list(gaps.values())) if gaps else followed
        rows = np.flatnonzero(kept)
        n_dropped = int(followed.sum()) - len(rows)
        where = ", ".join(f"{int(mask.sum()):,} in {name}" for name, mask in gaps.items())
        if gaps and len(rows) == 0:
            raise InputError(f"Every row has a missing value: {where}. Leave out such columns.")
        if gaps:
            warn(
                f"Dropped {n_dropped:,} of {n_rows:,} rows with missing values: {where}."
                + self.outcome._note_on_blanks()
            )
        columns = {name: [c.take(rows) for c in group] for name, group in self.columns.items()}
        frame = None if self.frame is None else self.frame.take(rows)
        return Sample(self.outcome[rows], frame, columns, kept, n_dropped, self.index)

    def _warn_of_doubts(self, covariates: Sequence[str], *, can_drop: bool) -> None:
        columns = [column for group in self.columns.values() for column in group]
        if self.frame is not None:
            columns += [self.frame.column(name) for name in covariates]
        doubts = [
            doubt for column in columns for doubt in doubtful_labels(column, can_drop=can_drop)
        ]
        for role in ("cluster", "strata"):
            doubts += [
                doubt for column in self.columns.get(role, []) for doubt in rounded_ids(column)
            ]
        for doubt in dict.fromkeys(doubts):
            warn(doubt)

    def labels(self, name: str, *, identifiers: bool = False) -> Labels | None:
        columns = self.columns.get(name)
        return encode_jointly(columns, identifiers=identifiers) if columns else None

    def numbers(self, name: str) -> np.ndarray | None:
        """A copy of a numeric argument."""
        if not (columns := self.columns.get(name)):
            return None
        if len(columns) > 1:
            raise InputError(f"{name} must be one column, not {len(columns)}.")
        return np.array(columns[0].numbers())

    def cohort(
        self, runtime: Runtime, weight_type: WeightType = "sampling", start_time: Any = None
    ) -> Cohort:
        """The outcome with its ``sample_weight``, ``cluster`` and landmark."""
        cohort = self.outcome._cohort(runtime)
        weight = self._weight(check_choice("weight_type", weight_type, get_args(WeightType)))
        frequency = weight is not None and weight_type == "frequency"
        cluster = self.labels("cluster", identifiers=True)
        if cohort.cluster is not None and cluster is not None:
            require_constant("cluster", cluster.codes, cohort.cluster)
        elif cohort.cluster is not None and weight is not None and frequency:
            require_constant("A frequency weight", weight, cohort.cluster)
        cohort = replace(
            cohort,
            weight=weight,
            frequency=frequency,
            replicated=frequency and cluster is None,
            cluster=cluster or cohort.cluster,
            by_subject=cohort.by_subject and cluster is None,
            start_time=None
            if start_time is None
            else cohort.clock.read_one("start_time", start_time),
        )
        if start_time is not None and not cohort.active().any():
            raise InputError(
                f"Nobody is followed beyond start_time={cohort.start_time:g}. Choose an earlier one."
            )
        if cluster is not None:
            require_clusters(int(np.count_nonzero(np.bincount(cluster.codes, cohort.active()))))
        return cohort

    def _weight(self, weight_type: WeightType) -> np.ndarray | None:
        if (weight := self.numbers("sample_weight")) is None:
            if weight_type == "frequency":
                raise InputError('weight_type="frequency" needs sample_weight. Pass the counts.')
            return None
        check_weights("sample_weight", weight, weight_type)
        if not weight.any():
            raise InputError("sample_weight is 0 in every row. Give some rows a positive weight.")
        return weight


def check_weights(name: str, weight: np.ndarray, weight_type: WeightType) -> None:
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
        rule, way_out = (
            f"As frequencies, {name} must be whole numbers up to 1e12",
            'Use weight_type="sampling".',
        )
        refuse_rows((weight != np.round(weight)) | (weight > 1e12), rule, way_out, weight=weight)
