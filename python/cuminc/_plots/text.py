"""Measures text in points, and breaks it into lines of a given width."""

import functools
from typing import TYPE_CHECKING

from cuminc._extras import need

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties

#: The distance between lines, over the size of their font.
LEADING = 1.3
#: Text that is fitted to pixels comes out up to so much wider than its outlines.
_HINTING = 1.07


def width_of(text: str, size: float, *, bold: bool = False) -> float:
    """That of its longest line."""
    family = tuple(need("matplotlib", "Plotting").rcParams["font.family"])
    widths = (sum(_advance(own, family, bold) for own in line) for line in text.split("\n"))
    return _HINTING * size * max(widths)


def height_of(text: str, size: float) -> float:
    return LEADING * size * (text.count("\n") + 1) if text else 0.0


def wrapped(text: str, width: float, size: float, *, bold: bool = False) -> str:
    """Broken between words, and within one only if it is wider than a line by itself."""

    def fits(line: str) -> bool:
        return width_of(line, size, bold=bold) <= width

    lines = []
    for paragraph in text.split("\n"):
        line = ""
        for word in [paragraph] if fits(paragraph) else paragraph.split(" "):
            if line and fits(f"{line} {word}"):
                line += f" {word}"
                continue
            if line:
                lines.append(line)
            line = ""
            for character in word:
                if line and not fits(line + character):
                    lines.append(line)
                    line = ""
                line += character
        lines.append(line)
    return "\n".join(lines)


@functools.cache
def _advance(character: str, family: tuple[str, ...], bold: bool) -> float:
    """The room that a character takes, over the size of its font."""
    fonts = need("matplotlib.font_manager", "Plotting")
    font = fonts.FontProperties(family=list(family), weight="bold" if bold else "normal", size=100)
    return (_outline_width(f"|{character}|", font) - _outline_width("||", font)) / 100


def _outline_width(text: str, font: "FontProperties") -> float:
    outlines = need("matplotlib.textpath", "Plotting").text_to_path
    return outlines.get_text_width_height_descent(text, font, ismath=False)[0]
