"""The exposure and the subgroup of each row of a fit, in the order in which the fit holds them."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from cuminc._data.alignment import require_aligned
from cuminc._data.columns import Column
from cuminc._data.frames import Frame, read_columns
from cuminc._data.labels import encode
from cuminc._design.parts import variables_of
from cuminc._errors import InputError, listing, show
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.lines import Listing
from cuminc._hazards.training import Training
from cuminc._naming import Names
from cuminc._numbers import Numbers

_MOST_LEVELS = 50


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """A term of the model. A category's levels are its *arms*; a number has only one arm."""

    term: str
    variables: list[str]
    #: Its columns of the design.
    columns: list[int]
    #: With the reference first; None for a number.
    arms: list[Hashable] | None
    #: By effect, of which there is one for each further arm: its weights on the model's parameters.
    weights: np.ndarray
    #: By arm: the values of its columns.
    coding: np.ndarray | None

    @classmethod
    def of(cls, model: Fitted, name: object) -> "Exposure":
        design = model.design
        mains = [term for term in design.terms if len(term.factors) == 1]
        named = [own for own in mains if own.name == name or variables_of(own) == [name]]
        if not named:
            raise InputError(
                f"exposure must be a term of the model, one of {listing(own.name for own in mains)}, "
                f"not {show(name)}. Add it to the formula."
            )
        term = named[0]
        variables = variables_of(term)
        if others := [
            own.name for own in design.terms if own != term and {*variables_of(own)} & {*variables}
        ]:
            raise InputError(
                f"exposure must be in the model once, but {show(name)} is in {listing(others)} too. "
                "Take that out of the formula: subgroups adds each interaction by itself."
            )
        variable = Listing.of([model], Names.of(None), Numbers.of("default")).variables(model)[
            term.name
        ]
        if (model.periods.multipliers[:, variable.parameters] != 1).any() or not variable.lines:
            raise InputError(
                f"exposure must have one hazard ratio, or one for each of its levels, but {show(term.name)} "
                "is a curve or changes with time. Use plot_effect on a model with the interaction."
            )
        lines = sorted(variable.lines, key=lambda line: line.weights is not None)
        places = [line.level for line in lines if line.level is not None]
        levels = term.factors[0].levels or [0, 1]
        return cls(
            term=term.name,
            variables=variables,
            columns=variable.columns,
            arms=[levels[at] for at in places] or None,
            weights=np.array([line.weights for line in lines if line.weights is not None]),
            coding=None if variable.coding is None else variable.coding[places],
        )

    @property
    def n_arms(self) -> int:
        return len(self.arms or [None])

    def of_rows(self, training: Training) -> np.ndarray:
        """Each row's arm, or for a number its centred value."""
        weights = np.zeros(len(training.centre))
        if self.coding is None:
            weights[self.columns] = 1
            return training.times(weights)
        # Any coding and a column of ones can be combined into the number of the arm.
        table = np.column_stack([np.ones(self.n_arms), self.coding])
        shift, *weights[self.columns] = np.linalg.solve(table, np.arange(self.n_arms))
        return np.rint(training.times(weights) + training.centre @ weights + shift).astype(np.intp)


@dataclass(frozen=True)
class Division:
    """One variable of ``by``. Rows without a value are in one more group, after the levels."""

    name: str
    levels: list[Hashable]
    codes: np.ndarray

    @classmethod
    def of(cls, name: str, column: Column, training: Training) -> "Division":
        rows = training.order if training.rows is None else training.rows[training.order]
        gaps = column.gaps()
        known = np.ones(len(rows), dtype=bool) if gaps is None else ~gaps[rows]
        if not known.any():
            raise InputError(f"by has {show(name)}, which is missing in every row. Leave it out.")
        labels = encode(column.take(rows[known]))
        if labels.size > _MOST_LEVELS:
            raise InputError(
                f"by has {show(name)}, with {labels.size:,} levels ({listing(labels.levels, 3)}), and at "
                f"most {_MOST_LEVELS} are supported. Merge some, or cut a number into bands with pandas.cut."
            )
        codes = np.full(len(rows), labels.size, dtype=np.intp)
        codes[known] = labels.codes
        return cls(name, labels.levels.tolist(), codes)

    @property
    def size(self) -> int:
        return int(self.codes.max()) + 1


def read_by(by: object, frame: Frame) -> dict[str, Column]:
    columns = read_columns("by", None if isinstance(by, list | tuple) and not by else by, frame)
    names = [column.heading for column in columns if column.heading is not None]
    if not columns or len(set(names)) < len(columns):
        raise InputError(
            "by must name columns of X, each once, as in ['sex', 'stage'], or be a dict or a data "
            f"frame of other columns, not {show(by)}."
        )
    require_aligned(
        [("X", frame.n_rows, frame.index), *((own.name, len(own), own.index) for own in columns)]
    )
    return dict(zip(names, columns, strict=True))


def head_counts(
    training: Training, groups: np.ndarray, arms: np.ndarray, n_arms: int
) -> np.ndarray:
    """By group, arm and status. A subject with several rows is counted in the last."""
    cohort = training.cohort.heads()
    status = cohort.status[training.order].astype(np.intp)
    size = cohort.n_causes + 2
    cells = (groups * n_arms + arms) * size + np.minimum(status, size - 1)
    weight = None if cohort.weight is None else cohort.weight[training.order]
    counts = np.bincount(cells, weight, (groups.max() + 1) * n_arms * size)
    return counts.reshape(-1, n_arms, size)[:, :, :-1].astype(np.int64)
