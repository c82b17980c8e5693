"""What tables and figures call variables, levels and causes: the user's labels, or else the data's."""

import difflib
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cuminc._errors import InputError, listing, show, warn

#: The variables that causes are the levels of, and groups whose column has no name.
CAUSE = "cause"
GROUP = "group"
#: How alike a key and a name must be for the one to pass for a misspelling of the other.
_ALIKE = 0.85
#: The name of a design's column for one level of a category.
_LEVEL = re.compile(r"(?:C\((\w+)[^\]]*\)|([^():\[\]]+))\[(?:T\.)?([^\]]*)\]")


@dataclass(frozen=True)
class Names:
    """The argument ``labels``, for the making of one table or figure."""

    labels: Mapping[Any, str]
    _used: set[Hashable] = field(default_factory=set)
    _unlabelled: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, labels: object) -> "Names":
        if labels is None:
            return cls({})
        if not isinstance(labels, Mapping):
            raise InputError(
                "labels must be a dict such as {'age': 'Age, years', ('sex', 1): 'Male'}, not "
                f"{show(labels)}."
            )
        for key, text in labels.items():
            is_pair = isinstance(key, tuple) and len(key) == 2 and isinstance(key[0], str)
            if not (isinstance(key, str) or is_pair):
                raise InputError(
                    f"labels has the key {show(key)}, which could be a level of any variable. Say "
                    f"whose, as in ('sex', {show(key)}), ('group', {show(key)}) or "
                    f"('cause', {show(key)})."
                )
            if not isinstance(text, str):
                raise InputError(f"labels must give text for {show(key)}, not {show(text)}.")
        return cls(labels)

    def has(self, name: str) -> bool:
        return name in self.labels

    def variable(self, name: str) -> str:
        return self._first([name], name)

    def level(self, variable: str, level: Hashable) -> str:
        return self._first([(variable, level), level], text_of(level))

    def cause(self, cause: Hashable) -> str:
        """A cause that is only a number is called so, as "1" alone would not read as one."""
        return self.coded(CAUSE, cause)

    def coded(self, variable: str, level: Hashable) -> str:
        """A level that is a code, such as a number, comes after its variable."""
        text = text_of(level)
        is_word = isinstance(level, str) and not level.isdecimal()
        plain = text if is_word else f"{variable.capitalize()} {text}"
        return self._first([(variable, level), level], plain)

    def term(self, name: str) -> str:
        """A column of a design: "sex[T.Male]" reads "sex: Male"."""
        found = _LEVEL.fullmatch(name)
        if found is None or self.has(name):
            return self.variable(name)
        variable = found[1] or found[2]
        keys = (key for key in self.labels if isinstance(key, tuple) and key[0] == variable)
        level = next((key[1] for key in keys if str(key[1]) == found[3]), found[3])
        return f"{self.variable(variable)}: {self.level(variable, level)}"

    def group(self, variables: Sequence[str], group: Hashable) -> str:
        """``variables`` name the columns that make the groups, if they have names."""
        if (GROUP, group) in self.labels or not variables:
            return self.level(GROUP, group)
        parts = group if isinstance(group, tuple) and len(group) == len(variables) > 1 else (group,)
        return ", ".join(self.level(*pair) for pair in zip(variables, parts, strict=False))

    def group_alone(self, variables: Sequence[str], group: Hashable, *, named: bool = False) -> str:
        """For a place without a title. It has its variable if it is only a code, or if ``named``."""
        text = self.group(variables, group)
        is_code = text in ("True", "False") or not any(map(str.isalpha, text))
        if title := self.grouping(variables):
            return f"{title}: {text}" if named or is_code else text
        if is_code:
            return f"Group {text}"
        return f"Group: {text}" if named else text

    def grouping(self, variables: Sequence[str]) -> str:
        """A title for those groups, which is empty if there is nothing to call them by."""
        if self.has(GROUP) or not variables:
            return self._first([GROUP], "")
        return ", ".join(map(self.variable, variables))

    def _first(self, keys: Sequence[Hashable], otherwise: str) -> str:
        for key in keys:
            if key in self.labels:
                self._used.add(key)
                return self.labels[key]
        self._unlabelled.add(_spelt(keys[0]))
        return otherwise

    def warn_of_unused(self) -> None:
        """One dict may serve a whole paper, so a key without effect counts only if it looks mistyped."""
        unused = [key for key in self.labels if key not in self._used]
        mistyped = [
            key
            for key in unused
            if difflib.get_close_matches(_spelt(key), self._unlabelled, cutoff=_ALIKE)
            and not self._is_other_level(key)
        ]
        if mistyped:
            warn(
                f"labels has {listing(mistyped)}, which nothing here is called. Check the spelling."
            )

    def _is_other_level(self, key: Hashable) -> bool:
        """Such as cause 2, where only cause 1 is shown: short levels are always alike."""
        return (
            isinstance(key, tuple) and _spelt(key) not in self._unlabelled and len(str(key[1])) < 5
        )


def _spelt(key: Hashable) -> str:
    return text_of(key).casefold()


def text_of(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
