"""Which levels of each term get a column, so that the terms span their space exactly once.

A product of categories spans one subspace for each subset of them: the product of that subset's
contrasts. A category with a column for every level spans the subsets with and without it, and one
with contrasts only those with it.
"""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass

Subset = frozenset[str]


@dataclass(frozen=True)
class Piece:
    """Spans the subsets of ``categories`` that include all of ``contrasted``."""

    categories: Subset
    contrasted: Subset


def _subsets(names: Collection[str]) -> list[Subset]:
    """From small to large."""
    sizes = range(len(names) + 1)
    return [frozenset(own) for size in sizes for own in itertools.combinations(names, size)]


class Spans:
    """What the baseline hazards and the terms so far span."""

    def __init__(self, absorbed: Collection[str]) -> None:
        """``absorbed`` are the factors that are constant within strata."""
        self._absorbed = frozenset(absorbed)
        self._spanned: set[Subset] = set()

    def add(self, numeric: list[str], categories: list[str]) -> list[Piece]:
        """The pieces that span what a term adds. One without numbers or contrasts omits a column."""
        subsets = _subsets(categories)
        needed = [own for own in subsets if not self._covers(own.union(numeric))]
        self._spanned.update(own.union(numeric) for own in subsets)
        if not numeric and needed == subsets[1:] and len(categories) > 1:
            return [Piece(frozenset(categories), frozenset())]
        return list(_pieces(needed, categories))[::-1]

    def _covers(self, factors: Subset) -> bool:
        return factors <= self._absorbed or factors in self._spanned


def _pieces(needed: list[Subset], categories: list[str]) -> Iterator[Piece]:
    left = set(needed)
    for smallest in needed:
        if smallest not in left:
            continue
        covered = {smallest}
        for name in categories:
            if (wider := {own | {name} for own in covered}) <= left:
                covered |= wider
        left -= covered
        yield Piece(max(covered, key=len), smallest)
