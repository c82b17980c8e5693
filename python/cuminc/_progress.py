"""Progress bars, shown only where someone is watching."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

_Result = TypeVar("_Result")


def progress(total: int | None, description: str, unit: str = "it") -> Any:
    """A bar that appears after a second, on a terminal or in a notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=description, unit=unit, delay=1, leave=False, disable=not watched)


def map_in_threads(
    work: Callable[[int], _Result], count: int, threads: int, description: str, unit: str
) -> list[_Result]:
    """``work`` for each number below ``count``, under a bar. Ctrl-C cancels those not yet begun."""
    results = []
    pool = ThreadPoolExecutor(threads)
    try:
        with progress(count, description, unit) as bar:
            for result in pool.map(work, range(count)):
                results.append(result)
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)
    return results
