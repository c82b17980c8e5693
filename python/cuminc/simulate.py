"""Seeded cohorts whose true coefficients and risks are known."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from cuminc._data.labels import find
from cuminc._data.outcome import Outcome
from cuminc._data.timeline import DAYS_IN, Clock
from cuminc._errors import InputError, show
from cuminc._options import check_count, check_flag, check_number
from cuminc._states.histories import Histories

__all__ = ["Simulation", "Walks", "cause_specific", "fine_gray", "multistate", "registry"]

#: From covariates, times and a cause's position to its incidence.
_Truth = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated cohort.

    Attributes
    ----------
    X : ndarray of shape (rows, covariates)
    time, event : ndarray of shape (rows,)
        Event 0 is censoring, and the causes are 1, 2, ...
    coefficients : ndarray
        The truth, shaped like ``coef_`` of the model that the data follow.
    """

    X: np.ndarray = field(repr=False)
    time: np.ndarray = field(repr=False)
    event: np.ndarray = field(repr=False)
    coefficients: np.ndarray
    causes: tuple[int, ...]
    _truth: _Truth = field(repr=False)

    @cached_property
    def y(self) -> Outcome:
        """The outcome of ``time`` and ``event``."""
        censored = 0 if (self.event == 0).any() else None
        return Outcome(self.time, self.event, causes=self.causes, censored=censored)

    def true_cif(self, X: Any, times: Any, *, cause: int) -> np.ndarray:
        """The true cumulative incidence, of shape (rows, times)."""
        rows = np.atleast_2d(_numbers("X", X))
        if rows.ndim != 2 or rows.shape[1] != self.X.shape[1]:
            raise InputError(f"X must have {self.X.shape[1]} columns, not shape {rows.shape}.")
        return self._truth(
            rows, Clock(0, None).read("times", times), find("cause", cause, self.causes)
        )


def registry(n: int, *, days: bool = True, seed: int | None = 0) -> Simulation:
    """The benchmark's cohort: 10 normal and 10 binary covariates, and two causes.

    The cause-specific hazards are 0.04 and 0.06 a year times ``exp(x @ coefficients)``, and
    censoring is uniform over 20 years. With ``days``, time is in days, rounded up; otherwise it is
    in years, unrounded.
    """
    random = _generator(seed)
    X = random.standard_normal((check_count("n", n), 20))
    X[:, 10:] = X[:, 10:] > 0
    ramp = np.linspace(-0.3, 0.3, 10)
    coefficients = np.array([np.tile(ramp, 2), np.r_[np.roll(ramp, 3), 0.9 * ramp[::-1] + 0.02]])
    year = DAYS_IN["years"] if check_flag("days", days) else 1.0
    hazards = np.array([0.04, 0.06]) / year
    time, event = _censor(random, *_first_event(random, X, coefficients, hazards), 20 * year)
    truth = partial(_cause_specific_truth, coefficients, hazards)
    return Simulation(X, np.ceil(time) if days else time, event, coefficients, (1, 2), truth)


def cause_specific(
    n: int,
    *,
    coefficients: Any = ((0.5, -0.5), (0.0, 0.3)),
    hazards: Any = (0.04, 0.06),
    follow_up: float | None = 20.0,
    seed: int | None = 0,
) -> Simulation:
    """Constant cause-specific hazards, ``hazards[k] * exp(x @ coefficients[k])``.

    Covariates are standard normal. Censoring is uniform up to ``follow_up``, or absent if None.
    """
    random = _generator(seed)
    coefficients = _numbers("coefficients", coefficients)
    hazards = _numbers("hazards", hazards)
    if coefficients.ndim != 2 or hazards.shape != coefficients.shape[:1] or (hazards <= 0).any():
        raise InputError(
            "Each cause needs a positive hazard and a row of coefficients; got hazards "
            f"{show(hazards.tolist())} and coefficients of shape {coefficients.shape}."
        )
    X = random.standard_normal((check_count("n", n), coefficients.shape[1]))
    time, event = _censor(random, *_first_event(random, X, coefficients, hazards), follow_up)
    causes = tuple(range(1, len(hazards) + 1))
    truth = partial(_cause_specific_truth, coefficients, hazards)
    return Simulation(X, time, event, coefficients, causes, truth)


def fine_gray(
    n: int,
    *,
    coefficients: Any = (0.5, -0.5),
    share: float = 0.3,
    follow_up: float | None = 3.0,
    seed: int | None = 0,
) -> Simulation:
    """Proportional subdistribution hazards for cause 1, with standard normal covariates.

    Its incidence is ``1 - (1 - share * (1 - exp(-t))) ** exp(x @ coefficients)``. Everyone else
    has cause 2, after a unit exponential time. Censoring is as in :func:`cause_specific`.
    """
    random = _generator(seed)
    coefficients = _numbers("coefficients", coefficients)
    share = check_number("share", share, 0, 1, ends=False)
    if coefficients.ndim != 1:
        raise InputError(f"coefficients must be a list, not of shape {coefficients.shape}.")
    X = random.standard_normal((check_count("n", n), len(coefficients)))
    baseline = -np.expm1(np.log1p(-random.random(n)) / np.exp(X @ coefficients))
    first = baseline < share
    time = random.exponential(size=n)
    time[first] = -np.log1p(-baseline[first] / share)
    time, event = _censor(random, time, np.where(first, 1, 2), follow_up)
    truth = partial(_fine_gray_truth, coefficients, share)
    return Simulation(X, time, event, coefficients, (1, 2), truth)


@dataclass(frozen=True, eq=False)
class Walks:
    """Simulated stays in the states 1, 2, ..., where a ``to_state`` of 0 is censoring."""

    stays: dict[str, np.ndarray] = field(repr=False)
    rates: np.ndarray

    @cached_property
    def histories(self) -> Histories:
        """The stays, ready for :class:`cuminc.MultiState`."""
        censored = 0 if (self.stays["to_state"] == 0).any() else None
        return Histories(**self.stays, censored=censored, states=range(1, len(self.rates) + 1))  # type: ignore[arg-type]

    def true_transition_matrix(self, duration: float) -> np.ndarray:
        """Its first row is the true occupation after that long."""
        return linalg.expm(
            (self.rates - np.diag(self.rates.sum(axis=1))) * check_number("duration", duration, 0)
        )


def multistate(
    n: int,
    *,
    rates: Any = ((0, 0.2, 0.05), (0.1, 0, 0.3), (0, 0, 0)),
    follow_up: float = 20.0,
    whole: bool = False,
    seed: int | None = 0,
) -> Walks:
    """A Markov process from state 1, with ``rates[j][k]`` from state ``j + 1`` to ``k + 1``.

    Censoring is uniform up to ``follow_up``. With ``whole``, each stay is rounded up to whole units.
    """
    random = _generator(seed)
    rates = _numbers("rates", rates)
    if (
        rates.ndim != 2
        or rates.shape[0] != rates.shape[1]
        or (rates < 0).any()
        or rates.diagonal().any()
        or not rates[0].any()
    ):
        raise InputError(
            "rates must be a square table, not negative, 0 on the diagonal, with a way out of state 1."
        )
    rounded = np.ceil if check_flag("whole", whole) else np.asarray
    subject = np.arange(check_count("n", n))
    end = rounded(random.uniform(0, check_number("follow_up", follow_up, 0, ends=False), n))
    time = np.zeros(n)
    state = np.zeros(n, dtype=np.int64)
    parts = []
    while len(subject):
        total = rates.sum(axis=1)[state]
        stop = time + rounded(random.exponential(size=len(subject)) / total)
        target = (
            (random.random(len(subject)) * total)[:, None] >= rates.cumsum(axis=1)[state, :-1]
        ).sum(axis=1)
        parts.append(
            (subject, time, np.minimum(stop, end), state + 1, np.where(stop <= end, target + 1, 0))
        )
        going = (stop < end) & rates.any(axis=1)[target]
        subject = subject[going]
        time = stop[going]
        state = target[going]
        end = end[going]
    names = ("subject", "start", "stop", "from_state", "to_state")
    return Walks(
        {name: np.concatenate(columns) for name, *columns in zip(names, *parts, strict=True)}, rates
    )


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else check_count("seed", seed, 0))


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        return np.array(np.asarray_chkfinite(values, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold finite numbers, not {show(values)}.") from None


def _first_event(
    random: np.random.Generator, X: np.ndarray, coefficients: np.ndarray, hazards: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    latent = random.exponential(size=(len(X), len(hazards))) / (
        hazards * np.exp(X @ coefficients.T)
    )
    return latent.min(axis=1), latent.argmin(axis=1) + 1


def _censor(
    random: np.random.Generator, time: np.ndarray, event: np.ndarray, follow_up: float | None
) -> tuple[np.ndarray, np.ndarray]:
    if follow_up is None:
        return time, event
    end = random.uniform(0, check_number("follow_up", follow_up, 0, ends=False), len(time))
    return np.minimum(time, end), np.where(time <= end, event, 0)


def _cause_specific_truth(
    coefficients: np.ndarray, hazards: np.ndarray, X: np.ndarray, times: np.ndarray, cause: int
) -> np.ndarray:
    rates = hazards * np.exp(X @ coefficients.T)
    total = rates.sum(axis=1, keepdims=True)
    return rates[:, [cause]] / total * -np.expm1(-total * times)


def _fine_gray_truth(
    coefficients: np.ndarray, share: float, X: np.ndarray, times: np.ndarray, cause: int
) -> np.ndarray:
    relative = np.exp(X @ coefficients)[:, None]
    elapsed = -np.expm1(-times)
    if cause == 0:
        return 1 - (1 - share * elapsed) ** relative
    return (1 - share) ** relative * elapsed
