"""Hazard ratios of rows of covariates against a reference row."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cuminc._data.columns import LEAVE_THEM_OUT, Column
from cuminc._data.frames import Frame, read_frame
from cuminc._data.labels import encode, label_column
from cuminc._data.spelling import Positions
from cuminc._design.design import Design
from cuminc._design.matrix import Matrix
from cuminc._design.parts import variables_of, with_terms
from cuminc._errors import InputError, listing, plural, refuse_rows, show
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.inference import periods_at, ratio_columns
from cuminc._hazards.observed import warn_of_extrapolation
from cuminc._hazards.prediction import read_new_rows
from cuminc._hazards.results import CauseFit
from cuminc._tables import stack
from cuminc._types import LabelOrList

#: The values that are written out at once.
_BLOCK = 2**20
#: A basis can differ by this share of its size between two evaluations at one value.
_ROUND_OFF = 1e-14


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Some rows and their reference, in the columns of the design in which they can differ."""

    columns: np.ndarray
    rows: Matrix
    #: One row for all, or one for each.
    reference: Matrix
    #: By row: what the offsets add to the log ratio.
    offset: np.ndarray | float
    index: pd.Index | None

    @classmethod
    def read(cls, model: Fitted, X: object, reference: object) -> "Comparison":
        """A variable that only one side has is the same on the other."""
        rows = _read_side(model, "X", X)
        base = _read_side(model, "reference", reference)
        if base.n_rows != 1:
            raise InputError(f"reference must be one row, not {plural(base.n_rows, 'row')}.")
        both = [name for name in _known(model) if name in rows.names and name in base.names]
        if not both:
            raise InputError(
                f"X has {listing(rows.names)} and reference has {listing(base.names)}, so nothing is "
                "compared. Give both a value of each variable that is to differ."
            )
        _require_same_strata(model, rows, base, both)
        owners = [at for at, own in enumerate(model.design.terms) if {*variables_of(own)} & {*both}]
        design, columns = with_terms(model.design, owners)
        needed = design.variables()
        if absent := [name for name in needed if name not in {*rows.names, *base.names}]:
            raise InputError(
                f"The ratio depends on {listing(absent)} too, through an interaction. Give that a "
                "value in X or in reference."
            )
        offset: np.ndarray | float = 0.0
        for name in set(model.named_columns["offset"]) & set(both):
            offset = _complete(rows, name).numbers() - _complete(base, name).numbers()
        each = np.zeros(rows.n_rows, dtype=np.intp)
        own = {name: _complete(rows, name) for name in needed if name in rows.names}
        theirs = {name: _complete(base, name) for name in needed if name in base.names}
        for argument, given in {"X": own, "reference": theirs}.items():
            for name, column in given.items():
                if column.is_plain:
                    warn_of_extrapolation(model, argument, name, column.values)
        spread = {name: column.take(each) for name, column in theirs.items()}
        if own.keys() - theirs.keys():
            base = rows.with_columns(spread)
        return cls(
            columns=columns,
            rows=_matrix(design, rows.with_columns(spread | own)),
            reference=_matrix(design, base),
            offset=offset,
            index=rows.index,
        )

    def differences(self, block: slice) -> np.ndarray:
        """Of shape (rows, columns)."""
        rows = self.rows.take(block)
        base = self.reference if self.reference.n_rows == 1 else self.reference.take(block)
        if not len(self.columns):
            return np.zeros((rows.n_rows, 0))
        values = np.array(rows.columns(), dtype=np.float64).T
        found = values - np.array(base.columns(), dtype=np.float64).T
        found[np.abs(found) <= _ROUND_OFF * np.abs(values).max(axis=0)] = 0
        return found


def _known(model: Fitted) -> list[str]:
    named = [name for names in model.named_columns.values() for name in names]
    return list(dict.fromkeys(model.design.variables() + named))


def _read_side(model: Fitted, argument: str, given: object) -> Frame:
    """Other columns than the model's are passed over only where none of those can be a misspelling."""
    if isinstance(given, pd.Series) and any(name in given.index for name in _known(model)):
        given = given.to_dict()
    if isinstance(given, Mapping) and given:
        size = max((len(own) for own in given.values() if np.ndim(own)), default=1)
        given = {name: own if np.ndim(own) else [own] * size for name, own in given.items()}
    elif given is None or np.isscalar(given):
        example = dict.fromkeys(model.design.variables()[:1], 1)
        raise InputError(
            f"{argument} must give values by variable, as in {example}, not be {show(given)}."
        )
    frame = read_new_rows(model, given) if isinstance(given, list | tuple | np.ndarray) else None
    frame = replace(frame, argument=argument) if frame else read_frame(argument, given)
    if frame.n_rows == 0:
        raise InputError(f"{argument} has no rows. Pass at least one.")
    variables = model.design.variables()
    if not frame.named or (model.design.width and not {*frame.names} & {*variables}):
        return model.design.align(frame)
    unknown = [name for name in frame.names if name not in {*_known(model), *frame.index_columns}]
    if unknown and (absent := [name for name in variables if name not in frame.names]):
        raise InputError(
            f"{argument} has {listing(unknown)}, which the model does not read, and lacks "
            f"{listing(absent)}. Check the spelling, or pass only the model's variables."
        )
    return frame


def _complete(frame: Frame, name: str) -> Column:
    return frame.column(name).require_complete(LEAVE_THEM_OUT)


def _matrix(design: Design, frame: Frame) -> Matrix:
    matrix = design.matrix(frame)
    matrix.require_finite(design.names, "Choose values at which the formula is defined.")
    return matrix


def _require_same_strata(model: Fitted, rows: Frame, base: Frame, both: list[str]) -> None:
    """Strata may also stand in for the main effect of a variable, as matched sets do for age."""
    if model.strata is None:
        return
    named = model.named_columns["strata"]
    with_effects = {*_with_own_effects(model.design), *model.named_columns["offset"]}
    for name in both:
        if name not in named and name in with_effects:
            continue
        labels = encode(_complete(rows, name), identifiers=True)
        (wanted,) = encode(_complete(base, name)).levels.tolist()
        place = Positions(labels.levels.tolist()).of(wanted)
        unnamed = "" if name in named else ", which has no main effect beside them,"
        refuse_rows(
            labels.codes != (labels.size if place is None else place),
            f"Strata have their own baseline hazards, so {show(name)}{unnamed} must be the "
            f"reference's, {show(wanted)}",
            "Leave it out of reference to compare at each row's own value.",
        )


def _with_own_effects(design: Design) -> Iterator[str]:
    """The variables that have a main effect, or an effect at every level of some categories."""
    for term in design.terms:
        for at, factor in enumerate(term.factors):
            if all(term.full[:at] + term.full[at + 1 :]):
                yield from factor.variables()


def ratio_rows(
    model: Fitted, comparison: Comparison, *, cause: LabelOrList, times: np.ndarray | None
) -> pd.DataFrame:
    """By row, cause and, if there are any, time."""
    periods = model.periods
    parameters = np.flatnonzero(np.isin(periods.column, comparison.columns))
    multipliers = periods.multipliers[:, parameters]
    outside = np.zeros(1, dtype=bool)
    if times is not None:
        has_function = np.array([periods.of_functions[parameters].any()])
        chosen, (outside,) = periods_at(model, times, has_function)
        multipliers = multipliers[chosen]
    elif (changing := parameters[(multipliers != 1).any(axis=0)]).size:
        raise InputError(
            f"The effect of {show(periods.terms[changing[0]])} changes with time. Pass times= to say "
            "when the ratio is wanted."
        )
    n_rows = comparison.rows.n_rows
    keys = np.arange(n_rows) if comparison.index is None else comparison.index.to_numpy()
    parts = []
    for at, fit in model.chosen(cause):
        for place, unknown in enumerate(outside):
            estimate, std_error, df = _log_ratios(
                model, fit, comparison, parameters, multipliers[place]
            )
            if unknown:
                estimate[:] = std_error[:] = np.nan
            part = {"row": keys, "cause": label_column(model.causes, np.full(n_rows, at))}
            if times is not None:
                part["time"] = np.full(n_rows, times[place])
            parts.append(part | ratio_columns(model, estimate, std_error, df))
    return stack(parts, by=np.arange(n_rows) if parts[1:] else None)


def _log_ratios(
    model: Fitted,
    fit: CauseFit,
    comparison: Comparison,
    parameters: np.ndarray,
    multipliers: np.ndarray,
) -> np.ndarray:
    """Of shape (3, rows): the estimates, their standard errors and their degrees of freedom."""
    places = np.searchsorted(comparison.columns, np.array(model.periods.column, int)[parameters])
    covariance = fit.covariance[np.ix_(parameters, parameters)]
    unsettled = np.isin(parameters, fit.unsettled)
    found = np.empty((3, comparison.rows.n_rows))
    size = max(_BLOCK // max(len(parameters), 1), 1)
    for start in range(0, found.shape[1], size):
        block = slice(start, start + size)
        weights = comparison.differences(block)[:, places] * multipliers
        used = weights != 0
        variance = np.maximum((weights @ covariance * weights).sum(axis=1), 0)
        found[0, block] = weights @ fit.coefficients[parameters]
        found[1, block] = np.where(used[:, unsettled].any(axis=1), np.nan, np.sqrt(variance))
        found[2, block] = fit.df_by_row(weights, parameters)
    found[0] += comparison.offset
    return found
