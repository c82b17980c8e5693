"""What a basis may ask of the values that it learns from."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Seen:
    """The values of all rows. A scanned cohort answers the same from a summary of them."""

    points: np.ndarray

    @property
    def count(self) -> int:
        return len(self.points)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """A smooth function's values at the ``points``, scaled to add up to its sum over the rows."""
        return values

    def extremes(self) -> tuple[float, float]:
        return float(self.points.min()), float(self.points.max())

    def any_within(self, lower: float, upper: float) -> bool:
        return bool(((self.points >= lower) & (self.points <= upper)).any())

    def quantiles(self, shares: np.ndarray, lower: float, upper: float) -> np.ndarray:
        """Of the values from ``lower`` to ``upper``."""
        return np.quantile(within(self.points, lower, upper), shares)

    def distinct_quantiles(self, shares: np.ndarray, lower: float, upper: float) -> np.ndarray:
        """The same, with each value counted once."""
        return np.quantile(np.unique(within(self.points, lower, upper)), shares)


def within(values: np.ndarray, lower: float, upper: float) -> np.ndarray:
    inside = (values >= lower) & (values <= upper)
    return values if inside.all() else values[inside]
