"""What the core is asked to measure."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

#: The states of a row at a horizon, as the core's bits.
CASE = 1
COMPETING = 2
FREE = 4

Kind = Literal[
    "auc",
    "concordance",
    "brier",
    "observed",
    "predicted",
    "share",
    "intercept",
    "slope",
    "pseudo intercept",
    "pseudo slope",
    "smooth",
]


@dataclass(frozen=True)
class Term:
    """Mirrors the binding's ``TermInput``. ``span`` is a range of risks, or a place and a width."""

    kind: Kind
    risk: np.ndarray
    #: The horizon, as in ``Cohort.keys``.
    key: int
    states: int = CASE
    span: tuple[float, float] = (0.0, np.inf)
    column: int = 0
    scale: float = 1.0
