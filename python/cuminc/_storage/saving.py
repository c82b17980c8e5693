"""What every saved estimator has around its result: its class and its options."""

import inspect
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cuminc import _core
from cuminc._estimator import exported_class
from cuminc._storage import archive
from cuminc._types import FileName


def save_estimator(
    estimator: object, path: FileName, content: Mapping[str, object], **as_fitted: object
) -> None:
    """``as_fitted`` has options in the form that the fit read them to, such as a duration as a number."""
    # A subclass is saved as the class that it extends, with that one's options.
    kind = exported_class(estimator)
    given = {name: getattr(estimator, name) for name in inspect.signature(kind).parameters}
    options = {name: _storable(value) for name, value in given.items()}
    options |= {"n_jobs": None, **as_fitted}
    header = {"class": kind.__name__, "written_by": _core.__version__, "options": options}
    archive.write(path, header | dict(content))


def _storable(option: Any) -> object:
    """An option with its functions replaced by their names, which cannot be fitted again."""
    if isinstance(option, Mapping):
        return {key: _storable(value) for key, value in option.items()}
    has_functions = isinstance(option, tuple) and any(map(callable, option))
    if isinstance(option, list | range | pd.Series) or has_functions:
        return [_storable(value) for value in option]
    return f"<function {getattr(option, '__name__', '')}>" if callable(option) else option
