"""Numbers at risk, with an event, and censored."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._errors import plural, warn
from cuminc._incidence.steps import Places
from cuminc._options import check_count
from cuminc._runtime import Runtime

AT_RISK = 0
CENSORED = 1
FIRST_CAUSE = 2


@dataclass(frozen=True)
class Counts:
    """By place: those at risk, then those who have left with each status by the end of its time."""

    table: np.ndarray
    #: The same for the cohort's sampling weights, if asked for.
    weighted: np.ndarray | None = None
    #: With ``mask_below``: which cells of the table are not to be shown.
    withheld: np.ndarray | None = None
    mask_below: int | None = None

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        cohort: Cohort,
        places: Places,
        *,
        mask_below: int | None = None,
        weighted: bool = False,
    ) -> "Counts":
        heads = cohort.heads()
        groups = places.group.astype(np.uint32)
        keys = _keys(cohort, places.time)
        table = runtime.call(_core.risk_table, heads, groups, keys)
        totals = table if weighted else None
        if weighted and cohort.sampling_weights:
            totals = runtime.call(_core.risk_table, cohort, groups, keys)
            # Taking late entrants off again leaves round-off where nobody is at risk.
            totals[table[:, AT_RISK] == 0, AT_RISK] = 0.0
        if mask_below is None:
            return cls(table, totals)
        threshold = check_count("mask_below", mask_below)
        withheld = runtime.call(_core.withheld, heads, groups, keys, float(threshold))
        return cls(table, totals, withheld.reshape(table.shape), threshold)

    @classmethod
    def before(cls, runtime: Runtime, cohort: Cohort, places: Places) -> "Counts":
        """Those at risk at each time and those who left before it, so that nobody counts twice."""
        table = cls.of(runtime, cohort, places).table
        # An even key stands for the moment just before a time.
        keys = _keys(cohort, places.time) // 2 * 2
        earlier = runtime.call(
            _core.risk_table, cohort.heads(), places.group.astype(np.uint32), keys
        )
        return cls(np.column_stack([table[:, AT_RISK], earlier[:, CENSORED:]]))

    @property
    def events(self) -> np.ndarray:
        """By place, then cause."""
        return self.table[:, FIRST_CAUSE:]

    def columns(self, cause: int) -> dict[str, np.ndarray]:
        """The counts of a table's rows for one cause, which are NaN where withheld."""
        places = {"at_risk": AT_RISK, "events": FIRST_CAUSE + cause, "censored": CENSORED}
        columns = {}
        tables = {"n": self.table} | ({} if self.weighted is None else {"weighted": self.weighted})
        for kind, table in tables.items():
            for name, at in places.items():
                values = table[:, at].astype(np.int64 if kind == "n" else np.float64)
                columns[f"{kind}_{name}"] = (
                    values
                    if self.withheld is None
                    else np.where(self.withheld[:, at], np.nan, values)
                )
        return columns

    def finished(self, table: pd.DataFrame, causes: list[int]) -> pd.DataFrame:
        """A table of :meth:`columns` for these causes, with whole numbers beside its blanks."""
        if self.withheld is None or self.mask_below is None:
            return table
        shown = [AT_RISK, CENSORED, *(FIRST_CAUSE + cause for cause in causes)]
        warn_of_larger(self.table[:, shown][self.withheld[:, shown]], self.mask_below)
        return table.astype(dict.fromkeys(["n_at_risk", "n_events", "n_censored"], "Int64"))


def warn_of_larger(withheld: np.ndarray, mask_below: int) -> None:
    """Warn if some of the ``withheld`` counts are not small themselves."""
    if count := int((withheld >= mask_below).sum()):
        warn(
            f"Also withheld: {plural(count, 'count')} of {mask_below} or more, from which a "
            "smaller one would follow by subtraction. So do not describe the blanks as "
            f"'<{mask_below}'. To show more, merge causes or groups, or "
            "choose times that are further apart or at which nobody leaves, such as day 365.5."
        )


def _keys(cohort: Cohort, times: np.ndarray) -> np.ndarray:
    """Where the curves start, those at risk are those who go on from there. Nobody has left yet."""
    keys = cohort.keys(times)
    open_entry = (
        cohort.entry is not None
        and cohort.entry.min(initial=2**32 - 1, where=cohort.active()) % 2 == 1
    )
    if cohort.start_time is not None or open_entry:
        keys += (keys == cohort.keys(np.array([cohort.origin]))) & (keys % 2 == 1)
    return keys
