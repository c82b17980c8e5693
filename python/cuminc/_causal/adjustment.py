"""Asks the core for adjusted risks, a few arms and times at once."""

from dataclasses import dataclass

import numpy as np

from cuminc import _core
from cuminc._causal.weighting import Arms, PropensityFit
from cuminc._censoring.model import LOW_SHARE, CensoringModel, warn_of_tails
from cuminc._errors import warn
from cuminc._hazards.prediction import Hazards, Query, Subjects
from cuminc._hazards.training import Maxima
from cuminc._incidence.measures import Joint, Measure, Question
from cuminc._intervals import Numbers
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class OutcomeModel:
    """Mirrors the binding's ``OutcomeModelInput``.

    A fitted model, and the rows to predict for under each of the wanted arms.
    """

    #: None for a cross-fitted model, which is taken as known.
    maxima: Maxima | None
    hazards: Hazards
    subjects: list[Subjects]


@dataclass(frozen=True)
class Extras:
    """Mirrors the binding's ``ExtrasInput``: what is wanted beside the estimates."""

    covariance: bool
    #: Ascending counts of grid times, and the share of low chances of being uncensored to look for.
    tail_counts: list[int]
    tail_share: float = LOW_SHARE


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
    #: For IPTW under delayed entry: the estimate is each arm's weighted Aalen-Johansen curve.
    weights_risk_sets: bool = False

    def joint(self, runtime: Runtime, question: Question, known: np.ndarray) -> Joint:
        """The cause is a position among the outcome model's, and ``known`` is by time and arm."""
        return self._solve(runtime, question, known, covariance=True)

    def estimates(self, runtime: Runtime, question: Question, known: np.ndarray) -> np.ndarray:
        """Those of :meth:`joint`, for much less work."""
        return self._solve(runtime, question, known, covariance=False).estimate

    def _solve(
        self, runtime: Runtime, question: Question, known: np.ndarray, *, covariance: bool
    ) -> Joint:
        cohort = self.arms.cohort
        times = question.times
        size = len(self.wanted)
        is_risk = question.measure == "risk"
        due = known.any(axis=1)
        # A risk is the same until the next time of the grid.
        _, firsts, places = np.unique(
            cohort.count_until(times[due]) if is_risk else times[due],
            return_index=True,
            return_inverse=True,
        )
        distinct = times[due][firsts]
        found = Joint(np.zeros((len(distinct), size)), np.zeros((len(distinct), size, size)))
        start = -np.inf if cohort.start_time is None else cohort.clock.reach(cohort.start_time)
        at_once = self._times_at_once(covariance=covariance) if is_risk else 1
        unchecked = np.unique(times[due])
        for first in range(0, len(distinct), at_once):
            batch = slice(first, first + at_once)
            horizon = None if is_risk else float(distinct[first])
            query = Query(question.cause, start, cohort.clock.reach(distinct[batch]), horizon)
            extras = Extras(covariance, cohort.count_before(unchecked).tolist())
            result = runtime.call(_core.adjusted_risks, self, query, extras)
            if result["thin_tail"] is not None:
                at, tail = result["thin_tail"]
                warn_of_tails(unchecked[at : at + 1], [tail])
            unchecked = unchecked[:0]
            found.estimate[batch] = result["estimate"].reshape(size, -1).T
            if covariance:
                by_arm_and_time = result["covariance"].reshape(2 * (size, len(query.times)))
                found.covariance[batch] = np.einsum("atbt->tab", by_arm_and_time)
        most = 1 if is_risk else np.maximum(distinct - cohort.origin, 1e-300)[:, None]
        _warn_if_impossible(found.estimate, most, question.measure)
        joint = Joint(np.full(known.shape, np.nan), np.full((*known.shape, size), np.nan))
        joint.estimate[due] = found.estimate[places]
        joint.covariance[due] = found.covariance[places]
        joint.estimate[~known] = np.nan
        return joint

    def _times_at_once(self, *, covariance: bool) -> int:
        """For about 160 MB of influence values, if there are any."""
        if not covariance:
            return len(self.arms.cohort.times) + 1
        columns = int(np.clip(20_000_000 // self.arms.cohort.n_rows, 8, 64))
        return max(columns // len(self.wanted), 1)


def _warn_if_impossible(estimate: np.ndarray, most: Numbers, measure: Measure) -> None:
    if (outside := np.abs(estimate / most - 0.5) > 0.51).any():
        what, limit = ("risk", "1") if measure == "risk" else ("time lost", "the horizon")
        warn(
            f"Weighting gives a {what} of {estimate[outside][0]:.3g}, outside 0 to {limit}. There "
            "are too few events, or the weights are poor: check overlap(), or use the g-formula."
        )
