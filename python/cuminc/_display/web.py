"""A table in HTML, through great-tables."""

import hashlib
from html import escape
from typing import Any

import pandas as pd

from cuminc._display.layout import Layout
from cuminc._extras import need

_RULE = "#333333"
_OPTIONS = {
    "table_font_size": "14px",
    "table_margin_left": "0",
    "table_border_top_style": "none",
    "table_border_bottom_style": "none",
    "heading_align": "left",
    "heading_title_font_size": "100%",
    "heading_title_font_weight": "bold",
    "heading_border_bottom_style": "none",
    "column_labels_font_weight": "bold",
    "column_labels_border_top_color": _RULE,
    "column_labels_border_bottom_color": _RULE,
    "column_labels_border_bottom_width": "1px",
    "table_body_border_top_style": "none",
    "table_body_border_bottom_color": _RULE,
    "table_body_hlines_style": "none",
    "data_row_padding": "3px",
    "data_row_padding_horizontal": "10px",
    "source_notes_font_size": "85%",
}


def _escaped(text: str) -> str:
    """The spans keep a notebook from reading dollar signs as a formula."""
    return escape(text).replace("$", "<span>$</span>")


def great_table(layout: Layout) -> Any:
    library = need("great_tables", "A table in HTML")

    def markup(text: str) -> Any:
        return library.html(_escaped(text))

    columns = [f"column{at}" for at in range(1, len(layout.headers) + 1)]
    cells = [(row.label, *row.cells) for row in layout.rows]
    # The id scopes the styles. One from the content makes the same table the same text every time.
    digest = hashlib.sha256(repr(layout).encode()).hexdigest()[:10]
    table = library.GT(pd.DataFrame(cells, columns=["label", *columns]), id=f"table{digest}")
    titles = zip(["label", *columns], [layout.corner, *layout.titles], strict=True)
    table = table.fmt(_escaped).cols_label({column: markup(title) for column, title in titles})
    table = table.cols_align("left", "label").cols_align("center", columns)
    for level, spans in enumerate(reversed(list(layout.tiers()))):
        for title, start, end in spans:
            if title:
                name = f"span{level}-{start}"
                table = table.tab_spanner(markup(title), columns[start:end], id=name, level=level)
    indented = [at for at, row in enumerate(layout.rows) if row.indented]
    bold = [at for at, row in enumerate(layout.rows) if row.bold]
    for rule, where in {
        "padding-left: 2em;": library.loc.body("label", indented),
        "font-weight: bold;": library.loc.body("label", bold),
        "white-space: nowrap;": library.loc.body(columns),
    }.items():
        table = table.tab_style(library.style.css(rule), where)
    if layout.caption:
        table = table.tab_header(markup(layout.caption))
    if layout.notes:
        # Without a width of their own, long notes wrap instead of stretching the table.
        notes = _escaped(" ".join(layout.notes))
        table = table.tab_source_note(
            library.html(f'<div style="width: 0; min-width: 100%">{notes}</div>')
        )
    return table.tab_options(**_OPTIONS)


def fragment(layout: Layout) -> str:
    return great_table(layout).as_raw_html()


def page(layout: Layout) -> str:
    head = f'<meta charset="utf-8"><title>{escape(layout.caption or "Table")}</title>'
    return f"<!DOCTYPE html>\n<html><head>{head}</head><body>\n{fragment(layout)}</body></html>\n"
