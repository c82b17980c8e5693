"""The rows of an adjusted analysis, which all its models share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cuminc._data.alignment import require_aligned
from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column
from cuminc._data.frames import Frame, column_names, read_columns, read_frame
from cuminc._data.labels import Labels, encode_jointly
from cuminc._data.outcome import Outcome, as_outcome
from cuminc._data.roles import find_taken, named_if_taken, warn_if_reordered
from cuminc._data.sample import RowOptions, Sample
from cuminc._design.design import Recipe
from cuminc._design.formula import removed_columns, takes_every_column
from cuminc._errors import InputError, listing
from cuminc._options import Missing, WeightType
from cuminc._runtime import Runtime

MAX_ARMS = 50


@dataclass(frozen=True)
class Study:
    """A private copy of the rows in use. Every argument of ``fit`` is a column of ``frame``."""

    outcome: Outcome
    frame: Frame
    #: The columns that each argument stands for.
    roles: dict[str, list[str]]
    #: Its strata are the arms.
    cohort: Cohort
    n_dropped: int
    #: Which of the user's rows are in use, and how many there were.
    rows: np.ndarray
    n_given: int

    @staticmethod
    def gather(
        X: Any, y: Any, arguments: dict[str, Any], missing: Missing, formulas: list[str | None]
    ) -> tuple[Outcome, Frame, dict[str, list[str]]]:
        """Put the arguments that hold values beside the columns of X.

        The role "outcome" has all the columns that are no covariates and stand for no argument.
        """
        outcome = as_outcome(y, missing)
        frame = read_frame("X", X)
        warn_if_reordered(frame, outcome)
        arguments = {name: named_if_taken(value, frame) for name, value in arguments.items()}
        roles = {name: column_names(value, frame) for name, value in arguments.items()}
        added = {}
        for name, value in arguments.items():
            columns = [] if roles[name] else read_columns(name, value)
            for at, column in enumerate(columns):
                heading = name if len(columns) == 1 else f"{name}[{at}]"
                while heading in frame.names:
                    heading += "_"
                roles[name].append(heading)
                added[heading] = column
        require_aligned(
            [("X", frame.n_rows, frame.index)] + [(c.name, len(c), c.index) for c in added.values()]
        )
        taken = []
        if any(map(takes_every_column, formulas)):
            removed = removed_columns(formulas)
            taken = find_taken(
                frame, outcome, arguments, removed=removed, for_confounders=True
            ).names
        in_roles = {name for names in roles.values() for name in names}
        roles["outcome"] = [name for name in taken if name not in in_roles]
        return outcome, frame.with_columns(added), roles

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        gathered: tuple[Outcome, Frame, dict[str, list[str]]],
        variables: list[str],
        options: tuple[WeightType, Any, Missing],
    ) -> "Study":
        """``variables`` are the columns that the models read."""
        outcome, frame, roles = gathered
        weight_type, start_time, missing = options
        named = {name: columns for name, columns in roles.items() if columns and name != "outcome"}
        sample = Sample.read(
            runtime,
            outcome,
            named,
            RowOptions(weight_type=weight_type, start_time=start_time, missing=missing),
            frame=frame,
            covariates=variables,
        )
        cohort = sample.cohort
        if sample.has_split_rows:
            raise InputError(
                "Adjusted risks need one row per subject, with covariates from the start."
            )
        chosen = np.flatnonzero(cohort.active())
        source = sample.frame or frame
        needed = dict.fromkeys(
            [*variables, *(name for columns in named.values() for name in columns)]
        )
        columns = {name: source.column(name).require_complete().take(chosen) for name in needed}
        frame = Frame("X", list(columns), len(chosen), list(columns.values()).__getitem__)
        rows = chosen if sample.rows is None else sample.rows[chosen]
        study = cls(
            outcome._unindexed(rows),
            frame,
            roles,
            cohort.take(chosen),
            sample.n_dropped,
            rows,
            len(outcome),
        )
        arms = study.labels("treatment" if "treatment" in roles else "group")
        if arms is not None and arms.size > MAX_ARMS:
            raise InputError(
                f"There are {arms.size:,} groups ({listing(arms.levels, 3)}), and at most {MAX_ARMS} are "
                "supported. Is it a measurement or an id?"
            )
        return replace(study, cohort=replace(study.cohort, stratum=arms))

    def labels(self, role: str) -> Labels | None:
        columns = [self.frame.column(name) for name in self.roles.get(role, [])]
        return encode_jointly(columns) if columns else None

    def under(self, codes: np.ndarray) -> Frame:
        """The rows with the treatment set to ``codes``, and declared a category."""
        (name,) = self.roles["treatment"]
        column = Column(self.frame.column(name).name, codes, categories=self.cohort.strata)
        return self.frame.with_columns({name: column})

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values for the rows in use among all the user's rows, with NaN for the others."""
        full = np.full((self.n_given, *values.shape[1:]), np.nan)
        full[self.rows] = values
        return full


def recipe(
    frame: Frame, roles: dict[str, list[str]], formula: str | None, free: list[str]
) -> Recipe:
    """Without a formula, the covariates are the columns that have no role, and those in ``free``."""
    taken = {name for names in roles.values() for name in names} - set(free)
    return Recipe.of(frame, formula, taken)
