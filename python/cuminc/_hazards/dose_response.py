"""The hazard ratio along one numeric variable, as curves to draw."""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cuminc._data.columns import read_column
from cuminc._design.parts import variables_of
from cuminc._errors import InputError, listing, show
from cuminc._hazards.comparisons import Comparison, ratio_rows
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.observed import levels_of, observed_values, spline_values
from cuminc._naming import Names
from cuminc._numbers import Numbers
from cuminc._options import check_number
from cuminc._plots.effect import Curve, Histogram
from cuminc._types import LabelOrList

_POINTS = 300
#: By default, this share of the rows is left beyond each end of the axis.
_TAIL = 0.01
_MOST_CURVES = 8
_BARS = 40


@dataclass(frozen=True)
class Distribution:
    """A variable's values, rising, with the people that each stands for."""

    values: np.ndarray
    people: np.ndarray

    @classmethod
    def of(cls, model: Fitted, variable: str, given: object) -> "Distribution | None":
        """``given`` is the argument ``distribution``: a flag, or the values."""
        if not isinstance(given, bool | np.bool_):
            values = read_column("distribution", given).numbers()
            values = np.sort(values[np.isfinite(values)])
            if len(values) == 0:
                raise InputError(
                    f"distribution must be True, False or the values of {show(variable)}."
                )
            return cls(values, np.ones(len(values)))
        found = observed_values(model, variable)
        if found is None or model.training is None:
            if given:
                raise InputError(
                    f"The model does not hold the values of {show(variable)}. Pass them, as in "
                    f"distribution=X[{variable!r}]."
                )
            return None
        order = np.argsort(found)
        weight = model.training.cohort.heads().weight
        people = np.ones(len(found)) if weight is None else weight[model.training.order][order]
        return cls(found[order], people)

    def quantile(self, share: float) -> float:
        counted = np.cumsum(self.people)
        return float(self.values[np.searchsorted(counted, share * counted[-1])])

    def histogram(self, low: float, high: float) -> Histogram:
        """Values on a lattice, such as whole years, get bars that each hold as many of its points."""
        edges = np.linspace(low, high, _BARS + 1)
        gaps = np.diff(self.values)
        step = gaps[gaps > 1e-4 * (high - low)].min(initial=high - low)
        if (high - low) / step < 10 * _BARS and (gaps > 1e-4 * (high - low)).sum() < 10 * _BARS:
            width = step * np.ceil((high - low) / step / _BARS - 1e-6)
            first = self.values[np.abs(self.values - low).argmin()] - step / 2
            first -= width * max(np.ceil((first - low) / width), 0)
            edges = np.arange(first, high + width, width)
        return Histogram(edges, np.histogram(self.values, edges, weights=self.people)[0])


@dataclass(frozen=True)
class Axis:
    """The values at which the ratio is wanted, among which is the reference."""

    values: np.ndarray
    reference: float

    @classmethod
    def of(
        cls,
        model: Fitted,
        variable: str,
        distribution: Distribution | None,
        *,
        between: object,
        reference: object,
    ) -> "Axis":
        if levels_of(model.design, variable) is not None:
            raise InputError(
                f"{show(variable)} is a category in this model, so it has no curve. Use plot or table."
            )
        low, high = _ends(model, variable, distribution) if between is None else _read_ends(between)
        if reference is None:
            middle = (low + high) / 2 if distribution is None else distribution.quantile(0.5)
            middle = middle if low <= middle <= high else (low + high) / 2
            spread = high - low
            if distribution is not None:
                spread = (
                    min(distribution.quantile(0.75) - distribution.quantile(0.25), spread) or spread
                )
            rounded = round(middle, 1 - int(np.floor(np.log10(spread)))) + 0.0
            reference = rounded if low <= rounded <= high else float(f"{middle:.4g}")
            if not low <= reference <= high:
                reference = middle
        value = check_number("reference", reference)
        if between is None:
            low = min(low, value)
            high = max(high, value)
        values = np.linspace(low, high, _POINTS)
        return cls(np.union1d(values, [value]) if low <= value <= high else values, value)


def _ends(model: Fitted, variable: str, distribution: Distribution | None) -> tuple[float, float]:
    if distribution is not None:
        for tail in (_TAIL, 0):
            low = distribution.quantile(tail)
            high = distribution.quantile(1 - tail)
            if high - low > 1e-9 * np.ptp(distribution.values):
                return low, high
    if (values := spline_values(model.design, variable)) is not None:
        return float(values[0]), float(values[-1])
    raise InputError(
        f"The model does not hold the values of {show(variable)}. Pass the range to draw, as in "
        f"between=(40, 80), or distribution=X[{variable!r}]."
    )


def _read_ends(between: object) -> tuple[float, float]:
    ends = list(between) if isinstance(between, list | tuple | np.ndarray) else []
    numbers = [check_number("Each end of between", own) for own in ends]
    if len(numbers) != 2 or numbers[0] >= numbers[1]:
        raise InputError(f"between must be a lower and a higher value, not {show(between)}.")
    return numbers[0], numbers[1]


def settings(model: Fitted, variable: str, given: object) -> list[dict[str, Hashable]]:
    """For each curve, the values of the variables that this one interacts with."""
    design = model.design
    terms = (variables_of(term) for term in design.terms)
    others = dict.fromkeys(
        name for own in terms if variable in own for name in own if name != variable
    )
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(f"given must be a dict such as {{'sex': 'F'}}, not {show(given)}.")
    if unknown := [name for name in given if name not in others]:
        raise InputError(
            f"given has {listing(unknown)}, but the effect of {show(variable)} depends on "
            f"{listing(others) or 'no other variable'}{' only' * bool(others)}. Leave that out."
        )
    choices = [_choices(model, variable, name, given) for name in others]
    return [dict(zip(others, own, strict=True)) for own in itertools.product(*choices)]


def _choices(
    model: Fitted, variable: str, name: str, given: Mapping[str, object]
) -> list[Hashable]:
    if name in given:
        chosen = np.atleast_1d(np.array(given[name], dtype=object)).tolist()
        if not chosen:
            raise InputError(f"given has no value for {show(name)}. Pass one or more.")
        return chosen
    if (levels := levels_of(model.design, name)) is not None:
        return list(levels)
    values = observed_values(model, name)
    if values is not None and np.isin(values.round(9), [0, 1]).all():
        return [0, 1]
    raise InputError(
        f"The effect of {show(variable)} depends on {show(name)}. Pass one or more values of that, "
        f"as in given={{{name!r}: [1, 2]}}."
    )


def curves(
    model: Fitted,
    variable: str,
    axis: Axis,
    by_curve: list[dict[str, Hashable]],
    *,
    cause: LabelOrList,
    times: np.ndarray | None,
    names: Names,
    numbers: Numbers,
) -> Iterator[Curve]:
    """By cause, setting and time. Each is against the reference in its own setting."""
    fits = [fit for _, fit in model.chosen(cause)]
    moments = [None] if times is None else list(times)
    if (count := len(fits) * len(by_curve) * len(moments)) > _MOST_CURVES:
        raise InputError(
            f"That is {count} curves, and a figure takes {_MOST_CURVES}. Choose some with cause=, "
            "given= or times=."
        )
    for fit, setting, time in itertools.product(fits, by_curve, moments):
        comparison = Comparison.read(
            model, {variable: axis.values}, setting | {variable: axis.reference}
        )
        when = None if time is None else np.array([time])
        table = ratio_rows(model, comparison, cause=[fit.cause], times=when)
        parts = [names.cause(fit.cause)]
        parts += [
            f"{names.variable(name)}: {names.level(name, own)}" for name, own in setting.items()
        ]
        parts += [] if time is None else [f"at time {numbers.exact(time)}"]
        ratio = model.ratio_name
        known = table["std_error"].notna()
        yield Curve(
            label="; ".join(parts),
            estimate=table[ratio].where(known).to_numpy(),
            low=table[f"{ratio}_low"].to_numpy(),
            high=table[f"{ratio}_high"].to_numpy(),
        )
