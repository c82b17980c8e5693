"""The inputs of an adjusted analysis, which all its models share."""

from dataclasses import dataclass, replace

import numpy as np

from cuminc._data.alignment import require_aligned
from cuminc._data.columns import Column
from cuminc._data.frames import Frame, column_names, read_columns, read_frame
from cuminc._data.outcome import Outcome, as_outcome
from cuminc._data.roles import find_taken, named_if_taken, warn_if_reordered
from cuminc._data.sample import Roles, RowOptions, Sample
from cuminc._design.design import Recipe
from cuminc._design.formula import removed_columns, takes_every_column
from cuminc._errors import InputError, listing
from cuminc._options import Missing
from cuminc._runtime import Runtime

MAX_ARMS = 50


@dataclass(frozen=True)
class Arguments:
    """Those of ``fit``, with each that held values put beside the columns of X."""

    outcome: Outcome
    frame: Frame
    #: The columns that each argument stands for.
    roles: dict[str, list[str]]
    #: The other columns that are not covariates, such as the outcome's own.
    reserved: list[str]

    @classmethod
    def of(
        cls, X: object, y: object, given: Roles, *, missing: Missing, formulas: list[str | None]
    ) -> "Arguments":
        outcome = as_outcome(y, missing)
        frame = read_frame("X", X)
        warn_if_reordered(frame, outcome)
        values = {role: named_if_taken(value, frame) for role, value in given.items()}
        roles = {role: column_names(value, frame) for role, value in values.items()}
        added = {}
        for role, value in values.items():
            columns = [] if roles[role] else read_columns(role, value)
            for at, column in enumerate(columns):
                heading = role if len(columns) == 1 else f"{role}[{at}]"
                while heading in frame.names:
                    heading += "_"
                roles[role].append(heading)
                added[heading] = column
        require_aligned(
            [("X", frame.n_rows, frame.index)] + [(c.name, len(c), c.index) for c in added.values()]
        )
        taken = []
        if any(map(takes_every_column, formulas)):
            removed = removed_columns(formulas)
            taken = find_taken(frame, outcome, values, removed=removed, for_confounders=True).names
        in_roles = {name for names in roles.values() for name in names}
        reserved = [name for name in taken if name not in in_roles]
        return cls(outcome, frame.with_columns(added), roles, reserved)

    @property
    def taken(self) -> set[str]:
        """All columns that are not covariates unless a formula names them."""
        return {*self.reserved, *(name for names in self.roles.values() for name in names)}

    def recipe(self, formula: str | None, free: list[str]) -> Recipe:
        """Without a formula, the covariates are the columns that are not taken, and those in ``free``."""
        return Recipe.of(self.frame, formula, self.taken - set(free))

    def sample(
        self, runtime: Runtime, variables: list[str], options: RowOptions, *, arms: str
    ) -> Sample:
        """A private copy of the rows in use, with the ``variables`` that the models read.

        Its cohort's strata are the labels of the role ``arms``.
        """
        named = {role: names for role, names in self.roles.items() if names}
        read = Sample.read(
            runtime, self.outcome, named, options, frame=self.frame, covariates=variables
        )
        if read.has_split_rows:
            raise InputError(
                "Adjusted risks need one row per subject, with covariates from the start."
            )
        chosen = np.flatnonzero(read.cohort.active())
        source = read.frame or self.frame
        needed = dict.fromkeys([*variables, *(name for names in named.values() for name in names)])
        columns = {name: source.column(name).require_complete().take(chosen) for name in needed}
        frame = Frame("X", list(columns), len(chosen), list(columns.values()).__getitem__)
        sample = replace(
            read,
            cohort=read.cohort.take(chosen),
            frame=frame,
            columns={role: [frame.column(name) for name in names] for role, names in named.items()},
            rows=chosen if read.rows is None else read.rows[chosen],
            index=None,
        )
        cohort = sample.by(arms)
        if (labels := cohort.stratum) is not None and labels.size > MAX_ARMS:
            raise InputError(
                f"There are {labels.size:,} groups ({listing(labels.levels, 3)}), and at most "
                f"{MAX_ARMS} are supported. Is it a measurement or an id?"
            )
        return replace(sample, cohort=cohort)


def under(sample: Sample, treatment: str, codes: np.ndarray) -> Frame:
    """The rows with the column ``treatment`` set to the arms ``codes``, and declared a category."""
    assert sample.frame is not None
    column = Column(sample.frame.column(treatment).name, codes, categories=sample.cohort.strata)
    return sample.frame.with_columns({treatment: column})
