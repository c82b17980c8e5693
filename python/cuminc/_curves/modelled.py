"""Estimators whose curves are computed at the times that are asked for."""

from typing import Any

import numpy as np
import pandas as pd

from cuminc._curves.counts import Counts, mask_counts
from cuminc._curves.incidence import IncidenceEstimator
from cuminc._data.labels import find
from cuminc._errors import plural
from cuminc._intervals import Columns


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
        cohort, places = self._steps.cohort, self._places(times, group)
        counts = Counts.of(self._runtime(), cohort.heads(), places)
        heads = self._table(
            places, cause, lambda at: counts.heads(cohort.causes.index(self.causes_[at]))
        )
        return mask_counts(table.join(heads.filter(like="n_")), mask_below)

    def predict_cif(self, times: Any, *, cause: Any = None, group: Any = None) -> np.ndarray:
        """The incidence of one cause in one group, of shape (times,)."""
        self._require_fit()
        labels = (
            self.causes_[find("cause", cause, self.causes_)],
            self.groups_[find("group", group, self.groups_)],
        )
        return self._measured("risk", times, [labels[0]], [labels[1]])["estimate"].to_numpy()

    def _drawn(self, cause: int, group: int, end: float | None = None) -> Columns:
        return self._sampled(cause, group, end)

    def _report(self) -> tuple[list[str], pd.DataFrame]:
        line = f"{plural(self.n_rows_, 'row')} in {plural(len(self.groups_), 'group')}."
        return [f"{line} summary(times) and compare(times) give the risks."], pd.DataFrame()
