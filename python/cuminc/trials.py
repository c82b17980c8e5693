"""Sample size and power for two-arm trials with competing risks.

The test statistic's mean and variances are integrated over the planned follow-up, so hazards need
not be proportional. The results are large-sample approximations.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import special

from cuminc._data.labels import find
from cuminc._errors import InputError, listing, show
from cuminc._incidence.contrasts import Pair
from cuminc._intervals import count_limits
from cuminc._options import check_choice, check_count, check_number
from cuminc._progress import watched
from cuminc._rates.piecewise import PiecewiseHazards
from cuminc._types import ByLabel, Label

__all__ = ["Plan", "power", "sample_size"]

TrialTest = Literal["log-rank", "gray", "risk-difference"]
#: An arm's cause-specific rates. Those of a dict are constant.
Rates: TypeAlias = PiecewiseHazards | ByLabel[float]

_STEPS = 4000
_QUANTILES = 300
_MOST_PEOPLE = 1e9


@dataclass(frozen=True)
class Plan:
    """A trial's size, the events of the cause that it expects to observe, and its power.

    Attributes
    ----------
    n, n_control, n_treated : int
        The number of people in all, and in each arm.
    expected_events : float
        The events of the cause, in both arms, up to the end of the trial or the horizon of its test.
    power : float
        The power at this size, which rounding up to whole people can make more than was asked for.

    Examples
    --------
    >>> from cuminc import trials
    >>> rates = {"stroke": 0.1, "death": 0.05}
    >>> plan = trials.sample_size(control=rates, shr=0.7, cause="stroke", test="gray", follow_up=5)
    >>> plan.n_control, plan.n_treated, round(plan.power, 2)
    (407, 407, 0.8)
    """

    n: int
    n_control: int
    n_treated: int
    expected_events: float
    power: float


@watched
def sample_size(
    *,
    control: Rates,
    treated: Rates | None = None,
    shr: float | None = None,
    cause: Label | None = None,
    test: TrialTest = "log-rank",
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
    control : dict or PiecewiseHazards
        The control arm's cause-specific rates, in events per person and unit of time. A dict such
        as ``{"stroke": 0.1, "death": 0.05}`` holds rates that are constant.
    treated : dict or PiecewiseHazards, optional
        The same for the treated arm. For a ``PiecewiseHazards``, ``control.scale({cause: 0.7})``
        is a cause-specific hazard ratio (csHR) of 0.7. Pass either this or ``shr``.
    shr : float, optional
        In place of ``treated``: a subdistribution hazard ratio. The competing causes then share
        what is left, with the timing that they have under control.
    cause : label, optional
        The cause that the trial is about. It may be left out if there is only one.
    test : {"log-rank", "gray", "risk-difference"}, default "log-rank"
        What the trial compares: the cause-specific hazards, the cumulative incidence curves by
        Gray's test, or the cumulative incidences at ``horizon``.
    follow_up : float
        How long the trial goes on after the last person has entered, in the rates' unit of time.
    accrual : float, default 0
        The length of the period over which people enter, evenly. With 0, all enter at once.
    dropout : float, default 0
        The rate at which people are lost to follow-up, per unit of time, in both arms.
    horizon : float, optional
        The time after entry at which the risk difference is tested. It is needed with
        ``test="risk-difference"``, and refused with the other tests.
    allocation : float, default 1
        The number treated for each control.
    alpha : float, default 0.05
        The significance level: the chance of a false positive result.
    sides : {1, 2}, default 2
        Whether the test is one-sided or two-sided.
    power : float, default 0.8
        The wanted chance of a significant result: above ``alpha`` and below 1.

    Returns
    -------
    Plan
        The size ``n``, that of each arm, the ``expected_events`` and the ``power`` reached.

    Examples
    --------
    >>> from cuminc import trials
    >>> control, treated = {"stroke": 0.1, "death": 0.05}, {"stroke": 0.07, "death": 0.05}
    >>> plan = trials.sample_size(control=control, treated=treated, cause="stroke", follow_up=5)
    >>> round(plan.expected_events, -1)
    250.0
    """
    least = check_number("alpha", alpha, 0, 1, ends=False)
    wanted = check_number("power", power, least, 1, ends=False)
    timing = _Timing(follow_up=follow_up, accrual=accrual, dropout=dropout, horizon=horizon)
    moments = _Moments.of(
        control, treated, shr=shr, cause=cause, test=test, timing=timing, allocation=allocation
    )
    critical = _critical(alpha, sides)
    needed = critical * moments.null_spread + special.ndtri(wanted) * moments.spread
    if needed > abs(moments.mean) * math.sqrt(_MOST_PEOPLE):
        raise InputError(
            f"power={wanted:g} cannot be reached: the arms hardly differ in what test={test!r} "
            "compares, even with a billion people. Check the rates, the cause and the follow-up."
        )
    approximate = (max(needed, 0) / moments.mean) ** 2
    size = moments.refined(approximate, wanted=wanted, critical=critical, sides=sides)
    n_control = max(math.ceil(size * (1 - moments.share)), 2)
    n_treated = max(math.ceil(size * moments.share), 2)
    n = n_control + n_treated
    return Plan(
        n=n,
        n_control=n_control,
        n_treated=n_treated,
        expected_events=n * moments.events,
        power=moments.power(n, critical, sides),
    )


@watched
def power(
    n: int,
    *,
    control: Rates,
    treated: Rates | None = None,
    shr: float | None = None,
    cause: Label | None = None,
    test: TrialTest = "log-rank",
    follow_up: float,
    accrual: float = 0.0,
    dropout: float = 0.0,
    horizon: float | None = None,
    allocation: float = 1.0,
    alpha: float = 0.05,
    sides: Literal[1, 2] = 2,
) -> float:
    """The power of a trial of ``n`` people in all.

    Parameters
    ----------
    n : int
        The number of people in both arms together, at least 4.
    control : dict or PiecewiseHazards
        The control arm's cause-specific rates, in events per person and unit of time. A dict such
        as ``{"stroke": 0.1, "death": 0.05}`` holds rates that are constant.
    treated : dict or PiecewiseHazards, optional
        The same for the treated arm. For a ``PiecewiseHazards``, ``control.scale({cause: 0.7})``
        is a cause-specific hazard ratio (csHR) of 0.7. Pass either this or ``shr``.
    shr : float, optional
        In place of ``treated``: a subdistribution hazard ratio. The competing causes then share
        what is left, with the timing that they have under control.
    cause : label, optional
        The cause that the trial is about. It may be left out if there is only one.
    test : {"log-rank", "gray", "risk-difference"}, default "log-rank"
        What the trial compares: the cause-specific hazards, the cumulative incidence curves by
        Gray's test, or the cumulative incidences at ``horizon``.
    follow_up : float
        How long the trial goes on after the last person has entered, in the rates' unit of time.
    accrual : float, default 0
        The length of the period over which people enter, evenly. With 0, all enter at once.
    dropout : float, default 0
        The rate at which people are lost to follow-up, per unit of time, in both arms.
    horizon : float, optional
        The time after entry at which the risk difference is tested. It is needed with
        ``test="risk-difference"``, and refused with the other tests.
    allocation : float, default 1
        The number treated for each control.
    alpha : float, default 0.05
        The significance level: the chance of a false positive result.
    sides : {1, 2}, default 2
        Whether the test is one-sided or two-sided.

    Returns
    -------
    float
        The chance that the test is significant.

    Examples
    --------
    >>> from cuminc import trials
    >>> control, treated = {"stroke": 0.1, "death": 0.05}, {"stroke": 0.07, "death": 0.05}
    >>> round(trials.power(1000, control=control, treated=treated, cause="stroke", follow_up=5), 2)
    0.88
    """
    timing = _Timing(follow_up=follow_up, accrual=accrual, dropout=dropout, horizon=horizon)
    moments = _Moments.of(
        control, treated, shr=shr, cause=cause, test=test, timing=timing, allocation=allocation
    )
    return moments.power(check_count("n", n, 4), _critical(alpha, sides), sides)


def _critical(alpha: float, sides: int) -> float:
    tail = check_number("alpha", alpha, 0, 1, ends=False) / check_count("sides", sides, 1, 2)
    return -float(special.ndtri(tail))


@dataclass(frozen=True)
class _Timing:
    follow_up: float
    accrual: float
    dropout: float
    horizon: float | None

    def end(self, test: TrialTest) -> float:
        """The last time that the test looks at."""
        check_number("dropout", self.dropout, 0)
        follow_up = check_number("follow_up", self.follow_up, 0)
        end = follow_up + check_number("accrual", self.accrual, 0)
        if end == 0:
            raise InputError("follow_up and accrual are both 0, so nobody is followed.")
        if (self.horizon is None) == (test == "risk-difference"):
            raise InputError(
                'horizon is needed with test="risk-difference", and has no effect with the others.'
            )
        if self.horizon is None:
            return end
        horizon = check_number("horizon", self.horizon, 0, ends=False)
        if horizon >= end and self.horizon > self.follow_up:
            raise InputError(
                f"Nobody is followed to horizon={self.horizon:g}, as the trial ends at {end:g}."
            )
        return self.horizon

    def uncensored(self, times: np.ndarray) -> np.ndarray:
        retained = np.exp(-self.dropout * times)
        if not self.accrual:
            return retained
        return retained * np.clip(1 - (times - self.follow_up) / self.accrual, 0, 1)


def _incidences(name: str, rates: Rates | None, *, cause: Label, times: np.ndarray) -> np.ndarray:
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


def _under_shr(control: np.ndarray, shr: float) -> np.ndarray:
    """The treated arm's two incidences from the control's, whose last values are the eventual ones."""
    of_cause, competing = control
    own = 1 - np.maximum(1 - of_cause, 0) ** shr
    return np.array([own, competing * (1 - own[-1]) / max(1 - of_cause[-1], 1e-300)])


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
        control: Rates,
        treated: Rates | None,
        *,
        shr: float | None,
        cause: Label,
        test: TrialTest,
        timing: _Timing,
        allocation: float,
    ) -> _Moments:
        test = check_choice("test", test, get_args(TrialTest))
        if (treated is None) == (shr is None):
            raise InputError("Describe the treated arm by either treated= or shr=.")
        share = 1 - 1 / (1 + check_number("allocation", allocation, 1e-3, 1e3))
        times = np.linspace(0, timing.end(test), _STEPS + 1)
        # The last, very late time gives the eventual incidences.
        base = _incidences("control", control, cause=cause, times=np.append(times, 1e9 * times[-1]))
        if shr is None:
            other = _incidences("treated", treated, cause=cause, times=times)
        else:
            other = _under_shr(base, check_number("shr", shr, 0, ends=False))[:, :-1]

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
            terms = (1 - rest) ** 2 * gains[:, 0] + rest**2 * gains[:, 1]
            variances = terms @ (1 / uncensored) / shares
            spread = math.sqrt(variances.sum())
            control_risk, treated_risk = curves[:, 0, -1]
            return cls(
                mean=treated_risk - control_risk,
                spread=spread,
                null_spread=spread,
                events=events,
                share=share,
                risks=np.array([treated_risk, control_risk]),
                variances=variances[::-1],
            )
        in_risk_set = survival if test == "log-rank" else 1 - middle[:, 0]
        at_risk = np.maximum(uncensored * in_risk_set, 1e-300)
        mean, spread, null_spread = _rank_moments(shares, at_risk, gains[:, 0] * uncensored)
        return cls(mean=mean, spread=spread, null_spread=null_spread, events=events, share=share)

    def refined(self, n: float, *, wanted: float, critical: float, sides: int) -> float:
        """The size that has the ``wanted`` power, given that of the normal approximation."""
        if self.risks is None:
            return n
        low = max(n, 4) / 8
        high = max(n, 4) * 8
        for _ in range(24):
            middle = math.sqrt(low * high)
            if self.power(middle, critical, sides) < wanted:
                low = middle
            else:
                high = middle
        return high

    def power(self, n: float, critical: float, sides: int) -> float:
        if self.risks is not None and self.variances is not None:
            return _difference_power(self.risks, self.variances / n, critical=critical, sides=sides)
        shifts = math.sqrt(n) * abs(self.mean) * np.array([1, -1][:sides])
        return float(special.ndtr((shifts - critical * self.null_spread) / self.spread).sum())


def _difference_power(
    risks: np.ndarray, variances: np.ndarray, *, critical: float, sides: int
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
    low, high = count_limits(quantiles, std_error, size=people, critical=critical)
    margins = pair.margins_from(paired(low), paired(high))
    below, above = (np.where(pair.has_few_events(), own, wald) for own in margins)
    higher = pair.difference > below
    lower = pair.difference < -above
    expected = higher if risks[0] > risks[1] else lower
    return float(np.mean(higher | lower if sides == 2 else expected))


def _rank_moments(
    shares: np.ndarray, at_risk: np.ndarray, events: np.ndarray
) -> tuple[float, float, float]:
    """The mean, the spread and the assumed spread of a rank test's score.

    ``at_risk`` and ``events`` are probabilities for one person, by arm and step.
    """
    treated = shares[1] * at_risk[1] / (shares @ at_risk)
    pooled = shares @ events / (shares @ at_risk)
    centred = np.array([-treated, 1 - treated])
    # A person's influence is the centred arm at an event, less its expectation while at risk.
    expected = np.cumsum(centred * pooled, axis=1) - centred * pooled / 2
    means = (centred * (events - at_risk * pooled)).sum(axis=1)
    at_events = events * centred * (centred - 2 * expected)
    squares = (at_events + 2 * at_risk * pooled * centred * expected).sum(axis=1)
    null_variance = shares @ events @ (treated * (1 - treated))
    return float(shares @ means), math.sqrt(shares @ (squares - means**2)), math.sqrt(null_variance)
