"""Summaries of one variable in a group, and standardised differences between groups."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_QUARTILES = np.array([0.25, 0.5, 0.75])


@dataclass(frozen=True)
class Values:
    """The values that some people have, without the missing ones."""

    values: np.ndarray
    weight: np.ndarray | None
    frequency: bool

    @property
    def n_heads(self) -> float:
        return self.weight.sum() if self.weight is not None and self.frequency else len(self.values)

    def moments(self) -> tuple[float, float]:
        """The mean and the unbiased variance, which the scale of sampling weights does not change."""
        if len(self.values) == 0:
            return np.nan, np.nan
        mean = float(np.average(self.values, weights=self.weight))
        spread = np.average(np.square(self.values - mean), weights=self.weight)
        size = self.n_heads
        if self.weight is not None and not self.frequency:
            size = self.weight.sum() ** 2 / np.square(self.weight).sum()
        return mean, float(spread * size / (size - 1)) if size > 1 else np.nan

    def quartiles(self) -> np.ndarray:
        """Where the distribution function reaches each share, and halfway if it rests on it.

        That is SAS's and Stata's rule, and R's type 2. Unlike R's default, it carries over to weights.
        """
        if len(self.values) == 0:
            return np.full(len(_QUARTILES), np.nan)
        if self.weight is None:
            return np.quantile(self.values, _QUARTILES, method="averaged_inverted_cdf")
        order = np.argsort(self.values)
        reached = np.cumsum(self.weight[order])
        ends = [
            np.searchsorted(reached, _QUARTILES * reached[-1] * own)
            for own in (1 - 1e-12, 1 + 1e-12)
        ]
        return self.values[order[ends]].mean(axis=0)


def difference_of_means(groups: Sequence[Values]) -> float:
    """The largest between two groups, over the root of their mean variance."""
    largest = np.nan
    for (first, one), (second, other) in itertools.combinations(
        [own.moments() for own in groups], 2
    ):
        with np.errstate(divide="ignore", invalid="ignore"):
            difference = (
                0.0 if first == second else abs(first - second) / np.sqrt((one + other) / 2)
            )
        largest = np.fmax(largest, difference)
    return float(largest)


def difference_of_shares(counts: np.ndarray) -> float:
    """The same from counts by level and group: the distance of two groups' shares, in the metric of
    their mean covariance. With two levels it is the difference of means of an indicator."""
    shares = [own / own.sum() for own in counts.T if own.sum() > 0]
    distances = itertools.starmap(_distance, itertools.combinations(shares, 2))
    return max(distances, default=np.nan)


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    """The covariance is diagonal but for two terms of rank one, so the distance has a closed form."""
    mean = (first + second) / 2
    overlap = 1 - float(np.sum((first - second)[mean > 0] ** 2 / mean[mean > 0])) / 4
    return np.inf if overlap < 1e-14 else 2 * np.sqrt(max(1 / overlap - 1, 0))
