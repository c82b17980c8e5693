"""Estimators whose curves are computed at the times that are asked for."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc._curves.incidence import IncidenceEstimator
from cuminc._data.labels import find
from cuminc._errors import listing, plural, show, warn
from cuminc._incidence.counts import Counts
from cuminc._incidence.measures import Joint
from cuminc._information import FEW_EVENTS, FEW_UNITS, VARIABLE_WEIGHTS, effective_people
from cuminc._intervals import Columns


def _warn_of_weighty_events(table: pd.DataFrame) -> None:
    """Where a few events carry large weights, a sample that lacks them also understates its error."""
    risk = table["estimate"]
    worth = risk * effective_people(risk, table["std_error"])
    uneven = table["n_events"] > np.maximum(VARIABLE_WEIGHTS * worth, FEW_EVENTS)
    if (few := uneven & (worth < FEW_UNITS) & (risk < 0.5)).any():
        row = table[few].iloc[0]
        warn(
            f"By time {row['time']:g}, the events of cause {show(row['cause'])} in group "
            f"{show(row['group'])} have such unequal weights that they are worth only about "
            f"{worth[few].iloc[0]:.0f}. The upper limit then tends to be too low. If censoring is heavy, "
            "choose an earlier time."
        )


class ModelledIncidence(IncidenceEstimator):
    _y_label = "Adjusted cumulative incidence"
    n_rows_: int

    def summary(
        self, times: Any, *, cause: Any = None, group: Any = None, mask_below: int | None = None
    ) -> pd.DataFrame:
        """The incidence with its standard error and limits, by group, cause and time.

        The counts are those observed, as in :meth:`risk_table`.
        """
        table = self._measured("risk", times, cause, group)
        cohort = self._steps.cohort
        places = self._places(times, group)
        counts = Counts.of(self._runtime(), cohort, places, mask_below=mask_below)
        status = [cohort.causes.index(label) for label in self.causes_]
        heads = self._table(places, cause, lambda at: counts.columns(status[at]))
        table = table.join(heads.filter(like="n_"))
        _warn_of_weighty_events(table)
        return counts.finished(table, [status[at] for at in self._causes(cause)])

    def predict_cif(self, times: Any, *, cause: Any = None, group: Any = None) -> np.ndarray:
        """The incidence of one cause in one group, of shape (times,)."""
        self._require_fit()
        at = find("cause", cause, self.causes_)
        groups = [find("group", group, self.groups_)]
        times = self._read_times(times)
        estimate = self._joint(at, "risk", times, groups).estimate[:, 0]
        self._warn_of_places(times, groups)
        return estimate

    def _crude_events(self, cause: int, times: np.ndarray, groups: list[int]) -> np.ndarray:
        """By time and group: the people who have had the cause."""
        cohort = self._steps.cohort
        counts = Counts.of(self._runtime(), cohort, self._steps.places(groups, times))
        return counts.events[:, cohort.causes.index(self.causes_[cause])].reshape(len(groups), -1).T

    def _unless_eventless(
        self,
        joint: Joint,
        cause: int,
        times: np.ndarray,
        groups: list[int],
        *,
        anywhere: bool = False,
    ) -> Joint:
        """Without standard errors, and with a warning, for a group that has had no event of the cause.

        With ``anywhere``, the events of any group will do.
        """
        counted = [*range(len(self.groups_))] if anywhere else groups
        events = self._crude_events(cause, times, counted)
        none = (
            np.broadcast_to(
                events.sum(axis=1, keepdims=True) if anywhere else events, joint.estimate.shape
            )
            == 0
        )
        none = none & ~np.isnan(joint.estimate) & np.isnan(self._sizes(times, groups))
        if not none.any():
            return joint
        names = listing(self.groups_[groups[at]] for at in np.flatnonzero(none.any(axis=0)))
        warn(
            f"Nobody in {names} has had cause {show(self.causes_[cause])} by "
            f"{listing(times[none.any(axis=1)])}. That is no certainty, so the estimate has no limits "
            "or test there. AalenJohansen gives an upper limit for the crude risk."
        )
        blank = none[:, :, None] | none[:, None, :]
        return replace(joint, covariance=np.where(blank, np.nan, joint.covariance))

    def _drawn(self, cause: int, group: int, end: float | None = None) -> Columns:
        return self._sampled(cause, group, end)

    def _report(self) -> tuple[list[str], pd.DataFrame]:
        line = f"{plural(self.n_rows_, 'row')} in {plural(len(self.groups_), 'group')}."
        return [f"{line} summary(times) and compare(times) give the risks."], pd.DataFrame()
