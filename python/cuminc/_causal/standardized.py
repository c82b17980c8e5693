"""Direct standardisation of the cumulative incidence."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from cuminc._curves import measures
from cuminc._curves.aalen_johansen import check_groups
from cuminc._curves.measures import Joint, Measure
from cuminc._curves.modelled import ModelledIncidence
from cuminc._curves.steps import Steps, Target
from cuminc._data.labels import Labels
from cuminc._data.sample import Sample, check_clusters_by_group
from cuminc._data.thin import thin_risk_sets
from cuminc._errors import InputError, listing, show, warn
from cuminc._intervals import ConfType, Intervals
from cuminc._options import Missing, WeightType, check_number


@dataclass(frozen=True)
class _Cells:
    """Curves by group and then stratum, and those of the groups as a whole."""

    steps: Steps
    crude: Steps
    pooled: bool


class StandardizedIncidence(ModelledIncidence):
    """Each group's incidence if it had the standard population's mix of strata.

    The Aalen-Johansen risks of the strata are averaged, never their hazards. The variance is
    robust. The options are those of :class:`AalenJohansen`.

    Attributes
    ----------
    causes_, groups_, strata_ : tuple
    standard_ : ndarray of shape (strata,)
        The weights, which sum to 1.
    n_rows_, n_dropped_ : int

    Examples
    --------
    >>> from cuminc import Outcome, StandardizedIncidence
    >>> y = Outcome([1, 2, 2, 2, 1, 2], [1, 0, 0, 0, 1, 0])
    >>> age = ["young"] * 4 + ["old"] * 2
    >>> fit = StandardizedIncidence().fit(y, strata=age, standard={"young": 1, "old": 1})
    >>> fit.predict_cif(1)
    array([0.375])
    """

    _y_label = "Standardised cumulative incidence"

    def __init__(
        self,
        *,
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        weight_type: WeightType = "sampling",
        start_time: Any = None,
        missing: Missing = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.conf_type = conf_type
        self.conf_level = conf_level
        self.weight_type = weight_type
        self.start_time = start_time
        self.missing = missing
        self.n_jobs = n_jobs

    def fit(
        self,
        y: Any,
        group: Any = None,
        strata: Any = None,
        standard: Any = None,
        sample_weight: Any = None,
        cluster: Any = None,
    ) -> Self:
        """``standard`` maps each stratum to its size or share, which is taken as known.

        By default it is the mix of all groups together, and the variance allows for estimating it.
        """
        runtime = self._start_fit()
        self._intervals = Intervals.of(self.conf_level, self.conf_type)
        arguments = {
            "group": group,
            "strata": strata,
            "sample_weight": sample_weight,
            "cluster": cluster,
        }
        sample = Sample.of(y, arguments, self.missing)
        if (layers := sample.labels("strata")) is None:
            raise InputError("strata is missing. Pass what to standardise over, such as age bands.")
        if sample.outcome._cohort(runtime).by_subject:
            raise InputError(
                "StandardizedIncidence needs one row per subject, with a fixed stratum."
            )
        cohort = replace(
            sample.cohort(runtime, self.weight_type, self.start_time),
            stratum=sample.labels("group"),
        )
        check_groups(cohort)
        check_clusters_by_group(cohort)
        groups, self.strata_ = cohort.strata, tuple(layers.levels.tolist())
        if len(groups) * layers.size > cohort.n_rows:
            raise InputError(
                f"{len(groups):,} groups in {layers.size:,} strata leave most combinations "
                "empty. Use wider strata."
            )
        codes = layers.codes + (
            0 if cohort.stratum is None else cohort.stratum.codes * np.uint32(layers.size)
        )
        pairs = np.fromiter(((g, s) for g in groups for s in self.strata_), dtype=object)
        weight = cohort.active() * (1.0 if cohort.weight is None else cohort.weight)
        sizes = np.bincount(codes, weight, minlength=len(pairs)).reshape(len(groups), -1)
        shares = sizes.sum(axis=0) if standard is None else self._read_standard(standard)
        if (empty := ((sizes == 0) & (shares > 0)).ravel()).any():
            raise InputError(
                f"Nobody is in these pairs of group and stratum: {listing(pairs[empty])}. Merge "
                "strata, or give those a weight of 0 in standard."
            )
        cells = replace(cohort, stratum=Labels(codes, pairs))
        if message := thin_risk_sets(runtime, cells, cells.stratum):
            warn(message)
        targets: list[Target] = [("cause", at + 1) for at in range(cohort.n_causes)]
        self.standard_ = shares / shares.sum()
        self.causes_, self.groups_ = cohort.causes, tuple(groups)
        self.n_rows_, self.n_dropped_ = cohort.n_rows, sample.n_dropped
        steps = replace(Steps.fit(runtime, cells, "delta", targets), variance="robust")
        self._fitted = _Cells(steps, Steps.fit(runtime, cohort, "delta", []), standard is None)
        return self

    def _read_standard(self, standard: Any) -> np.ndarray:
        if not isinstance(standard, Mapping | pd.Series) or len(set(standard.keys())) < len(
            standard
        ):
            raise InputError(
                f"standard must map each stratum to one weight, not be {show(standard)}."
            )
        weights = {
            key: check_number(f"The standard of {key!r}", value, 0)
            for key, value in standard.items()
        }
        absent = [key for key, value in weights.items() if value > 0 and key not in self.strata_]
        unlisted = [stratum for stratum in self.strata_ if stratum not in weights]
        if absent or unlisted or not any(weights.values()):
            raise InputError(
                "standard must give a weight to each stratum of the data, not all 0, and to no other."
                + f" It lacks {listing(unlisted)}." * bool(unlisted)
                + f" Nobody is in {listing(absent)}." * bool(absent)
            )
        return np.array([weights[stratum] for stratum in self.strata_])

    @property
    def _steps(self) -> Steps:
        return self._require_fit().crude

    def _joint(self, cause: int, measure: Measure, times: np.ndarray, groups: list[int]) -> Joint:
        cells: _Cells = self._require_fit()
        size, used = len(self.strata_), np.flatnonzero(self.standard_).tolist()
        sums = [{group * size + at: float(self.standard_[at]) for at in used} for group in groups]
        request = (cause, measure, times)
        return measures.mixed(
            self._runtime(), cells.steps, request, sums, size if cells.pooled else None
        )

    def _warn_of_unknown(self, times: np.ndarray) -> None:
        if len(times) == 0 or not self.causes_:
            return None
        steps: Steps = self._require_fit().steps
        cells = np.flatnonzero(np.tile(self.standard_, len(self.groups_))).tolist()
        places = steps.places(cells, np.unique(times))
        ended = dict.fromkeys(places.group[~places.known(steps.curves[0]) & ~places.early])
        if not ended:
            return super()._warn_of_unknown(times)
        warn(
            f"Estimates at {listing(np.unique(times))} are NaN: follow-up ends earlier in these pairs "
            f"of group and stratum: {listing(steps.cohort.strata[cell] for cell in ended)}."
        )
        return None

    def time_lost(self, horizon: Any, *, cause: Any = None, group: Any = None) -> pd.DataFrame:
        """The standardised restricted mean time lost to each cause."""
        return self._measured("time_lost", self._read_times(horizon, "horizon"), cause, group)
