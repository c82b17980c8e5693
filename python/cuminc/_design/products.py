"""The columns of a factor, and those of a product of factors."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from cuminc._data.frames import SparseColumn
from cuminc._data.slabs import SlabColumn
from cuminc._design.entries import NO_COLUMN, Entries

#: One column, or in ``Entries`` several.
Part = np.ndarray | SlabColumn | SparseColumn | Entries


@dataclass(frozen=True)
class Columns:
    names: list[str]
    parts: list[Part]

    @property
    def codes(self) -> np.ndarray | None:
        """Each row's column, if these are a category's indicators."""
        first = self.parts[0] if self.parts else None
        return first.columns if isinstance(first, Entries) and first.starts is None else None

    def written_out(self) -> list[np.ndarray]:
        return [column for part in self.parts for column in written_out(part)]


def written_out(part: Part) -> list[np.ndarray]:
    """Its columns with their zeros."""
    if isinstance(part, SlabColumn | SparseColumn):
        return [part.values()]
    return part.written_out() if isinstance(part, Entries) else [part]


def product(factors: list[Columns], *, without_first: bool) -> Columns:
    """A column for each choice of one from each factor. As in R, the first varies fastest."""
    if len(factors) == 1 and not without_first:
        return factors[0]
    skipped = int(without_first)
    choices = itertools.product(*(factor.names for factor in reversed(factors)))
    names = [":".join(reversed(choice)) for choice in choices][skipped:]
    if names and any(factor.codes is not None for factor in factors):
        return Columns(names, [_coded_product(factors, skipped)])
    columns = itertools.product(*(factor.written_out() for factor in reversed(factors)))
    return Columns(names, [_multiplied(own[::-1]) for own in list(columns)[skipped:]])


def _multiplied(columns: tuple[np.ndarray, ...]) -> np.ndarray:
    return functools.reduce(lambda left, right: np.multiply(left, right, dtype=np.float64), columns)


def _coded_product(factors: list[Columns], skipped: int) -> Entries:
    """A row has an entry for each choice among the factors that are not categories."""
    widths = [len(factor.names) for factor in factors]
    steps = [math.prod(widths[:at]) for at in range(len(factors))]
    width = math.prod(widths)
    first: np.ndarray = np.array(-skipped)
    others = []
    for factor, step in zip(factors, steps, strict=True):
        if (codes := factor.codes) is None:
            others.append([(at * step, own) for at, own in enumerate(factor.written_out())])
        else:
            # A reference level lands beyond the last column.
            first = first + np.where(codes == NO_COLUMN, width + 1, codes.astype(np.int64) * step)
    choices = list(itertools.product(*others))
    places = first[:, None] + np.array([sum(at for at, _ in choice) for choice in choices])
    inside = (places >= 0) & (places < width - skipped)
    values = None
    if others:
        products = [_multiplied(tuple(column for _, column in choice)) for choice in choices]
        values = np.stack(products, axis=1, dtype=np.float64)
        # A value that is not finite must be refused, even in a row of the reference level.
        places = np.where(inside, places, 0)
        inside |= ~np.isfinite(values)
        values = values.ravel()
    columns = np.where(inside, places, NO_COLUMN).astype(np.uint32).ravel()
    starts = None
    if len(choices) > 1:
        starts = np.arange(0, len(columns) + 1, len(choices), dtype=np.uint64)
    return Entries(width - skipped, starts, columns, values)
