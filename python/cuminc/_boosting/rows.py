"""The rows of a boosted fit, from the user's inputs."""

from dataclasses import dataclass, replace

import numpy as np

from cuminc._boosting.features import Features, declared_variables
from cuminc._data.cohort import Cohort
from cuminc._design.design import Recipe
from cuminc._hazards.specification import Specification
from cuminc._sources.memory import MemorySource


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
        arguments = source.arguments(specification)
        recipe = Recipe.of(arguments.frame, specification.formula, arguments.reserved)
        declared = declared_variables(recipe)
        sample = source.sample(arguments, specification, covariates=[]).active()
        features, values = Features.learn(sample.frame or arguments.frame, declared)
        return cls(
            cohort=sample.cohort,
            features=features,
            values=values,
            strata_columns=arguments.columns_of("strata"),
            n_dropped=sample.n_dropped,
        )

    def take(self, rows: np.ndarray) -> "Rows":
        return replace(self, cohort=self.cohort.take(rows), values=self.values.take(rows, axis=0))
