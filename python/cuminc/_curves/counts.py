"""Numbers at risk, with an event, and censored."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._curves.steps import Places
from cuminc._data.cohort import Cohort
from cuminc._errors import warn
from cuminc._options import check_count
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
        keys = cohort.keys(places.time)
        table = runtime.call(_core.risk_table, cohort, groups, keys)
        # Where the curves start, those at risk are those who go on from there.
        open_entry = cohort.entry is not None and cohort.entry.min() % 2 == 1
        if cohort.start_time is not None or open_entry:
            starting = (keys == cohort.keys(np.array([cohort.origin]))) & (keys % 2 == 1)
            if starting.any():
                going_on = runtime.call(
                    _core.risk_table, cohort, groups[starting], keys[starting] + 1
                )
                table[starting, 0] = going_on[:, 0]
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


def mask_counts(table: pd.DataFrame, threshold: int | None) -> pd.DataFrame:
    """Blank the head counts below ``threshold``, and the weighted totals of the same people."""
    if threshold is None:
        return table
    threshold = check_count("mask_below", threshold)
    # One blank among the counts of a group and time is the group's size less the others.
    counts = table[["n_at_risk", "n_events", "n_censored"]].astype(float)
    counts.loc[table.duplicated(["group", "time"]), ["n_at_risk", "n_censored"]] = np.nan
    flags = pd.DataFrame(
        {
            "blank": (counts < threshold).sum(axis=1),
            "total": counts.where(counts < threshold).sum(axis=1),
        }
    )
    flags = flags.groupby([table["group"], table["time"]], sort=False).sum()
    revealing = bool(((flags["blank"] == 1) & (flags["total"] > 0)).any())
    for name in ("at_risk", "events", "censored"):
        small = table[f"n_{name}"] < threshold
        shown = table[~small].sort_values("time", kind="stable")
        changes = shown.groupby(["group", "cause"], sort=False)[f"n_{name}"].diff().abs()
        revealing |= bool(changes.between(1, threshold - 1).any())
        table[f"n_{name}"] = table[f"n_{name}"].astype("Int64").mask(small)
        if f"weighted_{name}" in table:
            table[f"weighted_{name}"] = table[f"weighted_{name}"].mask(small)
    if revealing:
        warn(
            f"A count under {threshold} can be had by subtraction, between two times or from the "
            "size of a group. Choose times that are further apart, or merge causes or groups."
        )
    return table
