"""The linear model that boosting starts from.

It must never fail, whatever the columns, and should predict at least as well as a plain fit. So it has
a ridge penalty, whose strength is the one under which the data are most likely (empirical Bayes).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cuminc import _core
from cuminc._blocks.search import Size
from cuminc._boosting.features import Features, plain_design
from cuminc._design.design import MAX_COLUMNS, Design
from cuminc._design.entries import Entries
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError
from cuminc._hazards.subsample import sample_rows, sample_stride
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime

#: A line is level beyond the 1st and 99th centiles by more than this share of their distance, so that
#: an outlier gets no absurd hazard.
_REACH = 0.5
#: A category with so many levels has a penalty of its own, like a random effect.
_MANY_LEVELS = 8
#: The least and the most penalty, as 1 over the prior variance of an effect per standard deviation.
_PENALTIES = (1.0, 1e6)
_PENALTY_STEPS = 12


@dataclass(frozen=True, kw_only=True)
class Start:
    """Mirrors the binding's ``StartInput``: one variable's part, which averages 0."""

    levels: np.ndarray
    low: float = 0.0
    high: float = 0.0
    centre: float = 0.0
    slope: float = 0.0
    intercept: float = 0.0
    if_missing: float = 0.0

    @classmethod
    def flat(cls) -> "Start":
        return cls(levels=np.zeros(0))


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The model's columns: the numbers, then indicators of their gaps, then every category's levels."""

    features: Features
    #: The variables that are numbers; and by those, where their lines end and their means.
    numbers: np.ndarray
    low: np.ndarray
    high: np.ndarray
    means: np.ndarray
    #: By column: its variable, and what it is divided by for the penalty.
    owners: np.ndarray
    scales: np.ndarray

    @staticmethod
    def can_hold(features: Features) -> bool:
        return sum(own.n_codes or 1 + own.has_missing for own in features.variables) <= MAX_COLUMNS

    @classmethod
    def of(
        cls, features: Features, values: np.ndarray, weight: np.ndarray | None
    ) -> tuple["Columns", Matrix]:
        variables = features.variables
        numbers = np.flatnonzero([own.levels is None for own in variables])
        dense = values if len(numbers) == len(variables) else values[:, numbers]
        incomplete = np.flatnonzero([variables[at].has_missing for at in numbers])
        sizes = [own.n_codes for own in variables]
        owners = np.r_[numbers, numbers[incomplete], np.repeat(range(len(sizes)), sizes)]
        if not cls.can_hold(features):
            raise InputError(
                f"With each level and each indicator of missing values, the linear start has "
                f"{len(owners):,} columns, and at most {MAX_COLUMNS:,} are supported. Pass "
                "linear_start=False, or a category with many levels as strata."
            )
        some = sample_rows(len(dense), sample_stride(len(dense)))
        low, high = _ends(dense, some)
        dense = np.clip(dense, low, high, order="C")
        gaps = np.isnan(dense[:, incomplete])
        for place, own in zip(incomplete, gaps.T, strict=True):
            dense[own, place] = 0 if own.all() else dense[~own, place].mean()
        # Half the step of an indicator counts as its standard deviation, however rare it is.
        scales = np.full(len(owners), 0.5)
        is_binary = ((dense[some] == low) | (dense[some] == high)).all(axis=0)
        mean = partial(np.average, axis=0, weights=None if weight is None else weight[some])
        deviations = np.sqrt(mean((dense[some] - mean(dense[some])) ** 2))
        scales[: len(numbers)] = np.where(is_binary, (high - low) / 2, deviations)
        columns = cls(
            features=features,
            numbers=numbers,
            low=low,
            high=high,
            means=dense.mean(axis=0),
            owners=owners.astype(np.intp),
            scales=scales,
        )
        blocks = [own for own in (dense, np.ascontiguousarray(gaps).view(np.uint8)) if own.size]
        codes = [
            Entries(size, None, values[:, at].astype(np.uint32))
            for at, size in enumerate(sizes)
            if size
        ]
        return columns, Matrix(len(values), [*blocks, *codes])

    def design(self) -> Design:
        """For checks that name a column's variable."""
        names = self.features.names
        terms = plain_design(names).terms
        return Design(terms, {}, [names[at] for at in self.owners], self.owners.tolist(), None)

    def fit(
        self, runtime: Runtime, training: Training, status: int, signs: np.ndarray
    ) -> np.ndarray:
        """The coefficients. ``signs`` has each variable's monotone constraint, or 0."""
        free = (training.range > 0) & (self.scales > 0)
        coefficients = np.zeros(len(free))
        wanted = np.zeros(len(free))
        wanted[: len(self.numbers)] = signs[self.numbers]
        sizes = np.bincount(self.owners)[self.owners]
        groups = np.where(sizes >= _MANY_LEVELS, self.owners, -1)
        while free.any():
            coefficients = _ridge(runtime, training, status, self.scales * free, groups)
            if not (wrong := coefficients * wanted < 0).any():
                break
            # The slope that is most against its constraint stays 0, and the others make up for it.
            free[np.argmax(np.abs(coefficients) * self.scales * wrong)] = False
            coefficients[wrong] = 0
        return coefficients

    def starts(self, coefficients: np.ndarray, values: np.ndarray) -> list[Start]:
        """By variable. ``values`` are those of the training rows."""
        starts = []
        places = {at: place for place, at in enumerate(self.numbers.tolist())}
        for at, variable in enumerate(self.features.variables):
            own = coefficients[self.owners == at]
            if variable.levels is not None:
                counts = np.bincount(values[:, at].astype(np.intp), minlength=len(own))
                starts.append(Start(levels=own - own @ counts / len(values)))
                continue
            place = places[at]
            gap = float(own[1]) if variable.has_missing else 0.0
            mean_gap = gap and gap * float(np.isnan(values[:, at]).mean())
            starts.append(
                Start(
                    levels=np.zeros(0),
                    low=float(self.low[place]),
                    high=float(self.high[place]),
                    centre=float(self.means[place]),
                    slope=float(own[0]),
                    intercept=-mean_gap,
                    if_missing=gap - mean_gap,
                )
            )
        return starts


def _ends(numbers: np.ndarray, some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By column: where its line ends, from the centiles of ``some`` rows."""
    least = np.nan_to_num(np.fmin.reduce(numbers, axis=0))
    most = np.nan_to_num(np.fmax.reduce(numbers, axis=0))
    ordered = np.sort(numbers[some], axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0) - 1, 0)
    columns = np.arange(numbers.shape[1])
    lower = ordered[last // 100, columns]
    upper = ordered[last - last // 100, columns]
    reach = np.where(upper > lower, _REACH * (upper - lower), np.inf)
    return np.fmax(least, lower - reach), np.fmin(most, upper + reach)


def _ridge(
    runtime: Runtime, training: Training, status: int, scales: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Columns whose scale is 0 are left out. Those of one group share their penalty."""
    used = np.flatnonzero(scales)
    units = scales[used]

    def coefficients(standardised: np.ndarray) -> np.ndarray:
        full = np.zeros(len(scales))
        full[used] = standardised / units
        return full

    def derivatives(standardised: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        at = coefficients(standardised).tolist()
        found = runtime.call(_core.derivatives, training, status, at)
        information = found["information"][np.ix_(used, used)] / np.outer(units, units)
        return found["log_likelihood"], found["score"][used] / units, information

    null = derivatives(np.zeros(len(used)))
    penalties = _likeliest_penalties(null[1], null[2], groups[used])

    def penalised(parameters: list[float]) -> tuple[float, list[float], np.ndarray, list[float]]:
        point = np.array(parameters)
        log_likelihood, score, information = derivatives(point) if point.any() else null
        information = information + np.diag(penalties)
        return (
            log_likelihood - penalties @ point**2 / 2,
            (score - penalties * point).tolist(),
            information,
            np.diag(information).tolist(),
        )

    cohort = training.cohort
    events = cohort.status == status
    weight = float(events.sum() if cohort.weight is None else cohort.weight @ events)
    solution = runtime.call(
        _core.solve,
        penalised,
        (training.range[used] / units).tolist(),
        size=Size(weight, weight),
        start=None,
        max_iter=30,
        tol=1e-4,
    )
    return coefficients(solution["coefficients"])


def _likeliest_penalties(
    score: np.ndarray, information: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """By column, for a likelihood that is quadratic about 0.

    At the maximum of the marginal likelihood, a group's penalty is its effective number of parameters
    over the sum of their squares.
    """
    codes = np.unique(groups, return_inverse=True)[1]
    penalties = np.full(len(score), 10.0)
    for _ in range(_PENALTY_STEPS):
        covariance = np.linalg.inv(information + np.diag(penalties))
        effective = np.bincount(codes, 1 - penalties * np.diag(covariance))
        squares = np.bincount(codes, (covariance @ score) ** 2)
        penalties = np.clip(effective / np.maximum(squares, 1e-30), *_PENALTIES)[codes]
    return penalties
