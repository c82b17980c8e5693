"""From the groups' observed less expected events to a chi-square test."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels, label_column
from cuminc._errors import listing, show, warn
from cuminc._intervals import chi_square_test
from cuminc._tables import stack

Score = dict[str, np.ndarray]

#: Among two groups, a robust variance is pooled for one that expects fewer events. The errors of
#: several groups add up, so the bound grows with the root of their number.
_FEW_EXPECTED = 15
#: A test that rejects a true hypothesis so often is too liberal; below this p-value it is no matter.
_LIBERAL_SIZE = 0.065
_BEYOND_DOUBT = 1e-6
#: In simulation, the mean of a classical statistic exceeds its df by about this multiple of the sum
#: of 1 / people over the groups, and Gray's by this multiple of df times a time's hazard.
_SMALL_GROUP_EXCESS = 0.7
_TIED_EXCESS = 0.7


@dataclass(frozen=True)
class Tallies:
    """What a test needs to know of its groups beside their scores."""

    causes: tuple[Hashable, ...]
    groups: np.ndarray
    #: By cause and group: the weight of events.
    observed: np.ndarray
    #: By group: the weight of rows.
    sizes: np.ndarray
    #: By group: the variance that one unit of expected events brings.
    dispersion: np.ndarray
    #: A variance below this is round-off.
    round_off: float

    @classmethod
    def of(cls, cohort: Cohort, group: Labels, sample: Cohort | None = None) -> "Tallies":
        """A ``sample`` of the rows gives the spread of the weights, if the cohort only has totals.

        Its censoring groups are the groups.
        """
        weight = None if cohort.weight is None and cohort.start_time is None else _weights(cohort)
        cells = cohort.status.astype(np.intp) * group.size + group.codes
        observed = np.bincount(cells, weight, (cohort.n_causes + 2) * group.size)
        dispersion = np.ones(group.size)
        least = 1.0
        if cohort.sampling_weights:
            labels = (sample and sample.censoring_group) or group
            own = _weights(sample or cohort)
            totals = np.bincount(labels.codes, own, group.size)
            squares = np.bincount(labels.codes, own**2, group.size)
            dispersion = np.where(totals > 0, squares / np.maximum(totals, 1e-300), own.mean())
            least = own.min(initial=1, where=own > 0)
        observed = observed.reshape(-1, group.size)
        return cls(
            cohort.causes,
            group.levels,
            observed[1:-1],
            observed.sum(axis=0),
            dispersion,
            1e-18 * least**2,
        )


def _weights(cohort: Cohort) -> np.ndarray:
    return cohort.active() * (1.0 if cohort.weight is None else cohort.weight)


def chi_square_table(
    tallies: Tallies, name: str, scores: list[Score], *, robust: bool, units_df: float = np.inf
) -> pd.DataFrame:
    """A row for each cause."""
    tests = []
    for cause, observed, own in zip(tallies.causes, tallies.observed, scores, strict=True):
        score = own["score"]
        variance = own["variance"]
        expected = np.maximum(observed - score, 0) / tallies.dispersion
        extra = (
            _pooling(score, expected, tallies.dispersion) if robust else np.zeros(variance.shape)
        )
        statistic, df = _chi_square(score, variance, extra, tallies.round_off)
        tests.append(chi_square_test(statistic, df, units_df))
        # Where under one event is expected, one or two observed are far out in a normal tail.
        lucky = (expected < 1) & (score > 0) & (np.diag(variance) > tallies.round_off)
        if tests[-1]["p_value"] < 0.05 and lucky.any():
            rest = statistic - np.sum(score[lucky] ** 2 / np.diag(variance)[lucky])
            if chi_square_test(max(rest, 0), df)["p_value"] > 0.05:
                warn(
                    f"The test for cause {show(cause)} owes its small p-value to "
                    f"{listing(tallies.groups[lucky])}, where less than one event is expected. The "
                    "chi-square distribution then overstates the evidence. Merge small groups."
                )
    causes = label_column(tallies.causes, slice(None))
    columns = {key: np.array([test[key] for test in tests]) for key in tests[0]}
    if (short := columns["df"] < len(tallies.groups) - 1).any():
        warn(
            f"For cause {listing(causes[short])}, some groups are never at risk together at "
            "an event, there are no events, or a negative rho meets an incidence of 1. "
            "The test has fewer degrees of freedom, or is NaN if none are left."
        )
    return stack([{"cause": causes, "test": np.full(len(causes), name, dtype=object)} | columns])


def warn_if_liberal(table: pd.DataFrame, tallies: Tallies, jumps: np.ndarray | None) -> None:
    """For a classical test. ``jumps`` are the causes' typical hazards at a time, for Gray's."""
    df = np.maximum(table["df"].to_numpy(), 1)
    in_doubt = table["p_value"].to_numpy() > _BEYOND_DOUBT

    def liberal(excess: np.ndarray) -> np.ndarray:
        size = special.chdtrc(df, special.chdtri(df, 0.05) / (1 + excess))
        return in_doubt & (size > _LIBERAL_SIZE)

    sizes = tallies.sizes[tallies.sizes > 0]
    if (liberal(_SMALL_GROUP_EXCESS * np.sum(1 / sizes) / df) & (df > 1)).any():
        smallest = tallies.groups[np.argsort(tallies.sizes, kind="stable")]
        warn(
            f"The groups are so small, from {sizes.min():.0f} rows on, that p-values tend to be too "
            f"small. Merge the smallest: {listing(smallest, 3)}."
        )
    elif jumps is not None and liberal(_TIED_EXCESS * jumps).any():
        warn(
            f"Times are so heavily tied, with {jumps.max():.0%} of those at risk having an event at "
            "once, that Gray's p-values are too small. Pass small_sample=True for the robust score "
            "test, which holds its size on grouped times."
        )


def _pooling(score: np.ndarray, expected: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """The variance of the events that small groups lack.

    A robust variance counts the events that occurred, and so collapses for a group that had fewer
    than the hypothesis expects of it. Large groups need none of this, as it fades with their size.
    """
    few = expected < _FEW_EXPECTED * np.sqrt(len(score) - 1)
    lacking = np.maximum(-score, 0) * dispersion * few
    shares = expected * dispersion / max(expected @ dispersion, 1e-300)
    centred = np.eye(len(score)) - shares
    return centred.T @ (lacking[:, None] * centred)


def _chi_square(
    score: np.ndarray, variance: np.ndarray, extra: np.ndarray, round_off: float
) -> tuple[float, int]:
    """The statistic under the variance plus ``extra``, and its degrees of freedom.

    The scores of all groups sum to 0, so their variance has a null space.
    """
    if not np.isfinite(variance).all():
        return np.nan, 0
    used = np.diag(variance) > max(1e-14 * np.trace(variance), round_off)
    scale = np.sqrt(np.diag(variance + extra)[used])
    block = np.ix_(used, used)
    values, vectors = np.linalg.eigh(variance[block] / np.outer(scale, scale))
    kept = (values > 1e-9) & (np.arange(len(values)) > 0)
    if not kept.any():
        return np.nan, 0
    basis = vectors[:, kept] / scale[:, None]
    parts = score[used] @ basis
    total = np.diag(values[kept]) + basis.T @ extra[block] @ basis
    return float(parts @ np.linalg.solve(total, parts)), int(kept.sum())
