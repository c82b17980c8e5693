"""The terms of a model, frozen at ``fit``."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from cuminc._data.frames import Frame
from cuminc._data.labels import Labels
from cuminc._design.expressions import Evaluator, State
from cuminc._design.factors import Declared, Factor
from cuminc._design.formula import Part, read_terms
from cuminc._design.in_place import as_block
from cuminc._design.matrix import Matrix
from cuminc._design.products import Columns, product
from cuminc._design.spans import Spans
from cuminc._errors import InputError, listing, plural, show, warn

MAX_COLUMNS = 2000
#: A penalised fit of more than ``MAX_COLUMNS`` is *wide*, and forms no matrix of columns × columns.
MAX_PENALIZED_COLUMNS = 200_000


@dataclass(frozen=True)
class Term:
    """A product of factors, which gives one or more columns."""

    factors: list[Factor]
    #: For each factor, whether all its levels get a column.
    full: list[bool]

    @property
    def name(self) -> str:
        return ":".join([factor.name for factor in self.factors])

    @property
    def column(self) -> str | None:
        """The table's column that it is, if it is just that."""
        first = self.factors[0]
        is_plain = len(self.factors) == 1 and first.expression is None and first.levels is None
        return first.name if is_plain and not self.full[0] else None

    def width(self, evaluate: Evaluator) -> int:
        if self.column is not None:
            return 1
        pairs = zip(self.factors, self.full, strict=True)
        cells = math.prod(factor.width(evaluate, full=full) for factor, full in pairs)
        return cells - 1 if all(self.full) else cells

    def columns(self, evaluate: Evaluator) -> Columns:
        if self.column is not None:
            return self.factors[0].columns(evaluate, full=False)
        pairs = zip(self.factors, self.full, strict=True)
        factors = [factor.columns(evaluate, full=full) for factor, full in pairs]
        # All cells of a table sum to 1, which the baseline hazard covers.
        return product(factors, without_first=all(self.full))


def _check_width(count: int, *, penalized: bool = False) -> None:
    most = MAX_PENALIZED_COLUMNS if penalized else MAX_COLUMNS
    if count > most:
        wider = "" if penalized else f" A penalised model can have {MAX_PENALIZED_COLUMNS:,}."
        raise InputError(
            f"The design has {count:,} columns or more, and at most {most:,} are "
            f"supported. Is X transposed? Pass a category with many levels as strata.{wider}"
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
        penalized: bool = False,
    ) -> "Recipe":
        """Without a formula, each column that is not ``reserved`` is a term.

        ``argument`` is what errors call the formula.
        """
        taken = {*reserved, *frame.index_columns}
        free = [name for name in frame.names if name not in taken]
        if formula is None:
            _check_width(len(free), penalized=penalized)
            return cls([[Declared(Factor(name))] for name in free])
        if not isinstance(formula, str):
            raise InputError(f'{argument} must be text such as "age + sex", not {show(formula)}.')
        terms = read_terms(formula, frame, free, argument)
        _check_width(len(terms), penalized=penalized)
        return cls([[_declare(part) for part in term] for term in terms])

    def names(self) -> list[str]:
        return [":".join(part.factor.name for part in term) for term in self.terms]

    def variables(self) -> list[str]:
        names = (name for term in self.terms for part in term for name in part.factor.variables())
        return list(dict.fromkeys(names))

    def learn(
        self,
        frame: Frame,
        known: Mapping[str, Factor] | None = None,
        strata: Labels | Collection[str] | None = None,
        *,
        penalized: bool = False,
        evaluate: Evaluator | None = None,
    ) -> tuple["Design", Matrix]:
        """Freeze the levels and bases that these rows have, and give their matrix.

        ``known`` holds, by their keys, factors that were learnt from more rows than these. ``strata``
        are the rows' strata, or the columns that make them; what their baselines cover of an
        interaction gets no column. A ``penalized`` fit can use redundant columns, and keeps those.
        ``evaluate`` reads the frame with the knots and scales of those further rows.
        """
        evaluate = evaluate or Evaluator(frame, {}, learning=True)
        if frame.is_numeric and self._lists(frame.names):
            _check_width(len(self.terms), penalized=penalized)
            return self._frozen([Term([part.factor], [False]) for (part,) in self.terms], evaluate)
        declared = {part.key: part for term in self.terms for part in term}
        factors = known or {key: part.learn(evaluate) for key, part in declared.items()}
        products = [[factors[part.key] for part in term] for term in self.terms]
        absorbed = [] if penalized else _absorbed(products, strata, evaluate)
        levelled = {
            factor.name
            for factor in factors.values()
            if factor.levels is not None or (not penalized and factor.note_if_complete(evaluate))
        }
        terms = _spanning(products, levelled, absorbed)
        _check_width(sum(term.width(evaluate) for term in terms), penalized=penalized)
        return self._frozen(terms, evaluate)

    def _lists(self, names: list[str]) -> bool:
        """Whether the terms are just these columns."""
        parts = [part for term in self.terms for part in term]
        plain = not any(part.categorical or part.factor.expression for part in parts)
        one_each = len(parts) == len(self.terms)
        return plain and one_each and [part.factor.name for part in parts] == names

    @staticmethod
    def _frozen(terms: list[Term], evaluate: Evaluator) -> tuple["Design", Matrix]:
        frame = evaluate.frame
        design = Design(terms, evaluate.state, [], [], None if frame.named else len(frame.names))
        columns, owners = design._columns(evaluate)
        design = replace(design, names=columns.names, owners=owners)
        return design, design._assemble(frame, columns)


def _declare(part: Part) -> Declared:
    return Declared(Factor(part.text)) if part.is_name else Declared.parse(part.text)


def _absorbed(
    products: list[list[Factor]], strata: Labels | Collection[str] | None, evaluate: Evaluator
) -> list[str]:
    """The factors that are constant within strata, and interact with one that is not."""
    if strata is None:
        return []
    interactions = [factors for factors in products if len(factors) > 1]
    interacting = {factor.name: factor for factors in interactions for factor in factors}

    def is_constant(factor: Factor) -> bool:
        if isinstance(strata, Labels):
            return factor.is_constant_in(strata, evaluate)
        return set(factor.variables()) <= set(strata)

    constant = {name for name, factor in interacting.items() if is_constant(factor)}
    mixed = ({factor.name for factor in factors} for factors in interactions)
    return [name for names in mixed if not names <= constant for name in names & constant]


def _spanning(products: list[list[Factor]], levelled: set[str], absorbed: list[str]) -> list[Term]:
    """The terms with their codings. One that needs margins which the formula lacks gains them.

    The columns of a ``levelled`` factor sum to 1.
    """
    if not levelled and not absorbed:
        return [Term(factors, [False] * len(factors)) for factors in products]
    spans = Spans(absorbed)
    terms = []
    seen = set()
    uses = Counter(factor.name for factors in products for factor in factors)
    for factors in products:
        names = [factor.name for factor in factors]
        if len(names) == uses[names[0]] == 1 and names[0] not in levelled:
            terms.append(Term(factors, [False]))
            continue
        # A factor can come twice in different spellings, and is then a square.
        keys = [name + "'" * names[:at].count(name) for at, name in enumerate(names)]
        categories = [name for name in names if name in levelled]
        if len(set(categories)) < len(categories) or frozenset(keys) in seen:
            raise InputError(f"The design has {show(':'.join(names))} twice. Keep one of them.")
        seen.add(frozenset(keys))
        _check_width(2 ** len(categories) // 2)
        for piece in spans.add([key for key in keys if key not in levelled], categories):
            own = [f for f in factors if f.name not in levelled - piece.categories]
            terms.append(Term(own, [f.name in piece.categories - piece.contrasted for f in own]))
    return terms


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
    def is_wide(self) -> bool:
        return len(self.names) > MAX_COLUMNS

    @property
    def is_plain(self) -> bool:
        """Whether the columns are the variables themselves."""
        if self.names != self.variables():
            return False
        return all(factor.expression is None for term in self.terms for factor in term.factors)

    def matrix(self, frame: Frame) -> Matrix:
        """The same columns for new rows, matched by name."""
        frame = self.align(frame)
        evaluate = Evaluator(frame, self.state, learning=False)
        if not self._copies(frame):
            _check_width(sum(term.width(evaluate) for term in self.terms), penalized=self.is_wide)
        columns, _ = self._columns(evaluate)
        if columns.names != self.names:
            raise InputError(
                f"X gives the columns {listing(columns.names)}, but the model has "
                f"{listing(self.names)}."
            )
        return self._assemble(frame, columns)

    def align(self, frame: Frame) -> Frame:
        """Match by position where the table at ``fit``, or this one, has no names."""
        variables = self.variables()
        if len(variables) > MAX_COLUMNS:
            frame = frame.in_bulk()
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
        return replace(frame, names=names, named=True, _read={})

    def _columns(self, evaluate: Evaluator) -> tuple[Columns, list[int]]:
        """With each column's term. An array that is taken as it is has no parts."""
        frame = evaluate.frame
        is_whole = frame.array is not None or len(frame.sparse) == len(frame.names)
        if is_whole and self._copies(frame):
            return Columns(list(frame.names), list(frame.sparse.values())), [
                *range(len(self.terms))
            ]
        owners: dict[str, int] = {}
        parts = []
        for at, term in enumerate(self.terms):
            added = term.columns(evaluate)
            counts = Counter(added.names) if added.names[1:] else dict.fromkeys(added.names, 1)
            if repeated := [name for name in counts if name in owners or counts[name] > 1]:
                raise InputError(f"The design has {listing(repeated)} twice. Keep one of them.")
            owners |= dict.fromkeys(added.names, at)
            parts += added.parts
        return Columns(list(owners), parts), list(owners.values())

    def _copies(self, frame: Frame) -> bool:
        """Whether the terms are the frame's columns, as they are."""
        return len(self.terms) == len(frame.names) and frame.names == [
            term.column for term in self.terms
        ]

    def _assemble(self, frame: Frame, columns: Columns) -> Matrix:
        if frame.array is not None and self._copies(frame):
            if self.is_wide:
                return Matrix(frame.n_rows, [as_block(frame.array)])
            return Matrix.of_array(frame.array)
        return Matrix.of_parts(frame.n_rows, columns.parts)
