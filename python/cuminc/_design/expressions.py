"""Evaluates the expressions in a formula without running them as Python.

Only arithmetic, comparisons and the functions named here are understood. Each works row by row or
keeps what it learnt at ``fit`` in a state, so a design cannot drift between fit and prediction;
and a formula read from a file cannot run code.
"""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from cuminc._data.columns import Column
from cuminc._data.frames import Frame
from cuminc._data.labels import encode, match, select
from cuminc._errors import CumincError, InputError, show

_ROW_WISE = (
    "abs", "arcsinh", "cbrt", "ceil", "cos", "exp", "exp2", "expm1", "floor", "log", "log10",
    "log1p", "log2", "sign", "sin", "sqrt", "square", "tanh",
)  # fmt: skip
#: Each with the number of arguments that it takes: one more would be NumPy's ``out``.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _ROW_WISE},
    **{name: (getattr(np, name), 2) for name in ("maximum", "minimum", "power", "isin")},
    **{name: (getattr(np, name), 3) for name in ("clip", "where")},
    "I": (lambda value: value, 1),
}
STATEFUL = ("bs", "cr", "cs", "cc", "poly", "center", "scale", "standardize")
#: The largest ``df`` or ``degree`` of a basis.
_MOST_BASIS = 100
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.true_divide,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: np.float_power,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_LOGIC: dict[type, Callable[..., Any]] = {
    ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or, ast.Invert: np.logical_not,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")

#: What each stateful call learnt, by its text.
State = dict[str, dict[str, Any]]


def parse(expression: str) -> ast.expr:
    """The syntax tree, with a name in backticks as ``Q("name")``."""
    text = _QUOTED.sub(lambda found: found[1] or f"Q({found[2]!r})", expression)
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"formula cannot be read at {show(expression)}: {error}") from None


def function_name(node: ast.AST) -> str | None:
    if not isinstance(node, ast.Call):
        return None
    return re.sub(r"^(np|numpy)\.", "", ast.unparse(node.func))


def column_name(node: ast.expr) -> str | None:
    """The column that a node stands for, if it is nothing more than that."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and function_name(node) == "Q" and len(node.args) == 1:
        return str(literal(node.args[0]))
    return None


def literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise InputError(
            f"formula needs a plain value in place of {show(ast.unparse(node))}. Write it out."
        ) from None


def variables(node: ast.expr) -> list[str]:
    """The columns that an expression reads. Refuses whatever it would not evaluate."""
    if (name := column_name(node)) is not None:
        return [name]
    if isinstance(node, ast.Constant | ast.List | ast.Tuple):
        literal(node)
        return []
    operands: list[ast.expr]
    if isinstance(node, ast.Call) and function_name(node) in STATEFUL and node.args:
        for option in node.args[1:] + [keyword.value for keyword in node.keywords]:
            literal(option)
        operands = node.args[:1]
    elif isinstance(node, ast.Call) and (known := _FUNCTIONS.get(function_name(node) or "")):
        if node.keywords or len(node.args) != known[1]:
            raise InputError(f"In formula, {function_name(node)} takes {known[1]} plain arguments.")
        operands = node.args
    elif isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS | _LOGIC:
        operands = [node.left, node.right]
    elif isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS | _LOGIC:
        operands = [node.operand]
    elif isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _LOGIC:
        operands = [node.left, *node.comparators]
    else:
        special = function_name(node) in ("strata", "cluster", "offset")
        way_out = (
            f"Pass {function_name(node)}= to fit." if special else "Compute that column first."
        )
        raise InputError(
            f"formula does not support {show(ast.unparse(node))}. It knows arithmetic, "
            f"comparisons, C, {', '.join([*STATEFUL, *_FUNCTIONS])}. {way_out}"
        )
    return [name for operand in operands for name in variables(operand)]


@dataclass(frozen=True)
class Evaluator:
    frame: Frame
    state: State
    #: Whether stateful calls may learn from these rows.
    learning: bool

    def __call__(self, node: ast.expr) -> Any:
        """An array with a value per row, or a dict of them for a basis."""
        variables(node)
        try:
            with np.errstate(all="ignore"):
                return self._value(node)
        except CumincError:
            raise
        except (ArithmeticError, LookupError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"formula fails at {show(ast.unparse(node))}: {error}") from None

    def _value(self, node: Any) -> Any:
        if (name := column_name(node)) is not None:
            column = self.frame.column(name).require_complete().plain()
            return self._text(name, column) if column.is_text else column.numbers()
        if isinstance(node, ast.Call):
            if (name := function_name(node) or "") in STATEFUL:
                return self._transform(name, node)
            read = self._value if name in ("I", "where") else self._number
            if name == "isin":
                return np.isin(*self._comparable(*node.args))
            return _FUNCTIONS[name][0](*map(read, node.args))
        if isinstance(node, ast.Compare):
            left, right = self._comparable(node.left, node.comparators[0])
            if np.asarray(left).dtype.kind in "OU" and type(node.ops[0]) not in (ast.Eq, ast.NotEq):
                raise ValueError("labels are compared with ==, != or isin(x, [...]), not by order")
            return _LOGIC[type(node.ops[0])](left, right)
        if isinstance(node, ast.BinOp | ast.UnaryOp):
            operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
            return (_OPERATORS | _LOGIC)[type(node.op)](*map(self._number, operands))
        return literal(node)

    def _text(self, name: str, column: Column) -> np.ndarray:
        labels, key = encode(column), f"levels of {name}"
        if self.learning:
            self.state[key] = {"levels": labels.levels.tolist()}
        match(column.name, labels, self.state[key]["levels"])
        return column.values

    def _comparable(self, left: ast.expr, right: ast.expr) -> list[Any]:
        values = [self._value(left), self._value(right)]
        if len({np.asarray(value).dtype.kind in "OU" for value in values}) > 1:
            raise ValueError("it compares text with numbers")
        for value, node in zip(values, (left, right), strict=True):
            if np.asarray(value).dtype.kind == "f" and np.isnan(value).any():
                raise ValueError(f"{ast.unparse(node)} is not a number in some rows")
        for name, other in ((column_name(left), right), (column_name(right), left)):
            known = self.state.get(f"levels of {name}", {}).get("levels")
            if self.learning and known and not variables(other):
                select(f"A label compared with {name!r}", literal(other), known)
        return values

    def _number(self, node: ast.expr) -> np.ndarray:
        values = np.asarray(self._value(node))
        if values.ndim == 1 and values.dtype.kind == "O":
            return Column(ast.unparse(node), values).numbers()
        if values.dtype.kind not in "biuf" or values.shape not in ((), (self.frame.n_rows,)):
            raise ValueError(f"{ast.unparse(node)} is not a column of numbers")
        return values.astype(np.float64, copy=False)

    def _transform(self, name: str, node: ast.Call) -> Any:
        key = ast.unparse(node)
        if not self.learning and not self.state.get(key):
            raise ValueError("the model does not hold what it learnt at fit")
        arguments = [literal(argument) for argument in node.args[1:]]
        options = {str(keyword.arg): literal(keyword.value) for keyword in node.keywords}
        sizes = [*arguments[:1], *arguments[2:3], options.get("df"), options.get("degree")]
        if name in STATEFUL[:5] and any(isinstance(n, int) and n > _MOST_BASIS for n in sizes):
            raise ValueError(f"a basis can have at most {_MOST_BASIS} columns")
        if any(option.startswith("_") for option in options):
            raise ValueError("options cannot start with an underscore")
        if name in ("cr", "cs", "cc"):
            # An uncentred basis sums to 1, which the baseline hazard already covers.
            options.setdefault("constraints", "center")
        values = Column(ast.unparse(node.args[0]), self._number(node.args[0]))
        values.require_complete("Change the formula.")
        state = self.state.setdefault(key, {}) if self.learning else dict(self.state[key])
        result = TRANSFORMS[name](values.values, *arguments, _state=state, **options)
        result = getattr(result, "__wrapped__", result)
        if isinstance(result, dict):
            return {k: np.asarray(v) for k, v in result.items() if not str(k).startswith("__")}
        result = np.asarray(result)
        return result if result.ndim == 1 else dict(enumerate(result.T, start=1))
