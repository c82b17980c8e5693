"""What a formula's factors need to know of all rows: their levels, knots and scales."""

import ast
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from cuminc._blocks.spread import Cells, Distinct, Spread
from cuminc._data.columns import Column, object_array, read_column
from cuminc._data.frames import Frame
from cuminc._data.labels import Labels, encode
from cuminc._design.bases import ON_DISTINCT_VALUES
from cuminc._design.expressions import AS_WRITTEN, Evaluator, State, function_name, parse, unlearnt
from cuminc._design.factors import MAX_LEVELS, Declared, Factor
from cuminc._errors import InputError

#: A column's levels, and the orders that blocks declare for them; empty for one that does not.
Levels = tuple[dict[Hashable, None], set[tuple[Hashable, ...]]]


def levels_of(column: Column, labels: Labels) -> Levels:
    return dict.fromkeys(labels.levels.tolist()), {tuple(column.categories or ())}


def merged_levels(left: dict[str, Levels], right: dict[str, Levels]) -> dict[str, Levels]:
    levels = left | right
    for name in left.keys() & right.keys():
        seen, orders = left[name]
        more, others = right[name]
        levels[name] = (seen | more, orders | others)
    return levels


def declared_order(levels: Levels) -> list[Hashable] | None:
    """The order that some block declares, if all others declare a part of it."""
    longest = max(levels[1], key=len)
    parts = (own and tuple(filter(set(own).__contains__, longest)) == own for own in levels[1])
    return list(longest) if all(parts) else None


def _ordered(name: str, levels: Levels) -> list[Hashable]:
    seen = levels[0]
    if (declared := declared_order(levels)) is not None:
        return [level for level in declared if level in seen]
    return encode(read_column(name, object_array(seen))).levels.tolist()


@dataclass(frozen=True)
class Answers:
    """To some :class:`Questions`, from one block or from all."""

    #: By categorical factor.
    levels: dict[str, Levels] = field(default_factory=dict)
    #: By the text of a call that learns.
    spreads: dict[str, Spread] = field(default_factory=dict)

    def __add__(self, other: "Answers") -> "Answers":
        spreads = self.spreads | other.spreads
        for text in self.spreads.keys() & other.spreads.keys():
            spreads[text] = self.spreads[text].merged(other.spreads[text])
        return Answers(merged_levels(self.levels, other.levels), spreads)

    def factor(self, declared: Declared, n_rows: int) -> Factor:
        """A factor with all the levels that occur, if it is a category."""
        name = declared.factor.name
        if (levels := self.levels.get(name)) is None:
            return declared.factor
        ordered = _ordered(name, levels)
        declared.check_levels(f"column {name!r}", ordered, n_rows, typed=any(levels[1]))
        return declared.with_levels(ordered)


def waiting_calls(factor: Factor, state: State) -> list[ast.Call]:
    """The factor's calls that can learn once their argument's values are known."""
    return [] if factor.expression is None else unlearnt(parse(factor.expression), state)


@dataclass(frozen=True)
class Questions:
    """Of each factor: the values that it learns from next, or else its levels if it has any."""

    factors: list[Declared] = field(default_factory=list)
    #: What has been learnt so far.
    state: State = field(default_factory=dict)
    #: By call, if only some of its values are wanted: the ends of ascending intervals.
    intervals: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def ask(self, frame: Frame) -> Answers:
        answers = Answers()
        evaluate = Evaluator(frame, self.state | AS_WRITTEN, learning=False)
        for declared in self.factors:
            factor = declared.factor
            if factor.expression is not None and any(
                frame.column(name).plain().is_text for name in factor.variables()
            ):
                raise InputError(
                    f"On a scanned cohort, {factor.name!r} cannot compare labels. Make it a column first."
                )
            calls = waiting_calls(factor, self.state)
            if not calls and (levels := _levels(declared, evaluate)) is not None:
                answers.levels[factor.name] = levels
            for call in calls:
                if (text := ast.unparse(call)) not in answers.spreads:
                    values = evaluate.argument(call, parse(factor.expression or ""))
                    answers.spreads[text] = self._spread(call, values)
        return answers

    def _spread(self, call: ast.Call, values: np.ndarray) -> Spread:
        if (intervals := self.intervals.get(ast.unparse(call))) is not None:
            low, high = intervals
            last_begun = np.searchsorted(low, values, side="right") - 1
            return Spread(Cells.of(values[(last_begun >= 0) & (values <= high[last_begun])]), None)
        counts_once = function_name(call) in ON_DISTINCT_VALUES
        return Spread(Cells.of(values), Distinct.of(values) if counts_once else None)


def _levels(declared: Declared, evaluate: Evaluator) -> Levels | None:
    column = declared.factor.read(evaluate)
    if isinstance(column, dict):
        declared.learn(evaluate)  # Refuses a basis as a category.
        return None
    typed = column.categories is not None
    if not (declared.categorical or typed or column.is_text):
        return None
    labels = encode(column.require_complete())
    if labels.size > MAX_LEVELS:
        declared.check_levels(column.name, labels.levels.tolist(), len(column), typed=typed)
    return levels_of(column, labels)
