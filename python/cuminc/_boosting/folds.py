"""Who is held out from which model, to tell when to stop."""

from dataclasses import dataclass

import numpy as np

from cuminc._censoring.loss import CensoringTies
from cuminc._data.cohort import Cohort
from cuminc._hazards.specification import Ties

#: The fold of a row that no model holds out.
NEVER_HELD = np.iinfo(np.uint32).max


@dataclass(frozen=True, kw_only=True)
class Split:
    """Mirrors the binding's ``SplitInput``. Model ``m`` holds out the rows whose fold is ``m``."""

    cohort: Cohort
    status: int
    ties: Ties
    censoring_ties: CensoringTies | None
    fold: np.ndarray
    n_models: int
