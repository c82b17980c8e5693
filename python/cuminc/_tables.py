"""Builds the long-form tables that results come in, and shows them in notebooks."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd

#: Lines that describe a fit, and its main table.
Report = tuple[list[str], pd.DataFrame]


def stack(parts: Iterable[Mapping[str, Any]], by: np.ndarray | None = None) -> pd.DataFrame:
    """Put tables with the same columns one below another.

    If all have the same rows, ``by`` holds a key for each, and rows with one key stay together.
    """
    parts = list(parts)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if by is not None:
        order = np.argsort(np.tile(by, len(parts)), kind="stable")
        columns = {name: values[order] for name, values in columns.items()}
    return pd.DataFrame(columns, copy=False)


def html_report(title: str, lines: list[str], table: pd.DataFrame) -> str:
    """For notebooks. Labels are escaped, and the classes keep MathJax off their dollar signs."""
    body = table.to_html(index=False, float_format="{:.4g}".format, max_rows=60, border=0)
    text = "".join(f"<br>{escape(line)}" for line in lines)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><code>{escape(title)}</code>{text}</p>'
        f"{body if len(table) else ''}</div>"
    ).replace("$", "<span>$</span>")
