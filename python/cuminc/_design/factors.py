"""One variable of a design, numeric or categorical, frozen as it was at ``fit``."""

import ast
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import contrasts as codings
from scipy import sparse

from cuminc._data.columns import Column, read_column
from cuminc._data.labels import Labels, encode, find, match
from cuminc._data.spelling import Positions, looks_like_number_or_date
from cuminc._design import expressions
from cuminc._design.entries import NO_COLUMN, Entries
from cuminc._design.expressions import Evaluator, column_name, function_name, literal
from cuminc._design.products import Columns, Part
from cuminc._errors import InputError, listing, show

MAX_LEVELS = 1000
#: Contrasts are kept as entries if fewer than one in so many is not 0.
_SPARSE_ONE_IN = 8
_TREATMENT = ("contr.treatment", "Treatment")
_OTHER_CODINGS = {
    "contr.sum": codings.SumContrasts,
    "contr.helmert": codings.HelmertContrasts,
    "contr.diff": codings.DiffContrasts,
    "contr.poly": codings.PolyContrasts,
}


@dataclass(frozen=True)
class Factor:
    """``expression`` is evaluated; without one, ``name`` is a column of the table."""

    name: str
    expression: str | None = None
    #: For a categorical factor: its levels, and the names and values by level of its contrasts.
    levels: list[Hashable] | None = None
    contrast_names: list[str] | None = None
    contrasts: list[list[float]] | None = None

    def variables(self) -> list[str]:
        if self.expression is None:
            return [self.name]
        return expressions.variables(expressions.parse(self.expression))

    @property
    def learns(self) -> bool:
        """Whether its expression learns knots or scales from the rows."""
        nodes = [] if self.expression is None else ast.walk(expressions.parse(self.expression))
        return any(function_name(node) in expressions.STATEFUL for node in nodes)

    def read(self, evaluate: Evaluator) -> Column | dict[Any, np.ndarray]:
        if self.expression is None:
            return evaluate.frame.column(self.name)
        if self.expression not in evaluate.found:
            evaluate.found[self.expression] = evaluate(expressions.parse(self.expression))
        values = evaluate.found[self.expression]
        if isinstance(values, dict):
            return values
        if np.shape(values) != (evaluate.frame.n_rows,):
            raise InputError(f"In formula, {show(self.name)} must have a value for each row.")
        return read_column(show(self.name), values)

    def labels(self, column: Column, evaluate: Evaluator) -> Labels:
        """Those of its ``column``, which are numbered only once for the same rows."""
        key = f"labels of {(self.name, self.expression)}"
        if key not in evaluate.found:
            evaluate.found[key] = encode(column)
        return evaluate.found[key]

    def width(self, evaluate: Evaluator, *, full: bool) -> int:
        """The number of its columns, for which a basis is evaluated but a category is not."""
        if self.levels is not None:
            return len(self.levels) - (not full)
        values = self.read(evaluate) if self.learns else None
        return len(values) - self._omitted(evaluate, full=full) if isinstance(values, dict) else 1

    def note_if_complete(self, evaluate: Evaluator) -> bool:
        """Whether it is a basis that sums to 1. It is then coded like a category from here on."""
        values = self.read(evaluate) if self.learns else None
        if not isinstance(values, dict):
            return False
        if not evaluate.is_complete(self.expression or "", values):
            return False
        evaluate.state[f"sum of {self.name}"] = {"value": 1}
        return True

    def _omitted(self, evaluate: Evaluator, *, full: bool) -> int:
        return int(not full and f"sum of {self.name}" in evaluate.state)

    def is_constant_in(self, strata: Labels, evaluate: Evaluator) -> bool:
        values = self.read(evaluate)
        if isinstance(values, dict):
            return all(strata.determine(column) for column in values.values())
        return strata.determine(values.distinct[0] if values.is_text else values.values)

    def columns(self, evaluate: Evaluator, *, full: bool) -> Columns:
        """``full`` gives every level its own."""
        is_number = self.expression is None and self.levels is None
        if is_number and (column := evaluate.frame.sparse_column(self.name)) is not None:
            return Columns([self.name], [column])
        if is_number and (own := evaluate.frame.slab_columns.get(self.name)) is not None:
            return Columns([self.name], [own])
        values = self.read(evaluate)
        if isinstance(values, dict):
            kept = list(values)[self._omitted(evaluate, full=full) :]
            return Columns([f"{self.name}[{key}]" for key in kept], [values[key] for key in kept])
        if self.levels is None:
            plain = values.mask is None and values.categories is None
            in_place = plain and values.values.dtype.kind in "buf"
            return Columns([self.name], [values.values if in_place else values.numbers()])
        labels = self.labels(values.require_complete(evaluate.way_out), evaluate)
        each_once = Labels(np.arange(labels.size), labels.levels)
        table = np.eye(len(self.levels)) if full else np.array(self.contrasts)
        table = table[match(values.name, each_once, self.levels)]
        names = [str(level) for level in self.levels] if full else self.contrast_names or []
        return Columns([f"{self.name}[{name}]" for name in names], _looked_up(table, labels.codes))


def _looked_up(table: np.ndarray, codes: np.ndarray) -> list[Part]:
    """The columns of ``table[codes]``."""
    counts = np.count_nonzero(table, axis=1)
    if table.size and (counts <= 1).all() and (table.sum(axis=1) == counts).all():
        columns = np.where(counts, table.argmax(axis=1), NO_COLUMN).astype(np.uint32)
        return [Entries(table.shape[1], None, columns.take(codes))]
    if counts.sum() * _SPARSE_ONE_IN < table.size:
        return [Entries.of_scipy(sparse.csr_array(table)).take(codes)]
    return [column[codes] for column in table.T]


@dataclass(frozen=True)
class Declared:
    """A factor as a formula or a table states it, before any rows are seen."""

    factor: Factor
    categorical: bool = False
    levels: list[Hashable] | None = None
    coding: str = "contr.treatment"
    reference: Hashable | None = None

    @classmethod
    def parse(cls, expression: str) -> "Declared":
        node = expressions.parse(expression)
        if not (isinstance(node, ast.Call) and function_name(node) == "C" and node.args):
            return cls(_factor_of(node, expression))
        options = dict(zip(["contrasts"], node.args[1:], strict=False))
        options |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        coding = options.pop("contrasts", ast.Name("Treatment"))
        levels = options.pop("levels", None)
        reference = options.pop("reference", None)
        name = function_name(coding) or ast.unparse(coding)
        given: list[ast.expr] = []
        if isinstance(coding, ast.Call):
            given = [*coding.args, *(keyword.value for keyword in coding.keywords)]
        if reference is not None:
            given.append(reference)
        allowed = 1 if name in _TREATMENT else 0 if name in _OTHER_CODINGS else -1
        if options or node.args[2:] or len(given) > allowed:
            raise InputError(
                f"formula does not support {show(expression)}. Write C(x), C(x, reference='a'), "
                f"C(x, levels=['a', 'b']) or C(x, coding) with one of {', '.join(_OTHER_CODINGS)}."
            )
        return cls(
            _factor_of(node.args[0], ast.unparse(node.args[0])),
            categorical=True,
            levels=None if levels is None else _listed_levels(levels),
            coding=name,
            reference=literal(given[0]) if given else None,
        )

    def learn(self, evaluate: Evaluator) -> Factor:
        factor = self.factor
        frame = evaluate.frame
        is_number = (
            frame.is_numeric
            or factor.name in frame.slab_columns
            or frame.sparse_column(factor.name) is not None
        )
        if is_number and factor.expression is None and not self.categorical:
            return factor
        column = factor.read(evaluate)
        if isinstance(column, dict):
            if self.categorical:
                raise InputError(f"In formula, {show(factor.name)} is a basis, not a category.")
            return factor
        if not (self.categorical or column.categories is not None or column.is_text):
            return factor
        levels = factor.labels(column.require_complete(), evaluate).levels.tolist()
        self.check_levels(column.name, levels, len(column), typed=column.categories is not None)
        return self.with_levels(levels)

    @property
    def key(self) -> str:
        if self.factor.expression is None and not self.categorical:
            return f"column {self.factor.name}"
        return repr(self)

    def check_levels(self, name: str, levels: list[Hashable], n_rows: int, *, typed: bool) -> None:
        """``typed`` says whether the column has a categorical type."""
        _check_levels(name, levels, n_rows, declared=self.categorical or typed)

    def with_levels(self, levels: list[Hashable]) -> Factor:
        """The categorical factor, given all the levels that occur."""
        name = self.factor.name
        _check_levels(f"column {show(name)} of X", levels, 0, declared=True)
        if len(levels) == 1:
            raise InputError(f"{show(name)} is constant: always {show(levels[0])}. Leave it out.")
        if self.levels is not None:
            known = Positions(levels)
            places = [
                known.of(level) if isinstance(level, Hashable) else None for level in self.levels
            ]
            if set(places) != set(range(len(levels))) or len(levels) != len(places):
                raise InputError(
                    f"levels of {show(name)} must list each of {listing(levels)} once, "
                    f"not {listing(self.levels)}."
                )
            levels = self.levels
        return Factor(name, self.factor.expression, levels, *self._contrasts(levels))

    def _contrasts(self, levels: list[Hashable]) -> tuple[list[str], list[list[float]]]:
        if self.coding in _TREATMENT:
            name = f"The reference of {show(self.factor.name)}"
            base = 0 if self.reference is None else find(name, self.reference, levels)
            names = [f"T.{level}" for at, level in enumerate(levels) if at != base]
            return names, np.delete(np.eye(len(levels)), base, axis=1).tolist()
        kind = self.coding.removeprefix("contr.")
        table = _OTHER_CODINGS[self.coding]().get_coding_matrix([str(x) for x in levels])
        prefix = "" if kind == "poly" else f"{kind[0].upper()}."
        return [f"{prefix}{name}" for name in table.columns], table.to_numpy(float).tolist()


def _factor_of(node: ast.expr, text: str) -> Factor:
    if (name := column_name(node)) is not None:
        return Factor(name)
    expressions.variables(node)
    return Factor(text, text)


def _check_levels(name: str, levels: list[Hashable], n_rows: int, *, declared: bool) -> None:
    numeric = [level for level in levels[:2000] if looks_like_number_or_date(level)]
    # A few codes beside a word, such as 1, 2, 3 and "unknown", are a category.
    if not declared and (len(numeric) == len(levels) or len(numeric) > 10):
        texts = [level for level in numeric + levels if isinstance(level, str | bytes)]
        example = (texts or levels)[0]
        words = [level for level in levels if not looks_like_number_or_date(level)]
        beside = f" beside {listing(words, 3)}" if words else ""
        raise InputError(
            f"{name} holds numbers or dates as text, such as {show(example)}{beside}. Convert it "
            "to numbers, or if these are categories give it a categorical type or write C(...)."
        )
    if len(levels) > MAX_LEVELS or (not declared and len(levels) > max(50, n_rows / 2)):
        raise InputError(
            f"{name} has {len(levels):,} levels ({listing(levels, 3)}), too many for a "
            "covariate. If it identifies people or places, drop it or pass it as strata or cluster."
        )


def _listed_levels(node: ast.expr) -> list[Hashable]:
    return list(np.atleast_1d(np.array(literal(node), object)))
