"""Wald's test that a variable's effect is a straight line, whichever columns make its curve."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cuminc._design import expressions
from cuminc._errors import InputError, show
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.observed import (
    Argument,
    evaluator_at,
    levels_of,
    require_variable,
    telling_values,
)
from cuminc._hazards.results import CauseFit

#: Among columns of length 1, a direction that is shorter than this is round-off.
_NEGLIGIBLE = 1e-10

#: By parameter: its column, at each of some values of the variable.
_Curve = dict[int, np.ndarray]


@dataclass(frozen=True)
class Linearity:
    """The hypothesis that ``constraints`` times some ``parameters`` are 0."""

    #: What the line is straight in, such as "age" or "log(dose)".
    scale: str
    parameters: np.ndarray
    constraints: np.ndarray

    @classmethod
    def of(cls, model: Fitted, scale: object, *, or_argument: bool = False) -> "Linearity":
        """``or_argument`` takes the argument of a spline that has no line in the variable itself."""
        design = model.design
        variable, node = _read_scale(model, scale)
        values = telling_values(model, variable)
        if levels_of(design, variable) is not None and any(isinstance(own, str) for own in values):
            raise InputError(
                f"{show(variable)} has labels and not numbers, so it has no straight line. Code its "
                "levels as numbers, or use test_terms."
            )
        values = values.astype(np.float64)
        curves = list(_curves(model, variable, values))
        line = np.asarray(evaluator_at(design, variable, values)(node), dtype=np.float64)
        bends = [_Bends.of(variable, curve, line) for curve in curves]
        if not any(own.has_line for own in bends):
            splines = (own for own in Argument.all_of(design, variable) if own.factor.learns)
            other = next((ast.unparse(own.node) for own in splines if not own.is_variable), None)
            if or_argument and other is not None:
                return cls.of(model, other)
            way_out = f"Add {scale} to the formula" if other is None else f"Test {other!r} instead"
            raise InputError(
                f"The model's terms cannot make a straight line in {show(scale)}, so they cannot be "
                f"tested against one. {way_out}, or compare two models by aic."
            )
        constraints = np.zeros((0, len(model.periods.names)))
        for curve, own in zip(curves, bends, strict=True):
            rows = np.zeros((len(own.constraints), constraints.shape[1]))
            rows[:, list(curve)] = own.constraints
            constraints = np.vstack([constraints, rows])
        if not len(constraints):
            raise InputError(
                f"The model has only a straight line in {show(scale)}, so there is no curve to test. "
                f"Fit it with a spline, such as cr({scale}, df=3)."
            )
        parameters = np.flatnonzero(constraints.any(axis=0))
        return cls(str(scale), parameters, constraints[:, parameters])

    def test(self, fit: CauseFit) -> dict[str, float]:
        weights = np.zeros((len(self.constraints), len(fit.coefficients)))
        weights[:, self.parameters] = self.constraints
        return fit.joint_test(weights)


def _read_scale(model: Fitted, scale: object) -> tuple[str, ast.expr]:
    """The variable, and the expression of it that the line is straight in."""
    known = model.design.variables()
    if isinstance(scale, str) and scale not in known:
        with suppress(InputError):
            node = expressions.parse(scale)
            names = set(expressions.variables(node))
            learns = any(
                expressions.function_name(own) in expressions.STATEFUL for own in ast.walk(node)
            )
            if len(names) == 1 and names <= set(known) and not learns:
                return names.pop(), node
    variable = require_variable(model.design, scale)
    return variable, ast.Name(variable)


def _curves(model: Fitted, variable: str, values: np.ndarray) -> Iterator[_Curve]:
    """One for the main effect, and one for each column or function of time that multiplies it."""
    design = model.design
    evaluate = evaluator_at(design, variable, values)
    by_term: dict[int, dict[str, np.ndarray]] = {}
    for at, term in enumerate(design.terms):
        pairs = zip(term.factors, term.full, strict=True)
        own = [(factor, full) for factor, full in pairs if variable in factor.variables()]
        if own[1:] or any(set(factor.variables()) != {variable} for factor, _ in own):
            raise InputError(
                f"The shape in {show(variable)} cannot be told apart in {show(term.name)}. Write an "
                "interaction as a:b and a square as I(a**2), or name the terms in test_terms."
            )
        for factor, full in own:
            columns = factor.columns(evaluate, full=full)
            by_term[at] = dict(zip(columns.names, columns.written_out(), strict=True))
    curves: dict[frozenset[str], _Curve] = {}
    for parameter, name in enumerate(model.periods.names):
        owner = design.owners[model.periods.column[parameter]]
        for label, column in by_term.get(owner, {}).items():
            if f":{label}:" in f":{name}:":
                rest = f":{name}:".replace(f":{label}:", ":", 1).split(":")
                curves.setdefault(frozenset(rest), {})[parameter] = column
    yield from curves.values()


@dataclass(frozen=True)
class _Bends:
    """The ways in which some columns can depart from a straight line."""

    #: Of shape (ways, columns).
    constraints: np.ndarray
    has_line: bool

    @classmethod
    def of(cls, variable: str, curve: _Curve, line: np.ndarray) -> "_Bends":
        columns = np.array(list(curve.values()), dtype=np.float64).T
        sum_to_one = np.allclose(columns.sum(axis=1), 1) and len(curve) > 1
        columns = columns - columns.mean(axis=0)
        lengths = np.linalg.norm(columns, axis=0)
        rank = -1
        if (lengths > 0).all() and np.isfinite(line).all() and np.ptp(line) > 0:
            columns = columns / lengths
            rank = int(np.linalg.matrix_rank(columns, tol=_NEGLIGIBLE))
        if rank < len(curve) - sum_to_one:
            raise InputError(
                f"The shape of the model's terms in {show(variable)} cannot be worked out from what it "
                "holds. Name those that bend in test_terms."
            )
        line = line - line.mean()
        bent = columns - np.outer(line, line @ columns) / (line @ line)
        _, sizes, directions = np.linalg.svd(bent, full_matrices=False)
        kept = directions[sizes > _NEGLIGIBLE]
        kept[np.abs(kept) < _NEGLIGIBLE] = 0
        return cls(kept * lengths, has_line=len(kept) < rank)
