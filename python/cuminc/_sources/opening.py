"""Picks the source that suits the user's data."""

from cuminc._data.sample import Roles, RowOptions
from cuminc._errors import InputError
from cuminc._runtime import Runtime
from cuminc._sources.memory import MemorySource
from cuminc._sources.scanned import ScannedSource
from cuminc._sources.scanning import ScannedCohort
from cuminc._sources.source import Source


def open_source(
    runtime: Runtime, roles: Roles, options: RowOptions, *, y: object, X: object = None
) -> Source:
    """A scanned cohort stands for both ``X`` and ``y``, or where there is no ``X`` for ``y``."""
    if isinstance(X, ScannedCohort):
        if y is not None:
            raise InputError(
                "y is not supported with a scanned cohort, which holds it. Leave it out."
            )
        return ScannedSource(runtime, X, roles, options)
    if X is None and isinstance(y, ScannedCohort):
        return ScannedSource(runtime, y, roles, options)
    return MemorySource(runtime, X, y, roles, options)
