"""The parameters of a model, and how each one's effect changes with time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._design.design import MAX_COLUMNS, Design
from cuminc._errors import InputError, listing, show, warn
from cuminc._types import Times

_Function: TypeAlias = Callable[[np.ndarray], np.ndarray]
#: By term: the times at which its effect changes, or one or more functions of time.
TimeVarying: TypeAlias = Mapping[str, Times | _Function | Sequence[_Function]]

#: From this many rows × periods on, one Newton step takes about a minute.
_SLOW = 4e9

#: A parameter's label, and its multiplier at any times.
_Shape = tuple[str, Callable[[np.ndarray], np.ndarray]]


@dataclass(frozen=True)
class Periods:
    """In period ``k``, parameter ``j`` multiplies column ``column[j]`` times ``multipliers[k, j]``."""

    names: list[str]
    #: For each parameter, the term that it is tested with.
    terms: list[str]
    column: list[int]
    multipliers: np.ndarray
    #: The first grid position of each period, and the last time of all but the final one.
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(
        cls, design: Design, time_varying: Any, cohort: Cohort, statuses: list[int]
    ) -> "Periods":
        if not (requests := _requests(design, time_varying)):
            terms = [design.terms[owner].name for owner in design.owners]
            return replace(cls.constant(list(design.names)), terms=terms)
        breaks = {at: _breaks(cohort, wanted) for at, wanted in requests.items()}
        cuts = [cohort.count_until(times) for times in breaks.values() if times is not None]
        events = np.unique(cohort.exit[np.isin(cohort.status, statuses)])
        if any(times is None for times in breaks.values()):
            cuts.append(events[1:])
        # Each period is represented by its first event; one without any has no part in the fit.
        first = np.unique(np.searchsorted(events, np.concatenate([[0], *cuts])))
        positions = events[first[first < len(events)]]
        starts = np.concatenate([[0], positions[1:]]).astype(np.uint32)

        names = []
        terms = []
        column = []
        multipliers = []
        for at, name in enumerate(design.names):
            for label, shape in _shapes(cohort, requests.get(at), breaks.get(at)):
                names.append(name + label)
                terms.append(design.terms[design.owners[at]].name)
                column.append(at)
                multipliers.append(shape(cohort.times[positions]))
                _check_multipliers(names, multipliers[-1], cohort.times[positions])
        if len(starts) * cohort.n_rows > _SLOW:
            warn(
                f"time_varying needs {len(starts):,} passes over {cohort.n_rows:,} rows for each "
                "Newton step, one per period or event time. A few breaks are far quicker."
            )
        table = np.array(multipliers, dtype=np.float64).reshape(len(names), len(starts))
        return cls(names, terms, column, table.T.copy(), starts, cohort.times[starts[1:] - 1])

    @classmethod
    def constant(cls, names: list[str]) -> "Periods":
        size = len(names)
        return cls(
            names, names, [*range(size)], np.ones((1, size)), np.zeros(1, np.uint32), np.zeros(0)
        )

    @property
    def is_constant(self) -> bool:
        return len(self.ends) == 0 and bool((self.multipliers == 1).all())

    def coefficients(self, parameters: np.ndarray, n_columns: int) -> np.ndarray:
        """From shape (causes, parameters) to (periods, causes, columns)."""
        table = np.zeros((n_columns, len(self.multipliers), len(parameters)))
        np.add.at(table, self.column, self.multipliers.T[:, :, None] * parameters.T[:, None, :])
        return np.ascontiguousarray(table.transpose(1, 2, 0))


def _requests(design: Design, time_varying: Any) -> dict[int, Any]:
    if time_varying is None:
        return {}
    if not isinstance(time_varying, Mapping):
        raise InputError(
            "time_varying must map terms to breaks or to functions of time, such as "
            f"{{'age': [2, 5]}} or {{'age': numpy.log}}, not {show(time_varying)}."
        )
    return by_column("time_varying", design, time_varying)


def by_column(name: str, design: Design, by_term: Mapping[str, Any]) -> dict[int, Any]:
    """An option that is keyed by terms or columns, keyed by the columns' positions."""
    requests: dict[int, Any] = {}
    for key, wanted in by_term.items():
        owners = (design.terms[owner].name for owner in design.owners)
        found = [
            at for at, names in enumerate(zip(design.names, owners, strict=True)) if key in names
        ]
        if not found or requests.keys() & found:
            raise InputError(
                f"{name} must name terms or columns of the model, each once; {show(key)} "
                f"is not such a one. The model has {listing(design.names, 20)}."
            )
        requests |= dict.fromkeys(found, wanted)
    return requests


def _functions(wanted: Any) -> list[Callable[[np.ndarray], Any]]:
    parts = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
    return parts if all(map(callable, parts)) else []


def _breaks(cohort: Cohort, wanted: Any) -> np.ndarray | None:
    if _functions(wanted):
        return None
    breaks = cohort.clock.read("The breaks in time_varying", wanted)
    if (np.diff(breaks, prepend=0) <= 0).any():
        raise InputError(
            f"The breaks in time_varying must rise from above 0, not {listing(breaks)}."
        )
    return breaks


def _shapes(cohort: Cohort, wanted: Any, breaks: np.ndarray | None) -> list[_Shape]:
    if breaks is not None:
        edges = [0, *breaks, np.inf]
        reach = cohort.clock.reach(breaks)

        def piece(at: int) -> _Shape:
            label = f":t({edges[at]:.10g}, {edges[at + 1]:.10g}{']' if at < len(breaks) else ')'}"
            return label, lambda times: np.searchsorted(reach, times) == at

        return [piece(at) for at in range(len(breaks) + 1)]
    functions = [] if wanted is None else _functions(wanted)
    names = [getattr(function, "__name__", "") for function in functions]
    if len(set(names)) < len(names) or not all(name.isidentifier() for name in names):
        names = [f"f{at + 1}" for at in range(len(names))] if len(names) > 1 else ["f"]

    def interaction(name: str, function: Callable[[np.ndarray], Any]) -> _Shape:
        def shape(times: np.ndarray) -> np.ndarray:
            try:
                with np.errstate(all="ignore"):
                    values = np.asarray(function(times))
                    some = np.asarray(function(times[::3]))
                if not np.allclose(values[::3], some, rtol=1e-12, atol=0, equal_nan=True):
                    raise ValueError("its value at one time depends on the other times")
            except (TypeError, ValueError, IndexError) as error:
                raise InputError(
                    f"Each function in time_varying must work on an array, one time at a time, as "
                    f"numpy.log does; {name} does not: {error}"
                ) from error
            return values

        return f":{name}(t)", shape

    return [("", np.ones_like), *map(interaction, names, functions)]


def _check_multipliers(names: list[str], values: np.ndarray, times: np.ndarray) -> None:
    if len(names) > MAX_COLUMNS:
        raise InputError(
            f"time_varying gives more than {MAX_COLUMNS:,} parameters. Use fewer breaks."
        )
    if values.shape != times.shape or values.dtype.kind not in "biuf":
        raise InputError(
            f"The function of {names[-1]!r} must map an array of times to as many numbers."
        )
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"The function of {names[-1]!r} is not finite at the event time {times[~finite][0]:g}. "
            "Shift it, as numpy.log1p does."
        )
    if not values.any():
        raise InputError(
            f"{names[-1]!r} is 0 at every event. Move the breaks to where events occur."
        )
