"""A model's coefficients as a paper lists them: by variable, with levels and a reference row."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cuminc._data.columns import read_column
from cuminc._data.frames import read_frame
from cuminc._data.labels import select
from cuminc._design.design import Design, Term
from cuminc._design.expressions import Evaluator
from cuminc._design.factors import Factor
from cuminc._errors import InputError, listing, once_each, show
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.observed import warn_of_extrapolation
from cuminc._hazards.results import CauseFit
from cuminc._intervals import Intervals
from cuminc._naming import Names
from cuminc._numbers import Numbers
from cuminc._options import check_number

_TIMES = " \N{MULTIPLICATION SIGN} "
_PERIOD = re.compile(r":t\((.+), (.+)[)\]]")


@dataclass(frozen=True)
class Line:
    """One hazard ratio. Without a label, it stands on the row of its variable's title."""

    label: str
    #: By parameter: its share in the log ratio. None for a reference.
    weights: np.ndarray | None
    #: The row of its variable's ``coding`` that it is about.
    level: int | None = None


@dataclass(frozen=True)
class Variable:
    """One term, or all of those that ``at`` reads together. A spline has no lines without ``at``."""

    #: The same in every model that has it.
    key: str
    title: str
    #: Its columns of the design, and its parameters.
    columns: list[int]
    parameters: list[int]
    lines: list[Line]
    is_interaction: bool = False
    #: For a category: by level, the values of its columns.
    coding: np.ndarray | None = None


class Ratio(NamedTuple):
    """NaN where the fit gives none."""

    estimate: float
    low: float
    high: float
    p_value: float


def ratio(fit: CauseFit, weights: np.ndarray, conf_level: float) -> Ratio:
    used = np.flatnonzero(weights)
    if np.isin(used, fit.unsettled).any():
        return Ratio(np.nan, np.nan, np.nan, np.nan)
    own = weights[used]
    estimate = np.array(own @ fit.coefficients[used])
    std_error = np.sqrt(np.maximum(own @ fit.covariance[np.ix_(used, used)] @ own, 0))
    intervals = Intervals.of(conf_level).with_df(fit.df_of(weights))
    columns = intervals.columns(estimate, std_error) | intervals.test(estimate, std_error)
    with np.errstate(over="ignore"):
        ratios = [float(np.exp(columns[name])) for name in ("estimate", "conf_low", "conf_high")]
    return Ratio(ratios[0], ratios[1], ratios[2], float(columns["p_value"]))


def joint_p_value(fit: CauseFit, variable: Variable) -> float:
    each = np.equal.outer(variable.parameters, np.arange(len(fit.coefficients)))
    return fit.joint_test(each.astype(np.float64))["p_value"]


@dataclass(frozen=True, kw_only=True)
class Listing:
    """How the variables of some models are to be listed side by side."""

    names: Names
    numbers: Numbers
    #: By numeric term: the step that its ratio is for.
    per: Mapping[str, float]
    #: By numeric column of X: the values to compare, of which the first is the reference.
    at: Mapping[str, np.ndarray]
    #: The numeric terms that are only ever 0 or 1, and so are listed as categories.
    binary: Collection[str]
    #: The keys of the variables to list, in order; None for all.
    keys: list[str] | None = None

    @classmethod
    def of(
        cls,
        models: Sequence[Fitted],
        names: Names,
        numbers: Numbers,
        *,
        terms: object = None,
        per: object = None,
        at: object = None,
    ) -> "Listing":
        """Checks the arguments, each of whose keys must belong to some model."""
        mains = [
            (term.factors[0], model.design)
            for model in models
            for term in model.design.terms
            if len(term.factors) == 1
        ]
        linear = [
            own.name for own, design in mains if own.levels is None and not _is_basis(own, design)
        ]
        numeric = [own.variables() for own, _ in mains if own.levels is None]
        steps = {
            name: check_number(f"per[{name!r}]", step, 0, ends=False)
            for name, step in _by_name("per", per, linear, "{'age': 10}").items()
        }
        alone = [own[0] for own in numeric if len(own) == 1]
        values = {
            name: _read_values(name, given)
            for name, given in _by_name("at", at, alone, "{'age': [60, 50, 70]}").items()
        }
        if both := [
            own.name for own, _ in mains if own.name in steps and {*own.variables()} <= {*values}
        ]:
            raise InputError(f"per and at both name {listing(both[:1])}. Keep it in one of them.")
        for model in models:
            _require_one_term(model.design, steps)
        with once_each():
            for model, name in itertools.product(models, values):
                warn_of_extrapolation(model, "at", name, values[name])
        binary = {name for model in models for name in _binary_terms(model)} - steps.keys()
        found = cls(names=names, numbers=numbers, per=steps, at=values, binary=binary)
        return found if terms is None else replace(found, keys=found._chosen(models, terms))

    def keys_by_name(self, models: Sequence[Fitted]) -> dict[str, list[str]]:
        """A term's name stands for it, and a column of X for the terms that are of it alone."""
        keys: dict[str, list[str]] = {}
        for term in (term for model in models for term in model.design.terms):
            alone = _only_variable(term)
            for name in [term.name] if alone is None else [term.name, alone]:
                keys.setdefault(name, []).append(self._key(term))
        return keys

    def _chosen(self, models: Sequence[Fitted], terms: object) -> list[str]:
        keys = self.keys_by_name(models)
        known = list(keys)
        wanted = (known[at] for at in select("terms", terms, known))
        return list(dict.fromkeys(key for name in wanted for key in keys[name]))

    def _key(self, term: Term) -> str:
        alone = _only_variable(term)
        is_number = term.factors[0].levels is None
        return alone if alone is not None and alone in self.at and is_number else term.name

    def variables(self, model: Fitted) -> dict[str, Variable]:
        """All of the model's, by their keys."""
        design = model.design
        owners: dict[str, list[int]] = {}
        for at, term in enumerate(design.terms):
            owners.setdefault(self._key(term), []).append(at)
        return {
            key: _over_time(model, self._variable(design, key, own), self.numbers)
            for key, own in owners.items()
        }

    def order(self, by_model: Sequence[Mapping[str, Variable]]) -> list[str]:
        """The keys to list."""
        return self.keys or list(dict.fromkeys(key for own in by_model for key in own))

    def _variable(self, design: Design, key: str, owners: list[int]) -> Variable:
        """Its lines' weights are by column of its own, as if no effect changed with time."""
        terms = [design.terms[at] for at in owners]
        columns = np.flatnonzero(np.isin(design.owners, owners)).tolist()
        term = terms[0]
        factor = term.factors[0]
        if key in self.at and factor.levels is None:
            lines = self._at_values(design, terms, key)
            return Variable(key, self.names.variable(key), columns, [], lines)
        title = _TIMES.join(self._title(own, design) for own in term.factors)
        if self.names.has(key) and len(term.factors) > 1:
            title = self.names.variable(key)
        variable = Variable(key, title, columns, [], [], is_interaction=len(term.factors) > 1)
        if any(_is_basis(own, design) for own in term.factors):
            return variable
        if variable.is_interaction or (factor.levels is None and key not in self.binary):
            return replace(variable, lines=list(self._by_column(terms, len(columns))))
        levels = factor.levels or [0, 1]
        contrasted = factor.contrasts is not None and not term.full[0]
        coding = np.array(factor.contrasts) if contrasted else np.eye(len(levels))[:, 1:]
        base = int(coding.any(axis=1).argmin())
        lines = [
            Line(self._level(factor, level), None if at == base else coding[at] - coding[base], at)
            for at, level in enumerate(levels)
        ]
        return replace(variable, lines=lines, coding=coding)

    def _at_values(self, design: Design, terms: list[Term], name: str) -> list[Line]:
        values = self.at[name]
        evaluate = Evaluator(read_frame("at", {name: values}), design.state, learning=False)
        rows = np.column_stack(
            [own for term in terms for own in term.columns(evaluate).written_out()]
        )
        if not np.isfinite(rows).all():
            outside = values[~np.isfinite(rows).all(axis=1)]
            raise InputError(
                f"at has {listing(outside)} for {show(name)}, where its term has no value."
            )
        return [
            Line(self.numbers.exact(values[at]), rows[at] - rows[0] if at else None)
            for at in np.argsort(values)
        ]

    def _by_column(self, terms: list[Term], width: int) -> Iterator[Line]:
        """For a number, and for an interaction, whose columns are not contrasts of levels."""
        weights = iter(np.eye(width))
        for term in terms:
            step = np.prod([self.per.get(own.name, 1.0) for own in term.factors])
            labels = [
                self._column_labels(*pair) for pair in zip(term.factors, term.full, strict=True)
            ]
            for choice in list(itertools.product(*reversed(labels)))[all(term.full) :]:
                yield Line(_TIMES.join(filter(None, reversed(choice))), step * next(weights))

    def _column_labels(self, factor: Factor, full: bool) -> list[str]:
        if factor.levels is None:
            return [""]
        levels = [self._level(factor, level) for level in factor.levels]
        names = factor.contrast_names or []
        if not full and not names[0].startswith("T."):
            return names
        return [
            own for own, row in zip(levels, factor.contrasts or [], strict=True) if full or any(row)
        ]

    def _level(self, factor: Factor, level: Hashable) -> str:
        return self.names.level(factor.name, level)

    def _title(self, factor: Factor, design: Design) -> str:
        names = self.names
        variables = factor.variables()
        if factor.expression is None or names.has(factor.name):
            title = names.variable(factor.name)
        elif _is_basis(factor, design):
            kind = "polynomial" if "poly(" in factor.name else "spline"
            title = f"{', '.join(map(names.variable, variables))} ({kind})"
        elif factor.name == f"scale({variables[0]})" and factor.name not in self.per:
            title = f"{names.variable(variables[0])}, per SD"
        else:
            words = "|".join(
                rf"`?(?<![\w'\"]){re.escape(name)}(?![\w('\"])`?" for name in variables
            )
            title = re.sub(words, lambda found: names.variable(found[0].strip("`")), factor.name)
        step = self.per.get(factor.name)
        return title if step is None else f"{title}, per {self.numbers.exact(float(f'{step:.4g}'))}"


def _over_time(model: Fitted, variable: Variable, numbers: Numbers) -> Variable:
    """With weights by parameter, and a line for each period or function of time."""
    periods = model.periods
    parameters = np.flatnonzero(np.isin(periods.column, variable.columns)).tolist()
    #: By column of the variable: its parameters, by what their names add to the column's.
    shapes: list[dict[str, int]] = [{} for _ in variable.columns]
    for at in parameters:
        column = periods.column[at]
        suffix = periods.names[at][len(model.design.names[column]) :]
        shapes[variable.columns.index(column)][suffix] = at
    variable = replace(variable, parameters=parameters)
    unlisted = replace(variable, title=f"{variable.title} (changes with time)", lines=[])
    suffixes = {suffix for own in shapes for suffix in own}
    if any(own.endswith("]") and not _PERIOD.fullmatch(own) for own in suffixes):
        return unlisted
    lines = []
    for line in variable.lines:
        if line.weights is None:
            lines.append(line)
            continue
        used = np.flatnonzero(line.weights)
        if any(shapes[at].keys() != shapes[used[0]].keys() for at in used):
            return unlisted
        for place, suffix in enumerate(shapes[used[0] if len(used) else 0]):
            weights = np.zeros(len(periods.names))
            weights[[shapes[at][suffix] for at in used]] = line.weights[used]
            label = _with_time(line.label, suffix, numbers)
            lines.append(Line(label, weights, None if place else line.level))
    return replace(variable, lines=lines)


def _with_time(label: str, suffix: str, numbers: Numbers) -> str:
    if not suffix:
        return label
    if (period := _PERIOD.fullmatch(suffix)) is None:
        return f"{label}{_TIMES}{suffix[1:]}".strip()
    start, end = (numbers.exact(float(own)) for own in period.groups())
    when = f"after time {start}" if period[2] == "inf" else f"time {start} to {end}"
    return f"{label}, {when}" if label else when.capitalize()


def _only_variable(term: Term) -> str | None:
    """The column of X that a main effect is of, if there is just one."""
    variables = term.factors[0].variables()
    return variables[0] if len(term.factors) == len(variables) == 1 else None


def with_several_terms(design: Design) -> list[str]:
    """The columns of X that have more than one main effect, as with ``age + I(age**2)``."""
    counts = Counter(map(_only_variable, design.terms))
    return [name for name, count in counts.items() if name is not None and count > 1]


def _require_one_term(design: Design, stepped: Collection[str]) -> None:
    several = with_several_terms(design)
    for term in design.terms:
        if term.name in stepped and (name := _only_variable(term)) in several:
            raise InputError(
                f"per names {show(term.name)}, but {show(name)} is in several terms, so a step of it has "
                f"no single ratio. Compare values instead, as in at={{{name!r}: [25, 30]}}."
            )


def _is_basis(factor: Factor, design: Design) -> bool:
    if factor.levels is not None or not factor.learns:
        return False
    return any(f"{factor.name}[" in name for name in design.names)


def _binary_terms(model: Fitted) -> list[str]:
    """Only a model that holds its rows can tell."""
    design = model.design
    rows = [own.training for own in model.each_imputation() if own.training is not None]
    if not rows:
        return []
    binary = np.flatnonzero(np.logical_and.reduce([own.are_binary() for own in rows]))
    terms = (design.terms[design.owners[at]] for at in binary)
    return [term.name for term in terms if len(term.factors) == 1 and not term.factors[0].learns]


def _by_name(argument: str, given: object, known: list[str], example: str) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict such as {example}, not {show(given)}.")
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            f"{argument} has {listing(unknown)}, but can only name {listing(dict.fromkeys(known)) or 'none'}"
            " of the numeric terms here. per is for a term with one ratio, and at for a spline too."
        )
    return given


def _read_values(name: str, given: object) -> np.ndarray:
    argument = f"at[{name!r}]"
    values = read_column(argument, np.atleast_1d(np.asarray(given)))
    numbers = values.require_complete("Leave those out.").numbers()
    if len(np.unique(numbers)) != len(numbers) or len(numbers) < 2:
        raise InputError(
            f"{argument} must list the reference and then other values, each once, not {show(given)}."
        )
    return numbers
