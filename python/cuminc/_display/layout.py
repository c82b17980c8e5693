"""A table as rows of text, which is all that a format needs to know of it."""

import itertools
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

#: Line breaks, and what XML cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")
#: A title wraps if it is longer than this, and than the cells below it.
_SHORT_TITLE = 12


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


@dataclass(frozen=True)
class Row:
    label: str
    #: One for each column, or none at all.
    cells: tuple[str, ...] = ()
    #: A level under its variable, or a group under its cause.
    indented: bool = False
    #: The title of a part of the table.
    bold: bool = False


class Span(NamedTuple):
    """A title over the columns from ``start`` until before ``end``. It may be empty."""

    title: str
    start: int
    end: int


@dataclass(frozen=True)
class Layout:
    #: The title over the rows' labels.
    corner: str
    #: By column: its titles from the top down, as many for each.
    headers: tuple[tuple[str, ...], ...]
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    caption: str = ""

    @classmethod
    def of(
        cls, corner: str, headers: list[tuple[str, ...]], rows: list[Row], notes: list[str]
    ) -> "Layout":
        """Fills in short headers and rows, and drops the tiers of titles that are all empty."""
        depth = max(map(len, headers))
        padded = [("",) * (depth - len(header)) + header for header in headers]
        tiers = [at for at in range(depth) if at == depth - 1 or any(own[at] for own in padded)]
        blank = ("",) * len(headers)
        return cls(
            printable(corner),
            tuple(tuple(printable(header[at]) for at in tiers) for header in padded),
            tuple(
                Row(
                    printable(row.label),
                    tuple(map(printable, row.cells)) or blank,
                    row.indented,
                    row.bold,
                )
                for row in rows
            ),
            tuple(printable(note) for note in notes if note),
        )

    @property
    def titles(self) -> list[str]:
        """The lowest of each column."""
        return [header[-1] for header in self.headers]

    def tiers(self) -> Iterator[list[Span]]:
        """The titles above the lowest, from the top down, each over the columns that share it."""
        for depth in range(1, len(self.headers[0])):
            spans = []
            start = 0
            for above, columns in itertools.groupby(header[:depth] for header in self.headers):
                end = start + len(list(columns))
                spans.append(Span(above[-1], start, end))
                start = end
            yield spans

    def flat_titles(self) -> list[str]:
        """For a format with one row of titles."""
        return [": ".join(filter(None, header)) for header in self.headers]

    def widths(self) -> list[int]:
        """By column: the characters that it needs if only long titles wrap."""
        widths = []
        for at, title in enumerate(self.titles):
            cells = max((len(row.cells[at]) for row in self.rows), default=0)
            words = max(map(len, title.split()), default=1)
            widths.append(max(cells, words, min(len(title), _SHORT_TITLE)))
        return widths

    def label_width(self) -> int:
        return max([len(self.corner), *(len(row.label) + 2 * row.indented for row in self.rows)])


def wrapped(text: str, width: int) -> list[str]:
    """Lines of about ``width`` characters, with no word broken."""
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False) or [""]
