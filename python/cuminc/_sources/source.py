"""What an estimator may ask of its rows. One that asks nothing else fits scanned cohorts too."""

from typing import NamedTuple, Protocol

from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._hazards.likelihood import Likelihood
from cuminc._hazards.specification import Specification
from cuminc._incidence.measures import RobustVariance
from cuminc._incidence.rank_scores import Score, Tallies


class Grouped(NamedTuple):
    """A cohort for curves, with the role "group" as its strata."""

    cohort: Cohort
    n_rows: int
    n_dropped: int
    #: If the cohort holds only totals by time, which do not give a robust variance.
    robust: RobustVariance | None = None


class Compared(NamedTuple):
    """A cohort for a rank test, with the role "strata" as its strata, and the groups to compare."""

    cohort: Cohort
    group: Labels | None
    #: If the test must be the robust one, and the cohort holds only totals: its parts.
    tallies: Tallies | None = None
    scores: list[Score] | None = None


class Source(Protocol):
    """The arguments of one ``fit``, not yet read. :func:`open_source` makes one."""

    def require_memory(self, option: str) -> None:
        """Raise unless the rows are in memory, which ``option`` needs."""

    def grouped(self) -> Grouped: ...

    def compared(self, rho: float | None) -> Compared:
        """For Gray's test with ``rho``, or without it for the log-rank test."""

    def likelihood(self, specification: Specification) -> Likelihood: ...
