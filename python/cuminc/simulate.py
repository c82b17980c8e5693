"""Seeded cohorts whose true coefficients and risks are known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from cuminc._data.labels import find
from cuminc._data.outcome import Outcome
from cuminc._data.timeline import DAYS_IN, Clock
from cuminc._errors import InputError, show
from cuminc._options import check_count, check_flag, check_number
from cuminc._progress import watched
from cuminc._states.histories import Histories
from cuminc._types import NumberOrList, NumberTable, Times

__all__ = ["Simulation", "Walks", "cause_specific", "fine_gray", "multistate", "registry"]

#: From covariates, times and a cause's position to its incidence.
_Truth = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated cohort with its truth, as :func:`registry`, :func:`cause_specific` and
    :func:`fine_gray` return it.

    Attributes
    ----------
    X : ndarray of shape (rows, covariates)
        The covariates.
    time, event : ndarray of shape (rows,)
        When follow-up ended, and how. Event 0 is censoring, and the causes are 1, 2, ...
    y : Outcome
        The same, ready for ``fit``.
    coefficients : ndarray
        The true log hazard ratios, shaped like ``coef_`` of the model that the data follow.
    causes : tuple of int
        The labels of the causes.

    Examples
    --------
    >>> from cuminc import simulate
    >>> data = simulate.cause_specific(100)
    >>> data.X.shape, len(data.y), data.causes
    ((100, 2), 100, (1, 2))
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

    @watched
    def true_cif(self, X: NumberTable | NumberOrList, times: Times, *, cause: int) -> np.ndarray:
        """The true cumulative incidence, of shape (rows, times).

        Parameters
        ----------
        X : array of shape (rows, covariates), or (covariates,) for one row
            The covariates of the people whose risks are wanted.
        times : float or list of floats
            The horizons, in the unit of ``time``.
        cause : int
            One of ``causes``.

        Returns
        -------
        ndarray of shape (rows, times)
            Each row's probability of having had the cause by each time.

        Examples
        --------
        >>> from cuminc import simulate
        >>> simulate.cause_specific(100).true_cif([0, 0], [5, 10], cause=1).round(3).tolist()
        [[0.157, 0.253]]
        """
        rows = np.atleast_2d(_numbers("X", X))
        if rows.ndim != 2 or rows.shape[1] != self.X.shape[1]:
            raise InputError(f"X must have {self.X.shape[1]} columns, not shape {rows.shape}.")
        horizons = Clock(0, None).read("times", times)
        return self._truth(rows, horizons, find("cause", cause, self.causes))


@watched
def registry(n: int, *, days: bool = True, seed: int | None = 0) -> Simulation:
    """The benchmark's cohort: 10 normal and 10 binary covariates, and two causes.

    The cause-specific hazards are 0.04 and 0.06 a year times ``exp(x @ coefficients)``, and
    censoring is uniform over 20 years.

    Parameters
    ----------
    n : int
        The number of people.
    days : bool, default True
        Whether time is in days, rounded up, so that there are ties. Otherwise it is in years,
        unrounded.
    seed : int or None, default 0
        The same seed gives the same data. With None, each call gives new data.

    Returns
    -------
    Simulation
        The covariates ``X``, the outcome ``y``, and the truth.

    Examples
    --------
    >>> from cuminc import simulate
    >>> data = simulate.registry(1000)
    >>> data.X.shape, data.coefficients.shape
    ((1000, 20), (2, 20))
    """
    random = _generator(seed)
    X = random.standard_normal((check_count("n", n), 20))
    X[:, 10:] = X[:, 10:] > 0
    ramp = np.linspace(-0.3, 0.3, 10)
    coefficients = np.array([np.tile(ramp, 2), np.r_[np.roll(ramp, 3), 0.9 * ramp[::-1] + 0.02]])
    year = DAYS_IN["years"] if check_flag("days", days) else 1.0
    hazards = np.array([0.04, 0.06]) / year
    time, event = _first_event(random, X, coefficients=coefficients, hazards=hazards)
    time, event = _censor(random, time, event, follow_up=20 * year)
    if days:
        time = np.ceil(time)
    truth = partial(_cause_specific_truth, coefficients, hazards)
    return Simulation(X, time, event, coefficients=coefficients, causes=(1, 2), _truth=truth)


@watched
def cause_specific(
    n: int,
    *,
    coefficients: NumberTable = ((0.5, -0.5), (0.0, 0.3)),
    hazards: NumberOrList = (0.04, 0.06),
    follow_up: float | None = 20.0,
    seed: int | None = 0,
) -> Simulation:
    """Constant cause-specific hazards, ``hazards[k] * exp(x @ coefficients[k])``.

    Covariates are standard normal. The data follow :class:`cuminc.CauseSpecificCox`.

    Parameters
    ----------
    n : int
        The number of people.
    coefficients : array of shape (causes, covariates)
        Each cause's log hazard ratios. By default there are two causes and two covariates.
    hazards : array of shape (causes,)
        Each cause's hazard where all covariates are 0, in events per person and unit of time.
    follow_up : float or None, default 20
        Censoring is uniform from 0 up to this time. With None, nobody is censored.
    seed : int or None, default 0
        The same seed gives the same data. With None, each call gives new data.

    Returns
    -------
    Simulation
        The covariates ``X``, the outcome ``y``, and the truth.

    Examples
    --------
    >>> from cuminc import simulate
    >>> simulate.cause_specific(1000, coefficients=[[0.7], [0.0]], hazards=[0.1, 0.05]).y
    Outcome(1,000 rows; 1: 463, 2: 229; censored: 308)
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
    time, event = _first_event(random, X, coefficients=coefficients, hazards=hazards)
    time, event = _censor(random, time, event, follow_up=follow_up)
    causes = tuple(range(1, len(hazards) + 1))
    truth = partial(_cause_specific_truth, coefficients, hazards)
    return Simulation(X, time, event, coefficients=coefficients, causes=causes, _truth=truth)


@watched
def fine_gray(
    n: int,
    *,
    coefficients: NumberOrList = (0.5, -0.5),
    share: float = 0.3,
    follow_up: float | None = 3.0,
    seed: int | None = 0,
) -> Simulation:
    """Proportional subdistribution hazards for cause 1, with standard normal covariates.

    Its incidence is ``1 - (1 - share * (1 - exp(-t))) ** exp(x @ coefficients)``. Everyone else
    has cause 2, after a unit exponential time. The data follow :class:`cuminc.FineGray`.

    Parameters
    ----------
    n : int
        The number of people.
    coefficients : array of shape (covariates,)
        The log subdistribution hazard ratios of cause 1. By default there are two covariates.
    share : float, default 0.3
        The eventual risk of cause 1 where all covariates are 0: above 0 and below 1.
    follow_up : float or None, default 3
        Censoring is uniform from 0 up to this time. With None, nobody is censored.
    seed : int or None, default 0
        The same seed gives the same data. With None, each call gives new data.

    Returns
    -------
    Simulation
        The covariates ``X``, the outcome ``y``, and the truth.

    Examples
    --------
    >>> from cuminc import FineGray, simulate
    >>> data = simulate.fine_gray(5000, coefficients=[0.5, -0.5])
    >>> FineGray(cause=1).fit(data.X, data.y).coef_.round(1).tolist()
    [0.5, -0.5]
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
    time, event = _censor(random, time, np.where(first, 1, 2), follow_up=follow_up)
    truth = partial(_fine_gray_truth, coefficients, share)
    return Simulation(X, time, event, coefficients=coefficients, causes=(1, 2), _truth=truth)


@dataclass(frozen=True, eq=False)
class Walks:
    """Simulated stays in the states 1, 2, ..., where a ``to_state`` of 0 is censoring.

    Attributes
    ----------
    stays : dict of ndarrays of shape (stays,)
        The columns "subject", "start", "stop", "from_state" and "to_state".
    histories : Histories
        The same, ready for ``fit``.
    rates : ndarray of shape (states, states)
        The true rate of each move: rows are where from.

    Examples
    --------
    >>> from cuminc import simulate
    >>> simulate.multistate(100).histories
    Histories(100 subjects; 179 stays; states 1, 2, 3)
    """

    stays: dict[str, np.ndarray] = field(repr=False)
    rates: np.ndarray

    @cached_property
    def histories(self) -> Histories:
        """The stays, ready for :class:`cuminc.MultiState`."""
        censored = 0 if (self.stays["to_state"] == 0).any() else None
        return Histories(**self.stays, censored=censored, states=range(1, len(self.rates) + 1))  # type: ignore[arg-type]

    @watched
    def true_transition_matrix(self, duration: float) -> np.ndarray:
        """The true probability of being in each state after ``duration``, from each state.

        Parameters
        ----------
        duration : float
            The time that passes, from 0 up.

        Returns
        -------
        ndarray of shape (states, states)
            Rows are where from. As everyone starts in state 1, the first row is the true occupation.
        """
        generator = self.rates - np.diag(self.rates.sum(axis=1))
        return linalg.expm(generator * check_number("duration", duration, 0))


@watched
def multistate(
    n: int,
    *,
    rates: NumberTable = ((0, 0.2, 0.05), (0.1, 0, 0.3), (0, 0, 0)),
    follow_up: float = 20.0,
    whole: bool = False,
    seed: int | None = 0,
) -> Walks:
    """A Markov process from state 1, with ``rates[j][k]`` from state ``j + 1`` to ``k + 1``.

    Parameters
    ----------
    n : int
        The number of people.
    rates : array of shape (states, states)
        The constant rate of each move, with 0 on the diagonal. A state whose row is all 0 is
        absorbing. The default is an illness-death model with recovery.
    follow_up : float, default 20
        Censoring is uniform from 0 up to this time.
    whole : bool, default False
        Round each stay up to whole units of time, so that there are ties.
    seed : int or None, default 0
        The same seed gives the same data. With None, each call gives new data.

    Returns
    -------
    Walks
        The ``histories``, and the truth.

    Examples
    --------
    >>> from cuminc import simulate
    >>> walks = simulate.multistate(100)
    >>> walks.true_transition_matrix(5)[0].round(2).tolist()
    [0.35, 0.22, 0.44]
    """
    random = _generator(seed)
    rates = _numbers("rates", rates)
    square = rates.ndim == 2 and rates.shape[0] == rates.shape[1]
    if not square or (rates < 0).any() or rates.diagonal().any() or not rates[0].any():
        raise InputError(
            "rates must be a square table, not negative, 0 on the diagonal, with a way out of state 1."
        )
    rounded = np.ceil if check_flag("whole", whole) else np.asarray
    subject = np.arange(check_count("n", n))
    end = rounded(random.uniform(0, check_number("follow_up", follow_up, 0, ends=False), n))
    time = np.zeros(n)
    state = np.zeros(n, dtype=np.int64)
    transient = rates.sum(axis=1) > 0
    parts = []
    while len(subject):
        total = rates.sum(axis=1)[state]
        stop = time + rounded(random.exponential(size=len(subject)) / total)
        draw = random.random(len(subject)) * total
        target = (draw[:, None] >= rates.cumsum(axis=1)[state, :-1]).sum(axis=1)
        next_stays = {
            "subject": subject,
            "start": time,
            "stop": np.minimum(stop, end),
            "from_state": state + 1,
            "to_state": np.where(stop <= end, target + 1, 0),
        }
        parts.append(next_stays)
        going = (stop < end) & transient[target]
        subject = subject[going]
        time = stop[going]
        state = target[going]
        end = end[going]
    stays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Walks(stays, rates)


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else check_count("seed", seed, 0))


def _numbers(name: str, values: object) -> np.ndarray:
    try:
        return np.array(np.asarray_chkfinite(values, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold finite numbers, not {show(values)}.") from None


def _first_event(
    random: np.random.Generator, X: np.ndarray, *, coefficients: np.ndarray, hazards: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rates = hazards * np.exp(X @ coefficients.T)
    latent = random.exponential(size=rates.shape) / rates
    return latent.min(axis=1), latent.argmin(axis=1) + 1


def _censor(
    random: np.random.Generator, time: np.ndarray, event: np.ndarray, *, follow_up: float | None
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
