"""A table for a terminal, and in Markdown."""

import re
import unicodedata

from cuminc._display.layout import Layout, wrapped

_GAP = "  "
_LEAST_NOTE_WIDTH = 60
#: What Markdown would read as markup, here or in one of its dialects.
_MARKUP = re.compile(r"[\\`*_\[\]|~$^]|<(?![\d.\s])|&(?=#?\w+;)")
#: What starts a heading, a quotation or a list at the start of a line.
_BLOCK = re.compile(r"^(\d*)([#>+=.)-])(?=\s|\2|$)|^()([#>])")


def _length(text: str) -> int:
    """In a terminal's cells, of which a Chinese character takes two and an accent none."""
    shown = [character for character in text if not unicodedata.combining(character)]
    return len(shown) + sum(unicodedata.east_asian_width(own) in "WF" for own in shown)


def _left(text: str, width: int) -> str:
    return text + " " * (width - _length(text))


def _right(text: str, width: int) -> str:
    return " " * (width - _length(text)) + text


def _widths(layout: Layout, titles: list[list[str]]) -> list[int]:
    """Wide enough for the longest word of each title that spans columns, too."""
    widths = [
        max(map(_length, [*lines, *(row.cells[at] for row in layout.rows)]))
        for at, lines in enumerate(titles)
    ]
    for spans in layout.tiers():
        for title, start, end in spans:
            room = sum(widths[start:end]) + len(_GAP) * (end - start - 1)
            widths[start] += max(max(map(_length, wrapped(title, room))) - room, 0)
    return widths


def _side_by_side(blocks: list[list[str]], widths: list[int]) -> list[str]:
    """Blocks of lines, which all end on the last. The first is set to the left."""
    height = max(map(len, blocks))
    padded = [[""] * (height - len(block)) + block for block in blocks]
    return [
        _GAP.join([_left(label, widths[0]), *map(_right, cells, widths[1:])]).rstrip()
        for label, *cells in zip(*padded, strict=True)
    ]


def plain(layout: Layout) -> str:
    titles = list(map(wrapped, layout.titles, layout.widths()))
    widths = _widths(layout, titles)
    labels = [_GAP * row.indented + row.label for row in layout.rows]
    first = max(map(_length, [layout.corner, *labels]))
    rule = "-" * (first + sum(widths) + len(_GAP) * len(widths))
    page = max(len(rule), _LEAST_NOTE_WIDTH)
    lines = wrapped(layout.caption, page) if layout.caption else []
    for spans in layout.tiers():
        rooms = [sum(widths[start:end]) + len(_GAP) * (end - start - 1) for _, start, end in spans]
        blocks = [
            [line.center(room) for line in wrapped(span.title, room)] + ["-" * room]
            if span.title
            else []
            for span, room in zip(spans, rooms, strict=True)
        ]
        lines += _side_by_side([[], *blocks], [first, *rooms])
    lines += _side_by_side([[layout.corner], *titles], [first, *widths])
    lines.append(rule)
    for label, row in zip(labels, layout.rows, strict=True):
        lines += _side_by_side([[label], *([cell] for cell in row.cells)], [first, *widths])
    lines.append(rule)
    return "\n".join(lines + [line for note in layout.notes for line in wrapped(note, page)])


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text.strip())


def _paragraph(text: str) -> str:
    return _BLOCK.sub(lambda found: f"{found[0][:-1]}\\{found[0][-1]}", _escaped(text))


def markdown(layout: Layout) -> str:
    """A pipe table, as GitHub and Pandoc read it."""
    rows = [[_escaped(title) for title in [layout.corner, *layout.flat_titles()]]]
    rows.append([":--", *["--:"] * len(layout.headers)])
    for row in layout.rows:
        label = _escaped(row.label)
        label = f"**{label}**" if row.bold and label else "&emsp;" * row.indented + label
        rows.append([label, *map(_escaped, row.cells)])
    body = "\n".join(f"| {' | '.join(cells)} |" for cells in rows)
    caption = [f"**{_escaped(layout.caption)}**"] if layout.caption.strip() else []
    return "\n\n".join([*caption, body, *map(_paragraph, layout.notes)]) + "\n"
