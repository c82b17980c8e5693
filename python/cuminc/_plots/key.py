"""A legend outside the axes, in as many columns as there is room for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from cuminc._extras import need
from cuminc._plots.room import Size, points
from cuminc._plots.style import PLAIN
from cuminc._plots.text import width_of, wrapped
from cuminc._types import Axes

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.legend import Legend

#: Over the size of the font: the length of a sample, the gap after it, and that between columns.
_SAMPLE = 2.6
_GAP = 0.6
_BETWEEN = 1.5


class Entry(NamedTuple):
    artist: "Artist"
    label: str


def sample(label: str, **line: Any) -> Entry:
    """An entry for a look that several lines share. Without a look, it is a line of text."""
    look = line or {"linestyle": "none"}
    return Entry(need("matplotlib.lines", "Plotting").Line2D([], [], **look), label)


@dataclass
class Key:
    """It is made anew when its room changes, unless the user has removed or replaced it."""

    ax: Axes
    entries: list[Entry] = field(default_factory=list)
    title: str = ""
    #: Whether it goes to the right of the axes where the figure is wide enough.
    beside: bool = False
    #: If it serves all the panels of a figure: its place there.
    figure_place: str | None = None
    legend: "Legend | None" = None
    _made_for: tuple[float, ...] = ()

    def add(self, entries: Sequence[Entry], title: str = "") -> None:
        """After those of a legend that the axes already have."""
        found = self.ax.get_legend()
        if found is not self.legend:
            labels = [] if found is None else [text.get_text() for text in found.get_texts()]
            artists: list[Any] = [] if found is None else found.legend_handles
            self.entries = [Entry(*pair) for pair in zip(artists, labels, strict=True)]
            self.legend = found
        self.title = title if title == self.title or not self.entries else ""
        self.entries += entries
        self._made_for = ()
        for artist, label in entries:
            artist.set_label(label)

    def arrange(self, width: float, font_size: float, *, in_columns: bool) -> "Legend | None":
        """The legend, if it is still this one's to place. ``width`` is the most that it may have."""
        if not self.entries or not self._is_in_place():
            return None
        wanted = (round(width), font_size, in_columns)
        if wanted != self._made_for:
            self._made_for = wanted
            if self.legend is not None:
                self.legend.remove()
            self.legend = self._made(width, font_size, in_columns=in_columns)
        return self.legend

    def size(self) -> Size:
        if self.legend is None:
            return Size(0, 0)
        box = self.legend.get_window_extent()
        return Size(points(self.ax, box.width), points(self.ax, box.height))

    def _is_in_place(self) -> bool:
        if self.figure_place is None:
            return self.ax.get_legend() is self.legend
        return self.legend is None or self.legend in self.ax.figure.legends

    def _made(self, width: float, font_size: float, *, in_columns: bool) -> "Legend":
        lead = (_SAMPLE + _GAP) * font_size
        labels = [wrapped(label, width - lead, font_size) for _, label in self.entries]
        widths = [lead + width_of(label, font_size) for label in labels]
        owner: Any = self.ax if self.figure_place is None else self.ax.figure
        # matplotlib would hide a label that starts with an underscore.
        legend = owner.legend(
            [artist for artist, _ in self.entries],
            ["-"] * len(labels),
            loc=self.figure_place or ("lower left" if in_columns else "upper left"),
            ncols=_most_columns(widths, width, _BETWEEN * font_size) if in_columns else 1,
            title=wrapped(self.title, width, font_size, bold=True) or None,
            title_fontproperties={"size": font_size, "weight": "bold"},
            alignment="left",
            fontsize=font_size,
            frameon=False,
            handlelength=_SAMPLE,
            handletextpad=_GAP,
            columnspacing=_BETWEEN,
            labelspacing=0.35,
            borderpad=0,
            borderaxespad=0 if self.figure_place is None else 0.5,
        )
        legend.get_title().set(**PLAIN)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **PLAIN)
        return legend


def _most_columns(widths: list[float], room: float, between: float) -> int:
    """The fewest columns that give the fewest rows. matplotlib fills the first ones fullest."""
    for rows in range(1, len(widths)):
        columns = math.ceil(len(widths) / rows)
        each, longer = divmod(len(widths), columns)
        starts = [at * each + min(at, longer) for at in range(columns + 1)]
        total = sum(max(widths[starts[at] : starts[at + 1]]) for at in range(columns))
        if total + between * (columns - 1) <= room:
            return columns
    return 1
