"""How many people each state's exits are seen in, and what rests on none or almost none."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._errors import show, warn
from cuminc._information import THIN_RATIO, THIN_SIZE
from cuminc._runtime import Runtime

#: A state matters while it holds this share of the people.
_OCCUPIED = 0.05
#: States are looked at when someone moves, but no more often than this.
_MOST_LOOKS = 2000


@dataclass(frozen=True)
class Observed:
    """The states at some times after the origin."""

    times: np.ndarray
    #: By time and state: the people at risk, and the size of a cohort that would have as many in
    #: it; that is infinite for a state that is absorbing or hardly occupied.
    at_risk: np.ndarray
    size: np.ndarray

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        cohort: Cohort,
        *,
        transient: np.ndarray,
        result: dict[str, np.ndarray],
        times: np.ndarray,
    ) -> "Observed":
        """``result`` is the core's occupation, and ``times`` those after the origin that it is read at."""
        moves = cohort.times[result["position"]]
        looks = moves[moves < times.max(initial=-np.inf)]
        looks = np.union1d(looks[:: len(looks) // _MOST_LOOKS + 1], times)
        n_states = len(transient)
        states = np.tile(np.arange(n_states, dtype=np.uint32), len(looks))
        keys = np.repeat(cohort.keys(looks), n_states)
        table = runtime.call(_core.risk_table, cohort.heads(), states, keys)
        at_risk = table[:, 0].reshape(-1, n_states)
        n_earlier_moves = np.searchsorted(result["position"], cohort.count_before(looks))
        before = result["occupation"][n_earlier_moves]
        occupied = transient & (before >= _OCCUPIED)
        size = np.divide(at_risk, before, out=np.full(before.shape, np.inf), where=occupied)
        return cls(looks, at_risk, size)

    def fewest(self, times: np.ndarray) -> np.ndarray:
        """By time: the people that a probability of 0 or 1 rests on; infinite at the origin."""
        fewest = np.minimum.accumulate(np.r_[np.inf, self.size.min(axis=1)])
        return fewest[np.searchsorted(self.times, times, side="right")]

    def warn(self, states: Sequence[Hashable], whose: str) -> None:
        most = self.size.max(initial=0, where=np.isfinite(self.size))
        thin = (self.at_risk <= THIN_SIZE) & (THIN_RATIO * self.size <= most)
        if not thin.any():
            return
        look, state = np.argwhere(thin)[0]
        count = self.at_risk[look, state]
        warn(
            f"At time {self.times[look]:g}, {f'only {count:.0f} are' if count else 'nobody is'} at risk "
            f"in state {show(states[state])}{whose}, although some of the cohort is estimated to be "
            "there. Estimates from then on miss the moves out of it, or rest on those few. Choose "
            "an earlier time, or a later start."
        )


def reachable(moves: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The states that can be reached from those in ``start``, where ``moves`` is by origin and target."""
    found = start
    for _ in range(len(start)):
        found = found | moves[found].any(axis=0)
    return found
