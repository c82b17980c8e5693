"""Checks that the inputs of an analysis are about the same rows."""

from collections.abc import Iterable

import pandas as pd

from cuminc._errors import InputError, plural, show


def require_aligned(inputs: Iterable[tuple[str, int, pd.Index | None]]) -> pd.Index | None:
    """Check that inputs, as ``(name, length, index)``, have the same rows; return their index."""
    (first, n_rows, _), *_ = inputs = list(inputs)
    owner = first
    shared = None
    for name, length, index in inputs:
        if length != n_rows:
            raise InputError(
                f"{name} has {plural(length, 'row')} but {first} has {n_rows:,}. "
                "Pass one value for each row."
            )
        if shared is None:
            owner = name
            shared = index
        elif index is not None and not index.equals(shared):
            raise InputError(
                f"{name} and {owner} have different pandas indexes: {_how(index, shared)}"
            )
    return shared


def _how(index: pd.Index, other: pd.Index) -> str:
    """Where two indexes of one length part, and the way out."""
    row = _first_difference(index, other)
    where = f"row {row} is {show(index[row])} in one and {show(other[row])} in the other."
    if (
        index.is_unique
        and other.is_unique
        and index.to_flat_index().isin(other.to_flat_index()).all()
    ):
        return (
            f"{where} They have the same rows in another order: align them with .loc or .reindex."
        )
    return (
        f"{where} Take both from one table. If their rows are known to match by position, as after "
        "reset_index on one of them, pass .to_numpy()."
    )


def _first_difference(index: pd.Index, other: pd.Index) -> int:
    low = 0
    high = len(index) - 1
    while low < high:
        middle = (low + high) // 2
        if index[: middle + 1].equals(other[: middle + 1]):
            low = middle + 1
        else:
            high = middle
    return low
