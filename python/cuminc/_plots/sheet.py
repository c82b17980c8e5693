"""Fits titles, legend and tables around some axes, each time that they are drawn.

A :class:`Sheet` is the axes' *locator*, which matplotlib calls before it measures or draws them. So
it follows a later change of size, limits or titles. A layout engine makes the room for what it has
arranged; where the figure has none, the sheet shrinks the axes itself.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from cuminc._extras import need
from cuminc._plots import room
from cuminc._plots.key import Key
from cuminc._plots.room import POINTS_PER_INCH, Margins, Size, points
from cuminc._plots.text import height_of, width_of, wrapped
from cuminc._types import Axes

if TYPE_CHECKING:
    from matplotlib.gridspec import SubplotSpec
    from matplotlib.text import Text
    from matplotlib.transforms import Bbox, Transform

#: In points: a room with less is narrow, and gets smaller text.
NARROW = 4.6 * POINTS_PER_INCH
#: In points: the gap between things, and how far the last tick's label may pass the axes.
_GAP = 6.0
_OVERHANG = 10.0
#: In points: axes with less are too small to read.
_LEAST = Size(40, 80)
#: The share of the width that a legend beside the axes may take.
_BESIDE = 0.3
#: The width of an inset with its text, over that of its axes.
_INSET = 1.25
#: The axes are high enough for the title of their y axis to take about so many lines.
_Y_TITLE_LINES = 3


class Needs(NamedTuple):
    """What a part takes: margins, of which the bottom one starts below the x axis; and a height."""

    margins: Margins
    height: float = 0.0


class Part(Protocol):
    """Text that stands around the axes."""

    def arrange(self, width: float, font_size: float) -> Needs:
        """Break the text into lines for a room of this width, in points."""

    def follow(self, depth: float) -> None:
        """Suit the axes' final size and limits. Their x axis reaches ``depth`` points below them."""


@dataclass
class Wrapping:
    """Breaks titles into lines, and remembers each as it was given."""

    given: dict["Text", tuple[str, str]] = field(default_factory=dict)

    def fit(self, title: "Text", width: float) -> None:
        whole, shown = self.given.get(title, ("", ""))
        if title.get_text() != shown:
            whole = title.get_text()
        is_formula = title.get_usetex() or (title.get_parse_math() and "$" in whole)
        shown = whole
        if not is_formula:
            shown = wrapped(whole, width, _font_size(title), bold=_is_bold(title))
        self.given[title] = (whole, shown)
        title.set_text(shown)


class Sheet:
    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.key = Key(ax)
        self.parts: list[Part] = []
        #: The title of a figure of panels, if this is the first.
        self.heading: Text | None = None
        self.margins = Margins()
        self.least = _LEAST
        self._wrapping = Wrapping()
        found = ax.get_axes_locator()
        self._locator: Any = found._locator if isinstance(found, Sheet) else found
        # Saving switches the engine off for its last pass, and clearing makes a new title.
        self._had_engine = room.has_engine(ax)
        self._first_title = ax.title
        ax.set_axes_locator(self)  # type: ignore[arg-type]

    @classmethod
    def on(cls, ax: Axes) -> "Sheet":
        """The one that the axes have from an earlier figure, or a new one."""
        found = ax.get_axes_locator()
        return found if isinstance(found, Sheet) and not found._is_cleared() else cls(ax)

    def __call__(self, ax: Axes, renderer: object) -> "Bbox | None":
        given = None if self._locator is None else self._locator(ax, renderer)
        if self._is_cleared():
            return given
        position = self.arrange()
        return position if given is None else given

    def get_subplotspec(self) -> "SubplotSpec | None":
        """``tight_layout`` asks a locator for this."""
        return self.ax.get_subplotspec()

    def room(self) -> Size:
        if self._locator is not None:
            # An inset stays where it is, so its text fits the axes themselves.
            width = _INSET * room.inner_width(self.ax)
            height = points(self.ax, self.ax.bbox.height) + self.margins.top + self.margins.bottom
            return Size(width, height)
        return room.grid_cell(self.ax) if self._has_engine() else room.free_size(self.ax)

    def spare(self) -> Size:
        """How much larger the axes can be than they must."""
        width, height = self.room()
        left, right, top, bottom = self.margins
        return Size(
            width - left - right - self.least.width, height - top - bottom - self.least.height
        )

    def arrange(self) -> "Bbox | None":
        """Returns the axes' position, unless that is for an engine to find."""
        ax = self.ax
        size = self.room()
        scale = 0.7 if size.width < NARROW else 0.8
        font_size = scale * need("matplotlib", "Plotting").rcParams["font.size"]
        needs = [part.arrange(size.width, font_size) for part in self.parts]
        taken = Margins(*map(max, zip(Margins(), *(own.margins for own in needs), strict=True)))
        # The lines of each title depend on the room that the others leave.
        for _ in range(3):
            before = self.margins
            self.margins = self._fit_titles(size, taken, font_size)
            if self.margins == before:
                break
        self.least = Size(_LEAST.width, self._least_height(needs))
        position = None if self._locator is not None else self._position(size)
        if position is not None:
            ax.apply_aspect(position)
            self._move_twins()
        self._place_above(taken)
        for part in self.parts:
            part.follow(self.margins.bottom - taken.bottom)
        return position

    def _least_height(self, needs: list[Needs]) -> float:
        title = self.ax.yaxis.label
        whole, _ = self._wrapping.given[title]
        return max(
            max([own.height for own in needs] + [0]) or _LEAST.height,
            width_of(whole, _font_size(title)) / _Y_TITLE_LINES,
            self.key.size().height if self._key_is_beside() else 0,
        )

    def _position(self, size: Size) -> "Bbox | None":
        ax = self.ax
        if not self._has_engine():
            wanted = Size(0.6 * size.width, max(self.least.height, 0.6 * size.height))
            return room.position_within(ax, self.margins, wanted)
        # An engine gives all axes of a row the largest margins of any. These take back what they lack.
        own = ax.get_position(original=True)
        height = room.figure_size(ax).height
        lack = self.least.height - own.height * height
        if lack <= 0:
            return None
        sheets = (other.get_axes_locator() for other in ax.figure.axes)
        others = [
            (one.ax.get_position(True), one.margins) for one in sheets if isinstance(one, Sheet)
        ]
        row = [self.margins, *(margins for box, margins in others if box.y0 == own.y0)]
        gaps = [
            (own.y0 - box.y1) * height - margins.top - _GAP
            for box, margins in others
            if box.y1 < own.y0 and box.fully_containsx(own.intervalx.mean())
        ]
        depth = min([max(margins.bottom for margins in row), *gaps])
        down = min(lack, max(depth - self.margins.bottom, 0))
        up = min(lack - down, max(margins.top for margins in row) - self.margins.top)
        return own.from_extents(own.x0, own.y0 - down / height, own.x1, own.y1 + up / height)

    def _is_cleared(self) -> bool:
        return self.ax.title is not self._first_title

    def _has_engine(self) -> bool:
        return self._had_engine or room.has_engine(self.ax)

    def _fit_titles(self, size: Size, taken: Margins, font_size: float) -> Margins:
        ax = self.ax
        height = size.height - self.margins.top - self.margins.bottom
        self._wrapping.fit(ax.yaxis.label, max(height, _LEAST.height))
        left = max(taken.left, self._reach("y"))
        right = max(taken.right, _OVERHANG)
        top = taken.top
        if self.key.figure_place is not None:
            width = room.figure_size(ax).width - 2 * _GAP
            self.key.arrange(width, font_size, in_columns=True)
        elif self._key_is_beside():
            if self.key.arrange(_BESIDE * size.width, font_size, in_columns=False):
                right = taken.right + _GAP + self.key.size().width
        elif self.key.arrange(size.width - _OVERHANG, font_size, in_columns=True):
            top += _GAP + self.key.size().height
        if self.heading is not None:
            self._wrapping.fit(self.heading, room.figure_size(ax).width - 2 * _GAP)
        centred = size.width - abs(left - right) - _OVERHANG
        self._wrapping.fit(ax.xaxis.label, max(centred, _LEAST.width))
        titles = self._titles()
        for title in titles:
            self._wrapping.fit(title, size.width - _OVERHANG)
        if tallest := max(height_of(own.get_text(), _font_size(own)) for own in titles):
            top += _GAP + tallest
        return Margins(left, right, max(top, _GAP), self._reach("x") + taken.bottom)

    def _key_is_beside(self) -> bool:
        return self.key.beside and self.room().width >= NARROW

    def _reach(self, name: str) -> float:
        """How far an axis stands out, with its ticks and title."""
        ax = self.ax
        box = (ax.xaxis if name == "x" else ax.yaxis).get_tightbbox()
        if box is None:
            return 0.0
        return round(
            max(points(ax, ax.bbox.y0 - box.y0 if name == "x" else ax.bbox.x0 - box.x0), 0)
        )

    def _titles(self) -> list["Text"]:
        """Those at the left, centre and right, which are the only text that is not in ``texts``."""
        ax = self.ax
        others = set(ax.texts)
        kind = type(ax.title)
        return [own for own in ax.get_children() if isinstance(own, kind) and own not in others]

    def _place_above(self, taken: Margins) -> None:
        """What is wider than the axes slides over their margins, rather than off the figure."""
        inner = room.inner_width(self.ax)

        def slide(start: float, width: float) -> float:
            return max(min(start, inner + taken.right - width), -self.margins.left) - start

        rise = taken.top + _GAP
        legend = self.key.legend
        if legend is not None and self.key.figure_place is None and legend is self.ax.get_legend():
            size = self.key.size()
            if self._key_is_beside():
                legend.set_bbox_to_anchor((1, 1), self._moved(taken.right + _GAP, 0))
            else:
                legend.set_bbox_to_anchor((0, 1), self._moved(slide(0, size.width), rise))
                rise += size.height + _GAP
        for title in self._titles():
            width = width_of(title.get_text(), _font_size(title), bold=_is_bold(title))
            start = title.get_position()[0] * (inner - width)
            title.set_transform(self._moved(slide(start, width), rise))

    def _moved(self, right: float, up: float) -> "Transform":
        """The axes' own coordinates, shifted by some points."""
        shift = need("matplotlib.transforms", "Plotting").ScaledTranslation
        inches = room.whole_figure(self.ax).dpi_scale_trans
        return self.ax.transAxes + shift(right / POINTS_PER_INCH, up / POINTS_PER_INCH, inches)

    def _move_twins(self) -> None:
        """Axes from ``twinx`` would otherwise put both back where they were."""
        ax = self.ax
        place = ax.get_position(original=True).bounds
        for other in ax.figure.axes:
            if other.get_axes_locator() is None and other.get_position(True).bounds == place:
                other.set_axes_locator(_Twin(self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class _Twin:
    """The locator of axes that lie on those of a sheet."""

    sheet: Sheet

    def __call__(self, ax: Axes, renderer: object) -> "Bbox | None":
        return self.sheet(self.sheet.ax, renderer)

    def get_subplotspec(self) -> "SubplotSpec | None":
        return self.sheet.get_subplotspec()


def _font_size(text: "Text") -> float:
    return float(text.get_fontsize())


def _is_bold(text: "Text") -> bool:
    return text.get_fontweight() not in ("normal", "regular", "light", 400)
