"""The one class of table for a paper."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from cuminc._display import text, web
from cuminc._display.excel import write_workbook
from cuminc._display.latex import latex
from cuminc._display.layout import Layout, printable
from cuminc._display.word import Document
from cuminc._errors import InputError, listing, show
from cuminc._extras import MissingExtraError
from cuminc._files import written
from cuminc._progress import watch_methods
from cuminc._tables import html_report
from cuminc._types import FileName

if TYPE_CHECKING:
    from great_tables import GT
else:
    GT: TypeAlias = object

_TEXTS = {".html": web.page, ".tex": latex, ".md": text.markdown, ".txt": text.plain}
_ENDINGS = [".docx", ".xlsx", *_TEXTS]


@watch_methods
class Table:
    """A table for a paper, with its numbers formatted and footnotes that name the method.

    It comes from :func:`cohort_table` or from a fit's ``table`` method, and shows itself in a notebook
    and in a terminal. Its cells are text; a fit's ``summary`` has the numbers in full. Labels stay
    text in every format, whatever signs they hold. Word, Excel and HTML need the extra ``tables``.

    Examples
    --------
    >>> from cuminc import FineGray, simulate
    >>> data = simulate.fine_gray(2000, coefficients=[0.5, -0.5], seed=1)
    >>> table = FineGray(cause=1).fit(data.X, data.y).table()
    >>> table.with_caption("Hazard ratios").save("ratios.md")
    """

    def __init__(self, layout: Layout) -> None:
        if not isinstance(layout, Layout):
            raise InputError(
                f"A Table is not made from {type(layout).__name__}. Get one from cohort_table, or "
                "from the table method of a fit."
            )
        self._layout = layout

    @property
    def caption(self) -> str:
        """The text above the table, which is empty until :meth:`with_caption` gives one."""
        return self._layout.caption

    @property
    def notes(self) -> tuple[str, ...]:
        """The footnotes."""
        return self._layout.notes

    def with_caption(self, caption: str) -> Table:
        """The same table under a caption.

        Parameters
        ----------
        caption : str
            Such as "Table 1. The cohort at diagnosis". LaTeX puts its own number in that place.

        Returns
        -------
        Table
        """
        return Table(replace(self._layout, caption=_checked_text("caption", caption)))

    def with_notes(self, *notes: str) -> Table:
        """The same table with other footnotes.

        Parameters
        ----------
        *notes : str
            All of them: ``table.with_notes(*table.notes, "Mine.")`` adds one.

        Returns
        -------
        Table
        """
        checked = tuple(_checked_text("Each note", note) for note in notes)
        return Table(replace(self._layout, notes=checked))

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, without the caption and the footnotes.

        Returns
        -------
        DataFrame
            The first column has each row's variable or heading, and ``Level`` the label of a row that
            is indented under one. Stacked titles are joined, as in "Relapse: SHR (95% CI)".
        """
        layout = self._layout
        rows = []
        heading = ""
        for row in layout.rows:
            heading = heading if row.indented else row.label
            rows.append([heading, row.label if row.indented else "", *row.cells])
        seen: Counter[str] = Counter()
        titles = []
        for title in [layout.corner, "Level", *layout.flat_titles()]:
            seen[title] += 1
            titles.append(title if seen[title] == 1 else f"{title} ({seen[title]})")
        return pd.DataFrame(rows, columns=titles)

    def to_markdown(self) -> str:
        """The table in Markdown, as GitHub, Quarto and Pandoc read it.

        Returns
        -------
        str
        """
        return text.markdown(self._layout)

    def to_latex(self) -> str:
        """The table as a LaTeX float, which needs the packages booktabs and graphicx.

        A wide table shrinks to the width of the text, and a long one goes on in further floats.

        Returns
        -------
        str
        """
        return latex(self._layout)

    def to_html(self) -> str:
        """The table with its styles, to be put in a web page.

        Returns
        -------
        str
        """
        return web.fragment(self._layout)

    def to_great_tables(self) -> GT:
        """The table as the package great-tables has it, to be restyled there.

        Returns
        -------
        great_tables.GT
            Its columns are ``label``, then ``column1``, ``column2`` and so on.
        """
        return web.great_table(self._layout)

    def save(self, path: FileName) -> None:
        """Write the table to a file, which appears whole or not at all.

        Parameters
        ----------
        path : str or path
            Its ending gives the format: .docx, .xlsx, .html, .tex, .md or .txt. For several tables
            and figures in one Word file, see :func:`save_document`.
        """
        ending = ending_of(path, _ENDINGS)
        with written(path) as file:
            if ending == ".docx":
                document = Document()
                document.add_table(self._layout)
                document.save(file)
            elif ending == ".xlsx":
                write_workbook(self._layout, file)
            else:
                file.write(_TEXTS[ending](self._layout).encode())

    def __repr__(self) -> str:
        return text.plain(self._layout)

    def _repr_html_(self) -> str:
        try:
            return self.to_html()
        except MissingExtraError:
            return html_report(self.caption, list(self.notes), self.to_frame())


def _checked_text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {show(value)}.")
    return printable(value)


def ending_of(path: object, endings: list[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not {show(path)}.")
    ending = Path(path).suffix.lower()
    if ending not in endings:
        raise InputError(
            f"path must end in {'one of ' * bool(endings[1:])}{listing(endings)}, which gives the "
            f"format. {show(os.fspath(path))} does not."
        )
    return ending
