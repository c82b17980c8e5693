"""Progress bars, shown only where someone is watching."""

import sys
from typing import Any

from tqdm import tqdm


def progress(total: int | None, description: str, unit: str = "it") -> Any:
    """A bar that appears after a second, on a terminal or in a notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=description, unit=unit, delay=1, leave=False, disable=not watched)
