"""A table as an Excel workbook."""

import math
from typing import Any, BinaryIO

from cuminc._display.layout import Layout
from cuminc._extras import need

#: In characters: the most for the labels, the margin of any column, and the least for notes.
_WIDEST_LABEL = 60
_MARGIN = 3
_LINE_POINTS = 15


class _Sheet:
    """Is filled row by row."""

    def __init__(self, sheet: Any, widths: list[int]) -> None:
        self.styles = need("openpyxl.styles", "An Excel file")
        self.sheet = sheet
        self.widths = widths
        self.row = 0
        sheet.sheet_view.showGridLines = False
        for column, width in enumerate(widths, 1):
            sheet.column_dimensions[sheet.cell(1, column).column_letter].width = width

    def write(
        self, text: str, start: int, end: int, *, bold: bool = False, indented: bool = False
    ) -> None:
        """Across the columns from ``start`` until before ``end``, where the labels' is 0."""
        cell = self.sheet.cell(self.row, start + 1, text or None)
        if text:
            # Text such as "=1+1" or "1-2" is neither a formula nor a date, even once it is edited.
            cell.data_type = "s"
            cell.number_format = "@"
            cell.quotePrefix = True
        cell.font = self.styles.Font(name="Calibri", size=11, bold=bold)
        cell.alignment = self.styles.Alignment(
            horizontal="center" if start else "left",
            vertical="top",
            indent=indented,
            wrap_text=True,
        )
        if end > start + 1:
            self.sheet.merge_cells(None, self.row, start + 1, self.row, end)
            # Excel does not fit a row's height to merged cells.
            lines = math.ceil(1.1 * len(text) / sum(self.widths[start:end]))
            row = self.sheet.row_dimensions[self.row]
            row.height = max(row.height or _LINE_POINTS, lines * _LINE_POINTS)

    def rule(self, side: str, start: int, end: int) -> None:
        for column in range(start, end):
            cell = self.sheet.cell(self.row, column + 1)
            cell.border += self.styles.Border(**{side: self.styles.Side(style="thin")})


def write_workbook(layout: Layout, file: BinaryIO) -> None:
    book = need("openpyxl", "An Excel file").Workbook()
    book.active.title = "Table"
    book.properties.creator = None
    widths = [min(layout.label_width(), _WIDEST_LABEL), *layout.widths()]
    count = len(widths)
    sheet = _Sheet(book.active, [width + _MARGIN for width in widths])
    if layout.caption:
        sheet.row += 1
        sheet.write(layout.caption, 0, count, bold=True)
        sheet.rule("bottom", 0, count)
    for spans in layout.tiers():
        sheet.row += 1
        for title, start, end in spans:
            if title:
                sheet.write(title, start + 1, end + 1, bold=True)
                sheet.rule("bottom", start + 1, end + 1)
    sheet.row += 1
    for at, title in enumerate([layout.corner, *layout.titles]):
        sheet.write(title, at, at + 1, bold=True)
    sheet.rule("bottom", 0, count)
    for row in layout.rows:
        sheet.row += 1
        sheet.write(row.label, 0, 1, bold=row.bold, indented=row.indented)
        for at, text in enumerate(row.cells, 1):
            sheet.write(text, at, at + 1)
    sheet.rule("bottom", 0, count)
    for note in layout.notes:
        sheet.row += 1
        sheet.write(note, 0, count)
    book.active.sheet_properties.pageSetUpPr.fitToPage = True
    book.active.page_setup.fitToHeight = 0
    book.save(file)
