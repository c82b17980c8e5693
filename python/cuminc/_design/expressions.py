"""Evaluates the expressions in a formula without running them as Python.

Only arithmetic, comparisons and the functions named here are understood. Each works row by row or
keeps what it learnt at ``fit`` in a state, so a design cannot drift between fit and prediction;
and a formula read from a file cannot run code.
"""

import ast
import keyword
import operator
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cuminc._data.columns import DROP_THEM, LEAVE_THEM_OUT, Column, object_array
from cuminc._data.frames import Frame
from cuminc._data.labels import encode, find, match, select
from cuminc._data.spelling import as_written, canonical
from cuminc._design.bases import BASES, Basis, Learnt, sums_to_one
from cuminc._design.seen import Seen
from cuminc._errors import CumincError, InputError, show

_ROW_WISE = (
    "abs", "arcsinh", "cbrt", "ceil", "cos", "exp", "exp2", "expm1", "floor", "log", "log10",
    "log1p", "log2", "sign", "sin", "sqrt", "square", "tanh",
)  # fmt: skip


class _Function(NamedTuple):
    call: Callable[..., Any]
    #: One more would be NumPy's ``out``.
    n_arguments: int


_FUNCTIONS = {
    **{name: _Function(getattr(np, name), 1) for name in _ROW_WISE},
    **{name: _Function(getattr(np, name), 2) for name in ("maximum", "minimum", "power", "isin")},
    **{name: _Function(getattr(np, name), 3) for name in ("clip", "where")},
    "I": _Function(lambda value: value, 1),
}
STATEFUL = tuple(BASES)
#: These jump, so that it matters which side of a value a rounded number falls on.
_STEPS = ("ceil", "floor", "isin", "sign")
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
_ELSEWHERE = {
    "strata": "Pass strata= to fit. For an effect by stratum, write x * C(z) beside strata='z'.",
    "cluster": "Pass cluster= to fit.",
    "offset": "Pass offset= to fit.",
    "factor": "Write C(...) for a category.",
    "ns": "Write cr(x, df=...) for a natural spline.",
    "rcs": "Write cr(x, df=...) for a natural spline.",
}
_NAMES = re.compile(
    r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|`([^`]*)`|(?<![\w.])([^\W\d][\w.\u0300-\u036f]*)(?![\w.]|\s*\()"""
)
_CONSTANTS = ("True", "False", "None")
#: These are left to mean what they do in Python, so that the error says they are not supported.
_KEYWORDS_OF_PYTHON = ("and", "else", "for", "if", "in", "is", "lambda", "not", "or")

#: What each stateful call learnt, by its text.
State = dict[str, dict[str, Any]]
#: A saved model without this was fitted on single-precision numbers as they are stored.
AS_WRITTEN: State = {"numbers as written": {}}


def _quoted_name(found: re.Match[str]) -> str | None:
    """The name that a match of ``_NAMES`` is, if Python would not read it as it stands."""
    if (word := found[3]) is None:
        return found[2]
    reserved = keyword.iskeyword(word) and word not in _CONSTANTS + _KEYWORDS_OF_PYTHON
    return word if reserved or not word.isascii() else None


def _syntax(text: str, expression: str) -> ast.expr:
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"formula cannot be read at {show(expression)}: {error}") from None


def parse(expression: str) -> ast.expr:
    """The syntax tree, with a name in backticks as ``Q("name")``."""

    def quote(found: re.Match[str]) -> str:
        return found[0] if (name := _quoted_name(found)) is None else f"Q({name!r})"

    return _syntax(_NAMES.sub(quote, expression), expression)


def tidied(expression: str) -> str:
    """One spelling for an expression, whatever its spacing and quotes."""
    prefix = "_" * (len(expression) + 1)
    names: list[str] = []

    def hide(found: re.Match[str]) -> str:
        if _quoted_name(found) is None:
            return found[0]
        names.append(found[0])
        return f" {prefix}{len(names) - 1} "

    text = ast.unparse(_syntax(_NAMES.sub(hide, expression), expression))
    return re.sub(rf"{prefix}(\d+)", lambda found: names[int(found[1])], text)


def function_name(node: ast.AST) -> str | None:
    if not isinstance(node, ast.Call):
        return None
    return re.sub(r"^(np|numpy)\.", "", ast.unparse(node.func))


def column_name(node: ast.expr) -> str | None:
    """The column that a node stands for, if it is nothing more than that."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and re.fullmatch(r"[\w.]+", dotted := ast.unparse(node)):
        return dotted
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
        for option in node.args[1:] + [named.value for named in node.keywords]:
            literal(option)
        operands = node.args[:1]
    elif isinstance(node, ast.Call) and (known := _FUNCTIONS.get(function_name(node) or "")):
        if node.keywords or len(node.args) != known.n_arguments:
            raise InputError(
                f"In formula, {function_name(node)} takes {known.n_arguments} plain arguments."
            )
        operands = node.args
    elif isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS | _LOGIC:
        operands = [node.left, node.right]
    elif isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS | _LOGIC:
        operands = [node.operand]
    elif isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _LOGIC:
        operands = [node.left, *node.comparators]
    else:
        way_out = _ELSEWHERE.get(function_name(node) or "", "Compute that column first.")
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            way_out = "Write ** for a power."
        elif isinstance(node, ast.Compare | ast.BoolOp):
            way_out = "Join comparisons in brackets, as in (age > 60) & (sex == 'F')."
        raise InputError(
            f"formula does not support {show(ast.unparse(node))}. It knows arithmetic, "
            f"comparisons, C, {', '.join([*STATEFUL, *_FUNCTIONS])}. {way_out}"
        )
    return [name for operand in operands for name in variables(operand)]


def unlearnt(node: ast.AST, state: State) -> list[ast.Call]:
    """The calls that have yet to learn, and whose argument does not wait for another such."""
    inner = [call for child in ast.iter_child_nodes(node) for call in unlearnt(child, state)]
    if inner or not isinstance(node, ast.Call) or function_name(node) not in STATEFUL:
        return inner
    return [] if ast.unparse(node) in state else [node]


def learn_from(call: ast.Call, seen: Seen) -> tuple[Learnt, Basis | np.ndarray]:
    """What a call learns from the values of its argument, and its result at their points."""
    learnt: Learnt = {}
    with _explained(call):
        return learnt, _apply(call, learnt, seen)


def _apply(call: ast.Call, learnt: Learnt, seen: Seen) -> Basis | np.ndarray:
    arguments = [literal(argument) for argument in call.args[1:]]
    options = {str(named.arg): literal(named.value) for named in call.keywords}
    return BASES[function_name(call) or ""](learnt, seen, seen.points, *arguments, **options)


@contextmanager
def _explained(node: ast.expr) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except CumincError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"formula fails at {show(ast.unparse(node))}: {error}") from None


@dataclass(frozen=True)
class Evaluator:
    frame: Frame
    state: State
    #: Whether stateful calls may learn from these rows.
    learning: bool
    #: Whether single-precision numbers are read as the decimals that they stand for.
    decimal: bool = False
    #: The values of the expressions that were evaluated already.
    found: dict[str, Any] = field(default_factory=dict)
    #: If these are only some of the rows: the calls whose columns do not sum to 1 in all of them.
    incomplete: Collection[str] = ()

    @property
    def way_out(self) -> str:
        """What to do about missing values. A prediction cannot drop rows."""
        return DROP_THEM if self.learning else LEAVE_THEM_OUT

    def __call__(self, node: ast.expr) -> Any:
        """An array with a value per row, or a dict of them for a basis."""
        with _explained(node):
            return self._for(node)._value(node)

    def argument(self, call: ast.Call, expression: ast.expr) -> np.ndarray:
        """The values that a call within an expression learns from."""
        with _explained(expression):
            return self._for(expression)._argument(call)

    def is_complete(self, expression: str, basis: Basis) -> bool:
        """Whether the columns that an expression gave sum to 1 in all rows."""
        calls = (node for node in ast.walk(parse(expression)) if function_name(node) in STATEFUL)
        return ast.unparse(next(calls)) not in self.incomplete and sums_to_one(basis)

    def _for(self, node: ast.expr) -> "Evaluator":
        """One that reads numbers as this expression needs them."""
        single = any(self.frame.column(name).values.dtype == np.float32 for name in variables(node))
        jumps = any(map(_jumps, ast.walk(node)))
        if jumps and self.learning:
            self.state.update(AS_WRITTEN)
        return replace(self, decimal=single and jumps and AS_WRITTEN.keys() <= self.state.keys())

    def _value(self, node: Any) -> Any:
        if (name := column_name(node)) is not None:
            column = self.frame.column(name).require_complete(self.way_out).plain()
            if column.is_text:
                return self._text(name, column)
            if self.decimal:
                column = replace(column, values=as_written(column.values))
            return column.numbers()
        if isinstance(node, ast.Call):
            if (name := function_name(node) or "") in STATEFUL:
                return self._transform(node)
            read = self._value if name in ("I", "where") else self._number
            if name == "isin":
                return np.isin(*self._comparable(*node.args))
            return _FUNCTIONS[name].call(*map(read, node.args))
        if isinstance(node, ast.Compare):
            left, right = self._comparable(node.left, node.comparators[0])
            if np.asarray(left).dtype.kind in "OU" and type(node.ops[0]) not in (ast.Eq, ast.NotEq):
                raise ValueError("labels are compared with ==, != or isin(x, [...]), not by order")
            return _LOGIC[type(node.ops[0])](left, right)
        if isinstance(node, ast.BinOp | ast.UnaryOp):
            operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
            return (_OPERATORS | _LOGIC)[type(node.op)](*map(self._number, operands))
        value = literal(node)
        return canonical(value) if self.decimal and isinstance(value, float) else value

    def _text(self, name: str, column: Column) -> np.ndarray:
        labels = encode(column)
        key = f"levels of {name}"
        if self.learning:
            self.state[key] = {"levels": labels.levels.tolist()}
        known = self.state[key]["levels"]
        return object_array(known)[match(column.name, labels, known)]

    def _comparable(self, left: ast.expr, right: ast.expr) -> list[Any]:
        values = [self._value(left), self._value(right)]
        if len({np.asarray(value).dtype.kind in "OU" for value in values}) > 1:
            raise ValueError("it compares text with numbers")
        for value, node in zip(values, (left, right), strict=True):
            if np.asarray(value).dtype.kind == "f" and np.isnan(value).any():
                raise ValueError(f"{ast.unparse(node)} is not a number in some rows")
        for at, (name, other) in enumerate(
            [(column_name(right), left), (column_name(left), right)]
        ):
            known = self.state.get(f"levels of {name}", {}).get("levels")
            if known and not variables(other):
                values[at] = _among(f"A label compared with {name!r}", literal(other), known)
        return values

    def _number(self, node: ast.expr) -> np.ndarray:
        values = np.asarray(self._value(node))
        if values.ndim == 1 and values.dtype.kind == "O":
            return Column(ast.unparse(node), values).numbers()
        if values.dtype.kind not in "biuf" or values.shape not in ((), (self.frame.n_rows,)):
            raise ValueError(f"{ast.unparse(node)} is not a column of numbers")
        return values.astype(np.float64, copy=False)

    def _argument(self, call: ast.Call) -> np.ndarray:
        values = Column(ast.unparse(call.args[0]), self._number(call.args[0]))
        return values.require_complete("Change the formula.").values

    def _transform(self, node: ast.Call) -> Any:
        values = self._argument(node)
        key = ast.unparse(node)
        learnt = self.state.setdefault(key, {}) if self.learning else dict(self.state[key])
        n_learnt = len(learnt)
        result = _apply(node, learnt, Seen(values))
        if not self.learning and len(learnt) > n_learnt:
            raise ValueError("the model does not hold what it learnt at fit")
        return result


def _jumps(node: ast.AST) -> bool:
    return isinstance(node, ast.Compare | ast.FloorDiv | ast.Mod) or function_name(node) in _STEPS


def _among(name: str, given: Any, known: list[Any]) -> np.ndarray:
    """One label or a list of them, spelt as among the ``known``."""
    if not isinstance(given, list | tuple):
        return np.array(known[find(name, given, known)], dtype=object)
    return object_array(known)[select(name, list(given), known)]
