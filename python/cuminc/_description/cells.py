"""The cells of a row of the cohort table: one for everyone, one for each group, and a difference."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cuminc._description.people import People
from cuminc._display import masking
from cuminc._display.masking import masked
from cuminc._naming import Names
from cuminc._numbers import Numbers


@dataclass(frozen=True, kw_only=True)
class Cells:
    people: People
    names: Names
    numbers: Numbers
    #: That of masking; 0 for none.
    threshold: int
    #: Whether there is a column for everyone, and one of standardised differences.
    overall: bool
    differences: bool

    @cached_property
    def sizes(self) -> np.ndarray:
        return with_total(self.people.sizes())

    def row(self, texts: Sequence[str] = (), difference: str = "") -> tuple[str, ...]:
        """``texts`` are everyone's and then each group's, or none at all."""
        texts = texts or [""] * (1 + self.people.n_groups)
        by_group = [] if self.people.labels is None else texts[1:]
        return (*texts[: self.overall], *by_group, *[difference] * self.differences)

    def hidden(self, heads: np.ndarray) -> np.ndarray:
        """Which of these counts by level and group are withheld, with everyone's first."""
        withheld = masking.withheld(heads, self.threshold)
        return np.column_stack([withheld.totals, withheld.cells])

    def shares(self, counts: np.ndarray, hidden: np.ndarray) -> list[str]:
        """One level's counts by group, each with its percentage of all in the group."""
        return masked(list(map(self.numbers.share, with_total(counts), self.sizes)), hidden)

    def difference(self, value: float, *, hidden: bool) -> str:
        return masking.MARK if hidden else self.numbers.fixed(value, 2)


def with_total(by_group: np.ndarray) -> np.ndarray:
    return np.concatenate([[by_group.sum()], by_group])
