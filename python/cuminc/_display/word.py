"""Tables, figures and text in a Word document."""

import io
from typing import Any, BinaryIO

from cuminc._display.layout import Layout, Row, printable
from cuminc._extras import need

#: In points: an A4 page, and its margin.
_PAGE = (595, 842)
_MARGIN = 57
#: The type sizes that a table may take, in order of preference.
_SIZES = (9.0, 8.0, 7.0, 6.0)
#: A character's width as a share of the type size; and in points a cell's margins, and an indent.
_CHARACTER = 0.52
_PADDING = 9
_INDENT = 10
#: The labels' column wraps rather than be wider than so many characters, if there is no room.
_NARROW_LABEL = 22
#: A table with no more rows stays on one page.
_SHORT_TABLE = 30
_DOTS_PER_INCH = 300


class Document:
    """Each part is added below the last, and a wide table gets a page of its own, turned sideways."""

    def __init__(self) -> None:
        self._docx = need("docx", "A Word file")
        self._points = self._docx.shared.Pt
        self._document = self._docx.Document()
        self._document.core_properties.author = ""
        self._document.core_properties.comments = ""
        normal = self._document.styles["Normal"]
        normal.font.name = "Times New Roman"
        normal.font.size = self._points(11)
        normal.paragraph_format.space_after = self._points(0)
        normal.paragraph_format.line_spacing = 1.0
        caption = self._document.styles["Caption"]
        caption.font.size = self._points(10)
        caption.font.color.rgb = self._docx.shared.RGBColor(0, 0, 0)
        self._sideways: bool | None = None

    def save(self, file: BinaryIO) -> None:
        self._document.save(file)

    def add_text(self, title: str, text: str) -> None:
        self._turn(sideways=False)
        self._caption(title, above=True)
        for line in filter(str.strip, text.splitlines()):
            paragraph = self._document.add_paragraph(printable(line))
            paragraph.paragraph_format.space_after = self._points(6)

    def add_figure(self, caption: str, figure: Any) -> None:
        self._turn(sideways=False)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
        paragraph = self._document.add_paragraph()
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_before = self._points(12)
        picture = paragraph.add_run().add_picture(image)
        widest = self._points(_room(sideways=False))
        tallest = self._points(_PAGE[1] - 4 * _MARGIN)
        scale = min(1, widest / picture.width, tallest / picture.height)
        picture.width = int(picture.width * scale)
        picture.height = int(picture.height * scale)
        self._caption(caption, above=False)

    def add_table(self, layout: Layout) -> None:
        sideways = _least_width(layout, _SIZES[1]) > _room(sideways=False)
        room = _room(sideways=sideways)
        size = next((own for own in _SIZES if _least_width(layout, own) <= room), _SIZES[-1])
        self._turn(sideways=sideways)
        self._caption(layout.caption, above=True)
        table = self._document.add_table(0, len(layout.headers) + 1)
        table.autofit = False
        for column, width in zip(table.columns, _widths(layout, size, room), strict=True):
            column.width = self._points(width)
        self._narrow_margins(table)
        style = self._cell_style(size)
        self._add_head(table, layout, style)
        for at, row in enumerate(layout.rows, 1):
            cells = self._add_row(table, row, style, title=False)
            if len(layout.rows) <= _SHORT_TABLE or not any(row.cells):
                for cell in cells:
                    cell.paragraphs[0].paragraph_format.keep_with_next = True
            if at == len(layout.rows):
                self._rule(cells, "bottom")
        notes = self._document.add_paragraph()
        notes.add_run(" ".join(layout.notes)).font.size = self._points(8)
        notes.paragraph_format.space_before = self._points(3)
        notes.paragraph_format.space_after = self._points(12)

    def _add_head(self, table: Any, layout: Layout, style: Any) -> None:
        for spans in layout.tiers():
            blank = Row("", ("",) * len(layout.headers))
            cells = self._add_row(table, blank, style, title=True)
            for title, start, end in spans:
                if title:
                    cell = cells[start + 1].merge(cells[end])
                    for extra in cell.paragraphs[1:]:
                        extra._element.getparent().remove(extra._element)
                    cell.paragraphs[0].runs[0].text = title
                    self._underline(cell.paragraphs[0])
        cells = self._add_row(table, Row(layout.corner, tuple(layout.titles)), style, title=True)
        self._rule(cells, "bottom")
        self._rule(list({id(own._tc): own for own in table.rows[0].cells}.values()), "top")

    def _add_row(self, table: Any, row: Row, style: Any, *, title: bool) -> list[Any]:
        added = table.add_row()
        properties = added._tr.get_or_add_trPr()
        properties.append(self._element("cantSplit"))
        if title:
            properties.append(self._element("tblHeader"))
        cells = list(added.cells)
        for at, (cell, text) in enumerate(zip(cells, (row.label, *row.cells), strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.style = style
            run = paragraph.add_run(text)
            run.bold = title or (row.bold and at == 0)
            look = paragraph.paragraph_format
            look.keep_with_next = title
            if at:
                look.alignment = self._docx.enum.text.WD_ALIGN_PARAGRAPH.CENTER
            elif row.indented:
                look.left_indent = self._points(_INDENT)
            if title:
                cell.vertical_alignment = self._docx.enum.table.WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
        return cells

    def _cell_style(self, size: float) -> Any:
        """A style, unlike a run of text, also sets the height of an empty cell."""
        styles = self._document.styles
        name = f"Table text {size:g}"
        if name not in styles:
            style = styles.add_style(name, self._docx.enum.style.WD_STYLE_TYPE.PARAGRAPH)
            style.base_style = styles["Normal"]
            style.font.size = self._points(size)
            style.paragraph_format.space_before = self._points(1.5)
            style.paragraph_format.space_after = self._points(1.5)
        return styles[name]

    def _underline(self, paragraph: Any) -> None:
        """A paragraph's rule stops at its cell's margins, and so parts two neighbouring titles."""
        border = self._element("pBdr")
        border.append(self._element("bottom", val="single", sz="4", space="1", color="000000"))
        paragraph._p.get_or_add_pPr().insert_element_before(border, "w:spacing", "w:ind", "w:jc")

    def _element(self, name: str, **values: str) -> Any:
        element = self._docx.oxml.OxmlElement(f"w:{name}")
        for key, value in values.items():
            element.set(self._docx.oxml.ns.qn(f"w:{key}"), value)
        return element

    def _rule(self, cells: list[Any], side: str) -> None:
        """Word wants a cell's borders before its alignment, and the top one first."""
        for cell in cells:
            properties = cell._tc.get_or_add_tcPr()
            if (borders := properties.find(self._docx.oxml.ns.qn("w:tcBorders"))) is None:
                borders = self._element("tcBorders")
                properties.insert_element_before(borders, "w:vAlign")
            line = self._element(side, val="single", sz="6", color="000000")
            borders.insert(0 if side == "top" else len(borders), line)

    def _narrow_margins(self, table: Any) -> None:
        margins = self._element("tblCellMar")
        for side in ("left", "right"):
            margins.append(self._element(side, w=str(20 * _PADDING // 3), type="dxa"))
        table._tbl.tblPr.insert_element_before(margins, "w:tblLook")

    def _caption(self, text: str, *, above: bool) -> None:
        if text:
            look = self._document.add_paragraph(printable(text), style="Caption").paragraph_format
            look.keep_with_next = above
            look.space_before = self._points(12 if above else 4)
            look.space_after = self._points(4 if above else 12)

    def _turn(self, *, sideways: bool) -> None:
        if sideways == self._sideways:
            return
        first = self._sideways is None
        section = self._document.sections[0] if first else self._document.add_section()
        self._sideways = sideways
        orientations = self._docx.enum.section.WD_ORIENT
        section.orientation = orientations.LANDSCAPE if sideways else orientations.PORTRAIT
        section.page_width = self._points(_PAGE[sideways])
        section.page_height = self._points(_PAGE[not sideways])
        for side in ("left", "right", "top", "bottom"):
            setattr(section, f"{side}_margin", self._points(_MARGIN))


def _room(*, sideways: bool) -> int:
    return _PAGE[sideways] - 2 * _MARGIN


def _width(characters: int, size: float) -> float:
    return characters * _CHARACTER * size + _PADDING


def _least_width(layout: Layout, size: float) -> float:
    label = min(layout.label_width(), _NARROW_LABEL)
    return sum(_width(characters, size) for characters in [label, *layout.widths()])


def _widths(layout: Layout, size: float, room: float) -> list[float]:
    """By column, in points. The labels get what the numbers leave, and all share any rest."""
    columns = [_width(characters, size) for characters in layout.widths()]
    label = _width(layout.label_width(), size)
    label = min(label, max(room - sum(columns), _width(_NARROW_LABEL, size)))
    return [width * room / (label + sum(columns)) for width in [label, *columns]]
