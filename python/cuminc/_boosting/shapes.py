"""The periods of time, and the shapes over them by which effects may change."""

from dataclasses import dataclass

import numpy as np

from cuminc._data.cohort import Cohort

#: What each score's multiplier does over time.
SHAPES = ("constant", "trend", "bend")


@dataclass(frozen=True)
class Shapes:
    #: The first grid position of each period, and the last time of all but the final one.
    starts: np.ndarray
    ends: np.ndarray
    #: By cause and period: the share of the cause's events.
    shares: np.ndarray
    #: By cause, period and score. Over a cause's events they are orthonormal, and the first is 1;
    #: one that needs more periods with events than there are is 0.
    multipliers: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort, statuses: list[int], n_periods: int) -> "Shapes":
        """The periods hold about equal numbers of events, with each cause counting alike."""
        size = len(cohort.times)
        weight = 1.0 if cohort.weight is None else cohort.weight
        counts = np.array(
            [np.bincount(cohort.exit, weight * (cohort.status == own), size) for own in statuses]
        )
        events = counts / counts.sum(axis=1, keepdims=True)
        pooled = events.mean(axis=0)
        positions = np.flatnonzero(pooled)
        middles = (np.cumsum(pooled) - pooled / 2)[positions]
        changes = np.diff(np.floor(middles * n_periods)) > 0
        starts = np.r_[0, positions[1:][changes]].astype(np.uint32)
        shares = np.add.reduceat(events, starts.astype(np.intp), axis=1)
        multipliers = np.array([_polynomials(own, min(len(SHAPES), len(own))) for own in shares])
        return cls(starts, cohort.times[starts[1:] - 1], shares, multipliers)

    @property
    def n_scores(self) -> int:
        return self.multipliers.shape[2]


def _polynomials(shares: np.ndarray, count: int) -> np.ndarray:
    """By period and degree, in the rank of the period's events among all."""
    ranks = np.cumsum(shares) - shares / 2
    found = np.zeros((len(shares), count))
    found[:, 0] = 1
    for degree in range(1, min(count, int(np.count_nonzero(shares)))):
        power = ranks**degree
        rest = power - found @ (found.T @ (shares * power))
        found[:, degree] = rest / np.sqrt(shares @ rest**2)
    return found
