"""The dense blocks of a very wide matrix, as few and as small as the core can read them."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from cuminc._data.slabs import SlabColumn

#: Fewer neighbouring columns are copied. Each block costs time in every call of the core, and the
#: check that views of one array do not conflict is quadratic in their number.
_LEAST_SHARED = 64
#: Whole numbers up to this are exact in single precision.
_EXACT_IN_SINGLE = 2**24


def _smallest_type(values: np.ndarray) -> type[np.number]:
    """Of those that the core reads, and that hold every value exactly."""
    if values.dtype.kind == "f":
        return np.float32 if values.itemsize <= 4 else np.float64
    if values.itemsize == 1:
        return np.uint8 if values.dtype.kind == "u" else np.int8
    low = int(values.min(initial=0))
    high = int(values.max(initial=0))
    if low >= 0 and high <= 255:
        return np.uint8
    if low >= -128 and high <= 127:
        return np.int8
    return np.float32 if max(-low, high) <= _EXACT_IN_SINGLE else np.float64


def as_block(values: np.ndarray) -> np.ndarray:
    """The array itself if the core can read it, in either order, and otherwise a copy."""
    if values.dtype.kind == "b":
        values = values.view(np.uint8)
    in_place = values.flags.forc and values.flags.aligned
    return values.astype(_smallest_type(values), order="K", copy=not in_place)


def _runs(columns: Sequence[SlabColumn]) -> Iterator[Sequence[SlabColumn]]:
    """Of neighbours in one array."""
    first = 0
    for end in range(1, len(columns) + 1):
        array, at = columns[first]
        following = at + end - first
        if end == len(columns) or columns[end].array is not array or columns[end].at != following:
            yield columns[first:end]
            first = end


def blocks_of(columns: Sequence[SlabColumn]) -> Iterator[np.ndarray]:
    """A view for each long run of neighbours in one array, and a copy of the columns between."""
    for is_long, runs in itertools.groupby(_runs(columns), lambda run: len(run) >= _LEAST_SHARED):
        if is_long:
            yield from (as_block(run[0].array[:, run[0].at : run[-1].at + 1]) for run in runs)
        else:
            yield as_block(np.array([column.values() for run in runs for column in run]).T)
