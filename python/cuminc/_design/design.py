"""The terms of a model, frozen at ``fit``."""

import functools
import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from cuminc._data.frames import Frame
from cuminc._design.expressions import Evaluator, State
from cuminc._design.factors import Declared, Factor
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, listing, plural, show, warn

MAX_COLUMNS = 2000


@dataclass(frozen=True)
class Term:
    """A product of factors, which gives one or more columns."""

    factors: list[Factor]
    #: For each factor, whether all its levels get a column.
    full: list[bool]

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    def columns(self, evaluate: Evaluator) -> dict[str, np.ndarray]:
        pairs = zip(self.factors, self.full, strict=True)
        parts = [factor.columns(evaluate, full=full) for factor, full in pairs]
        _check_width(math.prod(len(part) for part in parts))
        columns = {}
        # As in R, the first factor varies fastest.
        for choice in itertools.product(*(part.items() for part in reversed(parts))):
            names, values = zip(*reversed(choice), strict=True)
            columns[":".join(names)] = functools.reduce(_product, values)
        if all(self.full):
            # All cells of a table sum to 1, which the baseline hazard covers.
            del columns[next(iter(columns))]
        return columns


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.multiply(left, right, dtype=np.float64)


def _check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"The design has {count:,} columns or more, and at most {MAX_COLUMNS:,} are "
            "supported. Is X transposed? Pass a category with many levels as strata."
        )


@dataclass(frozen=True)
class Recipe:
    """The terms that were asked for, before any rows are seen."""

    terms: list[list[Declared]]

    @classmethod
    def of(
        cls,
        frame: Frame,
        formula: str | None,
        reserved: Collection[str] = (),
        *,
        argument: str = "formula",
    ) -> "Recipe":
        """Without a formula, each column that is not ``reserved`` is a term.

        ``argument`` is what errors call the formula.
        """
        # Arrow keeps a pandas index as a column.
        free = [n for n in frame.names if n not in reserved and not n.startswith("__index_level_")]
        if formula is None:
            _check_width(len(free))
            return cls([[Declared(Factor(name))] for name in free])
        if not isinstance(formula, str):
            raise InputError(f'{argument} must be text such as "age + sex", not {show(formula)}.')
        try:
            context = {"__formulaic_variables_available__": free}
            parsed = DefaultFormulaParser().get_terms(formula, context=context)
        except (FormulaicError, SyntaxError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"{argument} {show(formula)} cannot be read: {reason}") from None
        if "lhs" in parsed or isinstance(parsed.root, tuple):
            raise InputError(
                f"{argument} must list only covariates, such as 'age + sex', not {show(formula)}. "
                "The outcome is y."
            )
        terms = []
        for term in sorted(parsed.root, key=lambda term: term.degree):
            kinds = {factor.eval_method.value for factor in term.factors}
            if "literal" in kinds and len(term.factors) > 1:
                raise InputError(f"In {argument}, write arithmetic inside I(...), not as {term}.")
            if "literal" not in kinds:
                terms.append(
                    [_declare(factor.expr, factor.eval_method.value) for factor in term.factors]
                )
        return cls(terms)

    def names(self) -> list[str]:
        return [":".join(part.factor.name for part in term) for term in self.terms]

    def variables(self) -> list[str]:
        names = (name for term in self.terms for part in term for name in part.factor.variables())
        return list(dict.fromkeys(names))

    def learn(
        self, frame: Frame, known: Mapping[str, Factor] | None = None
    ) -> tuple["Design", Matrix]:
        """Freeze the levels and bases that these rows have, and give their matrix.

        ``known`` holds, by their keys, factors that were learnt from more rows than these.
        """
        evaluate = Evaluator(frame, {}, learning=True)
        terms: list[Term] = []
        spans: list[set[str]] = [set()]
        for parts in self.terms:
            factors = [known[part.key] if known else part.learn(evaluate) for part in parts]
            names = {factor.name for factor in factors}
            # A factor needs contrasts only where an earlier term covers the rest of this one.
            full = [
                factor.levels is not None and not any(names - {factor.name} <= s for s in spans)
                for factor in factors
            ]
            terms.append(Term(factors, full))
            spans.append(names)
        design = Design(terms, evaluate.state, [], [], None if frame.named else len(frame.names))
        columns, owners = design._columns(evaluate)
        design = replace(design, names=list(columns), owners=owners)
        return design, design._assemble(frame, list(columns.values()))


def _declare(expression: str, method: str) -> Declared:
    return Declared(Factor(expression)) if method == "lookup" else Declared.parse(expression)


@dataclass(frozen=True)
class Design:
    terms: list[Term]
    state: State
    #: By column: its name, and the number of its term.
    names: list[str]
    owners: list[int]
    #: If the table at ``fit`` had no names, its number of columns.
    width: int | None

    def variables(self) -> list[str]:
        names = (name for term in self.terms for part in term.factors for name in part.variables())
        return list(dict.fromkeys(names))

    @property
    def is_plain(self) -> bool:
        """Whether the columns are the variables themselves."""
        return self.names == self.variables() and all(
            factor.expression is None for term in self.terms for factor in term.factors
        )

    def matrix(self, frame: Frame) -> Matrix:
        """The same columns for new rows, matched by name."""
        frame = self.align(frame)
        columns, _ = self._columns(Evaluator(frame, self.state, learning=False))
        if list(columns) != self.names:
            raise InputError(
                f"X gives the columns {listing(columns)}, but the model has {listing(self.names)}."
            )
        return self._assemble(frame, list(columns.values()))

    def align(self, frame: Frame) -> Frame:
        """Match by position where the table at ``fit``, or this one, has no names."""
        variables = self.variables()
        if frame.named and (self.width is None or set(variables) <= set(frame.names)):
            return frame
        if self.width is None and not self.is_plain:
            raise InputError(f"X must be a data frame with the columns {listing(variables, 20)}.")
        names = variables if self.width is None else [f"x{at}" for at in range(self.width)]
        if len(frame.names) != len(names):
            raise InputError(
                f"X has {plural(len(frame.names), 'column')}, but the model was fitted on "
                f"{len(names)}. Pass the same columns, as an array of shape (rows, columns)."
            )
        if self.width is None:
            warn(f"X has no column names, so its columns are taken to be {listing(variables)}.")
        elif frame.named:
            warn("The model was fitted without column names, so X is matched by position.")
        return replace(frame, names=names, _read={})

    def _columns(self, evaluate: Evaluator) -> tuple[dict[str, np.ndarray], list[int]]:
        array = evaluate.frame.array
        if array is not None and self._copies(evaluate.frame):
            return dict(zip(evaluate.frame.names, array.T, strict=True)), list(
                range(array.shape[1])
            )
        columns: dict[str, np.ndarray] = {}
        owners: list[int] = []
        for at, term in enumerate(self.terms):
            added = term.columns(evaluate)
            if repeated := [name for name in added if name in columns]:
                raise InputError(f"The design has {listing(repeated)} twice. Keep one of them.")
            columns |= added
            owners += [at] * len(added)
            _check_width(len(columns))
        return columns, owners

    def _copies(self, frame: Frame) -> bool:
        return [term.factors for term in self.terms] == [[Factor(name)] for name in frame.names]

    def _assemble(self, frame: Frame, columns: list[np.ndarray]) -> Matrix:
        if frame.array is not None and self._copies(frame):
            return Matrix.of_array(frame.array)
        return Matrix.of_columns(frame.n_rows, columns)
