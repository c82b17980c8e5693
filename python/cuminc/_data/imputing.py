"""What an imputation model needs to know of the outcome."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._errors import InputError
from cuminc._runtime import Runtime

if TYPE_CHECKING:
    from cuminc._data.outcome import Outcome


def imputation_predictors(outcome: Outcome) -> pd.DataFrame:
    if not outcome.causes:
        raise InputError(
            "Everyone is censored, so the outcome has nothing to add to an imputation."
        )
    runtime = Runtime.of()
    cohort = outcome._completed()._cohort(runtime)
    by_cause = list(enumerate(outcome.causes, 1))
    names = [f"{kind}_{cause}" for kind in ("event", "hazard") for _, cause in by_cause]
    values = np.full((len(outcome), len(names)), np.nan, order="F")
    if outcome._beyond is not None:
        values[outcome._beyond] = 0
    rows = slice(None) if outcome._complete is None else outcome._complete
    for at, hazard in enumerate(_hazards_borne(runtime, cohort)):
        values[rows, at] = cohort.status == at + 1
        values[rows, len(by_cause) + at] = hazard
    return pd.DataFrame(values, index=outcome._index, columns=names)


def _hazards_borne(runtime: Runtime, cohort: Cohort) -> list[np.ndarray]:
    """By cause and row: the rise of the Nelson-Aalen estimate while the row is at risk."""
    totals = cohort.condensed(runtime)
    positions = runtime.call(_core.curves, totals, [], "delta")["position"]
    tables = runtime.call(_core.hazard_tables, totals, [*range(1, cohort.n_causes + 1)])
    hazards = []
    for table in tables:
        jumps = np.zeros(len(cohort.times) + 1)
        jumps[positions + 1] = table["hazard"]
        before = np.cumsum(jumps)
        at_entry = 0 if cohort.entry is None else before[(cohort.entry + 1) // 2]
        hazards.append(before[cohort.exit + 1] - at_entry)
    return hazards
