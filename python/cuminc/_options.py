"""Checks of options."""

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np

from cuminc._errors import InputError, listing, show

Missing = Literal["raise", "drop"]
WeightType = Literal["sampling", "frequency"]

_Option = TypeVar("_Option")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def checks_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Answer an unknown keyword with an ``InputError`` that lists the known ones."""
    parameters = inspect.signature(function).parameters
    known = [name for name, own in parameters.items() if own.kind is own.KEYWORD_ONLY]

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if unknown := [name for name in kwargs if name not in parameters]:
            raise InputError(
                f"There is no option {listing(unknown)}; there are {listing(known, len(known))}."
            )
        return function(*args, **kwargs)

    return checked


def check_choice(name: str, value: _Option, choices: Sequence[object]) -> _Option:
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} must be one of {listing(choices)}, not {show(value)}.")
    return value


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {show(value)}.")
    return bool(value)


def check_count(name: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        upper = "up" if most == 2**62 else f"to {most:,}"
        raise InputError(f"{name} must be a whole number from {least} {upper}, not {show(value)}.")
    return int(value)


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, ends: bool = True
) -> float:
    """A finite number between two bounds, which count as inside if ``ends``."""
    real = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    number = float(value) if real else math.nan
    if not (math.isfinite(number) and (low <= number <= high if ends else low < number < high)):
        bounds = [f"{'at least' if ends else 'above'} {low:g}"] * math.isfinite(low)
        bounds += [f"{'at most' if ends else 'below'} {high:g}"] * math.isfinite(high)
        rule = " and ".join(bounds) or "that is finite"
        raise InputError(f"{name} must be a number {rule}, not {show(value)}.")
    return number
