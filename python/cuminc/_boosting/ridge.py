"""A ridge fit whose penalties are those under which the data are most likely (empirical Bayes)."""

from dataclasses import dataclass

import numpy as np

from cuminc import _core
from cuminc._blocks.search import Size
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime

#: A penalty is 1 over the prior variance of an effect per unit of its column's scale. These are the
#: first, the least and the most of a group's, and the least of a column that has its own.
_FIRST_PENALTY = 10.0
_PENALTIES = (1.0, 1e6)
_LEAST_OWN_PENALTY = 1e-3
_PENALTY_STEPS = 10
_ROUNDS = 4
#: A column has its own penalty if its squared z under the prior is this much above twice the log of the
#: number of columns, and it has at least this much information.
_CLEAR = 6.0
_INFORMED = 40.0


@dataclass(frozen=True, kw_only=True)
class Prior:
    """By column."""

    #: What its effect is per; 0 leaves it out.
    scales: np.ndarray
    #: Columns with the same number share their penalty.
    groups: np.ndarray
    #: Whether it leaves its group if its effect is far larger than the group's.
    may_leave: np.ndarray


def fit_ridge(runtime: Runtime, training: Training, status: int, prior: Prior) -> np.ndarray:
    used = np.flatnonzero(prior.scales)
    units = prior.scales[used]

    def coefficients(standardised: np.ndarray) -> np.ndarray:
        full = np.zeros(len(prior.scales))
        full[used] = standardised / units
        return full

    def derivatives(standardised: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        at = coefficients(standardised).tolist()
        found = runtime.call(_core.derivatives, training, status, at)
        information = found["information"][np.ix_(used, used)] / np.outer(units, units)
        return found["log_likelihood"], found["score"][used] / units, information

    null = derivatives(np.zeros(len(used)))
    penalties = _penalties(null[1], null[2], prior.groups[used], prior.may_leave[used])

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


def _penalties(
    score: np.ndarray, information: np.ndarray, groups: np.ndarray, may_leave: np.ndarray
) -> np.ndarray:
    """By column, for a likelihood that is quadratic about 0.

    One penalty for all would hold back a strong effect among many weak ones, and that of the difference
    between two columns that go together. So a column whose estimate is too large for its group's prior
    leaves the group. The first kind shows under the shared penalties, and the second without them.
    """
    size = len(score)
    free = _estimates(score, information, np.full(size, _LEAST_OWN_PENALTY))
    may_leave = may_leave & (np.diag(information) >= _INFORMED)
    alone = np.zeros(size, dtype=bool)
    # When some have left, the rest of the group is smaller, and others may stand out.
    for _ in range(_ROUNDS):
        own = np.where(alone, groups.max() + 1 + np.arange(size), groups)
        least = np.where(alone, _LEAST_OWN_PENALTY, _PENALTIES[0])
        penalties = _likeliest(score, information, own, least)
        evidence = [
            _surprise(estimate, variance, own, penalties)
            for estimate, variance in (free, _estimates(score, information, penalties))
        ]
        leaving = may_leave & ~alone & (np.maximum(*evidence) > _CLEAR + 2 * np.log(size))
        if not leaving.any():
            break
        alone |= leaving
    return penalties


def _surprise(
    estimate: np.ndarray, variance: np.ndarray, groups: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """Each estimate's squared z, if the true effects spread as those of the others in its group, or as
    far as its penalty allows if that is less."""
    codes = np.unique(groups, return_inverse=True)[1]
    weights = (variance + 1 / penalties) ** -2.0
    excess = weights * (estimate**2 - variance)
    others = np.bincount(codes, weights)[codes] - weights
    spread = (np.bincount(codes, excess)[codes] - excess) / np.maximum(others, 1e-300)
    return estimate**2 / (variance + np.clip(spread, 0, 1 / penalties))


def _estimates(
    score: np.ndarray, information: np.ndarray, penalties: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's estimate and its variance, with the others' penalties but without its own."""
    covariance = np.linalg.inv(information + np.diag(penalties))
    variance = 1 / np.maximum(1 / np.diag(covariance) - penalties, 1e-12)
    return covariance @ score * variance / np.diag(covariance), variance


def _likeliest(
    score: np.ndarray, information: np.ndarray, groups: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """At the maximum of the marginal likelihood, a group's penalty is its effective number of
    parameters over the sum of their squares."""
    codes = np.unique(groups, return_inverse=True)[1]
    penalties = _FIRST_PENALTY * least
    for _ in range(_PENALTY_STEPS):
        covariance = np.linalg.inv(information + np.diag(penalties))
        effective = np.bincount(codes, 1 - penalties * np.diag(covariance))
        squares = np.bincount(codes, (covariance @ score) ** 2)
        penalties = np.clip((effective / np.maximum(squares, 1e-30))[codes], least, _PENALTIES[1])
    return penalties
