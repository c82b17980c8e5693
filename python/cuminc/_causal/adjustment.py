"""Asks the core for adjusted risks, a few arms and times at once."""

from dataclasses import dataclass, replace

import numpy as np

from cuminc import _core
from cuminc._causal.weighting import Arms, PropensityFit
from cuminc._censoring.model import CensoringModel, warn_of_tails
from cuminc._errors import InputError, warn
from cuminc._hazards.prediction import Hazards, Query, Subjects
from cuminc._hazards.training import Maxima
from cuminc._incidence.measures import Joint
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class OutcomeModel:
    """Mirrors the binding's ``OutcomeModelInput``.

    A fitted model, and the rows to predict for under each of the wanted arms.
    """

    maxima: Maxima
    hazards: Hazards
    subjects: list[Subjects]


@dataclass(frozen=True)
class Adjustment:
    """Mirrors the binding's ``AdjustmentInput``: the models by which risks are adjusted."""

    arms: Arms
    censoring: CensoringModel
    #: The cause, and the arms whose risks are asked for.
    status: int = 1
    wanted: tuple[int, ...] = ()
    outcome: OutcomeModel | None = None
    propensity: PropensityFit | None = None

    def solve(
        self, runtime: Runtime, times: np.ndarray, known: np.ndarray, cause: int = 0
    ) -> Joint:
        """``known`` is by time and arm; ``cause`` is the position among the outcome model's."""
        cohort = self.arms.cohort
        size = len(self.wanted)
        joint = Joint(
            np.full((len(times), size), np.nan), np.full((len(times), size, size), np.nan)
        )
        distinct = np.unique(times[known.any(axis=1)])
        start = -np.inf if cohort.start_time is None else cohort.clock.reach(cohort.start_time)
        # About 160 MB of influence values at a time.
        at_once = int(np.clip(20_000_000 // cohort.n_rows, 8, 64)) // size or 1
        tails = []
        for first in range(0, len(distinct), at_once):
            batch = distinct[first : first + at_once]
            query = Query(cause, start, cohort.clock.reach(batch))
            result = runtime.call(
                _core.adjusted_risks, self, query, cohort.count_before(batch).tolist()
            )
            tails += result["tails"]
            for at, time in enumerate(batch):
                own = slice(at, None, len(batch))
                joint.estimate[times == time] = result["estimate"][own]
                joint.covariance[times == time] = result["covariance"][own, own]
        warn_of_tails(distinct, tails)
        if (outside := np.abs(joint.estimate - 0.5) > 0.51).any():
            warn(
                f"Weighting gives a risk of {joint.estimate[outside][0]:.3g}, outside 0 to 1. There are "
                "too few events, or the weights are poor: check overlap(), or use the g-formula."
            )
        return replace(joint, estimate=np.where(known, joint.estimate, np.nan))


def require_risk(measure: str) -> None:
    if measure != "risk":
        raise InputError(f'measure must be "risk" for this estimator, not {measure!r}.')
