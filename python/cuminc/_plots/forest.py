"""A forest plot of plain rows: labels, estimates with their intervals, and columns of text."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cuminc._errors import InputError, warn
from cuminc._plots import style
from cuminc._plots.key import Entry
from cuminc._plots.look import Look
from cuminc._plots.room import POINTS_PER_INCH, Margins
from cuminc._plots.sheet import Needs
from cuminc._plots.style import GUIDE, PLAIN, cycle
from cuminc._plots.text import LEADING, height_of, width_of, wrapped
from cuminc._plots.ticks import RatioTicks
from cuminc._types import Axes

if TYPE_CHECKING:
    from matplotlib.text import Annotation

_MOST_ESTIMATES = 300
#: Shares of the width: the most that the labels take, and the least that the intervals get.
_LABELS = 0.36
_INTERVALS = 0.27
#: The least that they can be read in.
_LEAST_POINTS = 45
#: The most lines of a label beside its estimates.
_MOST_LINES = 3
#: Over the size of the font: a step of indentation, and the gap between columns.
_INDENT = 1.1
_GAP = 1.2
#: In lines of text: the gap after a row, and the further one before a heading.
_AFTER_ROW = 0.3
_BEFORE_HEADING = 0.4


class Estimate(NamedTuple):
    """Only its text is shown unless all three numbers are finite."""

    value: float
    low: float
    high: float
    text: str

    @classmethod
    def only(cls, text: str) -> "Estimate":
        return cls(math.nan, math.nan, math.nan, text)


@dataclass(frozen=True)
class Row:
    label: str
    #: By the name of their series. Each gets a line of its own.
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    #: By the title of their column. A text for each estimate stands beside it; a single one, beside all.
    cells: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    indent: int = 0
    #: Its label is bold.
    heading: bool = False
    #: It has a hollow mark at no effect, and reads "Reference".
    reference: bool = False


@dataclass(frozen=True, kw_only=True)
class Forest:
    rows: Sequence[Row]
    #: The titles of the x axis, and of the estimates' text.
    axis_title: str
    estimate_title: str
    #: The titles of the columns before the intervals, and after the estimates' text.
    left: Sequence[str] = ()
    right: Sequence[str] = ()
    #: Ratios have a logarithmic axis and no effect at 1; differences, at 0.
    ratios: bool = True

    @property
    def series(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row.estimates))


def draw_forest(forest: Forest, look: Look) -> Axes:
    """Several series get a legend."""
    count = sum(len(row.estimates) for row in forest.rows)
    if not forest.rows or count > _MOST_ESTIMATES:
        raise InputError(
            f"A forest plot takes from 1 to {_MOST_ESTIMATES} estimates, not {count:,}. "
            "Choose some with terms= and cause=."
        )
    colours = look.colours(forest.series)
    sheet = look.sheet()
    ax = sheet.ax
    if forest.ratios:
        sheet.parts.append(RatioTicks(ax, look.numbers))
    marks = _Marks(ax, forest, colours)
    sheet.parts.append(_Rows(ax, forest, marks))
    if len(forest.series) > 1:
        sheet.key.add([Entry(*pair) for pair in zip(marks.points, forest.series, strict=True)])
    ax.set_xlabel(forest.axis_title, **PLAIN)
    ax.set_yticks([])
    ax.spines[["left", "top", "right"]].set_visible(False)
    look.finish(sheet, shape=None)
    inner = sheet.room().width - sheet.margins.left - sheet.margins.right
    if look.ax is None and inner < _LEAST_POINTS:
        warn(
            f"The columns of text leave only {max(inner, 0) / POINTS_PER_INCH:.1f} inches for the confidence "
            "intervals, which cannot be read there. Pass a larger width, or counts=False."
        )
    return ax


class _Marks:
    """The points and intervals, whose heights depend on how the labels break into lines."""

    def __init__(self, ax: Axes, forest: Forest, colours: list[Any]) -> None:
        self.forest = forest
        null = 1.0 if forest.ratios else 0.0
        #: By series: the row of each estimate that is drawn, its line in the row, and its numbers.
        self.drawn = [self._drawn(name) for name in forest.series]
        self.points = []
        self.bars = []
        for at, (drawn, colour) in enumerate(zip(self.drawn, colours, strict=True)):
            rows, _, value, low, high = drawn.T
            self.bars.append(ax.hlines(rows, low, high, color=colour, linewidth=1.3))
            look = {"color": colour, "marker": cycle(style.MARKERS, at), "markersize": 4.5}
            self.points += ax.plot(value, rows, linestyle="none", **look)
        self.references = [at for at, row in enumerate(forest.rows) if row.reference]
        hollow: dict[str, Any] = {"color": "#555555", "markerfacecolor": "white", "markersize": 4}
        (self.hollow,) = ax.plot([null] * len(self.references), self.references, "o", **hollow)
        ax.axvline(null, **GUIDE)
        limits = np.concatenate([[null], *(own[:, 3:].ravel() for own in self.drawn)])
        ax.set_xlim(_padded(limits, ratios=forest.ratios))

    def _drawn(self, name: str) -> np.ndarray:
        found = [
            (at, list(row.estimates).index(name), *row.estimates[name][:3])
            for at, row in enumerate(self.forest.rows)
            if name in row.estimates
        ]
        table = np.array(found, dtype=float)
        return table[
            np.isfinite(table).all(axis=1) & ((table[:, 3] > 0) | (not self.forest.ratios))
        ]

    def move(self, first_lines: np.ndarray) -> None:
        """``first_lines`` has the height of each row's first estimate."""
        for drawn, points, bars in zip(self.drawn, self.points, self.bars, strict=True):
            heights = first_lines[drawn[:, 0].astype(int)] + drawn[:, 1]
            points.set_ydata(heights)
            ends = zip(drawn[:, 3], drawn[:, 4], heights, strict=True)
            bars.set_segments([[(low, y), (high, y)] for low, high, y in ends])
        self.hollow.set_ydata(first_lines[self.references])


def _padded(limits: np.ndarray, *, ratios: bool) -> tuple[float, float]:
    scaled = np.log(limits) if ratios else limits
    pad = 0.06 * np.ptp(scaled) or 0.5
    ends = np.array([scaled.min() - pad, scaled.max() + pad])
    low, high = np.exp(ends.clip(-700, 700)) if ratios else ends
    return low, high


class _Cell(NamedTuple):
    text: "Annotation"
    row: int
    #: Counted from the row's first estimate.
    line: float


class _Column(NamedTuple):
    title: str
    header: "Annotation"
    cells: list[_Cell]

    def fit(self, font_size: float) -> float:
        """Break the title to about the width of the cells, and return the column's."""
        cells = max([width_of(own.text.get_text(), font_size) for own in self.cells] + [0])
        word = max(width_of(own, font_size, bold=True) for own in self.title.split(" "))
        title = wrapped(self.title, max(1.15 * cells, word), font_size, bold=True)
        self.header.set(text=title, fontsize=font_size)
        return max(cells, width_of(title, font_size, bold=True))


class _Rows:
    """The text on both sides. The y axis counts lines of text from the top."""

    def __init__(self, ax: Axes, forest: Forest, marks: _Marks) -> None:
        self.ax = ax
        self.rows = forest.rows
        self.marks = marks
        self.labels = [self._text(row.label, bold=row.heading, ha="left") for row in self.rows]
        texts = [
            "Reference" if row.reference else [own.text for own in row.estimates.values()]
            for row in self.rows
        ]
        self.left = [self._named_column(title) for title in forest.left]
        self.right = [self._column(forest.estimate_title, texts)]
        self.right += [self._named_column(title) for title in forest.right]
        self._arranged: dict[tuple[float, float], Needs] = {}

    def _text(self, text: str, *, bold: bool = False, **options: Any) -> "Annotation":
        usual: dict[str, Any] = {
            "xycoords": ("axes fraction", "data"),
            "ha": "center",
            "va": "center",
        }
        return self.ax.annotate(
            text,
            (0, 0),
            (0, 0),
            textcoords="offset points",
            annotation_clip=False,
            weight="bold" if bold else "normal",
            **(usual | options | PLAIN),
        )

    def _named_column(self, title: str) -> _Column:
        return self._column(title, [row.cells.get(title, "") for row in self.rows])

    def _column(self, title: str, by_row: Sequence[str | Sequence[str]]) -> _Column:
        cells = []
        for at, (row, texts) in enumerate(zip(self.rows, by_row, strict=True)):
            middle = max(len(row.estimates) - 1, 0) / 2
            lines = [(middle, texts)] if isinstance(texts, str) else enumerate(texts)
            cells += [_Cell(self._text(text), at, line) for line, text in lines if text]
        return _Column(
            title, self._text(title, bold=True, xycoords="axes fraction", va="bottom"), cells
        )

    def arrange(self, width: float, font_size: float) -> Needs:
        if (width, font_size) not in self._arranged:
            self._arranged = {(width, font_size): self._arrange(width, font_size)}
        return self._arranged[width, font_size]

    def follow(self, depth: float) -> None:
        """The text is fixed to the sides of the axes, whatever their limits."""

    def _arrange(self, width: float, font_size: float) -> Needs:
        gap = _GAP * font_size
        before = [column.fit(font_size) + gap for column in self.left]
        after = [column.fit(font_size) + gap for column in self.right]
        free = min(_LABELS * width, (1 - _INTERVALS) * width - sum(before) - sum(after)) - gap
        # Where a column of labels would be too narrow, each gets lines above its estimates.
        above = any(self._is_cramped(row, free, font_size) for row in self.rows)
        widest = 0.0
        for row, label in zip(self.rows, self.labels, strict=True):
            indent = row.indent * _INDENT * font_size
            room = (width - 2 * gap if above else free) - indent
            text = wrapped(row.label, room, font_size, bold=row.heading)
            label.set(text=text, fontsize=font_size, in_layout=not above)
            label.set_bbox({"color": "white", "pad": 0} if above else None)
            widest = max(widest, indent + width_of(text, font_size, bold=row.heading))
        left = sum(before) + (0 if above else widest + gap)
        first_lines, total = self._stack(left, font_size, above=above)
        self.marks.move(first_lines)
        self.ax.set_ylim(total, 0)
        centres = [-sum(before[at:]) + (own - gap) / 2 for at, own in enumerate(before)]
        centres += [sum(after[:at]) + (own + gap) / 2 for at, own in enumerate(after)]
        for at, (column, centre) in enumerate(zip(self.left + self.right, centres, strict=True)):
            side = int(at >= len(self.left))
            column.header.xy = (side, 1)
            column.header.set_position((centre, 2))
            for cell in column.cells:
                cell.text.xy = (side, first_lines[cell.row] + cell.line)
                cell.text.set(position=(centre, 0), fontsize=font_size)
        top = 2 + max(height_of(own.header.get_text(), font_size) for own in self.left + self.right)
        return Needs(Margins(left, sum(after), top), total * LEADING * font_size)

    @staticmethod
    def _is_cramped(row: Row, width: float, font_size: float) -> bool:
        width -= row.indent * _INDENT * font_size
        words = (width_of(word, font_size, bold=row.heading) for word in row.label.split(" "))
        if max(words) > width:
            return True
        lines = wrapped(row.label, width, font_size, bold=row.heading).count("\n") + 1
        return lines > _MOST_LINES and not row.heading

    def _stack(self, left: float, font_size: float, *, above: bool) -> tuple[np.ndarray, float]:
        """Place the labels. Returns the height of each row's first estimate, and that of all."""
        first_lines = np.zeros(len(self.rows))
        top = _AFTER_ROW
        for at, (row, label) in enumerate(zip(self.rows, self.labels, strict=True)):
            top += _BEFORE_HEADING * (row.heading and at > 0)
            cells = (row.cells.get(column.title) for column in self.left + self.right)
            label_lines = label.get_text().count("\n") + 1
            lines = max(len(row.estimates), row.reference or any(cells), int(not above))
            height = label_lines + lines if above else max(label_lines, lines)
            label.xy = (0, top + (label_lines if above else height) / 2)
            label.set_position((row.indent * _INDENT * font_size - left, 0))
            first_lines[at] = top + 0.5 + (label_lines if above else (height - lines) / 2)
            top += height + _AFTER_ROW
        return first_lines, top
