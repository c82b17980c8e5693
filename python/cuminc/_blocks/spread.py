"""The distribution of a variable in bounded memory, the same however its rows are partitioned."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from cuminc._design.seen import Seen, within
from cuminc._errors import warn

MOST_CELLS = 1 << 16
MOST_DISTINCT = 1_000_000


@dataclass(frozen=True)
class Cells:
    """A histogram whose cells, in ascending order, hold the values that share their leading bits.

    It ignores as few bits as it can, so up to ``MOST_CELLS`` distinct values each have their own.
    """

    low: np.ndarray
    high: np.ndarray
    count: np.ndarray
    mean: np.ndarray
    #: The sum of squared distances from the mean.
    squares: np.ndarray
    ignored_bits: int = 0

    @classmethod
    def of(cls, values: np.ndarray) -> "Cells":
        # Adding 0 gives -0 the bits of 0.
        distinct, count = np.unique(values + 0.0, return_counts=True)
        return cls(distinct, distinct, count, distinct, np.zeros(len(count)))._coarsened()

    def __add__(self, other: "Cells") -> "Cells":
        return self._beside(other, np.ones(len(self.low), bool))._coarsened()

    def refined(self, chosen: np.ndarray, finer: "Cells") -> "Cells":
        """With the cells at the ``chosen`` places replaced by a histogram of their values."""
        return self._beside(finer, ~np.isin(np.arange(len(self.low)), chosen))

    def _beside(self, other: "Cells", kept: np.ndarray) -> "Cells":
        order = np.argsort(np.concatenate([self.low[kept], other.low]), kind="stable")
        arrays = {
            name: np.concatenate([getattr(self, name)[kept], getattr(other, name)])[order]
            for name in (own.name for own in fields(self) if own.type is np.ndarray)
        }
        return Cells(**arrays, ignored_bits=max(self.ignored_bits, other.ignored_bits))

    def _coarsened(self) -> "Cells":
        if len(self.low) == 0:
            return self
        bits = self.low.view(np.uint64)
        changes = bits[1:] ^ bits[:-1]
        ignored = self.ignored_bits
        if len(changes) >= MOST_CELLS:
            ignored = max(
                ignored, int(np.partition(changes, -MOST_CELLS)[-MOST_CELLS]).bit_length()
            )
        is_first = np.concatenate([[True], changes >= np.uint64(1 << ignored)])
        firsts = np.flatnonzero(is_first)
        cell = np.cumsum(is_first) - 1
        low = self.low[firsts]
        count = np.add.reduceat(self.count, firsts)
        mean = low + np.add.reduceat(self.count * (self.mean - low[cell]), firsts) / count
        squares = self.squares + self.count * (self.mean - mean[cell]) ** 2
        high = np.maximum.reduceat(self.high, firsts)
        return Cells(low, high, count, mean, np.add.reduceat(squares, firsts), ignored)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights: within each cell, one or two with its count, mean and variance."""
        wide = (self.low < self.mean) & (self.mean < self.high) & (self.squares > 0)
        low = self.low[wide]
        high = self.high[wide]
        mean = self.mean[wide]
        variance = self.squares[wide] / self.count[wide]
        below = np.clip(np.sqrt(variance), variance / (high - mean), mean - low)
        above = variance / below
        scale = self.count[wide] / (below + above)
        points = [self.mean[~wide], np.maximum(mean - below, low), np.minimum(mean + above, high)]
        weights = [self.count[~wide], scale * above, scale * below]
        return np.concatenate(points), np.concatenate(weights)


@dataclass(frozen=True)
class Distinct:
    """The distinct values in ascending order; of too many, those with the smallest hashes."""

    values: np.ndarray
    #: Whether each occurs more than once.
    repeated: np.ndarray
    #: One in two to this power is kept.
    halvings: int = 0

    @classmethod
    def of(cls, values: np.ndarray) -> "Distinct":
        distinct, count = np.unique(values + 0.0, return_counts=True)
        return cls(distinct, count > 1)._thinned(0)

    def __add__(self, other: "Distinct") -> "Distinct":
        values = np.concatenate([self.values, other.values])
        order = np.argsort(values, kind="stable")
        values = values[order]
        repeated = np.concatenate([self.repeated, other.repeated])[order]
        is_again = values[1:] == values[:-1]
        repeated[:-1] |= is_again
        kept = np.concatenate([[True], ~is_again])[: len(values)]
        return Distinct(values[kept], repeated[kept])._thinned(max(self.halvings, other.halvings))

    def _thinned(self, halvings: int) -> "Distinct":
        if halvings == 0 and len(self.values) <= MOST_DISTINCT:
            return self
        hashes = self.values.view(np.uint64)
        for _ in range(2):
            hashes = (hashes ^ (hashes >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        while (kept := hashes <= np.uint64((2**64 - 1) >> halvings)).sum() > MOST_DISTINCT:
            halvings += 1
        return Distinct(self.values[kept], self.repeated[kept], halvings)


class Spread(NamedTuple):
    """What a pass finds of the values that one basis learns from."""

    cells: Cells
    #: Only if the basis may ask for their quantiles.
    distinct: Distinct | None

    def merged(self, other: "Spread") -> "Spread":
        distinct = self.distinct and other.distinct and self.distinct + other.distinct
        return Spread(self.cells + other.cells, distinct)


class TooCoarseError(Exception):
    """The answer lies inside the cells at these places, which hold several values each."""

    def __init__(self, places: np.ndarray) -> None:
        super().__init__(places)
        self.places = places


@dataclass(frozen=True)
class SeenInCells(Seen):
    """Answers as the rows would, or raises :class:`TooCoarseError`."""

    weights: np.ndarray
    spread: Spread
    #: What a warning calls the basis.
    name: str

    @classmethod
    def of(cls, spread: Spread, name: str) -> "SeenInCells":
        return cls(*spread.cells.quadrature(), spread, name)

    @property
    def count(self) -> int:
        return int(self.spread.cells.count.sum())

    def weighted(self, values: np.ndarray) -> np.ndarray:
        return values * self.weights

    def extremes(self) -> tuple[float, float]:
        return float(self.spread.cells.low[0]), float(self.spread.cells.high[-1])

    def any_within(self, lower: float, upper: float) -> bool:
        cells = self.spread.cells
        if len(within(cells.low, lower, upper)) or len(within(cells.high, lower, upper)):
            return True
        return len(self._places_within(lower, upper)) > 0

    def _places_within(self, lower: float, upper: float) -> np.ndarray:
        cells = self.spread.cells
        touched = (cells.high >= lower) & (cells.low <= upper)
        if (cut := touched & ((cells.low < lower) | (cells.high > upper))).any():
            raise TooCoarseError(np.flatnonzero(cut))
        return np.flatnonzero(touched)

    def quantiles(self, shares: np.ndarray, lower: float, upper: float) -> np.ndarray:
        if len(shares) == 0:
            return shares
        cells = self.spread.cells
        places = self._places_within(lower, upper)
        ends = np.cumsum(cells.count[places])
        positions = (ends[-1] - 1) * shares
        ranks = np.floor(positions)
        neighbours = np.stack([ranks, np.minimum(ranks + 1, ends[-1] - 1)], axis=1)
        holding = places[np.searchsorted(ends, neighbours, side="right")]
        if (wide := cells.low[holding] < cells.high[holding]).any():
            raise TooCoarseError(np.unique(holding[wide]))
        pairs = zip(cells.low[holding], positions - ranks, strict=True)
        return np.array([np.quantile(pair, share) for pair, share in pairs])

    def distinct_quantiles(self, shares: np.ndarray, lower: float, upper: float) -> np.ndarray:
        distinct = self.spread.distinct
        assert distinct is not None
        if distinct.halvings and len(shares):
            if not distinct.repeated.any():
                return self.quantiles(shares, lower, upper)
            warn(
                f"{self.name} has over {MOST_DISTINCT:,} distinct values, so its knots lie at the "
                "quantiles of a sample of them, and differ slightly from those of a fit in memory. "
                "Pass knots= to fix them."
            )
        return np.quantile(within(distinct.values, lower, upper), shares) if len(shares) else shares
