"""The ``filter`` of a scan, for a file's own types."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from cuminc._data.spelling import looks_like_number_or_date
from cuminc._errors import InputError, show
from cuminc._extras import need

_FORMS = "filter must be a pyarrow expression, or a list like [('age', '>', 40)]"
_ORDERINGS = ("<", "<=", ">", ">=")


@dataclass(frozen=True)
class Filter:
    expression: Any
    #: The columns that it reads.
    columns: list[str]

    @classmethod
    def of(cls, given: Any, schema: Any) -> "Filter":
        own = as_expression(given, schema)
        return cls(own, [] if own is None else _columns_of(own, schema))


def as_expression(given: Any, schema: Any) -> Any:
    """In a list, a number means what was written: a stored 0.6 is not above 0.6."""
    if isinstance(given, need("pyarrow.dataset", "scan_parquet").Expression | None):
        return given
    if not isinstance(given, list):
        raise InputError(f"{_FORMS}, not {show(given)}.")
    try:
        typed = [
            [(name, sign, _typed(value, name, schema)) for name, sign, value in own]
            for own in _alternatives(given)
        ]
        return need("pyarrow.parquet", "scan_parquet").filters_to_expression(typed)
    except (
        IndexError,
        TypeError,
        ValueError,
        need("pyarrow", "scan_parquet").ArrowException,
    ) as error:
        raise InputError(f"{_FORMS}, not {show(given)}: {error}") from None


def _alternatives(given: list[Any]) -> list[Any]:
    return [given] if isinstance(given[0][0], str) else given


def _conditions(given: Any) -> Iterator[Any]:
    for conditions in _alternatives(given) if isinstance(given, list) else []:
        yield from conditions


def refuse_ordering_as_text(given: Any, name: str, values: set[str]) -> None:
    """``values`` are those of a folder's key that is text, in which "10.0" comes before "2"."""
    numeric = all(looks_like_number_or_date(value) and value.count("-") < 2 for value in values)
    if numeric and any(own[0] == name and own[1] in _ORDERINGS for own in _conditions(given)):
        raise InputError(
            f"The folders' {name!r} is text such as {show(min(values))}, which filter would put in "
            "alphabetical order. List the values that are wanted, with 'in'."
        )


def _typed(value: Any, name: Any, schema: Any) -> Any:
    if isinstance(value, list | tuple | set):
        return [_typed(own, name, schema) for own in value]
    if not isinstance(value, float) or name not in schema.names:
        return value
    arrow = need("pyarrow", "scan_parquet")
    kind = schema.field(name).type
    if arrow.types.is_decimal(kind):
        return Decimal(str(value))
    return arrow.scalar(value, kind).as_py() if arrow.types.is_float32(kind) else value


def _columns_of(filter: Any, schema: Any) -> list[str]:
    """An expression does not list its columns, but cannot be applied without one of them."""
    empty = schema.empty_table()
    empty.filter(filter)
    needed = []
    for at, name in enumerate(schema.names):
        try:
            empty.remove_column(at).filter(filter)
        except need("pyarrow", "scan_parquet").ArrowException:
            needed.append(name)
    return needed
