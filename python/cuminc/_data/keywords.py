"""Keywords for which it matters whether they were passed at all."""

import functools
from collections.abc import Callable
from enum import Enum
from typing import Final, ParamSpec, TypeVar

from cuminc._errors import InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Omitted(Enum):
    """The default of an argument for which None is not the same as leaving it out."""

    OMITTED = "omitted"

    def __repr__(self) -> str:
        return "<omitted>"


OMITTED: Final = Omitted.OMITTED


def refuses_event_labels(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Tell those who pass ``censored`` or ``causes``, as they would to ``Outcome``, why not."""

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        for name in ("censored", "causes"):
            if name in kwargs:
                raise InputError(f"{name} cannot be set here: the causes are the keys of times.")
        return function(*args, **kwargs)

    return checked
