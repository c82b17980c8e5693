"""The options that figures share, and the axes that follow from them."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from cuminc._errors import InputError, listing, show, warn
from cuminc._extras import need
from cuminc._naming import Names
from cuminc._numbers import Numbers
from cuminc._options import check_flag, check_number
from cuminc._plots import room, style
from cuminc._plots.room import POINTS_PER_INCH
from cuminc._plots.sheet import NARROW, Sheet
from cuminc._plots.style import PLAIN
from cuminc._plots.text import height_of
from cuminc._types import Axes, ByLabel

#: Anything that matplotlib takes for one.
Colour: TypeAlias = str | tuple[float, ...]
#: The argument ``colors``.
Colours: TypeAlias = Colour | Sequence[Colour] | ByLabel[Colour]

#: In inches: the usual width of a figure, which is that of a journal's page; the least of a panel.
PAGE = 6.8
_PANEL = 3.0
#: In inches: the height of a panel while its contents are measured.
_TALL = 40.0
#: In inches: the least height of new axes with curves.
_LOWEST = 2.0
#: In points: the gap above and below each panel.
_PAD = 6.0
#: The share of their least size that axes may lack before their text collides.
_SQUEEZE = 0.15


@dataclass(frozen=True, kw_only=True)
class Look:
    """The user's choices for one figure. Draw on :meth:`sheet`, and return :meth:`finish`."""

    ax: Axes | None = None
    width: float | None = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    colors: Colours | None = None
    percent: bool = False
    names: Names = field(default_factory=lambda: Names.of(None))
    numbers: Numbers = field(default_factory=lambda: Numbers.of("default"))

    def __post_init__(self) -> None:
        check_flag("percent", self.percent)
        for name in ("title", "xlabel", "ylabel"):
            if not isinstance(text := getattr(self, name), str | None):
                raise InputError(f"{name} must be text, or '' for none, not {show(text)}.")
        if self.ax is not None:
            style.axes(self.ax)
        if self.width is not None:
            check_number("width, in inches,", self.width, 2.5, 40)
            if self.ax is not None:
                raise InputError(
                    f"width={show(self.width)} is for a new figure, but ax has its own. Leave one out."
                )

    def colours(
        self, labels: Sequence[Hashable], usual: Sequence[str] = style.COLOURS
    ) -> list[Any]:
        """One for each of the things that the figure tells apart by colour."""
        given = self.colors
        found: list[Any] = [style.cycle(usual, at) for at in range(len(labels))]
        if given is None:
            return found
        is_colour = need("matplotlib.colors", "Plotting").is_color_like
        if isinstance(given, Mapping):
            if not any(label in given for label in labels):
                raise InputError(
                    f"colors has the keys {listing(given)}, but this figure colours {listing(labels)}. "
                    "Use those, or a list."
                )
            found = [given.get(label, own) for label, own in zip(labels, found, strict=True)]
        else:
            is_one = isinstance(given, str) or not isinstance(given, Iterable) or is_colour(given)
            found = [given] if is_one else [*given]
        if wrong := [own for own in found if not is_colour(own)]:
            raise InputError(
                f"colors has {listing(wrong)}, which is no colour. Use a name such as 'navy', or a "
                "code such as '#0072B2'."
            )
        if len(found) < len(labels):
            raise InputError(
                f"colors is {show(given)}, but the figure needs {len(labels)}: one for each of "
                f"{listing(labels)}."
            )
        return found[: len(labels)]

    def sheet(self, width: float = PAGE) -> Sheet:
        """On the user's axes, or on those of a new figure that is usually so many inches wide."""
        return self.panels(1, width)[0] if self.ax is None else Sheet.on(self.ax)

    def panels(self, count: int, width: float = PAGE) -> list[Sheet]:
        """Those of a new figure, which share their x axis."""
        width = self.width or width
        rows = math.ceil(count / max(int(width / _PANEL), 1))
        columns = math.ceil(count / rows)
        pyplot = need("matplotlib.pyplot", "Plotting")
        figure = pyplot.figure(figsize=(width, 0.6 * width), layout="constrained")
        figure.get_layout_engine().set(hspace=0, wspace=0.06, h_pad=_PAD / POINTS_PER_INCH)
        grid = figure.add_gridspec(rows, columns)
        for at in range(count):
            ax = figure.add_subplot(grid[at], sharex=figure.axes[0] if at else None)
            ax.spines[["top", "right"]].set_visible(False)
            if width / columns * POINTS_PER_INCH < NARROW:
                _use_smaller_text(ax)
        return [Sheet(ax) for ax in figure.axes]

    def finish(self, *sheets: Sheet, shape: float | None = 0.58) -> Axes:
        """Set the user's titles and the figure's height, and return the first axes.

        ``shape`` is the height of new axes over their width; with None, their rows decide it.
        """
        first = sheets[0]
        for sheet in sheets:
            if self.xlabel is not None:
                sheet.ax.set_xlabel(self.xlabel, **PLAIN)
            if self.ylabel is not None:
                sheet.ax.set_ylabel(self.ylabel, **PLAIN)
        if self.title and len(sheets) > 1:
            first.heading = first.ax.figure.suptitle(self.title, **PLAIN)
        elif self.title is not None and len(sheets) == 1:
            first.ax.title.set(text=self.title, **PLAIN)
        if self.ax is None:
            _set_height(sheets, shape)
        else:
            _make_room(first)
        self.names.warn_of_unused()
        return first.ax


def _use_smaller_text(ax: Axes) -> None:
    size = need("matplotlib", "Plotting").rcParams["font.size"]
    ax.tick_params(labelsize=0.8 * size)
    ax.xaxis.label.set_fontsize(0.85 * size)
    ax.yaxis.label.set_fontsize(0.85 * size)
    ax.title.set_fontsize(0.9 * size)


def _set_height(sheets: Sequence[Sheet], shape: float | None) -> None:
    first = sheets[0]
    figure = room.whole_figure(first.ax)
    figure.set_figheight(_TALL * len(sheets), forward=False)
    for sheet in sheets:
        sheet.arrange()
    inner = first.least.height
    if shape is not None:
        width = first.spare().width + first.least.width
        inner = max(inner, shape * width, _LOWEST * POINTS_PER_INCH)
    by_row: dict[int, list[Sheet]] = {}
    for sheet in sheets:
        cell: Any = sheet.get_subplotspec()
        by_row.setdefault(cell.rowspan.start, []).append(sheet)
    height = 0.0
    for row in by_row.values():
        height += inner + 2 * _PAD + 2
        height += max(own.margins.top for own in row) + max(own.margins.bottom for own in row)
    if first.key.figure_place is not None:
        height += first.key.size().height + 2 * _PAD
    if first.heading is not None:
        height += (
            height_of(first.heading.get_text(), float(first.heading.get_fontsize())) + 2 * _PAD
        )
    figure.set_figheight(height / POINTS_PER_INCH)
    for sheet in sheets:
        sheet.arrange()


def _make_room(sheet: Sheet) -> None:
    """A figure that holds nothing else grows taller if it must. Its width is the journal's."""
    figure = room.whole_figure(sheet.ax)
    sheet.arrange()
    is_alone = figure.axes == [sheet.ax] and not figure.subfigs
    # A taller figure may have other ticks and line breaks, and so other margins.
    for _ in range(3 if is_alone else 0):
        if (lack := -sheet.spare().height) > 0:
            figure.set_figheight(figure.get_figheight() + (lack + 2) / POINTS_PER_INCH)
            sheet.arrange()
    for way, spare, least in zip(("wider", "taller"), sheet.spare(), sheet.least, strict=True):
        if (lack := -spare) > _SQUEEZE * least:
            warn(
                f"ax is too small for the text of this figure. Make it {lack / POINTS_PER_INCH:.1f} "
                f"inches {way}, or show less, as with shorter labels or risk_table='at_risk'."
            )
