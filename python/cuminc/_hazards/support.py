"""Where in time each stratum's baseline has people to rest on, and the warnings where it has not."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from cuminc._data.thin import NOTABLE_GAP, advised_start, before_entry
from cuminc._errors import listing, warn
from cuminc._information import THIN_SIZE


@dataclass(frozen=True)
class Support:
    """By stratum."""

    first_time: np.ndarray
    #: Risks are sound from a landmark this late, and up to a time this early.
    thin_until: np.ndarray
    thin_from: np.ndarray

    @classmethod
    def everywhere(cls, n_strata: int) -> "Support":
        return cls(np.zeros(n_strata), np.full(n_strata, -np.inf), np.full(n_strata, np.inf))

    def unentered(
        self, times: np.ndarray, last_time: np.ndarray, landmark: float | None
    ) -> np.ndarray:
        """By stratum and time: whether nobody has entered yet."""
        return before_entry(times, self.first_time[:, None], last_time[:, None], landmark)

    def warn(
        self,
        strata: np.ndarray,
        labels: list[Hashable] | None,
        last_time: np.ndarray,
        times: np.ndarray,
        landmark: float | None,
        detail: str | None,
    ) -> None:
        """Of predictions for these ``strata``, at ``times``, from ``landmark``.

        ``detail`` is a fuller warning of delayed entry, if there is one for this landmark.
        """

        def whose(chosen: np.ndarray | np.bool_) -> str:
            names = [] if labels is None else [labels[at] for at in strata[chosen][:11]]
            return f" in stratum {listing(names)}" if names else ""

        first = self.first_time[strata]
        last = last_time[strata]
        unentered = before_entry(times, first[:, None], last[:, None], landmark)
        if unentered.any():
            chosen = unentered.any(axis=1)
            warn(
                f"Predictions at {listing(times[unentered.any(axis=0)])} are NaN: nobody has entered"
                f"{whose(chosen)} by then. The first entry is at {first[chosen].max():g}."
            )
        sound_from = self.thin_until[strata]
        if landmark is not None:
            span = np.clip(times.max() - landmark, 0, last - first)
            gap = first - landmark > NOTABLE_GAP * span
            sound_from = np.where(gap, np.maximum(sound_from, first), sound_from)
        if detail:
            warn(detail)
        elif (thin := sound_from > (-np.inf if landmark is None else landmark)).any():
            start = float(sound_from[thin].max())
            warn(
                f"Delayed entry leaves nobody, or almost nobody, at risk{whose(thin)} at times up to "
                f"{start:g}. All later risks rest on these few, or leave that stretch out. Pass "
                f"start_time={advised_start(start)} or later, which conditions on being event-free "
                "at that time."
            )
        tail = (times > self.thin_from[strata, None]) & (times <= last[:, None])
        if tail.any():
            chosen = tail.any(axis=1)
            warn(
                f"Predictions at {listing(times[tail.any(axis=0)])} are unreliable: censoring leaves "
                f"at most {THIN_SIZE} at risk{whose(chosen)} after "
                f"{self.thin_from[strata][chosen].min():g}. Choose an earlier time."
            )
