"""The independent units of a robust variance: rows, clusters, and small strata."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column
from cuminc._data.labels import Labels, encode
from cuminc._errors import InputError, listing, show
from cuminc._information import VARIABLE_WEIGHTS, effective_number, warn_of_few_units
from cuminc._options import check_flag

#: In a larger stratum, taking rows as independent moves a variance by about a hundredth.
_LARGEST_SET = 100
#: Small strata that hold a smaller share of the rows are left as they are.
_NEGLIGIBLE_SHARE = 0.02
#: No unit's influence is inflated as if it had more leverage than this.
MOST_LEVERAGE = 0.75


def require_clusters(count: int) -> None:
    if count < 2:
        raise InputError(
            "cluster has one label among the rows in use, which leaves no variation. Leave it out."
        )


def _numbered(keys: np.ndarray) -> Labels:
    codes, levels = pd.factorize(keys)
    return Labels(codes.astype(np.uint32), levels)


def small_strata(cohort: Cohort) -> np.ndarray:
    """By stratum: whether its residuals are too dependent for rows to be the units.

    They sum to 0, which costs one part in the stratum's size. Taking whole strata as units costs
    about one part in their number instead, so that is done where it is the lesser.
    """
    heads = cohort.heads()
    sizes = np.bincount(
        heads.stratum_codes(),
        heads.active() * (1.0 if heads.weight is None else heads.weight),
        len(cohort.strata) if cohort.stratum is None else cohort.stratum.size,
    )
    small = (sizes <= _LARGEST_SET) & (sizes**2 <= sizes.sum()) & (cohort.stratum is not None)
    return small & (sizes[small].sum() > _NEGLIGIBLE_SHARE * sizes.sum())


def with_matched_sets(cohort: Cohort) -> Cohort:
    """The cohort whose units, for the variance of a score, hold each small stratum together."""
    if cohort.stratum is None or not (small := small_strata(cohort)).any():
        return cohort
    inside = small[cohort.stratum.codes]
    own = np.arange(cohort.n_rows) if cohort.cluster is None else cohort.cluster.codes
    own = own.astype(np.int64)
    sets = _numbered(np.where(inside, cohort.stratum.codes, cohort.stratum.size + own))
    if cohort.replicated and cohort.weight is not None:
        weights = unit_weights(cohort) * np.where(inside, np.sqrt(cohort.weight), 1)
        cohort = replace(cohort, unit_weights=weights)
    both = _numbered(own * sets.size + sets.codes)
    if both.size == np.count_nonzero(np.bincount(own)):
        return replace(cohort, cluster=sets, by_subject=False)
    if both.size == sets.size:
        return cohort
    return replace(cohort, crossing=(sets, both))


def has_variable_weights(cohort: Cohort) -> bool:
    if cohort.weight is None or cohort.frequency or cohort.holds_totals:
        return False
    weight = cohort.weight[cohort.active()]
    return len(weight) > VARIABLE_WEIGHTS * effective_number(weight)


def unit_weights(cohort: Cohort) -> np.ndarray:
    """What each row's influence is multiplied by in a robust variance."""
    if cohort.unit_weights is not None:
        return cohort.unit_weights
    if cohort.weight is None:
        return np.ones(cohort.n_rows)
    return np.sqrt(cohort.weight) if cohort.replicated else cohort.weight


@dataclass(frozen=True)
class Units:
    """How much each group of a cohort has to estimate a variance from. Its strata are the groups."""

    #: By group, and over all groups: the degrees of freedom of t; infinite unless asked for.
    df: np.ndarray
    total_df: float
    #: By group: the effective people in a unit of weight, and the most that clusters allow.
    people_per_weight: np.ndarray
    most_people: np.ndarray

    @classmethod
    def judge(cls, cohort: Cohort, *, small_sample: bool) -> tuple["Units", Cohort]:
        """Warn if there are too few. With ``small_sample``, the cohort gets the jackknife's weights."""
        size = 1 if cohort.stratum is None else cohort.stratum.size
        endless = np.full(size, np.inf)
        units = cls(endless, np.inf, np.ones(size), endless)
        if cohort.holds_totals:
            known = np.nan if cohort.complex_sample else 1.0
            return replace(units, people_per_weight=np.full(size, known)), cohort
        if not (check_flag("small_sample", small_sample) or cohort.complex_sample):
            return units, cohort

        parts = _Parts.of(cohort)
        clustered = cohort.in_clusters
        if clustered and (alone := parts.count == 1).any() and cohort.stratum is not None:
            raise InputError(
                f"Group {listing(cohort.stratum.levels[alone])} lies in a single cluster, which "
                "leaves no variation to estimate its standard error from. Leave cluster out, or "
                "merge groups."
            )
        if clustered or small_sample or has_variable_weights(cohort):
            worst = int(np.argmin(np.where(parts.count > 0, parts.effective, np.inf)))
            subject = "The estimate" if size == 1 else f"Group {show(cohort.strata[worst])}"
            unit = "cluster" if clustered else "row"
            warn_of_few_units(subject, parts.effective[worst], unit, small_sample=small_sample)
        units = replace(units, people_per_weight=parts.people_per_weight)
        if clustered:
            units = replace(units, most_people=parts.effective)
        if not small_sample:
            return units, cohort
        units = replace(
            units, df=np.maximum(parts.effective - 1, 1), total_df=max(parts.total_effective - 1, 1)
        )
        return units, replace(cohort, unit_weights=unit_weights(cohort) * parts.inflation)

    def repeated(self, count: int) -> "Units":
        """For groups that are each cut into so many parts."""
        return replace(
            self,
            df=np.repeat(self.df, count),
            people_per_weight=np.repeat(self.people_per_weight, count),
            most_people=np.repeat(self.most_people, count),
        )

    def people(self, weight: np.ndarray, group: int) -> np.ndarray:
        """The independent people that some of a group's weight is worth, at the least."""
        return np.minimum(weight * self.people_per_weight[group], self.most_people[group])

    def difference_df(self, variances: np.ndarray, groups: list[int]) -> np.ndarray | float:
        """Welch's, from the variances of two groups' parts, by time and then group."""
        if np.isinf(self.total_df):
            return np.inf
        with np.errstate(all="ignore"):
            df = variances.sum(axis=1) ** 2 / (variances**2 / self.df[groups]).sum(axis=1)
        return np.minimum(np.where(np.isfinite(df), df, self.df[groups].min()), self.total_df)


def effective_units(cohort: Cohort) -> np.ndarray:
    """By stratum: the effective number of its clusters, or without any of its rows."""
    return _Parts.of(cohort).effective


@dataclass(frozen=True)
class _Parts:
    """The sizes of each group's units."""

    #: By group: their number; their effective number, by their shares in the variance if rows
    #: were independent; and Kish's number of people in a unit of weight.
    count: np.ndarray
    effective: np.ndarray
    people_per_weight: np.ndarray
    total_effective: float
    #: By row: the factor that turns its unit's influence into the jackknife's.
    inflation: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort) -> "_Parts":
        size = 1 if cohort.stratum is None else cohort.stratum.size
        group = cohort.stratum_codes()
        weight = cohort.active() * (1.0 if cohort.weight is None else cohort.weight)
        # A unit stands `copies` times, and each has this `mass` and this part in the variance.
        copies = weight if cohort.replicated else (weight > 0) * 1.0
        mass = (weight > 0) * 1.0 if cohort.replicated else weight
        variance = mass if cohort.frequency else mass**2
        total_variance = variance
        total_copies = copies
        unit = np.arange(cohort.n_rows)
        if cohort.cluster is not None:
            clusters = cohort.cluster
            total_variance = np.bincount(clusters.codes, variance)
            n_rows = np.bincount(clusters.codes, weight > 0)
            total_copies = np.bincount(clusters.codes, copies) / np.maximum(n_rows, 1)
            pairs = encode(Column("units", group.astype(np.int64) * clusters.size + clusters.codes))
            unit = pairs.codes
            copies = np.bincount(unit, copies) / np.maximum(np.bincount(unit, weight > 0), 1)
            mass = np.bincount(unit, mass)
            variance = np.bincount(unit, variance)
            group = pairs.levels // clusters.size

        def by_group(values: np.ndarray) -> np.ndarray:
            return np.bincount(group, copies * values, size)

        count = by_group(mass > 0)
        total = by_group(mass)
        with np.errstate(all="ignore"):
            leverage = np.minimum(np.nan_to_num(mass / total[group]), MOST_LEVERAGE)
            shrinkage = np.sqrt(1 - 1 / np.maximum(count, 2))
            overall = (total_copies @ total_variance) ** 2 / (total_copies @ total_variance**2)
            return cls(
                count=count,
                effective=np.nan_to_num(by_group(variance) ** 2 / by_group(variance**2)),
                people_per_weight=total / by_group(variance),
                total_effective=float(overall),
                inflation=(shrinkage[group] / (1 - leverage))[unit],
            )
