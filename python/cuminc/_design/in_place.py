"""The dense blocks of a very wide matrix, as few and as small as the core can read them."""

from collections.abc import Iterator, Sequence

import numpy as np

from cuminc._data.slabs import SlabColumn

#: Fewer neighbouring columns are copied. The core's check that two views of one array do not
#: conflict is quadratic in their number.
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


def blocks_of(columns: Sequence[SlabColumn]) -> Iterator[np.ndarray]:
    """A block for each run of neighbours in one array."""
    first = 0
    for end in range(1, len(columns) + 1):
        array, at = columns[first]
        count = end - first
        if end < len(columns) and columns[end].array is array and columns[end].at == at + count:
            continue
        values = array[:, at : at + count]
        yield as_block(values if count >= _LEAST_SHARED else values.copy(order="F"))
        first = end
