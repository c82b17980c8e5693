"""The few values of each number that lie far from the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

#: A tail begins beyond the 1st and 99th centiles by this share of their distance. It ends beyond its
#: fifth most extreme value, by this share of that one's distance from the other side of the middle.
REACH = 0.5
#: So many values may be mistakes, and make no tail.
_OUTLIERS = 4


@dataclass(frozen=True, kw_only=True)
class Tails:
    """Side 0 is below the middle, and side 1 above."""

    n_rows: int
    #: By side and column. They are equal where there is no tail.
    starts: np.ndarray
    ends: np.ndarray
    #: By value outside the middle.
    rows: np.ndarray
    places: np.ndarray
    sides: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray, low: np.ndarray, high: np.ndarray) -> "Tails":
        rows, places = np.divmod(
            np.flatnonzero((numbers < low) | (numbers > high)), max(len(low), 1)
        )
        values = numbers[rows, places]
        sides = (values > high[places]).astype(np.intp)
        starts = np.array([low, high])
        ends = starts.copy()
        counts = np.zeros(starts.shape, np.intp)
        np.add.at(counts, (sides, places), 1)
        for side, place in np.argwhere(counts > _OUTLIERS):
            sign = 2 * side - 1
            own = np.sort(sign * values[(places == place) & (sides == side)])
            fifth = own[-1 - _OUTLIERS]
            reach = REACH * (fifth - sign * starts[1 - side, place])
            ends[side, place] = sign * min(own[-1], fifth + reach)
        return cls(
            n_rows=len(numbers),
            starts=starts,
            ends=ends,
            rows=rows,
            places=places,
            sides=sides,
            values=values,
        )

    def without(self, numbers: np.ndarray) -> np.ndarray:
        """A copy, with each value outside the middle moved to its edge."""
        middle = numbers.copy(order="C")
        middle[self.rows, self.places] = self.starts[self.sides, self.places]
        return middle

    def columns(self) -> tuple[np.ndarray, np.ndarray, Any]:
        """Each tail's side and place, and a CSR array of how far each row reaches into it."""
        exists = self.ends != self.starts
        sides, places = np.nonzero(exists)
        numbers = (np.cumsum(exists) - 1).reshape(exists.shape)[self.sides, self.places]
        excess = self.values.clip(*self.ends[:, self.places]) - self.starts[self.sides, self.places]
        kept = exists[self.sides, self.places]
        entries = (excess[kept], (self.rows[kept], numbers[kept]))
        return sides, places, sparse.csr_array(entries, shape=(self.n_rows, len(places)))
