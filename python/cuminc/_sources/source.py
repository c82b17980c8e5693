"""What an estimator may ask of its rows. One that asks nothing else fits scanned cohorts too."""

from typing import NamedTuple, Protocol

from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._data.sample import Roles
from cuminc._errors import CumincError, listing
from cuminc._hazards.likelihood import Likelihood
from cuminc._hazards.specification import Specification
from cuminc._incidence.curves import Grouped
from cuminc._incidence.rank_scores import Score, Tallies

#: The roles that each method of a source reads.
GROUPED_ROLES = ("group", "sample_weight", "cluster")
COMPARED_ROLES = (*GROUPED_ROLES, "strata")
LIKELIHOOD_ROLES = (
    "sample_weight",
    "strata",
    "cluster",
    "censoring_group",
    "offset",
    "closing_time",
)


def completed(roles: Roles, known: tuple[str, ...]) -> Roles:
    """With None for those that an estimator lacks. One that would be ignored is an error."""
    if unknown := [role for role in roles if role not in known]:
        raise CumincError(
            f"Internal error: the roles are {listing(known)}, not {listing(unknown)}."
        )
    return {**roles, **{role: None for role in known if role not in roles}}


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
