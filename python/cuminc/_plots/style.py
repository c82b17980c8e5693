"""Colours, dashes and text that survive colour blindness, grey print and any label."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cuminc._errors import InputError, show
from cuminc._extras import need
from cuminc._types import Axes

#: Okabe and Ito's palette, without the yellow that vanishes on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3)), (0, (3, 3)))
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
HATCHES = ("", "///", "...", "\\\\\\", "xx", "--", "||", "oo")
#: A line that is there for comparison.
GUIDE: dict[str, Any] = {"color": "#777777", "linewidth": 0.8, "zorder": 0}
#: Keeps a dollar sign from starting a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
#: Thinning moves no step by more than this share of an axis.
_RESOLUTION = 1 / 1000


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.0) -> Axes:
    """The user's axes, or new ones."""
    if ax is None:
        pyplot = need("matplotlib.pyplot", "Plotting")
        _, new = pyplot.subplots(figsize=(width, height), layout="constrained")
        new.spines[["top", "right"]].set_visible(False)
        return new
    if not isinstance(ax, need("matplotlib.axes", "Plotting").Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {show(ax)}.")
    return ax


def cycle(styles: Sequence[Any], at: int) -> Any:
    return styles[at % len(styles)]


def line(at: int) -> dict[str, Any]:
    """A colour and a dash that both tell line ``at`` from the others."""
    return {"color": cycle(COLOURS, at), "linestyle": cycle(DASHES, at + at // len(COLOURS))}


def thin(x: np.ndarray, *ys: np.ndarray) -> np.ndarray:
    """The steps to draw: the last in each run over which no coordinate visibly changes."""
    keep = np.zeros(len(x), dtype=bool)
    keep[:1] = keep[-1:] = True
    for values in (x, *ys):
        values = np.nan_to_num(values)
        if len(values) and (span := np.ptp(values)) > 0:
            # The distance travelled also bounds the count for a confidence limit that goes up and down.
            steps = np.abs(np.diff(values))
            cell = np.cumsum(steps) // (_RESOLUTION * max(span, steps.sum() / 3))
            keep[1:] |= np.diff(cell, prepend=0) != 0
    return keep
