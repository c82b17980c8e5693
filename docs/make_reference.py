"""Writes reference.md from the signatures and docstrings of the public interface."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import cuminc

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """# API reference

Every public name, with the first paragraph of its docstring; `help()` shows the rest. Anything not
listed here is private.

- Options go to the constructor and data to `fit`, which returns the estimator. Fitted attributes
  end in `_`. Estimators also have scikit-learn's `get_params` and `set_params`.
- Causes, groups, states and terms go by your own labels, never by position.
- `n_jobs` is a number of threads: by default `RAYON_NUM_THREADS`, else `OMP_NUM_THREADS`, else all cores.
- Tables are long pandas frames. Their keys are `group`, `cause`, `state`, `term`, `contrast` and `time`,
  and their values `estimate`, `std_error`, `conf_low`, `conf_high`, `statistic`, `df` and `p_value`.
- Signatures name what an argument accepts by the aliases below.

| Alias | Stands for |
|---|---|
| `Label`, `LabelOrList`, `ByLabel` | One of your labels; one or a list of them; a dict with them as keys |
| `Time`, `Times` | A number in the outcome's unit, or a timedelta; one or several |
| `ColumnLike` | A value for each row: a list, an array, or a pandas, Polars, Arrow or Dask series |
| `FrameLike` | A data frame of those libraries, a dict of columns, or an array of shape (rows, columns) |
| `ColumnOrName`, `Grouping` | A column, or its name in X or in a scanned cohort; one or several such |
| `OutcomeLike` | An `Outcome`, a scikit-survival array, or a table of `event` and `duration` |
| `Dates` | One date, or a column of them |
"""


def _signature(function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    shown = [own.replace(annotation=own.empty) for own in parameters if own.name != "self"]
    private = any(own.name.startswith("_") for own in shown)
    return "" if private else str(inspect.Signature(shown))


def _summary(item: Any) -> str:
    text = " ".join((inspect.getdoc(item) or "").partition("\n\n")[0].split())
    for role in (":meth:", ":func:", ":class:", ":mod:"):
        text = text.replace(role, "")
    return text.replace("``", "`")


def _members(kind: type) -> Iterator[str]:
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        if name.startswith(("_", "set_")) or not owner.__module__.startswith("cuminc"):
            continue
        if inspect.isroutine(member := getattr(kind, name)) and callable(member):
            yield f"- `{name}{_signature(member)}`: {_summary(member)}"
        elif isinstance(member, property | cached_property):
            yield f"- `{name}`: {_summary(member)}"


def _sections(module: ModuleType) -> Iterator[str]:
    items = {name: getattr(module, name) for name in module.__all__}
    classes = {name: own for name, own in items.items() if inspect.isclass(own)}
    yield f"## {module.__name__}\n"
    for name, own in items.items():
        if inspect.isfunction(own):
            yield f"- `{name}{_signature(own)}`: {_summary(own)}"
    for name, own in classes.items():
        if issubclass(own, BaseException):
            bases = ", ".join(base.__name__ for base in own.__bases__)
            yield f"- `{name}({bases})`: {_summary(own)}"
    for name, own in classes.items():
        if not issubclass(own, BaseException):
            yield f"\n### {name}\n\n`{name}{_signature(own)}`\n\n{_summary(own)}\n"
            yield from _members(own)
    yield ""
    for own in filter(inspect.ismodule, items.values()):
        yield from _sections(own)


def page() -> str:
    return "\n".join([INTRODUCTION, *_sections(cuminc)]).replace("\n\n\n", "\n\n").rstrip() + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
