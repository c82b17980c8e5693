"""Covariates as trees take them: numbers that may be missing, and the numbers of a category's levels."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from cuminc._data.columns import Column
from cuminc._data.frames import Frame
from cuminc._data.labels import encode, match
from cuminc._design.design import MAX_COLUMNS, Design, Recipe, Term
from cuminc._design.factors import Declared, Factor
from cuminc._errors import InputError, listing, plural, refuse_rows, show, warn
from cuminc._hazards.subsample import sample_rows, sample_stride


@dataclass(frozen=True)
class Variable:
    name: str
    #: None for a number. A category's missing values are one more level, after these.
    levels: list[Hashable] | None
    #: Whether any value was missing at ``fit``.
    has_missing: bool
    #: What stands in for a missing value if none was: the median, or the commonest level's number.
    typical: float

    @property
    def n_codes(self) -> int:
        return 0 if self.levels is None else len(self.levels) + self.has_missing

    def read(self, column: Column) -> np.ndarray:
        """NaN where a value is missing."""
        if self.levels is None:
            return column.numbers()
        present = _present(column)
        codes = np.full(len(column), np.nan)
        if len(present):
            codes[present] = match(column.name, encode(_rows(column, present)), self.levels)
        return codes


@dataclass(frozen=True)
class Features:
    variables: list[Variable]
    #: If the table at ``fit`` had no names, its number of columns.
    width: int | None

    @classmethod
    def learn(cls, frame: Frame, declared: list[Declared]) -> tuple["Features", np.ndarray]:
        """With the values of these rows, of shape (rows, variables)."""
        variables = [_variable(frame, own) for own in declared]
        features = cls(variables, None if frame.named else len(frame.names))
        values, gaps = features._read(frame)
        some = values[sample_rows(len(values), sample_stride(len(values)))]
        variables = [
            replace(own, has_missing=bool(gaps[at]), typical=_typical(own, some[:, at]))
            for at, own in enumerate(variables)
        ]
        features = replace(features, variables=variables)
        return features, features._filled(values, gaps)

    @property
    def names(self) -> list[str]:
        return [own.name for own in self.variables]

    def values(self, frame: Frame) -> np.ndarray:
        """Of new rows that are aligned. They may be the user's own array."""
        return self._filled(*self._read(frame))

    def _read(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The values, and by variable the number that are missing."""
        are_numbers = all(own.levels is None for own in self.variables)
        if frame.array is not None and frame.names == self.names and are_numbers:
            values = np.require(frame.array, np.float64, ["C", "A"])
        else:
            by_variable = np.empty((len(self.variables), frame.n_rows))
            for at, own in enumerate(self.variables):
                by_variable[at] = own.read(frame.column(own.name))
            values = np.ascontiguousarray(by_variable.T)
        gaps = np.zeros(len(self.variables), np.intp)
        with np.errstate(over="ignore", invalid="ignore"):
            doubtful = ~np.isfinite(values.sum(axis=0))
        for at in np.flatnonzero(doubtful).tolist():
            rule = f"column {show(self.names[at])} of X must not be infinite"
            way_out = "Use NaN for a value that is missing."
            refuse_rows(np.isinf(values[:, at]), rule, way_out, value=values[:, at])
            gaps[at] = np.count_nonzero(np.isnan(values[:, at]))
        return values, gaps

    def _filled(self, values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """With NaN left only in the numbers whose missing values the trees have learnt about."""
        incomplete = [(at, self.variables[at]) for at in np.flatnonzero(gaps)]
        fills = {at: own.n_codes - 1.0 for at, own in incomplete if own.levels is not None}
        unforeseen = {at: own.typical for at, own in incomplete if not own.has_missing}
        if unforeseen:
            counts = [f"{show(self.names[at])} ({plural(gaps[at], 'row')})" for at in unforeseen]
            warn(
                f"X has missing values in {', '.join(counts[:10])}{', ...' * (len(counts) > 10)}, but "
                "the model was fitted without any there. Each is taken to be the median or the "
                "commonest level. Fill them in, or fit to rows that have such gaps."
            )
        if fills or unforeseen:
            values = values.copy()
        for at, fill in (fills | unforeseen).items():
            values[np.isnan(values[:, at]), at] = fill
        return values


def plain_design(names: list[str], width: int | None = None) -> Design:
    """One in which each column is a variable."""
    terms = [Term([Factor(name)], [False]) for name in names]
    return Design(terms, {}, names, [*range(len(names))], width)


def declared_variables(recipe: Recipe) -> list[Declared]:
    """The terms of a formula, which must each be a column or ``C(column)``."""
    for name, (first, *others) in zip(recipe.names(), recipe.terms, strict=True):
        coded = first.levels is not None or first.reference is not None
        if others or coded or first.factor.expression or "treatment" not in first.coding.lower():
            raise InputError(
                f"For boosting, formula only chooses columns, as in 'age + C(stage)', but it has "
                f"{show(name)} with a transformation, an interaction or a coding. Trees find those "
                "by themselves. Name the plain columns, or add a derived one to X."
            )
    declared = [term[0] for term in recipe.terms]
    if not 0 < len(declared) <= MAX_COLUMNS:
        raise InputError(
            f"Boosting takes from 1 to {MAX_COLUMNS:,} covariates, not {len(declared):,}. Choose "
            "them with formula=; without any, use AalenJohansen."
        )
    if len(names := recipe.variables()) < len(declared):
        raise InputError(f"formula has one of {listing(names)} twice. Keep one of them.")
    return declared


def _present(column: Column) -> np.ndarray:
    gaps = column.gaps()
    return np.arange(len(column)) if gaps is None else np.flatnonzero(~gaps)


def _rows(column: Column, rows: np.ndarray) -> Column:
    return column if len(rows) == len(column) else column.take(rows)


def _variable(frame: Frame, declared: Declared) -> Variable:
    """With its levels, but before its gaps are known."""
    name = declared.factor.name
    number = Variable(name, None, has_missing=False, typical=0.0)
    if frame.is_numeric and not declared.categorical:
        return number
    column = frame.column(name)
    typed = column.categories is not None
    if not (declared.categorical or typed or column.is_text) or not len(rows := _present(column)):
        return number
    levels = encode(_rows(column, rows)).levels.tolist()
    declared.check_levels(column.name, levels, len(column), typed=typed)
    return replace(number, levels=levels)


def _typical(variable: Variable, values: np.ndarray) -> float:
    if not len(known := values[~np.isnan(values)]):
        return 0.0
    if variable.levels is None:
        return float(np.median(known))
    return float(np.bincount(known.astype(np.intp)).argmax())
