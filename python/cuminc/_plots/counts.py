"""The table of counts under a time axis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cuminc._plots.room import Margins
from cuminc._plots.sheet import Needs
from cuminc._plots.style import PLAIN
from cuminc._plots.text import LEADING, height_of, width_of, wrapped
from cuminc._plots.ticks import with_room
from cuminc._types import Axes

if TYPE_CHECKING:
    from matplotlib.text import Annotation

#: The share of the width that the labels may take beside the counts, and their most lines there.
_LABELS = 0.3
_MOST_LINES = 2
#: Over the size of the font: the gap between columns, and the further one above a heading.
_GAP = 0.8
_BEFORE_HEADING = 0.4


class CountRow(NamedTuple):
    label: str
    #: By time. A heading has none.
    counts: Sequence[str] = ()
    #: A line without counts that is no heading.
    is_note: bool = False


class CountsTable:
    """Hides the columns that are outside the axis, or that would run into the one before.

    Once some column has no tick above it, the row ``when``, with the times, comes first.
    """

    def __init__(
        self, ax: Axes, times: np.ndarray, rows: Sequence[CountRow], when: CountRow
    ) -> None:
        self.ax = ax
        self.times = times
        self.when = when
        self.rows: list[CountRow] = []
        self.labels: list[Annotation] = []
        self.counts: list[list[Annotation]] = []
        for at, row in enumerate(rows):
            self._insert(at, row)
        #: By row, in points from the top of the table: where its label and its counts start.
        self._tops: list[tuple[float, float]] = []
        self._column = 0.0
        self._arranged: dict[tuple[float, float], Needs] = {}

    def _insert(self, at: int, row: CountRow) -> None:
        weight = "normal" if row.counts or row.is_note else "bold"
        place = ("data", "axes fraction")
        pairs = zip(self.times, row.counts, strict=False)
        self.rows.insert(at, row)
        self.labels.insert(at, self._text(row.label, 0, "axes fraction", weight=weight))
        self.counts.insert(at, [self._text(own, time, place, ha="center") for time, own in pairs])

    def _text(self, text: str, x: float, place: Any, **options: Any) -> "Annotation":
        return self.ax.annotate(
            text,
            (x, 0),
            (0, 0),
            place,
            textcoords="offset points",
            va="baseline",
            annotation_clip=False,
            gid="risk table",
            **options,
            **PLAIN,
        )

    def arrange(self, width: float, font_size: float) -> Needs:
        if self.rows[0] is not self.when and self._lacks_ticks():
            self._insert(0, self.when)
            self._arranged = {}
        if (width, font_size) not in self._arranged:
            self._arranged = {(width, font_size): self._arrange(width, font_size)}
        return self._arranged[width, font_size]

    def _lacks_ticks(self) -> bool:
        low, high = sorted(self.ax.get_xlim())
        in_view = self.times[(self.times >= low) & (self.times <= high)]
        ticks = np.asarray(self.ax.get_xticks())
        meet = np.isclose(in_view[:, None], ticks, rtol=0, atol=1e-3 * (high - low))
        return not meet.any(axis=1).all()

    def _arrange(self, width: float, font_size: float) -> Needs:
        gap = _GAP * font_size
        widest = max(width_of(count, font_size) for row in self.rows for count in row.counts)
        self._column = widest + gap
        short = [wrapped(row.label, _LABELS * width, font_size) for row in self.rows if row.counts]
        # Longer labels get lines above their counts, as a wider margin would squeeze the curves.
        beside = all(own.count("\n") < _MOST_LINES for own in short)
        inset = widest / 2 + gap
        left = inset + beside * max(width_of(own, font_size) for own in short)
        self._tops = []
        top = 0.0
        for row, label, counts in zip(self.rows, self.labels, self.counts, strict=True):
            runs_on = not (beside and row.counts)
            room = width - 5 * gap - (not beside) * 0.15 * width if runs_on else _LABELS * width
            text = wrapped(row.label, room, font_size, bold=not (row.counts or row.is_note))
            label.set(text=text, fontsize=font_size)
            label.set(x=-left if runs_on else -inset, ha="left" if runs_on else "right")
            for count in counts:
                count.set_fontsize(font_size)
            top += _BEFORE_HEADING * font_size * (not row.counts)
            # The baseline of several lines is that of the last.
            top += height_of(text, font_size) or LEADING * font_size
            below = LEADING * font_size * (runs_on and bool(row.counts))
            self._tops.append((top, top + below))
            top += below
        return Needs(Margins(left, widest / 2, 0, top + 0.4 * font_size))

    def follow(self, depth: float) -> None:
        shown = with_room(self.ax, self.times, self._column)
        # Only the outer columns can widen the margins, and measuring the others takes time.
        columns = np.flatnonzero(shown)
        outer = {*columns[:1], *columns[-1:]}
        for label, counts, tops in zip(self.labels, self.counts, self._tops, strict=True):
            label.set_y(-depth - tops[0])
            for at, count in enumerate(counts):
                count.set_y(-depth - tops[1])
                count.set_visible(bool(shown[at]))
                count.set_in_layout(at in outer)
