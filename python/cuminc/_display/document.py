"""A paper's tables and figures in one file."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from cuminc._display.table import Table, ending_of
from cuminc._display.word import Document
from cuminc._errors import InputError, show
from cuminc._files import written
from cuminc._progress import watched
from cuminc._types import Axes, FileName

if TYPE_CHECKING:
    from matplotlib.figure import Figure
else:
    Figure: TypeAlias = object


@watched
def save_document(path: FileName, parts: Mapping[str, Table | Axes | Figure | str]) -> None:
    """Write tables, figures and text to one Word file. It needs the extra ``tables``.

    The pages are A4, and one with a wide table is turned sideways. Figures keep their size if it fits,
    at 300 dots per inch. The file appears whole or not at all.

    Parameters
    ----------
    path : str or path
        The file, which ends in .docx.
    parts : dict
        By its caption, each part in order: a :class:`Table`; a matplotlib figure, or the axes that a
        ``plot`` method returns; or text, such as that of a fit's ``methods``.

    Examples
    --------
    >>> from cuminc import AalenJohansen, save_document, simulate
    >>> curves = AalenJohansen().fit(simulate.cause_specific(500, seed=1).y)
    >>> parts = {"Table 1. Incidence": curves.table([2, 5]), "Figure 1. Incidence": curves.plot()}
    >>> save_document("results.docx", parts)
    """
    ending_of(path, [".docx"])
    if (
        not isinstance(parts, Mapping)
        or not parts
        or not all(isinstance(own, str) for own in parts)
    ):
        raise InputError(
            "parts must be a dict from each caption to its table, figure or text, such as "
            f"{{'Table 1. The cohort': table}}, not {show(parts)}."
        )
    document = Document()
    for caption, part in parts.items():
        if isinstance(part, Table):
            document.add_table(part.with_caption(caption or part.caption)._layout)
        elif isinstance(part, str):
            document.add_text(caption, part)
        elif (figure := _figure_of(part)) is not None:
            document.add_figure(caption, figure)
        else:
            raise InputError(
                f"The part {show(caption)} must be a Table, a figure, its axes or text, not "
                f"{type(part).__name__}. Call the table or plot method of a fit."
            )
    with written(path) as file:
        document.save(file)


def _figure_of(part: Any) -> Any:
    """The whole figure of an artist, or of an array of axes; None for anything else."""
    if isinstance(part, np.ndarray) and part.dtype == object and part.size:
        part = part.flat[0]
    artists = sys.modules.get("matplotlib.artist")
    if artists is None or not isinstance(part, artists.Artist) or part.figure is None:
        return None
    # That of a subfigure is the figure that holds it.
    return part.figure.figure
