"""Errors and warnings, and the wording that they share."""

import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from types import FrameType
from typing import Any

import numpy as np
import sklearn.exceptions

from cuminc._progress import line_cleared

_PACKAGE = os.path.dirname(__file__) + os.sep
_HELD: ContextVar[list[tuple[str, type["CumincWarning"]]] | None] = ContextVar("held", default=None)


class CumincError(Exception):
    """The base of every error that cuminc raises."""


class InputError(CumincError, ValueError):
    """The data or an option cannot be used as given."""


class NotFittedError(CumincError, sklearn.exceptions.NotFittedError):
    """A result was asked of an estimator before ``fit``."""


class CumincWarning(UserWarning):
    """The base of every warning that cuminc gives."""


class DataWarning(CumincWarning):
    """Something in the data changes how a result must be read."""


class ConvergenceWarning(CumincWarning):
    """A fit did not reach a maximum."""


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, type[CumincWarning]]]]:
    """Collect this thread's warnings instead of giving them, which ``warnings`` cannot do."""
    held: list[tuple[str, type[CumincWarning]]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


@contextmanager
def once_each(*, by_start: bool = False) -> Iterator[None]:
    """Give a warning that recurs within only once. ``by_start`` compares only up to the first comma
    or colon, after which details may differ."""
    with held_warnings() as held:
        yield
    firsts: dict[str, tuple[str, type[CumincWarning]]] = {}
    for message, category in held:
        firsts.setdefault(
            re.split("[,:] ", message)[0] if by_start else message, (message, category)
        )
    for message, category in firsts.values():
        warn(message, category)


def warn(message: str, category: type[CumincWarning] = DataWarning) -> None:
    """Warn at the user's line, however deep in the package the cause lies."""
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    with line_cleared():
        warnings.warn(message, category, stacklevel=level)


def show(value: object) -> str:
    """A value as the user would type it, kept short."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(value)
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else f"{text[:27]}...{text[-50:]}"


def listing(values: Iterable[object], most: int = 10) -> str:
    """The first few values, separated by commas."""
    first = [show(value) for value in islice(values, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def plural(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}" + ("" if count == 1 else "s")


def refuse_rows(broken: Any, rule: str, way_out: str, **values: np.ndarray) -> None:
    """Raise if any row is ``broken``, showing the first one's ``values``."""
    if not broken.any():
        return
    row = int(broken.argmax())
    count = int(broken.sum())
    shown = ", ".join(f"{name}={show(column[row])}" for name, column in values.items())
    raise InputError(
        f"{rule}: {plural(count, 'row')} {'breaks' if count == 1 else 'break'} this, "
        f"first row {row}{f' ({shown})' if shown else ''}. {way_out}"
    )
