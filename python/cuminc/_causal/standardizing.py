"""Averages of the strata's Aalen-Johansen curves over a standard population."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._data.sample import Sample
from cuminc._data.thin import Beginnings
from cuminc._data.units import Units, effective_units
from cuminc._errors import InputError, listing, show, warn
from cuminc._incidence import measures
from cuminc._incidence.drawing import visible_steps
from cuminc._incidence.measures import Joint, Question
from cuminc._incidence.result import Incidence
from cuminc._incidence.steps import Steps, Target, check_groups
from cuminc._intervals import Columns, Intervals
from cuminc._naming import Names
from cuminc._options import check_number
from cuminc._paragraph import in_words
from cuminc._runtime import Runtime

#: The share of a variance that small cells may hide without a warning.
_MOST_MISSED = 0.1


@dataclass(frozen=True, kw_only=True)
class Standardized(Incidence):
    #: The curves of each cell: by group, then stratum.
    cells: Steps
    strata: tuple[Hashable, ...]
    #: By stratum: its weight. If ``pooled``, that is its share of all groups together.
    standard: np.ndarray
    pooled: bool
    y_label: str = "Standardised cumulative incidence"
    #: The names of the columns that make the strata, if they have any.
    strata_variables: tuple[str, ...] = ()

    def method_name(self, names: Names) -> str:
        variables = in_words(map(names.variable, self.strata_variables))
        return f"Aalen-Johansen estimates, directly standardised{variables and f' for {variables}'}"

    def joint(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        size = len(self.strata)
        used = np.flatnonzero(self.standard).tolist()
        sums = [{group * size + at: float(self.standard[at]) for at in used} for group in groups]
        return measures.mixed(runtime, self.cells, question, sums, size if self.pooled else None)

    def estimates(self, runtime: Runtime, question: Question, groups: list[int]) -> np.ndarray:
        if question.measure != "risk":
            return super().estimates(runtime, question, groups)
        curve = self.cells.curves[question.cause]
        risks = np.zeros((len(question.times), len(groups)))
        for at, group in enumerate(groups):
            for cell, share in zip(
                self._cells_of([group]), self.standard[self.standard > 0], strict=True
            ):
                places = self.cells.places([cell], question.times)
                risks[:, at] += share * places.read(curve, curve.incidence)
        return risks

    def drawn(self, runtime: Runtime, cause: int, group: int, end: float | None = None) -> Columns:
        return visible_steps(runtime, self, cause, group, end)

    def _cells_of(self, groups: list[int]) -> list[int]:
        """By group, its cells that have weight."""
        used = np.flatnonzero(self.standard)
        return (np.array(groups)[:, None] * len(self.strata) + used).ravel().tolist()

    def sizes(self, times: np.ndarray, groups: list[int]) -> np.ndarray:
        """All events could lie in the stratum where one counts most."""
        places = self.cells.places(self._cells_of(groups), times)
        sizes = self.cells.sizes(
            places, self.cells.curves[0], self.units.repeated(len(self.strata))
        )
        shares = self.standard[self.standard > 0]
        return (sizes.reshape(len(groups), len(shares), -1) / shares[:, None]).min(axis=1).T

    def warn_of_places(self, runtime: Runtime, times: np.ndarray, groups: list[int]) -> None:
        steps = self.cells
        places = steps.places(self._cells_of(groups), times)
        ended = ~places.known(steps.curves[0]) & places.late & ~places.early
        if ended.any():
            cells = (steps.cohort.strata[cell] for cell in dict.fromkeys(places.group[ended]))
            warn(
                f"Estimates at {listing(np.unique(places.time[ended]))} are NaN: follow-up ends "
                f"earlier in these pairs of group and stratum: {listing(cells)}."
            )
        steps.warn_of_unknown(replace(places, late=places.late & ~ended), steps.curves[0])
        steps.warn_of_thin_tails(runtime, places, steps.curves[0])


def standardize(
    runtime: Runtime, sample: Sample, standard: object, intervals: Intervals, *, small_sample: bool
) -> Standardized:
    if (layers := sample.labels("strata")) is None:
        raise InputError("strata is missing. Pass what to standardise over, such as age bands.")
    if sample.has_split_rows:
        raise InputError("StandardizedIncidence needs one row per subject, with a fixed stratum.")
    check_groups(cohort := sample.by("group"))
    units, cohort = Units.judge(cohort, small_sample=small_sample)
    groups = cohort.strata
    strata = tuple(layers.levels.tolist())
    if len(groups) * len(strata) > cohort.n_rows:
        raise InputError(
            f"{len(groups):,} groups in {len(strata):,} strata leave most combinations "
            "empty. Use wider strata."
        )
    codes = cohort.stratum_codes() * np.uint32(len(strata)) + layers.codes
    pairs = np.fromiter(((group, stratum) for group in groups for stratum in strata), dtype=object)
    weight = cohort.active() * (1.0 if cohort.weight is None else cohort.weight)
    sizes = np.bincount(codes, weight, minlength=len(pairs)).reshape(len(groups), -1)
    shares = sizes.sum(axis=0) if standard is None else _read_standard(standard, strata)
    if (empty := ((sizes == 0) & (shares > 0)).ravel()).any():
        raise InputError(
            f"Nobody is in these pairs of group and stratum: {listing(pairs[empty])}. Merge "
            "strata, or give those a weight of 0 in standard."
        )
    cells = replace(cohort, stratum=Labels(codes, pairs))
    Beginnings.of(runtime, cells, cells.stratum).warn()
    _warn_of_small_cells(cells, shares / shares.sum())
    curves = Steps.fit(runtime, cells, "delta", Target.of_causes(cohort))
    return Standardized(
        causes=cohort.causes,
        groups=tuple(groups),
        steps=Steps.fit(runtime, cohort, "delta", []),
        intervals=intervals,
        units=units,
        n_rows=cohort.n_active,
        n_dropped=sample.n_dropped,
        strata_variables=layers.headings,
        cells=replace(curves, variance="robust"),
        strata=strata,
        standard=shares / shares.sum(),
        pooled=standard is None,
    )


def _read_standard(standard: object, strata: tuple[Hashable, ...]) -> np.ndarray:
    if not isinstance(standard, Mapping | pd.Series) or len(set(standard.keys())) < len(standard):
        raise InputError(f"standard must map each stratum to one weight, not be {show(standard)}.")
    weights = {
        key: check_number(f"The standard of {key!r}", value, 0) for key, value in standard.items()
    }
    absent = [key for key, value in weights.items() if value > 0 and key not in strata]
    unlisted = [stratum for stratum in strata if stratum not in weights]
    if absent or unlisted or not any(weights.values()):
        raise InputError(
            "standard must give a weight to each stratum of the data, not all 0, and to no other."
            + (f" It lacks {listing(unlisted)}." if unlisted else "")
            + (f" Nobody is in {listing(absent)}." if absent else "")
        )
    return np.array([weights[stratum] for stratum in strata])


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
            "errors are then too small. Use wider strata."
        )
