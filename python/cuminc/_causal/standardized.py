"""Direct standardisation of the cumulative incidence."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from cuminc._curves.modelled import ModelledIncidence
from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._data.sample import RowOptions, Sample
from cuminc._data.thin import Beginnings
from cuminc._data.units import Units, effective_units
from cuminc._errors import InputError, listing, show, warn
from cuminc._incidence import measures
from cuminc._incidence.measures import Joint, Measure
from cuminc._incidence.steps import Steps, Target, check_groups
from cuminc._intervals import ConfType, Intervals
from cuminc._options import Missing, WeightType, check_number

#: The share of a variance that small cells may hide without a warning.
_MOST_MISSED = 0.1


@dataclass(frozen=True)
class _Cells:
    """Curves by group and then stratum, and those of the groups as a whole."""

    steps: Steps
    crude: Steps
    pooled: bool


def _warn_of_small_cells(cells: Cohort, standard: np.ndarray) -> None:
    """A cell's robust variance is too small by one part in its size."""
    sizes = effective_units(cells).reshape(-1, len(standard))
    parts = np.divide(standard**2, sizes, out=np.zeros(sizes.shape), where=sizes > 0)
    missed = (parts / np.maximum(sizes, 1)).sum(axis=1) / parts.sum(axis=1)
    clustered = cells.in_clusters
    if clustered:
        # That a whole group has few clusters gets a warning, and a correction, of its own.
        missed -= 1 / np.maximum(sizes.max(axis=1), 1)
    if (missed > _MOST_MISSED).any() and len(standard) > 1:
        cell = cells.strata[int((parts / np.maximum(sizes, 1)).argmax())]
        warn(
            "Much of the standard lies in pairs of group and stratum with very few "
            f"{'clusters' if clustered else 'people'}, such as {show(cell)}. Standard "
            " errors are then too small. Use wider strata."
        )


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
    >>> y = Outcome([1, 2, 2, 2, 1, 2] * 20, [1, 0, 0, 0, 1, 0] * 20)
    >>> age = (["young"] * 4 + ["old"] * 2) * 20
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
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        start_time: Any = None,
        missing: Missing = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.conf_type = conf_type
        self.conf_level = conf_level
        self.small_sample = small_sample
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
        sample = Sample.read(
            runtime,
            y,
            arguments,
            RowOptions(
                weight_type=self.weight_type, start_time=self.start_time, missing=self.missing
            ),
        )
        if (layers := sample.labels("strata")) is None:
            raise InputError("strata is missing. Pass what to standardise over, such as age bands.")
        if sample.has_split_rows:
            raise InputError(
                "StandardizedIncidence needs one row per subject, with a fixed stratum."
            )
        cohort = sample.by("group")
        check_groups(cohort)
        self._units_, cohort = Units.judge(cohort, small_sample=self.small_sample)
        groups = cohort.strata
        self.strata_ = tuple(layers.levels.tolist())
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
        Beginnings.of(runtime, cells, cells.stratum).warn()
        _warn_of_small_cells(cells, shares / shares.sum())
        targets: list[Target] = [("cause", at + 1) for at in range(cohort.n_causes)]
        self.standard_ = shares / shares.sum()
        self.causes_ = cohort.causes
        self.groups_ = tuple(groups)
        self.n_rows_ = cohort.n_active
        self.n_dropped_ = sample.n_dropped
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
        size = len(self.strata_)
        used = np.flatnonzero(self.standard_).tolist()
        sums = [{group * size + at: float(self.standard_[at]) for at in used} for group in groups]
        request = (cause, measure, times)
        return measures.mixed(
            self._runtime(), cells.steps, request, sums, size if cells.pooled else None
        )

    def _cells(self, groups: list[int]) -> list[int]:
        """By group, the pairs of it and a stratum that has weight."""
        used = np.flatnonzero(self.standard_)
        return (np.array(groups)[:, None] * len(self.strata_) + used).ravel().tolist()

    def _sizes(self, times: np.ndarray, groups: list[int]) -> np.ndarray:
        """All events could lie in the stratum where one counts most."""
        steps: Steps = self._require_fit().steps
        units = self._units_.repeated(len(self.strata_))
        sizes = steps.sizes(steps.places(self._cells(groups), times), steps.curves[0], units)
        shares = self.standard_[self.standard_ > 0]
        return (sizes.reshape(len(groups), len(shares), -1) / shares[:, None]).min(axis=1).T

    def _warn_of_places(self, times: np.ndarray, groups: list[int]) -> None:
        steps: Steps = self._require_fit().steps
        places = steps.places(self._cells(groups), times)
        ended = ~places.known(steps.curves[0]) & places.late & ~places.early
        if ended.any():
            cells = (steps.cohort.strata[cell] for cell in dict.fromkeys(places.group[ended]))
            warn(
                f"Estimates at {listing(np.unique(places.time[ended]))} are NaN: follow-up ends "
                f"earlier in these pairs of group and stratum: {listing(cells)}."
            )
        steps.warn_of_unknown(replace(places, late=places.late & ~ended), steps.curves[0])
        steps.warn_of_thin_tails(self._runtime(), places, steps.curves[0])

    def time_lost(self, horizon: Any, *, cause: Any = None, group: Any = None) -> pd.DataFrame:
        """The standardised restricted mean time lost to each cause."""
        return self._measured("time_lost", self._read_times(horizon, "horizon"), cause, group)
