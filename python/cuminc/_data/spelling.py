"""What a value means, however a file spelt it."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

#: What programs write for a missing value, and readers then leave as text.
MISSING_MARKS = frozenset({".", "NA", "NULL", "NaN", "nan", "<NA>", "NaT", "#N/A", "#NULL!"})

_NUMBER_OR_DATE = re.compile(
    r"[-+\u2212]?[$€£]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)?\s?[%€]?"
    r"|\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}([ T]\d.*)?"
    r"|\d{1,2}[A-Za-z]{3}\d{2,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}"
)


def looks_like_number_or_date(value: object) -> bool:
    if isinstance(value, bytes):
        value = decoded(value)
    if isinstance(value, str):
        return _NUMBER_OR_DATE.fullmatch(value.strip()) is not None
    return isinstance(value, int | float)


def is_blank(value: object) -> bool:
    """Empty text, which is how Stata, SPSS and SAS keep missing text."""
    return isinstance(value, str | bytes) and not value.strip()


def may_mean_missing(labels: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Which labels are empty text or one of ``MISSING_MARKS``."""
    doubtful = MISSING_MARKS | {""}
    try:
        # Plain text, of which ids have millions, needs no function of ours for each label.
        return np.fromiter(map(doubtful.__contains__, map(str.strip, labels)), dtype=bool)
    except TypeError:
        texts = (decoded(own) if isinstance(own, bytes) else own for own in labels)
        return np.fromiter(
            (isinstance(own, str) and own.strip() in doubtful for own in texts), dtype=bool
        )


def decoded(value: bytes) -> str:
    """UTF-8, or else Latin-1, in which different bytes stay different."""
    try:
        return value.decode("utf-8")
    except UnicodeDecodeError:
        return value.decode("latin-1")


def as_written(values: np.ndarray) -> np.ndarray:
    """Single-precision floats as the shortest decimals that they stand for: 0.6, not 0.60000002."""
    if values.dtype != np.float32:
        return values
    distinct, places = np.unique(values, return_inverse=True)
    exact = distinct.astype(np.float64)
    return np.where(exact == np.round(exact), exact, distinct.astype(str).astype(float))[places]


def canonical(label: Hashable) -> Hashable:
    """One value for all the ways to store a label: bytes, Unicode forms, and single precision."""
    if isinstance(label, bytes):
        label = decoded(label)
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label)
    if isinstance(label, tuple):
        return tuple(map(canonical, label))
    if isinstance(label, float | np.floating) and abs(float(label)) < 2**24:
        single = np.array([label], dtype=np.float32)
        return float(as_written(single)[0]) if float(single[0]) == float(label) else label
    return label


def outline(label: Hashable) -> str:
    """What is left of a label without its case, spacing, invisible marks and wrong decoding."""
    text = str(canonical(label))
    if not text.isascii():
        try:
            text = unicodedata.normalize("NFC", text.encode("cp1252").decode("utf-8"))
        except UnicodeError:
            text = "".join(sign for sign in text if unicodedata.category(sign) != "Cf")
    return " ".join(text.split()).casefold()


class Positions:
    """Finds labels among known ones: as they are, or else as stored in another way."""

    def __init__(self, known: Iterable[Hashable]) -> None:
        self._exact = {label: at for at, label in enumerate(known)}
        self._canonical: dict[Hashable, int] | None = None

    def of(self, label: Hashable) -> int | None:
        if label in self._exact:
            return self._exact[label]
        if self._canonical is None:
            self._canonical = {canonical(known): at for known, at in self._exact.items()}
        return self._canonical.get(canonical(label))
