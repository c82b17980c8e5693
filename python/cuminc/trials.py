"""Sample size and power for two-arm trials with competing risks.

The test statistic's mean and variances are integrated over the planned follow-up, so hazards need
not be proportional. The results are large-sample approximations.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import special

from cuminc._data.labels import find
from cuminc._errors import InputError, listing, show
from cuminc._incidence.contrasts import Pair
from cuminc._intervals import count_limits
from cuminc._options import check_choice, check_count, check_number
from cuminc._rates.piecewise import PiecewiseHazards

__all__ = ["Plan", "power", "sample_size"]

_Test = Literal["log-rank", "gray", "risk-difference"]
_Rates = PiecewiseHazards | Mapping[Hashable, float]
_STEPS = 4000
_QUANTILES = 300
_MOST_PEOPLE = 1e9


@dataclass(frozen=True)
class Plan:
    """A trial's size, the events of the cause that it expects to observe, and its power."""

    n: int
    n_control: int
    n_treated: int
    expected_events: float
    power: float


def sample_size(
    *,
    control: _Rates,
    treated: _Rates | None = None,
    shr: float | None = None,
    cause: Hashable = None,
    test: _Test = "log-rank",
    follow_up: float,
    accrual: float = 0.0,
    dropout: float = 0.0,
    horizon: float | None = None,
    allocation: float = 1.0,
    alpha: float = 0.05,
    sides: Literal[1, 2] = 2,
    power: float = 0.8,
) -> Plan:
    """The smallest trial that has the given ``power``.

    Parameters
    ----------
    control, treated : dict or PiecewiseHazards
        Each arm's cause-specific rates. ``control.scale({cause: 0.7})`` is a csHR of 0.7.
    shr : float, optional
        In place of ``treated``: a subdistribution hazard ratio. The competing causes then share
        what is left, with the timing that they have under control.
    cause : label
    test : {"log-rank", "gray", "risk-difference"}
    follow_up, accrual : float
        People enter evenly over ``accrual``; the trial ends ``follow_up`` after the last one.
    dropout : float
        The rate at which people are lost, per unit of time, in both arms.
    horizon : float, optional
        The time at which the risk difference is tested.
    allocation : float
        The number treated for each control.
    alpha, sides, power : float

    Examples
    --------
    >>> from cuminc import trials
    >>> control, treated = {"stroke": 0.1, "death": 0.05}, {"stroke": 0.07, "death": 0.05}
    >>> plan = trials.sample_size(control=control, treated=treated, cause="stroke", follow_up=5)
    >>> round(plan.expected_events, -1)
    250.0
    """
    wanted = check_number(
        "power", power, check_number("alpha", alpha, 0, 1, ends=False), 1, ends=False
    )
    timing = _Timing(follow_up, accrual, dropout, horizon)
    moments = _Moments.of((control, treated, shr), cause, test, timing, allocation)
    critical = _critical(alpha, sides)
    needed = critical * moments.null_spread + special.ndtri(wanted) * moments.spread
    if needed > abs(moments.mean) * math.sqrt(_MOST_PEOPLE):
        raise InputError(
            f"power={wanted:g} cannot be reached: the arms hardly differ in what test={test!r} "
            "compares, even with a billion people. Check the rates, the cause and the follow-up."
        )
    n = moments.refined((max(needed, 0) / moments.mean) ** 2, wanted, critical, sides)
    sizes = [max(math.ceil(n * share), 2) for share in (1 - moments.share, moments.share)]
    return Plan(
        sum(sizes),
        sizes[0],
        sizes[1],
        sum(sizes) * moments.events,
        moments.power(sum(sizes), critical, sides),
    )


def power(
    n: int,
    *,
    control: _Rates,
    treated: _Rates | None = None,
    shr: float | None = None,
    cause: Hashable = None,
    test: _Test = "log-rank",
    follow_up: float,
    accrual: float = 0.0,
    dropout: float = 0.0,
    horizon: float | None = None,
    allocation: float = 1.0,
    alpha: float = 0.05,
    sides: Literal[1, 2] = 2,
) -> float:
    """The power of a trial of ``n`` people in all. The rest is as in :func:`sample_size`."""
    timing = _Timing(follow_up, accrual, dropout, horizon)
    moments = _Moments.of((control, treated, shr), cause, test, timing, allocation)
    return moments.power(check_count("n", n, 4), _critical(alpha, sides), sides)


def _critical(alpha: float, sides: int) -> float:
    return -float(
        special.ndtri(
            check_number("alpha", alpha, 0, 1, ends=False) / check_count("sides", sides, 1, 2)
        )
    )


@dataclass(frozen=True)
class _Timing:
    follow_up: float
    accrual: float
    dropout: float
    horizon: float | None

    def end(self, test: _Test) -> float:
        """The last time that the test looks at."""
        check_number("dropout", self.dropout, 0)
        end = check_number("follow_up", self.follow_up, 0) + check_number(
            "accrual", self.accrual, 0
        )
        if end == 0:
            raise InputError("follow_up and accrual are both 0, so nobody is followed.")
        if (self.horizon is None) == (test == "risk-difference"):
            raise InputError(
                'horizon is needed with test="risk-difference", and has no effect with the others.'
            )
        if self.horizon is None:
            return end
        if (
            check_number("horizon", self.horizon, 0, ends=False) >= end
            and self.horizon > self.follow_up
        ):
            raise InputError(
                f"Nobody is followed to horizon={self.horizon:g}, as the trial ends at {end:g}."
            )
        return self.horizon

    def uncensored(self, times: np.ndarray) -> np.ndarray:
        enrolled = (
            np.clip(1 - (times - self.follow_up) / self.accrual, 0, 1) if self.accrual else 1.0
        )
        return np.exp(-self.dropout * times) * enrolled


def _incidences(name: str, rates: _Rates | None, cause: Hashable, times: np.ndarray) -> np.ndarray:
    """The incidence of the cause, and that of all others."""
    if not isinstance(rates, PiecewiseHazards | Mapping):
        raise InputError(
            f"{name} must be a dict of rates or a PiecewiseHazards, not {show(rates)}."
        )
    model = rates if isinstance(rates, PiecewiseHazards) else PiecewiseHazards.from_rates(rates)
    schedule = model._model.schedule
    if len(model.groups_) > 1:
        raise InputError(
            f"{name} has the groups {listing(model.groups_)}. Fit one arm's rates on their own."
        )
    own = schedule.members[find("cause", cause, model.causes_)]
    every = schedule.every_cause
    curves = np.array(
        [schedule.evaluate(0, times, target=part, ending=every).value for part in (own, ~own)]
    )
    if np.isnan(curves).any():
        raise InputError(
            f"{name} has an interval without person-time, so without a rate. Use fewer breaks."
        )
    return curves


@dataclass(frozen=True)
class _Moments:
    """Of the test's score, per person: its mean, its spread, and the spread that the test assumes."""

    mean: float
    spread: float
    null_spread: float
    events: float
    share: float
    #: For a risk difference, by arm with the treated first: the risk, and its variance per person.
    risks: np.ndarray | None = None
    variances: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        arms: tuple[_Rates, _Rates | None, float | None],
        cause: Hashable,
        test: _Test,
        timing: _Timing,
        allocation: float,
    ) -> "_Moments":
        control, treated, shr = arms
        test = check_choice("test", test, get_args(_Test))
        if (treated is None) == (shr is None):
            raise InputError("Describe the treated arm by either treated= or shr=.")
        share = 1 - 1 / (1 + check_number("allocation", allocation, 1e-3, 1e3))
        times = np.linspace(0, timing.end(test), _STEPS + 1)
        # The last, very late time gives the eventual incidences.
        base = _incidences("control", control, cause, np.append(times, 1e9 * times[-1]))
        if shr is None:
            other = _incidences("treated", treated, cause, times)
        else:
            own = 1 - np.maximum(1 - base[0], 0) ** check_number("shr", shr, 0, ends=False)
            other = np.array([own, base[1] * (1 - own[-1]) / max(1 - base[0, -1], 1e-300)])[:, :-1]

        # By arm, then the cause and the others, then step.
        curves = np.array([base[:, :-1], other])
        gains = np.maximum(np.diff(curves), 0)
        middle = (curves[:, :, 1:] + curves[:, :, :-1]) / 2
        shares = np.array([1 - share, share])
        uncensored = timing.uncensored((times[1:] + times[:-1]) / 2)
        events = float(shares @ gains[:, 0] @ uncensored)
        if events < 1e-12:
            raise InputError(
                f"No events of {show(cause)} are expected, so no trial can show anything."
            )
        survival = np.maximum(1 - middle.sum(axis=1), 1e-300)
        if test == "risk-difference":
            rest = np.clip(curves[:, 0, -1:] - middle[:, 0], 0, survival) / survival
            variances = (
                ((1 - rest) ** 2 * gains[:, 0] + rest**2 * gains[:, 1]) @ (1 / uncensored) / shares
            )
            spread = math.sqrt(variances.sum())
            risks = curves[:, 0, -1]
            return cls(
                risks[1] - risks[0], spread, spread, events, share, risks[::-1], variances[::-1]
            )
        at_risk = np.maximum(
            uncensored * (survival if test == "log-rank" else 1 - middle[:, 0]), 1e-300
        )
        return cls(*_rank_moments(shares, at_risk, gains[:, 0] * uncensored), events, share)

    def refined(self, n: float, wanted: float, critical: float, sides: int) -> float:
        """The size that has the ``wanted`` power, given that of the normal approximation."""
        if self.risks is None:
            return n
        low = max(n, 4) / 8
        high = max(n, 4) * 8
        for _ in range(24):
            middle = math.sqrt(low * high)
            low, high = (
                (middle, high) if self.power(middle, critical, sides) < wanted else (low, middle)
            )
        return high

    def power(self, n: float, critical: float, sides: int) -> float:
        if self.risks is not None and self.variances is not None:
            return _difference_power(self.risks, self.variances / n, critical, sides)
        shifts = math.sqrt(n) * abs(self.mean) * np.array([1, -1][:sides])
        return float(special.ndtr((shifts - critical * self.null_spread) / self.spread).sum())


def _difference_power(
    risks: np.ndarray, variances: np.ndarray, critical: float, sides: int
) -> float:
    """The power of the test in ``compare``, whose standard error moves with its estimates.

    Each arm's estimate is taken as that of the binomial sample with the same variance. The test is
    applied to all pairs of their quantiles, which come from the first three moments.
    """
    risks = np.clip(risks, 1e-12, 1 - 1e-12)
    people = np.maximum(risks * (1 - risks) / np.maximum(variances, 1e-300), 1)
    people = np.where(variances > 0, people, people.min())
    spread = np.sqrt(risks * (1 - risks) / people)
    skewness = np.clip((1 - 2 * risks) / (people * spread), -1, 1)
    normal = special.ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[:, None]
    normal /= normal.std()
    quantiles = np.clip(risks + spread * (normal + skewness * (normal**2 - 1) / 6), 0, 1)
    # Under half an event is none.
    quantiles = np.where(quantiles * people < 0.5, 0, quantiles)
    std_error = np.sqrt(quantiles * (1 - quantiles) / people)

    def paired(values: np.ndarray) -> np.ndarray:
        return np.stack(np.broadcast_arrays(values[:, None, 0], values[None, :, 1]), axis=-1)

    pair = Pair(paired(quantiles), paired(std_error), people)
    wald = critical * pair.spread(np.array([1.0, -1.0]))
    low, high = count_limits(quantiles, std_error, people, critical)
    below, above = (
        np.where(pair.has_few_events(), own, wald)
        for own in pair.margins_from(paired(low), paired(high))
    )
    higher = pair.difference > below
    lower = pair.difference < -above
    expected = higher if risks[0] > risks[1] else lower
    return float(np.mean(higher | lower if sides == 2 else expected))


def _rank_moments(
    shares: np.ndarray, at_risk: np.ndarray, events: np.ndarray
) -> tuple[float, float, float]:
    """``at_risk`` and ``events`` are probabilities for one person, by arm and step."""
    treated = shares[1] * at_risk[1] / (shares @ at_risk)
    pooled = shares @ events / (shares @ at_risk)
    centred = np.array([-treated, 1 - treated])
    # A person's influence is the centred arm at an event, less its expectation while at risk.
    expected = np.cumsum(centred * pooled, axis=1) - centred * pooled / 2
    means = (centred * (events - at_risk * pooled)).sum(axis=1)
    squares = (
        events * centred * (centred - 2 * expected) + 2 * at_risk * pooled * centred * expected
    ).sum(axis=1)
    null_variance = shares @ events @ (treated * (1 - treated))
    return float(shares @ means), math.sqrt(shares @ (squares - means**2)), math.sqrt(null_variance)
