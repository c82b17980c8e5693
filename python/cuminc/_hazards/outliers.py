"""Values so far out that a function of time makes their fit very slow.

The nodes of such a fit must follow every row's relative hazard through time. That of a placeholder
such as 99999 moves so much that each event time needs its own node, and it overflows, so that most
steps must be shortened many times.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cuminc._errors import show, warn
from cuminc._hazards.subsample import rows_up_to
from cuminc._hazards.training import Training

#: The bulk of a column lacks so many rows at each end, or one in so many if that is fewer.
_MOST_TRIMMED = 32
_TRIMMED_ONE_IN = 10
#: In widths of the bulk. A fit with a value this far out takes some 15 times as long, or more.
_FAR = 300
#: Rows × periods below which even a node for each period takes little time.
_LEAST_WORK = 100_000
#: The rows that are looked at first, which mostly show that no value is far out.
_GLANCE = 1000


@dataclass(frozen=True)
class _Bulk:
    """The ends of nearly all of a column's centred values."""

    low: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray) -> "_Bulk":
        trimmed = min(_MOST_TRIMMED, len(values) // _TRIMMED_ONE_IN)
        ends = [trimmed, len(values) - 1 - trimmed]
        low, high = np.partition(values, ends)[ends]
        return cls(low, high)

    @property
    def reach(self) -> float:
        return _FAR * (self.high - self.low)

    def excess(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(self.low - values, values - self.high)

    def is_far(self, values: np.ndarray) -> np.ndarray:
        """If the bulk is one value, the other rows alone set the effect, and none is far out."""
        return (self.excess(values) > self.reach) & (self.reach > 0)


def warn_of_outliers(rows: Training, names: Sequence[str], statuses: list[int]) -> None:
    """Before the fit of these ``statuses``. ``names`` are those of the columns."""
    for column, values in _wide_columns(rows, rows.range):
        bulk = _Bulk.of(values)
        far = bulk.is_far(values)
        if far.any() and not all(_meet(rows, rows.order[far], status) for status in statuses):
            _warn(names[column], rows.centre[column], bulk, values[far])


def warn_of_unsampled_outliers(
    sample: Training, names: Sequence[str], *, low: np.ndarray, high: np.ndarray
) -> None:
    """``low`` and ``high`` are the centred extremes of all rows, by column."""
    for column, values in _wide_columns(sample, high - low):
        bulk = _Bulk.of(values)
        extremes = np.array([low[column], high[column]])
        if bulk.is_far(extremes).any() and not bulk.is_far(values).any():
            _warn(names[column], sample.centre[column], bulk, extremes)


def _wide_columns(rows: Training, ranges: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Those with a function of time whose range leaves room for an outlier, with their values."""
    periods = rows.periods
    n_rows = len(rows.order)
    if n_rows * len(periods.starts) < _LEAST_WORK or not (varies := periods.of_functions).any():
        return
    # The bulk of some rows lies within that of all.
    glance = rows.take(rows_up_to(_GLANCE, n_rows))
    for column in np.unique(np.array(periods.column)[varies]).tolist():
        pick = np.zeros(len(ranges))
        pick[column] = 1
        if ranges[column] > _Bulk.of(glance.times(pick)).reach:
            yield column, rows.times(pick)


def _meet(rows: Training, far: np.ndarray, status: int) -> bool:
    """Whether one of the ``far`` rows has the event while another is in the risk set.

    The two then hold the effect so near 0 that the fit is as quick as any.
    """
    cohort = rows.cohort.take(far)
    events = cohort.status == status
    stays = (cohort.status > 0) & ~events & (rows.censoring_ties is not None)
    followed = cohort.exit[None, :] >= cohort.exit[events, None]
    return bool(((followed | stays).sum(axis=1) > 1).any())


def _warn(name: str, centre: float, bulk: _Bulk, values: np.ndarray) -> None:
    furthest = values[bulk.excess(values).argmax()]
    warn(
        f"{show(name)} has the value {furthest + centre:,.10g}, though nearly all rows lie from "
        f"{bulk.low + centre:.4g} to {bulk.high + centre:.4g}. With a function of time in "
        "time_varying, that makes the fit many times slower, and it may not converge. If the value "
        "stands for a missing one, set it to NaN. Otherwise cap the column, or take its logarithm."
    )
