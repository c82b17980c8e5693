"""What an outcome remembers of the columns that it was made from."""

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class Origins:
    #: By the user's name for it: a column's role. A "bound" is a date, or one of several times.
    headings: dict[str, str]
    #: The labels of the event column.
    events: list[Hashable]
    #: Whether each time is the first of several.
    first_events: bool = False
