"""From the text of a formula to its terms.

formulaic does the algebra of terms. It sees each factor only as a token of ours, so that no
column's name can mean anything to it.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from formulaic import Formula
from formulaic.errors import FormulaicError

from cuminc._data.frames import Frame
from cuminc._design import expressions
from cuminc._errors import InputError, listing, show, warn

#: The most factors that a formula may have, and products of terms that reading it may form.
_MOST_FACTORS = 4000
_MOST_PRODUCTS = 200_000
_TOKEN = re.compile(
    r"\s*(?:(?P<operator>\*\*|%in%|[-+*/:^~|()])|`(?P<quoted>[^`]*)`|(?P<word>[\w.\u0300-\u036f]+)|(?P<other>\S))"
)
_WITHIN = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`)|[(\[{]|[)\]}]""")
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")


@dataclass(frozen=True)
class Part:
    """A factor of a term: a column's name, or else an expression."""

    text: str
    is_name: bool


def takes_every_column(formula: object) -> bool:
    """Whether the terms depend on which columns the table has."""
    if not isinstance(formula, str):
        return formula is None
    try:
        return "." in _tokens(formula)
    except (InputError, ValueError):
        return False


def removed_columns(formulas: Sequence[str | None]) -> set[str]:
    """The names that all of the formulas which take every column take away again."""
    each = [
        {
            token.text
            for sign, token in itertools.pairwise(_tokens(formula or ""))
            if sign == "-" and isinstance(token, Part)
        }
        for formula in filter(takes_every_column, formulas)
    ]
    return set.intersection(*each)


def read_terms(formula: str, frame: Frame, free: Sequence[str], argument: str) -> list[list[Part]]:
    """The terms by their degree. A dot stands for the ``free`` columns."""
    try:
        tokens = [
            own for token in _tokens(formula) for own in _spelt_out(_as_in(frame, token), free)
        ]
        if "|" in tokens or "~" in tokens[1:]:
            raise InputError(
                f"{argument} must list only covariates, such as 'age + sex', not {show(formula)}. "
                "The outcome is y."
            )
        parts = dict.fromkeys(token for token in tokens if isinstance(token, Part))
        if len(parts) > _MOST_FACTORS:
            raise InputError(
                f"{argument} takes in {len(parts):,} columns, which are too many. Is X transposed? "
                "A penalised model takes more if you leave out formula."
            )
        if _count_products(tokens) > _MOST_PRODUCTS:
            raise InputError(
                f"{argument} {show(formula)} has too many terms. Write (a + b + c)**2 for the "
                "interactions of pairs alone, or list those that are wanted."
            )
        aliases = {part: f"f{at}" for at, part in enumerate(parts)}
        text = " ".join(aliases[token] if isinstance(token, Part) else token for token in tokens)
        parsed = list(Formula(text))
    except InputError:
        raise
    except (FormulaicError, SyntaxError, TypeError, ValueError, RecursionError) as error:
        reason = re.sub(
            r"`?\bf\d+\b`?", "a factor", (str(error).splitlines() or ["it is incomplete"])[0]
        )
        raise InputError(
            f"{argument} {show(formula)} cannot be read: {reason} Put a name that has spaces or "
            "signs in backticks."
        ) from None
    by_alias = {alias: part for part, alias in aliases.items()}
    terms = [[str(factor) for factor in term.factors] for term in parsed]
    for term in terms:
        if len(term) > 1 and not set(term) <= set(by_alias):
            written = ":".join(by_alias[name].text if name in by_alias else name for name in term)
            raise InputError(f"In {argument}, write arithmetic inside I(...), not as {written}.")
    used = {name for term in terms for name in term}
    removed = [part.text for part, alias in aliases.items() if part.is_name and alias not in used]
    if unknown := [name for name in removed if name not in frame.names]:
        warn(
            f"{argument} takes away {listing(unknown)}, but {frame.argument} has no such "
            "column. Check the spelling."
        )
    return [[by_alias[name] for name in term] for term in terms if term[0] in by_alias]


def _as_in(frame: Frame, token: Part | str) -> Part | str:
    """A name in the table's own Unicode spelling."""
    if isinstance(token, str) or not token.is_name or (at := frame.position(token.text)) is None:
        return token
    return Part(frame.names[at], is_name=True)


def _tokens(formula: str) -> list[Part | str]:
    """The factors, and as plain text the operators, numbers and dots."""
    tokens: list[Part | str] = []
    at = 0
    while found := _TOKEN.match(formula, at):
        at = found.end()
        word = found["word"]
        other = found["other"]
        if found["quoted"] is not None:
            tokens.append(Part(found["quoted"], is_name=True))
        elif found["operator"]:
            tokens.append(found["operator"])
        elif word == "." or (word and _NUMBER.fullmatch(word)):
            tokens.append(word)
        elif word and not formula.startswith(("(", "["), at):
            tokens.append(Part(word, is_name=True))
        elif word or other == "{":
            start = found.start("word" if word else "other")
            at = _end_of_call(formula, at if word else start)
            text = formula[start:at] if word else formula[start + 1 : at - 1]
            tokens.append(Part(expressions.tidied(text), is_name=False))
        elif other in "[]":
            tokens.append("(" if other == "[" else ")")
        else:
            raise ValueError(f"{other!r} has no meaning there.")
    return tokens


def _end_of_call(formula: str, start: int) -> int:
    """The place after the bracket that closes the one at ``start``, and after any that follow."""
    depth = 0
    for found in _WITHIN.finditer(formula, start):
        if not found[1]:
            depth += 1 if found[0] in "([{" else -1
            if depth == 0 and not formula.startswith(("(", "["), found.end()):
                return found.end()
    raise ValueError("a bracket is not closed.")


def _spelt_out(token: Part | str, free: Sequence[str]) -> Iterator[Part | str]:
    if token != ".":
        yield token
        return
    yield "("
    for at, name in enumerate(free):
        if at > 0:
            yield "+"
        yield Part(name, is_name=True)
    yield from [")"] if free else ["1", ")"]


@dataclass
class _Level:
    """The most terms that one pair of brackets can have so far: in finished summands, in the
    product that is being formed, and in each operand of its latest run of colons."""

    done: float = 0
    crossed: float = 0
    run: list[float] = field(default_factory=list)

    def close(self, operator: str) -> None:
        product: float = 1 if self.run else 0
        for size in self.run:
            product = min(product * size, 1e18)
        self.run = []
        nested = self.crossed + product
        self.crossed = min(nested + self.crossed * product, 1e18)
        if operator in "+-":
            self.done += self.crossed
            self.crossed = 0


def _count_products(tokens: list[Part | str]) -> float:
    """An upper bound on the terms, found without forming any."""
    levels = [_Level()]
    powered = False
    for token in [*tokens, "+"]:
        level = levels[-1]
        if powered and isinstance(token, str) and token.isdecimal() and level.run:
            level.run[-1] = min(max(level.run[-1], 2), 1e6) ** min(int(token), 40)
        elif isinstance(token, Part) or _NUMBER.fullmatch(token):
            level.run.append(1)
        elif token == "(":
            if powered:
                raise ValueError("a power must be a whole number.")
            levels.append(_Level())
        elif token == ")" and len(levels) > 1:
            level.close("+")
            levels.pop()
            levels[-1].run.append(level.done)
        elif token in ("+", "-", "*", "/", "%in%"):
            level.close(token)
        powered = token in ("**", "^")
    return sum(level.done for level in levels)
