"""The people at each level of a model's variables, by how their follow-up ended."""

from dataclasses import dataclass

import numpy as np

from cuminc._hazards.fitted import Fitted
from cuminc._hazards.lines import Variable
from cuminc._hazards.training import Training


@dataclass(frozen=True)
class LevelCounts:
    """Head counts, by status. A subject with several rows has the covariates of the last."""

    causes: tuple[object, ...]
    totals: np.ndarray
    #: By status and column of the design: the sum of its values.
    sums: np.ndarray

    @classmethod
    def of(cls, training: Training) -> "LevelCounts":
        cohort = training.cohort.heads()
        statuses = np.arange(cohort.n_causes + 1, dtype=cohort.status.dtype)
        heads = (cohort.status[training.order] == statuses[:, None]).astype(np.float64)
        if cohort.weight is not None:
            heads *= cohort.weight[training.order]
        if cohort.resumed is not None:
            heads[0, cohort.resumed[training.order]] = 0
        return cls(cohort.causes, heads.sum(axis=1), training.sums(heads))

    @classmethod
    def of_model(cls, model: Fitted) -> "LevelCounts | None":
        """Their means, if it pools imputations; None if it does not hold its rows."""
        every = model.each_imputation()
        each = [cls.of(own.training) for own in every if own.training is not None]
        if len(each) < len(every):
            return None
        totals = np.mean([own.totals for own in each], axis=0)
        return cls(each[0].causes, totals, np.mean([own.sums for own in each], axis=0))

    def by_level(self, variable: Variable) -> np.ndarray:
        """Of shape (levels, statuses). A coding and a column of ones have an inverse, whichever it is."""
        assert variable.coding is not None
        coding = np.column_stack([np.ones(len(variable.coding)), variable.coding])
        sums = np.column_stack([self.totals, self.sums[:, variable.columns]])
        return np.round(np.linalg.solve(coding.T, sums.T), 3)
