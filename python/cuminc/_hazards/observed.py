"""The values that a numeric variable had in a fit, as far as the model can tell.

A model keeps its columns and not its variables. But most bases span a straight line in their argument,
so that is a combination of their columns; and a rising or falling argument, such as ``log(dose)``, can
be undone. A model without its rows still knows the knots of its splines.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cuminc._data.frames import read_frame
from cuminc._design import expressions
from cuminc._design.design import Design
from cuminc._design.expressions import Evaluator
from cuminc._design.factors import Factor
from cuminc._errors import InputError, listing, show, warn
from cuminc._hazards.fitted import Fitted

#: An argument is undone by interpolation among these values, to about one part in a million.
_POSITIVE = np.geomspace(1e-9, 1e12, 25_000)
_ANY_VALUE = np.r_[-_POSITIVE[::-1], 0, _POSITIVE]
#: So much of a spline's range, at each end, is within the error of that.
_MARGIN = 1e-5
#: So much of that range beyond each end is not yet extrapolation.
_SLACK = 0.02
_PROBES = 1001
#: The significant figures to which values are recovered.
_FIGURES = 10


def factors_of(design: Design, variable: str) -> list[Factor]:
    """Those that read a variable, each once."""
    every = (factor for term in design.terms for factor in term.factors)
    return list({own.name: own for own in every if variable in own.variables()}.values())


def levels_of(design: Design, variable: str) -> list[object] | None:
    """None unless the model takes the variable for a category."""
    for factor in factors_of(design, variable):
        if factor.expression is None and factor.levels is not None:
            return list(factor.levels)
    return design.state.get(f"levels of {variable}", {}).get("levels")


def require_variable(design: Design, variable: object) -> str:
    if not isinstance(variable, str) or variable not in design.variables():
        raise InputError(
            f"variable must be a column that the model reads, one of {listing(design.variables(), 20)}, "
            f"not {show(variable)}."
        )
    return variable


def evaluator_at(design: Design, variable: str, values: np.ndarray) -> Evaluator:
    return Evaluator(read_frame("X", {variable: values}), design.state, learning=False)


@dataclass(frozen=True)
class Argument:
    """What a basis is of, such as ``log(dose)``; or a factor without a basis, as a whole."""

    design: Design
    variable: str
    factor: Factor
    node: ast.expr
    #: On the scale of the argument, from bound to bound; None unless the basis is a spline.
    knots: np.ndarray | None

    @classmethod
    def all_of(cls, design: Design, variable: str) -> Iterator["Argument"]:
        """Of each numeric factor that reads this variable and no other."""
        for factor in factors_of(design, variable):
            if factor.levels is not None or set(factor.variables()) != {variable}:
                continue
            node: ast.expr = ast.Name(variable)
            knots = None
            if factor.expression is not None:
                node = expressions.parse(factor.expression)
            if (
                isinstance(node, ast.Call)
                and expressions.function_name(node) in expressions.STATEFUL
            ):
                learnt = design.state[ast.unparse(node)]
                knots = np.unique(learnt["knots"]) if "knots" in learnt else None
                node = node.args[0]
            yield cls(design, variable, factor, node, knots)

    @property
    def is_variable(self) -> bool:
        return expressions.column_name(self.node) is not None

    def at(self, values: np.ndarray) -> np.ndarray:
        evaluate = evaluator_at(self.design, self.variable, values)
        return np.asarray(evaluate(self.node), dtype=np.float64)

    def undone(self, arguments: np.ndarray) -> np.ndarray | None:
        """The variable's values; None unless the argument only rises or only falls with it."""
        if self.is_variable:
            return arguments
        try:
            found = self.at(_ANY_VALUE)
        except (InputError, TypeError):
            return None
        values = _ANY_VALUE[np.isfinite(found)]
        found = found[np.isfinite(found)]
        # Adding a constant flattens the tiniest values, which is no plateau of the function.
        changes = np.diff(found)[np.diff(values) > 1e-6]
        if len(changes) and (changes > 0).all():
            return np.interp(arguments, found, values)
        if len(changes) and (changes < 0).all():
            return np.interp(arguments, found[::-1], values[::-1])
        return None

    def between_knots(self) -> np.ndarray | None:
        """Values of the variable from bound to bound, rising, with many between any two knots."""
        if self.knots is None:
            return None
        places = np.linspace(0, len(self.knots) - 1, max(_PROBES, 8 * len(self.knots)))
        values = self.undone(np.interp(places, np.arange(len(self.knots)), self.knots))
        if values is None or self.is_variable:
            return values
        values = np.sort(values)
        ends = values[[0, -1]]
        margins = _MARGIN * np.minimum(np.ptp(values), np.maximum(np.abs(ends), 1e-3))
        values = np.clip(values, ends[0] + margins[0], ends[1] - margins[1])
        if (
            abs(ends[0]) < _POSITIVE[0]
            and self.knots[0] <= self.at(np.zeros(1))[0] <= self.knots[-1]
        ):
            values[0] = 0
        return values


def observed_values(model: Fitted, variable: str) -> np.ndarray | None:
    """In the order of the model's rows; None if it has none, or its columns do not tell."""
    if model.training is None:
        return None
    found = (_recovered(model, own) for own in Argument.all_of(model.design, variable))
    return next((values for values in found if values is not None), None)


def _recovered(model: Fitted, argument: Argument) -> np.ndarray | None:
    design = model.design
    factor = argument.factor
    owner = next((at for at, own in enumerate(design.terms) if own.factors == [factor]), None)
    is_flat_outside = any(rule in factor.name for rule in ("'clip'", "'zero'"))
    probes = argument.between_knots()
    if argument.knots is None:
        probes = argument.undone(np.linspace(1, 2, _PROBES))
    if model.training is None or owner is None or probes is None or is_flat_outside:
        return None
    columns = design.terms[owner].columns(evaluator_at(design, argument.variable, probes))
    basis = np.column_stack([np.ones(len(probes)), *columns.written_out()])
    wanted = argument.at(probes)
    combination = np.linalg.lstsq(basis, wanted, rcond=None)[0]
    if not np.abs(basis @ combination - wanted).max() < 1e-8 * np.ptp(wanted):
        return None
    weights = np.zeros(len(design.names))
    weights[np.equal(design.owners, owner)] = combination[1:]
    shift = combination[0] + model.training.centre @ weights
    values = argument.undone(model.training.times(weights) + shift)
    if values is None:
        return None
    # A dose of 0 must stay 0, as the formula may treat it apart.
    values = values.round(_FIGURES - int(np.log10(np.abs(values).max()))) + 0.0
    if argument.knots is None:
        return values
    # Round-off must not take the extreme rows beyond the spline's bounds.
    inside = np.clip(values, probes[0], probes[-1])
    return np.where(np.abs(inside - values) < 2 * _MARGIN * np.ptp(probes), inside, values)


def spline_values(design: Design, variable: str) -> np.ndarray | None:
    """Values across the bounds of the variable's first spline, rising; None if it has none."""
    found = (own.between_knots() for own in Argument.all_of(design, variable))
    return next((values for values in found if values is not None), None)


def telling_values(model: Fitted, variable: str) -> np.ndarray:
    """Values at which all of a variable's columns are defined, and show how they differ."""
    design = model.design
    if (levels := levels_of(design, variable)) is not None:
        return np.array(levels, dtype=object)
    if (values := spline_values(design, variable)) is not None:
        return values
    if (values := observed_values(model, variable)) is not None:
        return np.linspace(values.min(), values.max(), _PROBES)
    factors = [own for own in factors_of(design, variable) if own.variables() == [variable]]
    nodes = [expressions.parse(own.expression) for own in factors if own.expression]
    constants = (own for node in nodes for own in ast.walk(node) if isinstance(own, ast.Constant))
    reach = max(
        (abs(own.value) for own in constants if isinstance(own.value, int | float)), default=0
    )
    values = np.linspace(-2, 2, 2 * _PROBES) * max(reach, 1)
    for argument in Argument.all_of(design, variable):
        values = values[np.isfinite(argument.at(values))]
    return values


def warn_of_extrapolation(model: Fitted, argument: str, variable: str, values: np.ndarray) -> None:
    """Where a spline is read beyond the data. Bounds that the user set may lie well within those."""
    if (known := spline_values(model.design, variable)) is None:
        return
    if any("_bound" in factor.name for factor in factors_of(model.design, variable)):
        known = observed_values(model.each_imputation()[0], variable)
    if known is None or not len(values):
        return
    low = known.min()
    high = known.max()
    slack = _SLACK * (high - low)
    if outside := [
        own for own in (values.min(), values.max()) if not low - slack <= own <= high + slack
    ]:
        warn(
            f"{argument} has {listing(dict.fromkeys(outside))} for {show(variable)}, beyond the {low:.4g} to "
            f"{high:.4g} that its spline was fitted on. Ratios there are extrapolated."
        )
