"""The rows of a boosted fit, from the user's inputs."""

from dataclasses import dataclass, replace

import numpy as np

from cuminc._boosting.features import Features, declared_variables
from cuminc._data.cohort import Cohort
from cuminc._data.frames import column_names, read_frame
from cuminc._data.outcome import Outcome
from cuminc._data.roles import warn_if_reordered
from cuminc._data.sample import Sample
from cuminc._design.design import Recipe
from cuminc._errors import InputError
from cuminc._hazards.specification import Specification
from cuminc._sources.memory import MemorySource, _labelled, _reserved_columns, _roles_in
from cuminc._sources.source import LIKELIHOOD_ROLES, completed


@dataclass(frozen=True, kw_only=True)
class Rows:
    """All of them take part."""

    cohort: Cohort
    features: Features
    values: np.ndarray
    #: The columns of X that ``strata`` named, and the incomplete rows that were left out.
    strata_columns: list[str]
    n_dropped: int = 0

    @classmethod
    def read(cls, source: MemorySource, specification: Specification) -> "Rows":
        """A row whose covariates are missing is kept, whatever ``missing`` says."""
        if isinstance(source.X, Outcome):
            raise InputError("X is an Outcome. The order is fit(X, y): the covariates come first.")
        frame = read_frame("X", source.X)
        roles = _roles_in(frame, completed(source.roles, LIKELIHOOD_ROLES))
        outcome = source.options.outcome(source.y)
        warn_if_reordered(frame, outcome)
        reserved = _reserved_columns(frame, outcome, roles, specification)
        declared = declared_variables(Recipe.of(frame, specification.formula, reserved))
        sample = Sample.read(source.runtime, outcome, roles, source.options, frame=frame)
        cohort = _labelled(source.runtime, sample, specification)
        active = replace(sample, cohort=cohort, columns={}).active()
        features, values = Features.learn(active.frame or frame, declared)
        return cls(
            cohort=active.cohort,
            features=features,
            values=values,
            strata_columns=column_names(roles["strata"], frame),
            n_dropped=sample.n_dropped,
        )

    def take(self, rows: np.ndarray) -> "Rows":
        return replace(self, cohort=self.cohort.take(rows), values=self.values.take(rows, axis=0))
