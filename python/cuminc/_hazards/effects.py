"""The parameters of a model, and how each one's effect changes with time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._data.frames import read_frame
from cuminc._data.spelling import looks_like_number_or_date
from cuminc._design.design import MAX_COLUMNS, Design, Recipe
from cuminc._errors import InputError, listing, show
from cuminc._types import Times

_Function: TypeAlias = Callable[[np.ndarray], np.ndarray]
#: By term: the times at which its effect changes, a formula in ``t``, or functions of time.
TimeVarying: TypeAlias = Mapping[str, Times | str | _Function | Sequence[_Function]]

#: The periods that stand for all in a model's typical coefficients.
_TYPICAL_PERIODS = 1001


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
        has_event = np.zeros(len(cohort.times), dtype=bool)
        has_event[cohort.exit[np.isin(cohort.status, statuses)]] = True
        events = np.flatnonzero(has_event)
        if any(times is None for times in breaks.values()):
            cuts.append(events[1:])
        # Each period is represented by its first event; one without any has no part in the fit.
        is_first = np.zeros(len(events) + 1, dtype=bool)
        is_first[np.searchsorted(events, np.concatenate([[0], *cuts]))] = True
        positions = events[is_first[:-1]]
        times = cohort.times[positions]
        starts = np.concatenate([[0], positions[1:]]).astype(np.uint32)

        names = []
        terms = []
        column = []
        multipliers = []
        constant = {"": np.ones(len(times))}
        # The columns of a term share one request, whose functions are called once.
        shapes = {id(wanted): (wanted, breaks[at]) for at, wanted in requests.items()}
        values = {key: _shapes(cohort, times, *own) for key, own in shapes.items()}
        for at, name in enumerate(design.names):
            for label, shape in (values[id(requests[at])] if at in requests else constant).items():
                names.append(name + label)
                terms.append(design.terms[design.owners[at]].name)
                column.append(at)
                multipliers.append(shape)
                if label:
                    _check_multipliers(names, shape, times)
        table = np.stack(multipliers, axis=1, dtype=np.float64)
        return cls(names, terms, column, table, starts, cohort.times[starts[1:] - 1])

    @classmethod
    def constant(cls, names: list[str]) -> "Periods":
        size = len(names)
        return cls(
            names, names, [*range(size)], np.ones((1, size)), np.zeros(1, np.uint32), np.zeros(0)
        )

    @property
    def is_constant(self) -> bool:
        return len(self.ends) == 0 and bool((self.multipliers == 1).all())

    @property
    def of_functions(self) -> np.ndarray:
        """By parameter: whether it has a function of time, and not just a period of its own."""
        return ((self.multipliers != 0) & (self.multipliers != 1)).any(axis=0)

    def coefficients(self, parameters: np.ndarray, n_columns: int) -> np.ndarray:
        """From shape (causes, parameters) to (periods, causes, columns)."""
        products = self.multipliers[:, None, :] * parameters
        if self.column == [*range(n_columns)]:
            return products
        firsts = np.searchsorted(self.column, np.arange(n_columns))
        return np.add.reduceat(products, firsts, axis=2)

    def typical_coefficients(self, parameters: np.ndarray, n_columns: int) -> np.ndarray:
        """Their medians over time, of shape (causes, columns)."""
        step = -(-len(self.multipliers) // _TYPICAL_PERIODS)
        some = replace(self, multipliers=self.multipliers[::step])
        return np.median(some.coefficients(parameters, n_columns), axis=0)


def _requests(design: Design, time_varying: Any) -> dict[int, Any]:
    if time_varying is None:
        return {}
    if not isinstance(time_varying, Mapping):
        raise InputError(
            "time_varying must map terms to breaks or to functions of time, such as "
            f"{{'age': [2, 5]}}, {{'age': 'log(t)'}} or {{'age': numpy.log}}, not "
            f"{show(time_varying)}."
        )
    return by_column("time_varying", design, time_varying)


def by_column(name: str, design: Design, by_term: Mapping[str, Any]) -> dict[int, Any]:
    """An option that is keyed by terms or columns, keyed by the columns' positions."""
    requests: dict[int, Any] = {}
    exact: dict[object, list[int]] = {}
    # A formula's terms are named with the usual spaces, whichever it was written with.
    unspaced: dict[str, list[int]] = {}
    for at, column in enumerate(design.names if by_term else []):
        term = design.terms[design.owners[at]].name
        for spelling in {column, term}:
            exact.setdefault(spelling, []).append(at)
        unspaced.setdefault("".join(term.split()), []).append(at)
    for key, wanted in by_term.items():
        found = exact.get(key, [])
        if not found and isinstance(key, str):
            found = unspaced.get("".join(key.split()), [])
        if not found or any(at in requests for at in found):
            raise InputError(
                f"{name} must name terms or columns of the model, each once; {show(key)} "
                f"is not such a one. The model has {listing(design.names, 20)}."
            )
        requests |= dict.fromkeys(found, wanted)
    return requests


def _functions(wanted: Any) -> list[Callable[[np.ndarray], Any]]:
    parts = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
    return parts if all(map(callable, parts)) else []


def _is_formula(wanted: Any) -> bool:
    return isinstance(wanted, str) and not looks_like_number_or_date(wanted)


def _breaks(cohort: Cohort, wanted: Any) -> np.ndarray | None:
    if _functions(wanted) or _is_formula(wanted):
        return None
    breaks = cohort.clock.read("The breaks in time_varying", wanted)
    if (np.diff(breaks, prepend=0) <= 0).any():
        raise InputError(
            f"The breaks in time_varying must rise from above 0, not {listing(breaks)}."
        )
    return breaks


def _shapes(
    cohort: Cohort, times: np.ndarray, wanted: Any, breaks: np.ndarray | None
) -> dict[str, np.ndarray]:
    """By the label of each parameter that a request gives a column: its multipliers at ``times``."""
    if breaks is not None:
        edges = [0, *breaks, np.inf]
        piece = np.searchsorted(cohort.clock.reach(breaks), times)
        return {
            f":t({edges[at]:.10g}, {edges[at + 1]:.10g}{']' if at < len(breaks) else ')'}": piece
            == at
            for at in range(len(breaks) + 1)
        }
    found = _of_formula(wanted, times) if _is_formula(wanted) else _of_functions(wanted, times)
    return {"": np.ones(len(times))} | {f":{name}": values for name, values in found.items()}


def _of_formula(formula: str, times: np.ndarray) -> dict[str, np.ndarray]:
    """A spline learns its knots from the distinct event times of all fitted causes."""
    frame = read_frame("time_varying", {"t": times})
    try:
        design, matrix = Recipe.of(frame, formula, argument="time_varying").learn(frame)
    except InputError as error:
        raise InputError(
            f"{show(formula)} in time_varying must be a formula in the time t, such as 'log(t)' or "
            f"'cr(log(t), df=3)'. {error}"
        ) from None
    if not design.names:
        raise InputError(f"{show(formula)} in time_varying has no term. Write one, as in 'log(t)'.")
    return dict(zip(design.names, matrix.columns(), strict=True))


def _of_functions(wanted: Any, times: np.ndarray) -> dict[str, np.ndarray]:
    """A function that gives a table, as a spline's basis does, has a parameter for each column."""
    functions = _functions(wanted)
    names = [getattr(function, "__name__", "") for function in functions]
    if len(set(names)) < len(names) or not all(name.isidentifier() for name in names):
        names = [f"f{at + 1}" for at in range(len(names))] if len(names) > 1 else ["f"]
    found: dict[str, np.ndarray] = {}
    for name, function in zip(names, functions, strict=True):
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(function(times.copy()))
                some = np.asarray(function(times[::3].copy()))
            if not np.allclose(values[::3], some, rtol=1e-12, atol=0, equal_nan=True):
                raise ValueError("its value at one time depends on the other times")
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"Each function in time_varying must work on an array, one time at a time, as "
                f"numpy.log does; {name} does not: {error}"
            ) from error
        if values.ndim == 2 and values.shape[1] > 0:
            found |= {f"{name}(t)[{at}]": column for at, column in enumerate(values.T, 1)}
        else:
            found[f"{name}(t)"] = values
    return found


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
