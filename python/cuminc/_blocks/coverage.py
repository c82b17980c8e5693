"""Which values the rows have in the columns whose effects change with time.

The nodes of a function of time are chosen to serve those values, and are fewer if they are few.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc._design.matrix import Matrix
from cuminc._hazards.training import Training

_MOST_POINTS = 128
#: The rows that are looked at first, which mostly show that there are too many points.
_GLANCE = 2000


@dataclass(frozen=True)
class Coverage:
    """Centred values by column of the model, with 0 for those whose effects are constant."""

    low: np.ndarray
    high: np.ndarray
    #: All combinations, if they are few.
    points: frozenset[tuple[float, ...]] | None

    @classmethod
    def of(cls, training: Training, matrix: Matrix) -> "Coverage":
        periods = training.periods
        changes = (periods.multipliers != periods.multipliers[0]).any(axis=0)
        changing = np.unique(np.array(periods.column, np.intp)[changes])
        columns = matrix.columns() if len(changing) else []
        values = [columns[at].astype(np.float64) - training.centre[at] for at in changing]
        corners = np.zeros((2, len(training.centre)))
        corners[:, changing] = [[own.min() for own in values], [own.max() for own in values]]
        if not values or (rows := _distinct_rows(values)) is None:
            return cls(corners[0], corners[1], None)
        points = np.zeros((len(rows), len(training.centre)))
        points[:, changing] = np.transpose([own[rows] for own in values])
        return cls(corners[0], corners[1], frozenset(map(tuple, points.tolist())))

    def __add__(self, other: "Coverage") -> "Coverage":
        points = self.points and other.points and self.points | other.points
        return Coverage(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            points if points and len(points) <= _MOST_POINTS else None,
        )

    def widened(self) -> "Coverage":
        """What the rows probably have, if this is a sample's."""
        margin = (self.high - self.low) / 4
        return Coverage(self.low - margin, self.high + margin, self.points)

    def includes(self, other: "Coverage") -> bool:
        if self.points is not None:
            return other.points is not None and other.points <= self.points
        return bool((self.low <= other.low).all() and (other.high <= self.high).all())

    def table(self) -> np.ndarray:
        """The points, or else the two corners."""
        return np.array([self.low, self.high] if self.points is None else sorted(self.points))


def _distinct_rows(columns: list[np.ndarray]) -> np.ndarray | None:
    """One row for each combination of values, unless they are too many."""
    for end in (_GLANCE, None):
        codes = np.zeros(len(columns[0][:end]), np.intp)
        for column in columns:
            own, values = pd.factorize(column[:end])
            codes, combinations = pd.factorize(codes * len(values) + own)
            if len(combinations) > _MOST_POINTS:
                return None
    rows = np.zeros(codes.max() + 1, np.intp)
    rows[codes] = np.arange(len(codes))
    return rows
