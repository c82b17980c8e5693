"""Numbers at risk, with an event, and censored."""

from dataclasses import dataclass

import numpy as np

from cuminc import _core
from cuminc._curves.steps import Places
from cuminc._data.cohort import Cohort
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class Counts:
    """By place: those at risk, and those who have left up to and including its time."""

    at_risk: np.ndarray
    censored: np.ndarray
    #: By place, then cause.
    events: np.ndarray

    @classmethod
    def of(cls, runtime: Runtime, cohort: Cohort, places: Places) -> "Counts":
        groups = places.group.astype(np.uint32)
        table = runtime.call(_core.risk_table, cohort, groups, cohort.keys(places.time))
        return cls(table[:, 0], table[:, 1], table[:, 2:])

    def heads(self, cause: int) -> dict[str, np.ndarray]:
        values = {
            "at_risk": self.at_risk,
            "events": self.events[:, cause],
            "censored": self.censored,
        }
        return {f"n_{name}": column.astype(np.int64) for name, column in values.items()}

    def weights(self, cause: int) -> dict[str, np.ndarray]:
        values = {
            "at_risk": self.at_risk,
            "events": self.events[:, cause],
            "censored": self.censored,
        }
        return {f"weighted_{name}": column for name, column in values.items()}
