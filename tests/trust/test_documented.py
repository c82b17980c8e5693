"""An editor and ``help()`` tell a user what every public argument is."""

import inspect
import re

import pytest

from tests.trust.interface import public_items

CALLS = {
    name: item
    for name, item in public_items()
    if callable(item) and not (inspect.isclass(item) and issubclass(item, BaseException))
}
#: Users get these from a function, and never make one themselves.
RESULTS = {
    "ScannedCohort",
    "Simulation",
    "Walks",
    "Plan",
    "Subgroups",
    "Table",
    "PooledIncidence",
    "PooledRegression",
}
#: These hand their arguments on to a ``fit`` of any kind.
PASSING_ON = {"cuminc.bootstrap"}


def arguments(name):
    if name.rpartition(".")[2] in RESULTS:
        return []
    return [own for own in inspect.signature(CALLS[name]).parameters.values() if own.name != "self"]


def section(name, title):
    found = re.search(
        rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", inspect.getdoc(CALLS[name]), re.M | re.S
    )
    return found[1] if found else ""


def described(name):
    """The names in the section "Parameters" that have some text below them."""
    entries = re.findall(r"^(\S[^:\n]*?)(?: : .*)?\n +\S", section(name, "Parameters"), re.M)
    return [own.strip("* ") for entry in entries for own in entry.split(",")]


@pytest.mark.parametrize("name", CALLS)
def test_each_call_says_what_it_takes_and_gives(name):
    given = arguments(name)
    vague = [own.name for own in given if re.search(r"\b(Any|_empty)\b", str(own.annotation))]
    assert vague == []
    assert sorted(described(name)) == sorted(own.name for own in given)
    assert name in PASSING_ON or [own for own in given if own.kind is own.VAR_KEYWORD] == []
    if not inspect.isclass(CALLS[name]):
        result = inspect.signature(CALLS[name]).return_annotation
        assert result in (None, "None") or section(name, "Returns")


def test_each_class_and_function_has_an_example():
    main = [name for name in CALLS if name.rpartition(".")[0] not in CALLS]
    assert len(main) > 40
    assert [name for name in main if ">>>" not in section(name, "Examples")] == []
