"""The linear model that boosting starts from.

It must never fail, whatever the columns, and should predict at least as well as a plain fit. So it has
a ridge penalty, and a number's far tails have slopes of their own, which keeps outliers from tilting
the rest.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cuminc._boosting.features import Features, plain_design
from cuminc._boosting.ridge import Prior, fit_ridge
from cuminc._boosting.tails import REACH, Tails
from cuminc._design.design import MAX_COLUMNS, Design
from cuminc._design.entries import Entries
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError
from cuminc._hazards.subsample import sample_rows, sample_stride
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime

#: A category with so many levels has a penalty of its own, like a random effect.
_MANY_LEVELS = 8
#: The stretches between a number's four knots, and the kinds of the other columns.
_LOWER, _MIDDLE, _UPPER, _GAP, _LEVEL = range(5)


@dataclass(frozen=True, kw_only=True)
class Start:
    """Mirrors the binding's ``StartInput``: one variable's part, which averages 0."""

    #: A number's effect is ``values`` at its ``knots``, and straight between them. A category has no
    #: knots, and a value for each level.
    knots: np.ndarray
    values: np.ndarray
    if_missing: float = 0.0

    @classmethod
    def flat(cls) -> "Start":
        return cls(knots=np.zeros(1), values=np.zeros(1))


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The model's columns: the numbers, indicators of their gaps, their tails, and all levels."""

    features: Features
    #: By variable; 0 for a category.
    knots: np.ndarray
    #: By column: its variable, its kind, its mean, and what it is divided by for the penalty.
    owners: np.ndarray
    kinds: np.ndarray
    means: np.ndarray
    scales: np.ndarray

    @staticmethod
    def can_hold(features: Features) -> bool:
        return sum(own.n_codes or 1 + own.has_missing for own in features.variables) <= MAX_COLUMNS

    @classmethod
    def of(
        cls, features: Features, values: np.ndarray, weight: np.ndarray | None
    ) -> tuple["Columns", Matrix]:
        if not cls.can_hold(features):
            raise InputError(
                f"With each level and each indicator of missing values, the linear start has over "
                f"{MAX_COLUMNS:,} columns. Pass linear_start=False, or a category with many levels "
                "as strata."
            )
        variables = features.variables
        some = sample_rows(len(values), sample_stride(len(values)))
        numbers = np.flatnonzero([own.levels is None for own in variables])
        dense = values if len(numbers) == len(variables) else values[:, numbers]
        low, high = _middles(dense, some)
        tails = Tails.of(dense, low, high)
        knots = np.zeros((len(variables), 4))
        knots[numbers] = np.column_stack([tails.ends[0], low, high, tails.ends[1]])
        dense = tails.without(dense)
        for place in np.flatnonzero([variables[at].has_missing for at in numbers]):
            gaps = np.isnan(dense[:, place])
            dense[gaps, place] = 0 if gaps.all() else dense[~gaps, place].mean()
        # Half the step of an indicator or a tail counts as its standard deviation, however rare it is.
        is_step = ((dense[some] == low) | (dense[some] == high)).all(axis=0)
        mean = partial(np.average, axis=0, weights=None if weight is None else weight[some])
        deviations = np.sqrt(mean((dense[some] - mean(dense[some])) ** 2))
        sides, places, excess = tails.columns()

        incomplete = [at for at in numbers if variables[at].has_missing]
        indicators = np.ascontiguousarray(np.isnan(values[:, incomplete])).view(np.uint8)
        sizes = [own.n_codes for own in variables]
        categories = [
            Entries(size, None, values[:, at].astype(np.uint32))
            for at, size in enumerate(sizes)
            if size
        ]
        shares = [np.bincount(own.columns, minlength=own.width) / len(own) for own in categories]
        columns = cls(
            features=features,
            knots=knots,
            owners=np.r_[
                numbers, incomplete, numbers[places], np.repeat(range(len(sizes)), sizes)
            ].astype(np.intp),
            kinds=np.r_[
                np.repeat([_MIDDLE, _GAP], [len(numbers), len(incomplete)]),
                np.where(sides, _UPPER, _LOWER),
                np.full(sum(sizes), _LEVEL),
            ],
            means=np.concatenate(
                [dense.mean(axis=0), indicators.mean(axis=0), excess.mean(axis=0), *shares]
            ),
            scales=np.r_[
                np.where(is_step, (high - low) / 2, deviations),
                np.full(len(incomplete), 0.5),
                np.abs(tails.ends - [low, high])[sides, places] / 2,
                np.full(sum(sizes), 0.5),
            ],
        )
        blocks = [own for own in (dense, indicators) if own.size]
        entries = [Entries.of_scipy(excess)] if len(places) else []
        return columns, Matrix(len(values), [*blocks, *entries, *categories])

    def design(self) -> Design:
        """For checks that name a column's variable."""
        names = self.features.names
        terms = plain_design(names).terms
        return Design(terms, {}, [names[at] for at in self.owners], self.owners.tolist(), None)

    def fit(
        self, runtime: Runtime, training: Training, status: int, signs: np.ndarray
    ) -> np.ndarray:
        """The coefficients. ``signs`` has each variable's monotone constraint, or 0."""
        is_tail = np.isin(self.kinds, [_LOWER, _UPPER])
        is_large = np.bincount(self.owners)[self.owners] >= _MANY_LEVELS
        prior = Prior(
            scales=self.scales * (training.range > 0),
            groups=np.where(is_large | is_tail, self.owners, -1),
            may_leave=~is_tail,
        )
        wanted = signs[self.owners] * (self.kinds <= _UPPER)
        coefficients = np.zeros(len(wanted))
        while prior.scales.any():
            coefficients = fit_ridge(runtime, training, status, prior)
            if not (wrong := coefficients * wanted < 0).any():
                break
            # The slope that is most against its constraint stays 0, and the others make up for it.
            worst = np.argmax(np.abs(coefficients) * self.scales * wrong)
            prior = replace(prior, scales=prior.scales * (np.arange(len(wanted)) != worst))
            coefficients[wrong] = 0
        return coefficients

    def starts(self, coefficients: np.ndarray) -> list[Start]:
        """By variable."""
        starts = []
        for at, variable in enumerate(self.features.variables):
            own = self.owners == at
            mean = coefficients[own] @ self.means[own]
            if variable.levels is not None:
                starts.append(Start(knots=np.zeros(0), values=coefficients[own] - mean))
                continue
            knots = np.unique(self.knots[at])
            middle = knots.clip(*self.knots[at, 1:3])
            values = np.full(len(knots), -mean)
            if_missing = -mean
            for column in np.flatnonzero(own):
                slope = coefficients[column]
                if (kind := self.kinds[column]) == _GAP:
                    if_missing += slope
                elif kind == _MIDDLE:
                    values += slope * middle
                    if_missing += slope * self.means[column]
                else:
                    values += slope * (knots - middle) * ((knots > middle) == (kind == _UPPER))
            starts.append(Start(knots=knots, values=values, if_missing=float(if_missing)))
        return starts


def _middles(numbers: np.ndarray, some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By column: where its tails begin, from the centiles of ``some`` rows."""
    least = np.nan_to_num(np.fmin.reduce(numbers, axis=0))
    most = np.nan_to_num(np.fmax.reduce(numbers, axis=0))
    ordered = np.sort(numbers[some], axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0) - 1, 0)
    columns = np.arange(numbers.shape[1])
    lower = ordered[last // 100, columns]
    upper = ordered[last - last // 100, columns]
    reach = np.where(upper > lower, REACH * (upper - lower), np.inf)
    return np.fmax(least, lower - reach), np.fmin(most, upper + reach)
